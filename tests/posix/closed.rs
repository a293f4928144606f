//! A closed store: others get nothing from the backing directory, and the mount's root is its own.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::path::Path;

use rustix::io::Errno;

use crate::support::{TestStore, Workplace, require_root, succeed, text};
use crate::tools::{ALICE, BOB, as_user, assert_fails, mode, set_mode, shared_mount, stat};

const SHARED: [&str; 2] = ["-o", "allow_other"];

#[track_caller]
fn assert_closed(store: &TestStore) {
    for user in [ALICE, BOB] {
        as_user(user, || {
            assert_fails(fs::read_dir(&store.backing), Errno::ACCESS);
            assert_fails(fs::write(store.backing.join("planted.folca"), b""), Errno::ACCESS);
        });
    }
}

/// Gives a directory one of each kind of attribute.
fn decorate(store: &TestStore, directory: &str) {
    succeed(&mut store.shell(&format!(
        "cd {directory}; chown {ALICE}:77 .; chmod 3750 .; setfacl -m u:{BOB}:rwx,d:u:55:r .
         setfattr -n user.project -v reference .; touch -d '2001-02-03 04:05:06' ."
    )));
}

fn attributes(store: &TestStore, directory: &str) -> String {
    stat(&store.at(directory));
    let script = format!("cd {directory}; stat -c '%a %u %g %y' .; getfattr -d -m - -e hex .");
    text(&succeed(&mut store.shell(&script)).stdout)
}

#[test]
#[ignore = "needs root"]
fn others_can_neither_read_nor_plant_anything_in_a_new_store() {
    require_root();
    let store = shared_mount(&[]);
    as_user(ALICE, || store.write("own", b"text"));
    as_user(BOB, || store.assert_holds("own", b"text"));
    assert_closed(&store);
    as_user(BOB, || assert_fails(fs::read(store.backing.join("own.folca")), Errno::ACCESS));
    chown(&store.mountpoint, Some(ALICE), None).unwrap();
    assert_eq!((stat(&store.mountpoint).uid(), mode(&store.mountpoint)), (ALICE, 0o1777));
    assert_closed(&store);
    assert!(!store.log().contains("--close"), "{}", store.log());
}

#[test]
fn the_root_starts_with_the_mode_of_the_directory() {
    let mut store = TestStore::new();
    set_mode(&store.backing, 0o751);
    store.mount(&[]);
    assert_eq!((mode(&store.mountpoint), mode(&store.backing)), (0o751, 0o700));
}

#[test]
fn a_directory_with_other_things_in_it_is_not_closed_unasked() {
    let store = TestStore::new();
    set_mode(&store.backing, 0o755);
    fs::write(store.backing.join("notes.txt"), b"").unwrap();
    succeed(store.command("init").arg(&store.backing));
    assert_eq!(mode(&store.backing), 0o755);
}

#[test]
#[ignore = "needs root, acl and attr"]
fn new_entries_inherit_from_the_root_as_from_any_directory() {
    require_root();
    let store = shared_mount(&[]);
    fs::create_dir(store.at("plain")).unwrap();
    let made_in = |top: &str, name: &str| {
        let directory = store.at(top).join(name);
        as_user(BOB, || fs::create_dir(&directory).unwrap());
        let script = format!("cd {top}/{name}; stat -c '%a %u %g' .; getfacl -n .");
        text(&succeed(&mut store.shell(&script)).stdout)
    };
    decorate(&store, "plain");
    decorate(&store, "mount");
    assert_eq!(attributes(&store, "mount"), attributes(&store, "plain"));
    assert_eq!(made_in("mount", "inherits"), made_in("plain", "inherits"));
    succeed(&mut store.shell("chmod g-s mount plain; setfacl -k mount plain"));
    assert_eq!(made_in("mount", "bare"), made_in("plain", "bare"));
    assert!(stat(&store.mountpoint).mtime() > 1_000_000_000);
    assert_closed(&store);
}

#[test]
#[ignore = "needs root, acl, attr and rsync"]
fn copies_of_a_closed_store_are_closed_and_have_the_same_root() {
    require_root();
    let mut store = TestStore::within(&std::env::temp_dir());
    store.mount(&SHARED);
    store.write("file", b"text");
    decorate(&store, "mount");
    let expected = attributes(&store, "mount");
    store.unmount();
    let tar = "tar --acls --xattrs --xattrs-include='*' --numeric-owner";
    let copiers = [
        ("folcafs backup backing copy".into(), true),
        ("rsync -aHAX backing/ copy/".into(), true),
        (format!("mkdir copy; {tar} -C backing -c . | {tar} -C copy -xp"), true),
        ("cp -r backing copy".into(), false),
    ];
    store.backing = store.at("copy");
    for (copier, keeps_attributes) in copiers {
        succeed(&mut store.shell(&format!("rm -rf copy; {copier}")));
        store.mount(&SHARED);
        assert_eq!(attributes(&store, "mount") == expected, keeps_attributes, "{copier}");
        store.assert_holds("file", b"text");
        assert_closed(&store);
        store.unmount();
    }
}

#[test]
#[ignore = "needs root, acl and attr"]
fn a_shared_mount_of_an_older_store_names_the_command_that_closes_it() {
    require_root();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/version-2");
    let mut store = TestStore::new();
    store.backing = store.at("the lab's store");
    succeed(store.shell("cp -r \"$0\" \"the lab's store\"").arg(fixture));
    decorate(&store, "*store");
    let expected = attributes_of_backing(&store);
    store.mount(&[]);
    assert!(!store.log().contains("--close"));
    store.remount(&SHARED);
    assert_eq!(attributes(&store, "mount"), expected);

    let log = store.log();
    let command = log[log.find("folcafs init").expect(&log)..].lines().next().unwrap();
    for _ in 0..2 {
        succeed(&mut store.shell(command));
        assert_closed(&store);
        assert_eq!(attributes(&store, "mount"), expected);
    }
    store.remount(&["-o", "allow_other,ro"]);
    assert_eq!(attributes(&store, "mount"), expected);
    assert!(!store.log().contains("--close"));
}

fn attributes_of_backing(store: &TestStore) -> String {
    std::os::unix::fs::symlink(&store.backing, store.at("link")).unwrap();
    attributes(store, "link")
}
