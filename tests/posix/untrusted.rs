//! The backing directory may hold anything.

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

use crate::support::{TestStore, eventually, text, write_and_close};
use crate::tools::{Background, assert_fails, listing, relatives, stat};

/// A directory beside the store, which the daemon must never touch.
fn outside(store: &TestStore) -> PathBuf {
    let outside = store.top.path().join("outside");
    fs::create_dir(&outside).unwrap();
    fs::write(outside.join("file.folca"), b"untouched").unwrap();
    outside
}

#[track_caller]
fn assert_untouched(outside: &std::path::Path) {
    assert_eq!(listing(outside), ["file.folca"]);
    assert_eq!(fs::read(outside.join("file.folca")).unwrap(), b"untouched");
}

#[test]
fn a_symlink_in_place_of_a_directory_is_not_followed() {
    let mut store = TestStore::mounted(&[]);
    let outside = outside(&store);
    fs::create_dir(store.path("directory")).unwrap();
    store.remount(&[]);
    let flags = OFlags::PATH | OFlags::CLOEXEC;
    let held = rustix::fs::open(store.path("directory"), flags, Mode::empty()).unwrap();
    fs::rename(store.backing.join("directory"), store.backing.join("aside")).unwrap();
    symlink(&outside, store.backing.join("directory")).unwrap();
    assert!(rustix::fs::mkdirat(&held, "new", Mode::RWXU).is_err());
    assert!(fs::remove_file(store.path("directory/file")).is_err());
    assert_eq!(listing(&store.mountpoint), ["aside"]);
    assert_untouched(&outside);
}

#[test]
fn a_symlink_in_place_of_a_file_is_shown_as_a_symlink() {
    let store = TestStore::mounted(&[]);
    let outside = outside(&store);
    store.write("file", b"text");
    fs::remove_file(store.backing.join("file.folca")).unwrap();
    symlink(outside.join("file.folca"), store.backing.join("file.folca")).unwrap();
    // The kernel still takes it for the file, so only the daemon could follow the link.
    let flags = OFlags::WRONLY | OFlags::TRUNC | OFlags::NOFOLLOW;
    assert!(rustix::fs::open(store.path("file"), flags, Mode::empty()).is_err());
    assert!(stat(&store.path("file")).is_symlink());
    assert_untouched(&outside);
}

#[test]
fn a_symlink_among_the_stores_own_files_is_not_followed() {
    for name in ["", "/offers", "/sources", "/lock", "/format", "/counter"] {
        let store = TestStore::new();
        let (outside, is_file) =
            (outside(&store), ["/lock", "/format", "/counter"].contains(&name));
        let link = store.backing.join(format!(".folcafs{name}"));
        fs::create_dir_all(link.parent().unwrap()).unwrap();
        symlink(if is_file { outside.join("file.folca") } else { outside.clone() }, link).unwrap();
        let output = store.run("mount", &[store.mountpoint.to_str().unwrap()]);
        if output.status.success() {
            let _background = Background(store.mountpoint.clone());
            // The counter is first used here. The write may fail, but not through the link.
            let _ = write_and_close(&store.path("genome"), &relatives()[0]);
            assert_eq!(name, "/counter");
        } else {
            assert!(text(&output.stderr).contains(&format!(".folcafs{name}")), "{output:?}");
        }
        assert_untouched(&outside);
    }
}

#[test]
fn a_bad_file_gives_eio_and_can_be_replaced_or_removed() {
    let mut store = TestStore::mounted(&[]);
    store.write("good", b"text");
    for (name, bytes) in [("empty", &b""[..]), ("foreign", &[7; 500]), ("cut", b"\x89FOLCA")] {
        fs::write(store.backing.join(format!("{name}.folca")), bytes).unwrap();
        assert_fails(File::open(store.path(name)), Errno::IO);
    }
    assert_eq!(listing(&store.mountpoint), ["cut", "empty", "foreign", "good"]);
    store.write("cut", b"new");
    fs::remove_file(store.path("foreign")).unwrap();
    store.remount(&[]);
    store.assert_holds("cut", b"new");
    store.assert_holds("good", b"text");
}

#[test]
fn names_in_the_log_are_escaped() {
    let mut store = TestStore::new();
    fs::write(store.backing.join("stray\n\x1b[2J"), b"text").unwrap();
    fs::write(store.backing.join("bad\n\x1b[2J.folca"), b"text").unwrap();
    store.mount(&[]);
    assert_fails(File::open(store.path("bad\n\x1b[2J")), Errno::IO);
    eventually("both are logged", || store.log().matches("\\n\\u{1b}[2J").count() >= 2);
    assert!(!store.log().contains('\x1b'));
}

#[test]
fn stray_files_are_counted_and_never_touched() {
    let mut store = TestStore::new();
    fs::create_dir(store.backing.join("directory")).unwrap();
    let strays = ["notes.txt", "genome.fa", "directory/mine.folca-name"];
    for name in strays {
        fs::write(store.backing.join(name), name).unwrap();
    }
    store.mount(&[]);
    eventually("the search ends", || store.log().contains("3 ordinary files"));
    assert!(store.log().contains("copy them into the mount"));
    assert_eq!(listing(&store.mountpoint), ["directory"]);
    store.write("genome.fa", b"another");
    assert_fails(fs::create_dir(store.path("notes.txt")), Errno::EXIST);
    assert_fails(fs::remove_dir(store.path("directory")), Errno::NOTEMPTY);
    for name in strays {
        assert_eq!(fs::read_to_string(store.backing.join(name)).unwrap(), name);
    }
}
