//! Whose files a file draws on, and that a source's mode never gets in the way.

use std::fs;
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::fs::{CWD, FileType, Mode};

use crate::support::{BINARY, TestStore};
use crate::tools::{
    ALICE, BOB, as_user, has_own_mounts, listing, mode, mount_memory, pins, relatives, set_mode,
    shared_mount, stat,
};

/// Writes a relative of a stored genome as `user`, and tells whether it drew on anything.
fn draws(store: &TestStore, user: u32, genome: &[u8]) -> bool {
    as_user(user, || store.write(user.to_string(), genome));
    stat(&store.backing.join(format!("{user}.folca"))).len() < genome.len() as u64 / 20
}

#[test]
fn a_file_draws_only_on_files_of_its_owner_unless_all_share() {
    needs_root!();
    let [source, dependent] = relatives();
    for (flags, is_shared) in [(&[][..], false), (&["--share", "all"], true)] {
        let store = shared_mount(flags);
        as_user(ALICE, || store.write("source", &source));
        assert_eq!(draws(&store, BOB, &dependent), is_shared);
        assert_eq!(pins(&store), usize::from(is_shared));
        assert!(draws(&store, ALICE, &dependent));
    }
}

#[test]
fn a_file_that_is_given_away_becomes_a_source_for_its_new_owner_only() {
    needs_root!();
    let (store, [source, dependent]) = (shared_mount(&[]), relatives());
    as_user(ALICE, || store.write("source", &source));
    chown(store.path("source"), Some(BOB), None).unwrap();
    assert!(!draws(&store, ALICE, &dependent));
    assert!(draws(&store, BOB, &dependent));
}

#[test]
fn what_root_writes_for_others_draws_on_what_root_wrote_before() {
    needs_root!();
    let (store, [source, dependent]) = (shared_mount(&[]), relatives());
    store.write("source", &source);
    chown(store.path("source"), Some(ALICE), None).unwrap();
    assert!(draws(&store, 0, &dependent));
}

/// Closes a source with each mode, and has a relative draw on it in a later mount.
fn check_closed_sources(store: &mut TestStore, user: u32, mount: impl Fn(&mut TestStore)) {
    mount(store);
    for (seed, closed) in [(1, 0o444), (2, 0o000)] {
        let [source, dependent] = crate::support::family(seed, 2, 100_000).try_into().unwrap();
        let (name, path) = (format!("source{seed}"), store.path(format!("source{seed}")));
        as_user(user, || {
            store.write(&name, &source);
            set_mode(&path, closed);
        });
        store.unmount();
        mount(store);
        assert!(draws(store, user, &dependent));
        store.unmount();
        mount(store);
        as_user(user, || {
            store.assert_holds(user.to_string(), &dependent);
            assert_eq!((mode(&path), stat(&path).len()), (closed, source.len() as u64));
        });
    }
}

#[test]
fn the_mode_of_a_source_never_stops_a_dependent() {
    needs_root!();
    let mut store = TestStore::new();
    set_mode(&store.backing, 0o777);
    check_closed_sources(&mut store, ALICE, |store| store.mount(&["-o", "allow_other"]));
}

#[test]
fn a_daemon_that_is_not_root_serves_closed_sources_and_directories() {
    // `fusermount3` wants a user with a name.
    const NOBODY: u32 = 65_534;
    needs_root!();
    if !has_own_mounts() {
        return;
    }
    // This namespace gets the /dev/fuse of a usual installation, which is open to all.
    let device = rustix::fs::stat("/dev/fuse").unwrap().st_rdev;
    mount_memory("tmpfs", "/dev");
    for (path, device) in [("/dev/fuse", device), ("/dev/null", rustix::fs::makedev(1, 3))] {
        rustix::fs::mknodat(CWD, path, FileType::CharacterDevice, Mode::empty(), device).unwrap();
        set_mode(path.as_ref(), 0o666);
    }
    let mut store = TestStore::new();
    let binary = store.top.path().join("folcafs");
    fs::copy(BINARY, &binary).unwrap();
    for directory in [&store.backing, &store.mountpoint, &store.cache] {
        chown(directory, Some(NOBODY), Some(NOBODY)).unwrap();
    }
    check_closed_sources(&mut store, NOBODY, |store| {
        let mut command = Command::new(&binary);
        command.uid(NOBODY).gid(NOBODY).args(["mount", "--foreground", "--cache-dir"]);
        command.args([&store.cache, &store.backing, &store.mountpoint]);
        store.start(command);
    });
    as_user(NOBODY, || {
        fs::create_dir(store.path("directory")).unwrap();
        store.write("directory/file", b"");
        set_mode(&store.path("directory"), 0o400);
        assert_eq!(listing(&store.path("directory")), ["file"]);
    });
    store.unmount();
}
