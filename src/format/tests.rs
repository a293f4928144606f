//! The container on a file in memory, with records that mean nothing.

use std::collections::BTreeMap;
use std::fs::File;
use std::sync::Arc;

use rustix::fs::{MemfdFlags, Timespec};

use super::*;
use crate::error::ErrorKind;
use crate::ids::{FileNumber, SegmentNumber};
use crate::wire::{Put, checksum};

const TIME: Timespec = Timespec { tv_sec: 1_700_000_000, tv_nsec: 999_999_999 };

fn disk() -> Arc<Disk> {
    Arc::new(Disk::new(File::from(rustix::fs::memfd_create("test", MemfdFlags::CLOEXEC).unwrap())))
}

fn commit() -> Commit {
    let root = Extent { offset: (1 << 48) - 1, length: 65_535 };
    let number = Some(FileNumber(u32::MAX));
    Commit { size: MAX_SIZE, root, root_checksum: 7, number, modified: TIME, ..Commit::new() }
}

#[test]
fn any_one_damaged_byte_of_the_header_is_noticed_and_loses_nothing() {
    let disk = disk();
    let commit = commit();
    for at in 0..HEADER_BYTES {
        commit.write(&disk).unwrap();
        assert_eq!(Commit::read_both(&disk).unwrap(), (commit, true));
        disk.write(at, &[disk.read(at, 1).unwrap()[0] ^ 0x11]).unwrap();
        assert_eq!(Commit::read_both(&disk).unwrap(), (commit, false), "byte {at}");
    }
}

#[test]
fn times_keep_the_range_of_ext4() {
    let disk = disk();
    let first = -(1 << 31);
    let last = (1 << 34) - (1 << 31) - 1;
    for (given, kept) in
        [(-1, (-1, 5)), (last, (last, 5)), (i64::MIN, (first, 0)), (i64::MAX, (last, 0))]
    {
        Commit { modified: Timespec { tv_sec: given, tv_nsec: 5 }, ..commit() }
            .write(&disk)
            .unwrap();
        let Timespec { tv_sec, tv_nsec } = Commit::read(&disk).unwrap().modified;
        assert_eq!((tv_sec, tv_nsec), kept);
    }
}

#[test]
fn a_header_of_version_1_keeps_its_time_when_it_is_brought_up_to_date() {
    let disk = disk();
    let mut record = b"\x89FOLCA\x01\0".to_vec();
    record.extend([9u64, 500, 0].map(u64::to_le_bytes).as_flattened());
    record.extend([0u32, 0, 3].map(u32::to_le_bytes).as_flattened());
    record.put_u32(checksum(&record));
    disk.write(0, &record.repeat(2)).unwrap();
    let times = rustix::fs::Timestamps { last_access: TIME, last_modification: TIME };
    rustix::fs::futimens(disk.file(), &times).unwrap();
    let mut container = Container::open(disk.clone()).unwrap();
    let old = container.committed();
    assert_eq!((old.version, old.id, old.size, old.number), (1, 9, 500, Some(FileNumber(3))));
    container.set_number(FileNumber(3)).unwrap();
    assert_eq!(
        Commit::read(&disk).unwrap(),
        Commit { version: super::VERSION, modified: TIME, ..old }
    );
}

#[test]
fn a_newer_version_or_feature_is_refused_and_not_called_damage() {
    for (prefix, words) in
        [(b"\x89FOLCA\x7f\0", "version 127"), (b"\x89FOLCA\x02\x04", "features 0x04")]
    {
        let disk = disk();
        disk.write(0, &[&prefix[..], &[1; 88]].concat()).unwrap();
        let error = Commit::read(&disk).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn random_changes_keep_the_last_commit_and_every_shared_record() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let disk = disk();
        let mut container = Container::create(disk.clone()).unwrap();
        let mut present = BTreeMap::new();
        let mut committed = BTreeMap::new();
        let mut shared = Vec::new();
        for _ in 0..200 {
            let segment = SegmentNumber(random.u64(..12) << [0, 7, 20][random.usize(..3)]);
            match random.u8(..8) {
                0 => {
                    container.commit(MAX_SIZE, TIME, random.bool()).unwrap();
                    committed = present.clone();
                }
                1 => {
                    container.remove(segment).unwrap();
                    present.remove(&segment);
                }
                kind => {
                    let record = vec![random.u8(1..); random.usize(1..20_000)];
                    let offset = container.put(segment, &record, 0, 1, kind == 2).unwrap();
                    shared.extend((kind == 2).then(|| (offset, record.clone())));
                    present.insert(segment, record);
                }
            }
            let mut reopened = Container::open(disk.clone()).unwrap();
            let mut from = SegmentNumber(0);
            let mut found = BTreeMap::new();
            while let Some((segment, Entry { extent, .. })) = reopened.next_entry(from).unwrap() {
                found.insert(segment, disk.read(extent.offset, extent.length as usize).unwrap());
                from = segment.next();
            }
            assert!(found == committed, "seed {seed}");
        }
        for (offset, record) in shared {
            assert!(disk.read(offset.0, record.len()).unwrap() == record, "seed {seed}");
        }
    }
}

#[test]
fn bytes_that_are_no_file_can_be_read_and_not_written() {
    let file = disk();
    let mut container = Container::create(file.clone()).unwrap();
    container.put(SegmentNumber(3), b"record", 7, 100, false).unwrap();
    container.commit(4 << 20, crate::system::now(), false).unwrap();

    let bytes = Arc::new(Disk::read_only(Arc::new(file.file().try_clone().unwrap())));
    let entry = Container::open(bytes.clone()).unwrap().entry(SegmentNumber(3)).unwrap().unwrap();
    assert_eq!(bytes.read(entry.extent.offset, 6).unwrap(), b"record");
    assert_eq!(bytes.is_writable().unwrap_err().errno(), libc::EROFS);
}

#[test]
fn an_error_names_the_damaged_bytes_to_their_own_disk_alone() {
    let damaged = disk();
    let (record, _) = super::Record::frame(SegmentNumber(0), &[5; 10_000]);
    damaged.write(200, &record).unwrap();
    damaged.write(9_000, b"x").unwrap();
    let error = super::Record::read(&damaged, crate::ids::RecordOffset(200)).err().unwrap();
    assert_eq!(damaged.damaged_range(&error), Some(200..200 + record.len() as u64));
    assert_eq!(disk().damaged_range(&error), None);
}
