//! All who have a file open see the same file, although a handle that only writes skips the page cache.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::process::Command;

use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;
use rustix::process::{Pid, Resource, Rlimit, prlimit};

use crate::support::{MIB, TestStore, close, random_bytes, succeed, write_and_close};
use crate::tools::{assert_fails, lock_range, map, open_to_append, open_to_change};

fn start_of(file: &File) -> String {
    let mut bytes = [0; 32];
    let count = file.read_at(&mut bytes, 0).unwrap();
    crate::support::text(&bytes[..count])
}

#[test]
fn a_reader_sees_each_write_whichever_opened_first() {
    let mut store = TestStore::mounted(&[]);
    for reader_first in [true, false] {
        store.write("file", b"old");
        store.remount(&[]);
        let path = store.path("file");
        let early = reader_first.then(|| File::open(&path).unwrap());
        let writer = File::options().write(true).open(&path).unwrap();
        let reader = early.unwrap_or_else(|| File::open(&path).unwrap());
        assert_eq!(start_of(&reader), "old");
        for text in ["new", "longer"] {
            writer.write_all_at(text.as_bytes(), 0).unwrap();
            assert_eq!(start_of(&reader), text);
        }
        writer.set_len(4).unwrap();
        assert_eq!(start_of(&reader), "long");
        store.write("file", b"replaced");
        assert_eq!(start_of(&reader), "replaced");
    }
}

#[test]
fn pages_cached_before_an_overwrite_are_not_served_after_it() {
    let store = TestStore::mounted(&[]);
    store.write("file", &[0xff; 10_000]);
    for round in 0..30 {
        let writer = File::options().write(true).open(store.path("file")).unwrap();
        writer.write_all_at(&[round; 10_000], 0).unwrap();
        close(writer).unwrap();
        store.assert_holds("file", &[round; 10_000]);
        store.assert_holds("file", &[round; 10_000]);
    }
}

#[test]
fn a_mapping_and_a_write_only_handle_see_each_other() {
    let mut store = TestStore::mounted(&[]);
    let writer = File::create(store.path("file")).unwrap();
    writer.write_all_at(b"aaaa", 0).unwrap();
    let other = open_to_change(&store.path("file"));
    let mut mapping = map(&other);
    assert_eq!(&*mapping, b"aaaa");
    writer.write_all_at(b"b", 1).unwrap();
    assert_eq!(&*mapping, b"abaa");
    mapping[2] = b'c';
    assert_eq!(start_of(&other), "abca");
    mapping[0] = b'e';
    writer.write_all_at(b"d", 3).unwrap();
    assert_eq!(&*mapping, b"ebcd");
    drop((mapping, other, writer));
    store.remount(&[]);
    store.assert_holds("file", b"ebcd");
}

#[test]
fn writes_go_on_after_a_child_closes_an_inherited_descriptor() {
    let mut store = TestStore::mounted(&[]);
    let mut file = File::create(store.path("file")).unwrap();
    file.write_all(b"parent ").unwrap();
    succeed(Command::new("printf").arg("child ").stdout(file.try_clone().unwrap()));
    file.write_all(b"parent").unwrap();
    close(file).unwrap();
    store.remount(&[]);
    store.assert_holds("file", b"parent child parent");
}

#[test]
fn close_reports_what_could_not_be_stored() {
    let mut store = TestStore::mounted(&[]);
    let daemon = Pid::from_child(store.daemon.as_ref().unwrap());
    let limit = Rlimit { current: Some(65_536), maximum: Some(65_536) };
    prlimit(Some(daemon), Resource::Fsize, limit).unwrap();
    let mut file = File::create(store.path("large")).unwrap();
    file.write_all(&random_bytes(1, 100_000)).unwrap();
    assert_fails(close(file), Errno::FBIG);
    write_and_close(&store.path("small"), b"fits").unwrap();
    store.kill();
    store.mount(&[]);
    store.assert_holds("small", b"fits");
}

#[test]
fn cp_takes_no_unstored_write_for_a_hole() {
    let store = TestStore::mounted(&[]);
    let (mut expected, copy) = (vec![0; 3 * MIB], store.top.path().join("copy"));
    let assert_copies = |expected: &[u8]| {
        succeed(Command::new("cp").arg(store.path("file")).arg(&copy));
        crate::support::assert_same(&fs::read(&copy).unwrap(), expected, "the copy");
    };
    let writer = File::create(store.path("file")).unwrap();
    writer.set_len(3 * MIB as u64).unwrap();
    writer.write_all_at(b"w", MIB as u64).unwrap();
    expected[MIB] = b'w';
    assert_copies(&expected);
    close(writer).unwrap();

    // Not `cp` this time: a child would write the page back, as it closes the descriptor.
    let (mapped, reader) = (open_to_change(&store.path("file")), File::open(store.path("file")));
    let mut mapping = map(&mapped);
    mapping[2 * MIB] = b'm';
    let from = 2 * MIB as u64;
    assert_eq!(rustix::fs::seek(reader.unwrap(), rustix::fs::SeekFrom::Data(from)), Ok(from));
}

#[test]
fn locks_exclude_each_other_through_every_name() {
    let store = TestStore::mounted(&[]);
    let one = open_to_change(&store.path("file"));
    fs::hard_link(store.path("file"), store.path("link")).unwrap();
    let other = open_to_append(&store.path("link"));
    flock(&one, FlockOperation::LockExclusive).unwrap();
    assert_fails(flock(&other, FlockOperation::NonBlockingLockShared), Errno::WOULDBLOCK);
    flock(&one, FlockOperation::Unlock).unwrap();
    flock(&other, FlockOperation::NonBlockingLockShared).unwrap();
    lock_range(&one, 0, 100).unwrap();
    assert_fails(lock_range(&other, 99, 10), Errno::AGAIN);
    lock_range(&other, 100, 10).unwrap();
}

#[test]
fn a_read_only_mount_is_not_misled_by_a_reused_inode_number() {
    let (writer, mut reader) = (TestStore::mounted(&[]), TestStore::new());
    reader.backing.clone_from(&writer.backing);
    reader.mount(&["--read-only"]);
    let mut held = Vec::new();
    for round in 0..3 {
        // Size and times are the same each round, and ext4 hands out the same inode number too.
        let (name, bytes) = (format!("file{round}"), [round; 5000]);
        writer.write(&name, &bytes);
        open_to_change(&writer.path(&name)).set_modified(std::time::UNIX_EPOCH).unwrap();
        reader.assert_holds(&name, &bytes);
        let flags = rustix::fs::OFlags::PATH | rustix::fs::OFlags::CLOEXEC;
        held.push(rustix::fs::open(reader.path(&name), flags, rustix::fs::Mode::empty()).unwrap());
        fs::remove_file(writer.path(&name)).unwrap();
    }
    assert_fails(File::create(reader.path("new")), Errno::ROFS);
}
