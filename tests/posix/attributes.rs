//! Times and extended attributes.

use std::fs::{self, File, FileTimes};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::fs::{XattrFlags, listxattr, removexattr, setxattr};
use rustix::io::Errno;

use crate::support::{TestStore, close};
use crate::tools::{assert_fails, open_to_append, pins, relatives, stat, xattr};

fn modified(store: &TestStore, name: &str) -> SystemTime {
    stat(&store.path(name)).modified().unwrap()
}

#[test]
fn times_keep_their_nanoseconds_before_and_after_1970() {
    let mut store = TestStore::mounted(&[]);
    let early = UNIX_EPOCH - Duration::new(1000, 123_456_789);
    let late = UNIX_EPOCH + Duration::new(2_000_000_000, 987_654_321);
    fs::create_dir(store.path("directory")).unwrap();
    // As `cp -p` does, this sets the times of a file whose text is not stored yet.
    let mut file = File::create(store.path("file")).unwrap();
    file.write_all(b"text").unwrap();
    for entry in [file, File::open(store.path("directory")).unwrap()] {
        entry.set_times(FileTimes::new().set_accessed(late).set_modified(early)).unwrap();
    }
    store.remount(&[]);
    for found in ["file", "directory"].map(|name| stat(&store.path(name))) {
        assert_eq!((found.accessed().unwrap(), found.modified().unwrap()), (late, early));
    }
}

#[test]
fn mtime_is_that_of_the_last_write_and_stays_after_close() {
    let (mut store, [source, dependent]) = (TestStore::mounted(&[]), relatives());
    let mut file = File::create(store.path("source")).unwrap();
    let before = SystemTime::now();
    file.write_all(&source).unwrap();
    let (after, written) = (SystemTime::now(), modified(&store, "source"));
    assert!((before..=after).contains(&written));
    close(file).unwrap();
    assert_eq!(modified(&store, "source"), written);
    close(open_to_append(&store.path("source"))).unwrap();
    store.write("dependent", &dependent);
    store.remount(&[]);
    assert_eq!((pins(&store), modified(&store, "source")), (1, written));
}

#[test]
fn a_file_that_is_made_later_is_never_older() {
    let store = TestStore::mounted(&[]);
    let mut input = File::create(store.path("input")).unwrap();
    for round in 0..50 {
        input.write_all(b"text").unwrap();
        let stamp = format!("stamp{round}");
        store.write(&stamp, b"");
        assert!(modified(&store, &stamp) >= modified(&store, "input"));
    }
}

#[test]
fn a_new_link_moves_the_ctime_of_a_file_that_is_being_written() {
    let store = TestStore::mounted(&[]);
    let changed = || Some(stat(&store.path("file"))).map(|now| (now.ctime(), now.ctime_nsec()));
    let mut file = File::create(store.path("file")).unwrap();
    file.write_all(b"text").unwrap();
    let before = changed();
    std::thread::sleep(Duration::from_millis(20));
    fs::hard_link(store.path("file"), store.path("link")).unwrap();
    assert!(changed() > before);
}

#[test]
fn pinning_moves_the_ctime_of_a_source() {
    let (store, [source, dependent]) = (TestStore::mounted(&[]), relatives());
    let changed = || Some(stat(&store.path("source"))).map(|now| (now.ctime(), now.ctime_nsec()));
    store.write("source", &source);
    let before = changed();
    std::thread::sleep(Duration::from_millis(20));
    store.write("dependent", &dependent);
    let pinned = changed();
    assert!(pinned > before);
    store.write("another", &source);
    assert_eq!(changed(), pinned);
}

#[test]
fn reading_leaves_atime_alone() {
    let mut store = TestStore::mounted(&[]);
    store.write("file", b"text");
    let times = FileTimes::new().set_accessed(UNIX_EPOCH);
    File::open(store.path("file")).unwrap().set_times(times).unwrap();
    store.remount(&[]);
    store.assert_holds("file", b"text");
    assert_eq!(stat(&store.path("file")).accessed().unwrap(), UNIX_EPOCH);
}

#[test]
fn extended_attributes_are_set_listed_kept_and_removed() {
    let mut store = TestStore::mounted(&[]);
    store.write("file", b"text");
    fs::create_dir(store.path("directory")).unwrap();
    let paths = ["file", "directory"].map(|name| store.path(name));
    for path in &paths {
        assert_fails(setxattr(path, "user.strain", b"", XattrFlags::REPLACE), Errno::NODATA);
        setxattr(path, "user.strain", b"COL\0\xff", XattrFlags::CREATE).unwrap();
        assert_fails(setxattr(path, "user.strain", b"", XattrFlags::CREATE), Errno::EXIST);
    }
    store.write("file", b"rewritten");
    store.remount(&[]);
    for path in &paths {
        assert_eq!(xattr(path, "user.strain").unwrap(), b"COL\0\xff");
        assert_eq!(rustix::fs::getxattr_query(path, "user.strain"), Ok(5));
        assert_fails(rustix::fs::getxattr(path, "user.strain", &mut [0u8; 2]), Errno::RANGE);
        let mut names = [0u8; 256];
        let length = listxattr(path, &mut names).unwrap();
        assert!(names[..length].split(|&byte| byte == 0).any(|name| name == b"user.strain"));
        removexattr(path, "user.strain").unwrap();
        assert_fails(xattr(path, "user.strain"), Errno::NODATA);
    }
}
