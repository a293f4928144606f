//! The space of deleted data comes back.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::time::{Duration, SystemTime};

use crate::support::{MIB, TestStore, eventually, family, random_bytes, succeed, text};

#[test]
fn a_file_that_nothing_draws_on_is_freed_at_once() {
    let store = TestStore::mounted(&[]);
    for (seed, name) in (0..).zip(["removed", "emptied", "replaced"]) {
        store.write(name, &random_bytes(seed, MIB / 2));
    }
    store.write("small", b"text");
    fs::remove_file(store.path("removed")).unwrap();
    store.write("emptied", b"");
    fs::rename(store.path("small"), store.path("replaced")).unwrap();
    // The kernel tells the daemon of a last close a moment after it.
    let links = || store.backing.join(".folcafs/offers").read_dir().unwrap().count();
    eventually("no offer is left", || links() == 0);
    assert!(store.stored_bytes() < 1000);
}

#[test]
fn after_gc_a_store_is_about_as_small_as_a_fresh_one() {
    let (mut store, mut fresh) = (TestStore::mounted(&[]), TestStore::mounted(&[]));
    let (kept, dropped) = (family(1, 5, 5 * MIB / 4), family(2, 2, MIB));
    for (index, genome) in kept.iter().chain(&dropped).enumerate() {
        store.write(index.to_string(), genome);
    }
    for name in ["0", "2"] {
        fs::remove_file(store.path(name)).unwrap();
    }
    store.write("5", b"overwritten");
    File::options().write(true).open(store.path("6")).unwrap().set_len(5000).unwrap();
    let left = [
        ("1", &kept[1][..]),
        ("3", &kept[3]),
        ("4", &kept[4]),
        ("5", b"overwritten"),
        ("6", &dropped[1][..5000]),
    ];
    for (name, text) in left {
        fresh.write(name, text);
    }
    fresh.unmount();
    store.unmount();
    let limit = fresh.stored_bytes() * 5 / 4;
    assert!(store.stored_bytes() > limit);
    succeed(store.command("gc").arg(&store.backing));
    assert!(store.stored_bytes() <= limit, "{} bytes, past {limit}", store.stored_bytes());
    assert!(text(&store.run("gc", &[]).stdout).starts_with("0 files"));
    store.mount(&[]);
    for (name, text) in left {
        store.assert_holds(name, text);
    }
}

#[test]
fn gc_keeps_links_modes_times_and_attributes() {
    let (mut store, genomes) = (TestStore::mounted(&[]), family(3, 2, MIB / 4));
    let [directory, path, twin] = ["shut", "shut/kept", "twin"].map(|name| store.path(name));
    fs::create_dir(&directory).unwrap();
    store.write("source", &genomes[0]);
    store.write("shut/kept", &genomes[1]);
    fs::hard_link(&path, &twin).unwrap();
    fs::remove_file(store.path("source")).unwrap();
    rustix::fs::setxattr(&path, "user.strain", b"K-12", rustix::fs::XattrFlags::empty()).unwrap();
    let time = SystemTime::UNIX_EPOCH + Duration::new(1_000_000_000, 123_456_789);
    for (entry, mode) in [(&path, 0o440), (&directory, 0o550)] {
        File::open(entry).unwrap().set_modified(time).unwrap();
        fs::set_permissions(entry, fs::Permissions::from_mode(mode)).unwrap();
    }
    store.unmount();
    assert!(text(&store.run("gc", &[]).stdout).starts_with("1 files"));
    store.mount(&[]);
    for (entry, mode) in [(&path, 0o440), (&twin, 0o440), (&directory, 0o550)] {
        let status = entry.metadata().unwrap();
        assert_eq!((status.mode() & 0o7777, status.modified().unwrap()), (mode, time));
    }
    let [one, other] = [&path, &twin].map(|entry| entry.metadata().unwrap());
    assert_eq!((one.ino(), one.nlink()), (other.ino(), 2));
    let mut value = [0; 4];
    rustix::fs::getxattr(&twin, "user.strain", &mut value).unwrap();
    assert_eq!(&value, b"K-12");
    store.assert_holds("twin", &genomes[1]);
    fs::set_permissions(directory, fs::Permissions::from_mode(0o700)).unwrap();
}

#[test]
fn gc_and_fsck_say_why_they_leave_a_mounted_store_alone() {
    let store = TestStore::mounted(&[]);
    for subcommand in ["gc", "fsck"] {
        let output = store.run(subcommand, &[]);
        let message = text(&output.stderr);
        assert_eq!(output.status.code(), Some(1));
        assert!(message.contains("in use by process") && message.contains("unmount"), "{message}");
    }
}
