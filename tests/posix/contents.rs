//! Changing a file's bytes in every way that the kernel offers.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;

use rustix::fs::{FallocateFlags, SeekFrom, fallocate, seek};
use rustix::io::Errno;

use crate::support::{MIB, TestStore, close, random_bytes};
use crate::tools::{assert_fails, map, open_to_append, open_to_change};

const SEGMENT: u64 = MIB as u64;

/// The file holds this while it is open, and again once no cache can answer for it.
#[track_caller]
fn assert_lasts(store: &mut TestStore, file: File, expected: &[u8]) {
    store.assert_holds("file", expected);
    close(file).unwrap();
    store.remount(&[]);
    store.assert_holds("file", expected);
}

fn stored_file(length: usize) -> (TestStore, File, Vec<u8>) {
    let (store, bytes) = (TestStore::mounted(&[]), random_bytes(1, length));
    store.write("file", &bytes);
    let file = open_to_change(&store.path("file"));
    (store, file, bytes)
}

#[test]
fn an_overwrite_changes_only_its_own_bytes() {
    let (mut store, file, mut expected) = stored_file(3 * MIB);
    for (offset, length) in [(0, 1), (MIB - 3, 7), (MIB / 2, 2 * MIB), (3 * MIB - 5, 99), (77, 9)] {
        let patch = random_bytes(offset as u64 + 2, length);
        file.write_all_at(&patch, offset as u64).unwrap();
        expected.resize(expected.len().max(offset + length), 0);
        expected[offset..offset + length].copy_from_slice(&patch);
    }
    assert_lasts(&mut store, file, &expected);
}

#[test]
fn bytes_that_were_cut_off_come_back_as_zeros() {
    let (mut store, mut file, mut expected) = stored_file(2 * MIB + 100);
    for size in [2 * MIB, 2 * MIB + 50, MIB + 1, 3 * MIB, 1000, MIB + 9, 0, 10] {
        file.set_len(size as u64).unwrap();
        expected.resize(size, 0);
        assert_lasts(&mut store, file, &expected);
        file = open_to_change(&store.path("file"));
    }
}

#[test]
fn holes_are_whole_segments_that_seeking_finds() {
    let mut store = TestStore::mounted(&[]);
    let file = open_to_change(&store.path("file"));
    file.write_all_at(b"first", SEGMENT + 5).unwrap();
    file.write_all_at(b"second", 4 * SEGMENT).unwrap();
    file.set_len(6 * SEGMENT).unwrap();
    let assert_layout = |file: &File| {
        assert_eq!(seek(file, SeekFrom::Hole(0)), Ok(0));
        assert_eq!(seek(file, SeekFrom::Data(0)), Ok(SEGMENT));
        assert_eq!(seek(file, SeekFrom::Data(SEGMENT + 7)), Ok(SEGMENT + 7));
        assert_eq!(seek(file, SeekFrom::Hole(SEGMENT)), Ok(2 * SEGMENT));
        assert_eq!(seek(file, SeekFrom::Data(2 * SEGMENT)), Ok(4 * SEGMENT));
        assert_fails(seek(file, SeekFrom::Data(5 * SEGMENT)), Errno::NXIO);
        assert_fails(seek(file, SeekFrom::Hole(6 * SEGMENT)), Errno::NXIO);
    };
    assert_layout(&file);
    let mut expected = vec![0; 6 * MIB];
    expected[MIB + 5..][..5].copy_from_slice(b"first");
    expected[4 * MIB..][..6].copy_from_slice(b"second");
    assert_lasts(&mut store, file, &expected);
    assert_layout(&File::open(store.path("file")).unwrap());
}

#[test]
fn appends_of_several_writers_never_overlap() {
    let mut store = TestStore::mounted(&[]);
    let path = store.path("log");
    std::thread::scope(|scope| {
        for letter in *b"abcd" {
            let mut file = open_to_append(&path);
            scope.spawn(move || (0..300).for_each(|_| file.write_all(&[letter; 1000]).unwrap()));
        }
    });
    store.remount(&[]);
    let log = fs::read(&path).unwrap();
    assert_eq!(log.len(), 1_200_000);
    for letter in *b"abcd" {
        assert_eq!(log.chunks(1000).filter(|line| *line == [letter; 1000]).count(), 300);
    }
}

#[test]
fn a_shared_mapping_writes_even_after_its_file_is_closed() {
    let (mut store, file, mut expected) = stored_file(MIB + 5000);
    let mut mapping = map(&file);
    mapping[..4].copy_from_slice(b"open");
    mapping.flush().unwrap();
    close(file).unwrap();
    mapping[MIB - 3..MIB + 3].copy_from_slice(b"closed");
    drop(mapping);
    expected[..4].copy_from_slice(b"open");
    expected[MIB - 3..MIB + 3].copy_from_slice(b"closed");
    store.remount(&[]);
    store.assert_holds("file", &expected);
}

#[test]
fn fallocate_sets_the_size_and_reserves_nothing() {
    let (mut store, file, mut expected) = stored_file(1000);
    fallocate(&file, FallocateFlags::empty(), 0, 10).unwrap();
    fallocate(&file, FallocateFlags::KEEP_SIZE, 0, 9 * SEGMENT).unwrap();
    assert_eq!(file.metadata().unwrap().len(), 1000);
    fallocate(&file, FallocateFlags::empty(), 500, 2 * SEGMENT).unwrap();
    expected.resize(2 * MIB + 500, 0);
    assert_fails(fallocate(&file, FallocateFlags::COLLAPSE_RANGE, 0, SEGMENT), Errno::OPNOTSUPP);
    assert_lasts(&mut store, file, &expected);
    assert!(store.data_bytes() < 4096);
}

#[test]
fn punched_and_zeroed_ranges_read_as_zeros() {
    let (mut store, file, mut expected) = stored_file(3 * MIB);
    let punch = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    fallocate(&file, punch, SEGMENT - 10, SEGMENT + 20).unwrap();
    expected[MIB - 10..2 * MIB + 10].fill(0);
    assert_eq!(seek(&file, SeekFrom::Hole(0)), Ok(SEGMENT));
    fallocate(&file, FallocateFlags::ZERO_RANGE, 3 * SEGMENT - 10, 30).unwrap();
    expected.truncate(3 * MIB - 10);
    expected.resize(3 * MIB + 20, 0);
    assert_lasts(&mut store, file, &expected);
}

#[test]
fn the_largest_file_holds_its_last_byte() {
    let mut store = TestStore::mounted(&[]);
    let last = i64::MAX as u64 - 1;
    open_to_change(&store.path("file")).write_all_at(b"z", last).unwrap();
    store.remount(&[]);
    let (file, mut byte) = (File::open(store.path("file")).unwrap(), [0]);
    assert_eq!(file.metadata().unwrap().len(), last + 1);
    assert_eq!(seek(&file, SeekFrom::Data(0)), Ok(last - last % SEGMENT));
    // The page cache cannot hold the last page of such a file.
    rustix::fs::fcntl_setfl(&file, rustix::fs::OFlags::DIRECT).unwrap();
    file.read_exact_at(&mut byte, last).unwrap();
    assert_eq!(&byte, b"z");
}
