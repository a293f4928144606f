//! Listing, renaming and removing.

use std::fs::{self, File};
use std::os::unix::fs::{DirEntryExt, MetadataExt};

use rustix::fs::{CWD, RenameFlags, renameat_with};
use rustix::io::Errno;

use crate::support::TestStore;
use crate::tools::{assert_fails, listing, stat};

fn rename(store: &TestStore, from: &str, to: &str, flags: RenameFlags) -> Result<(), Errno> {
    renameat_with(CWD, store.path(from), CWD, store.path(to), flags)
}

#[test]
fn a_listing_shows_each_lasting_name_once_while_the_directory_changes() {
    let store = TestStore::mounted(&[]);
    let name = |kind: &str, index: usize| format!("{kind}{index:0200}");
    for index in 0..300 {
        store.write(name("lasting", index), b"");
        store.write(name("leaving", index), b"");
    }
    let mut seen = Vec::new();
    for (index, entry) in fs::read_dir(&store.mountpoint).unwrap().enumerate() {
        seen.push(entry.unwrap().file_name().into_string().unwrap());
        if index < 300 {
            fs::rename(store.path(name("leaving", index)), store.path(name("new", index))).unwrap();
        }
    }
    seen.retain(|name| name.starts_with("lasting"));
    seen.sort();
    assert!(seen == (0..300).map(|index| name("lasting", index)).collect::<Vec<_>>());
}

#[test]
fn a_listing_agrees_with_stat() {
    let store = TestStore::mounted(&[]);
    store.write("file", b"");
    fs::create_dir(store.path("directory")).unwrap();
    std::os::unix::fs::symlink("file", store.path("link")).unwrap();
    assert_eq!(listing(&store.mountpoint), ["directory", "file", "link"]);
    for entry in fs::read_dir(&store.mountpoint).unwrap().map(Result::unwrap) {
        let found = stat(&entry.path());
        assert_eq!((entry.ino(), entry.file_type().unwrap()), (found.ino(), found.file_type()));
    }
    let mut inner = rustix::fs::Dir::new(File::open(store.path("directory")).unwrap()).unwrap();
    let parent = inner.find(|entry| entry.as_ref().unwrap().file_name() == c"..").unwrap();
    assert_eq!(parent.unwrap().ino(), stat(&store.mountpoint).ino());
    // Some filesystems give every directory one link.
    let [top, empty] = [&store.mountpoint, &store.path("directory")].map(|path| stat(path).nlink());
    assert!(matches!((top, empty), (3, 2) | (1, 1)), "{top} and {empty} links");
}

#[test]
fn rename_replaces_a_file_under_its_reader_unless_told_not_to() {
    let store = TestStore::mounted(&[]);
    store.write("new", b"new");
    store.write("old", b"old");
    let reader = File::open(store.path("old")).unwrap();
    assert_fails(rename(&store, "new", "old", RenameFlags::NOREPLACE), Errno::EXIST);
    rename(&store, "new", "newer", RenameFlags::NOREPLACE).unwrap();
    rename(&store, "newer", "old", RenameFlags::empty()).unwrap();
    assert_eq!(std::io::read_to_string(reader).unwrap(), "old");
    store.assert_holds("old", b"new");
    assert!(rename(&store, "old", "other", RenameFlags::WHITEOUT).is_err());
    assert_eq!(listing(&store.mountpoint), ["old"]);
}

#[test]
fn an_exchange_swaps_files_and_directories() {
    let mut store = TestStore::mounted(&[]);
    fs::create_dir(store.path("c")).unwrap();
    for name in ["a", "b", "c/inner"] {
        store.write(name, name.as_bytes());
    }
    rename(&store, "a", "b", RenameFlags::EXCHANGE).unwrap();
    rename(&store, "b", "c", RenameFlags::EXCHANGE).unwrap();
    for _ in 0..2 {
        store.assert_holds("a", b"b");
        store.assert_holds("b/inner", b"c/inner");
        store.assert_holds("c", b"a");
        store.remount(&[]);
    }
}

#[test]
fn a_directory_with_a_hashed_name_is_not_exchanged_with_a_file() {
    let (store, long) = (TestStore::mounted(&[]), format!("{:x<255}", ".folca"));
    fs::create_dir(store.path(&long)).unwrap();
    store.write("file", b"text");
    assert_fails(rename(&store, &long, "file", RenameFlags::EXCHANGE), Errno::INVAL);
    assert_eq!(listing(&store.mountpoint), [&long, "file"]);
}

#[test]
fn a_renamed_or_removed_directory_does_not_come_back() {
    let mut store = TestStore::mounted(&[]);
    fs::create_dir_all(store.path("old/inner")).unwrap();
    fs::create_dir(store.path("removed")).unwrap();
    let open = ["old/inner/kept", "removed/lost"].map(|name| File::create(store.path(name)));
    fs::rename(store.path("old"), store.path("new")).unwrap();
    assert_fails(fs::remove_dir(store.path("removed")), Errno::NOTEMPTY);
    fs::remove_dir_all(store.path("removed")).unwrap();
    for mut file in open.map(Result::unwrap) {
        std::io::Write::write_all(&mut file, b"late").unwrap();
        file.sync_all().unwrap();
    }
    assert_eq!(listing(&store.mountpoint), ["new"]);
    store.remount(&[]);
    assert_eq!(listing(&store.mountpoint), ["new"]);
    store.assert_holds("new/inner/kept", b"late");
}

#[test]
fn an_empty_file_can_be_renamed_before_it_is_closed() {
    let mut store = TestStore::mounted(&[]);
    let file = File::create(store.path("before")).unwrap();
    fs::rename(store.path("before"), store.path("after")).unwrap();
    drop(file);
    store.remount(&[]);
    assert_eq!(listing(&store.mountpoint), ["after"]);
    store.assert_holds("after", b"");
}
