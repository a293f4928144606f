//! Whose files a file draws on, and that a source's mode never gets in the way.

use crate::support::{TestStore, require_root};
use crate::tools::{
    ALICE, BOB, NOBODY, as_user, has_own_mounts, listing, mode, mount_as_nobody, pins, relatives,
    set_mode, shared_mount, stat, store_of_nobody,
};
use std::fs;
use std::os::unix::fs::chown;

/// Writes a relative of a stored genome as `user`, and tells whether it drew on anything.
fn draws(store: &TestStore, user: u32, genome: &[u8]) -> bool {
    as_user(user, || store.write(user.to_string(), genome));
    stat(&store.backing.join(format!("{user}.folca"))).len() < genome.len() as u64 / 20
}

#[test]
#[ignore = "needs root"]
fn a_file_draws_only_on_files_of_its_owner_unless_all_share() {
    require_root();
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
#[ignore = "needs root"]
fn a_file_that_is_given_away_becomes_a_source_for_its_new_owner_only() {
    require_root();
    let (store, [source, dependent]) = (shared_mount(&[]), relatives());
    as_user(ALICE, || store.write("source", &source));
    chown(store.path("source"), Some(BOB), None).unwrap();
    assert!(!draws(&store, ALICE, &dependent));
    assert!(draws(&store, BOB, &dependent));
}

#[test]
#[ignore = "needs root"]
fn what_root_writes_for_others_draws_on_what_root_wrote_before() {
    require_root();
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
#[ignore = "needs root"]
fn the_mode_of_a_source_never_stops_a_dependent() {
    require_root();
    let mut store = TestStore::new();
    set_mode(&store.backing, 0o777);
    check_closed_sources(&mut store, ALICE, |store| store.mount(&["-o", "allow_other"]));
}

#[test]
#[ignore = "needs root"]
fn a_daemon_that_is_not_root_serves_closed_sources_and_directories() {
    require_root();
    if !has_own_mounts() {
        return;
    }
    let mut store = store_of_nobody();
    check_closed_sources(&mut store, NOBODY, |store| mount_as_nobody(store, &[]));
    as_user(NOBODY, || {
        fs::create_dir(store.path("directory")).unwrap();
        store.write("directory/file", b"");
        set_mode(&store.path("directory"), 0o400);
        assert_eq!(listing(&store.path("directory")), ["file"]);
    });
    store.unmount();
}
