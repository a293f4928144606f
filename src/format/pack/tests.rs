//! The catalogue's blocks and the parity, each alone.

use std::os::unix::fs::FileExt;
use std::sync::Arc;

use fastrand::Rng;
use rustix::fs::{FileType, Timespec};

use super::{Header, Member, Parity, SECTOR, decode_block, encode_block};
use crate::format::{Attributes, Disk, ReadAt};

/// Of any width, so that extremes and small values both come up.
fn any_number(random: &mut Rng) -> u64 {
    random.u64(..) >> random.u32(..64)
}

fn any_member(random: &mut Rng, number: u64) -> Member {
    let time = |random: &mut Rng| Timespec {
        tv_sec: any_number(random) as i64 ^ -i64::from(random.bool()),
        tv_nsec: [0, 999_999_999, random.i64(0..1_000_000_000)][random.usize(..3)],
    };
    let kind = [FileType::RegularFile, FileType::Symlink, FileType::BlockDevice][random.usize(..3)];
    let target = if kind.is_symlink() { "t".repeat(random.usize(1..9)) } else { String::new() };
    let size = if kind.is_file() { any_number(random) } else { target.len() as u64 };
    Member {
        number,
        inode: number - random.u64(..=number),
        names: random.u32(..),
        path: format!("d{}/{}", random.u8(..3), any_number(random)).into(),
        attributes: Attributes {
            mode: kind.as_raw_mode() | random.u32(..0o10000),
            uid: random.u32(..),
            gid: 7,
            device: any_number(random),
            accessed: time(random),
            modified: time(random),
            xattrs: (0..random.u8(..3))
                .map(|at| (vec![b'a' + at], vec![0; random.usize(..5)]))
                .collect(),
        },
        start: if kind.is_file() && size > 0 { any_number(random) } else { 0 },
        size,
        target: target.into(),
    }
}

#[test]
fn any_members_come_back_from_their_block() {
    let mut random = Rng::with_seed(1);
    for count in [1, 2, 3, 40, 2048] {
        let members: Vec<_> = (0..count).map(|row| any_member(&mut random, 9000 + row)).collect();
        let stored = encode_block(&members, 1);
        assert_eq!(decode_block(&stored, 9000, members.len()).unwrap(), members);
        assert!(decode_block(&stored[..stored.len() - 1], 9000, members.len()).is_err());
    }
}

/// Random data with a header and parity.
fn protected(data_bytes: usize, parity_percent: u8) -> (Disk, Parity) {
    let header = Header { data_bytes: data_bytes as u64, parity_percent, ..Header::default() };
    let mut data = vec![0; data_bytes];
    Rng::with_seed(2).fill(&mut data);
    let disk = Disk::new(tempfile::tempfile().unwrap());
    disk.write(0, &data).and_then(|()| disk.write(0, &header.to_bytes())).unwrap();
    let parity = Parity::new(Arc::new(disk.file().try_clone().unwrap()), header);
    (0..parity.groups()).for_each(|group| parity.write(group, &disk).unwrap());
    assert_eq!(disk.length().unwrap(), header.length());
    (disk, parity)
}

/// Zeroes these sectors, and tells whether the repairs bring every byte back.
fn survives(disk: &Disk, parity: &Parity, lost: impl Iterator<Item = usize>) -> bool {
    let whole = disk.read(0, disk.length().unwrap() as usize).unwrap();
    for sector in lost {
        disk.file().write_all_at(&[0; SECTOR], (sector * SECTOR) as u64).unwrap();
    }
    for repairs in (0..parity.groups()).filter_map(|group| parity.repairs(group).unwrap()) {
        repairs.iter().for_each(|(offset, sector)| disk.write(offset, sector).unwrap());
    }
    let is_whole = disk.file().read_up_to(0, whole.len()).unwrap() == whole;
    disk.write(0, &whole).unwrap();
    is_whole
}

#[test]
fn the_least_parity_is_four_sectors_and_mends_any_two() {
    let (disk, parity) = protected(3 * SECTOR - 100, 3);
    assert_eq!(disk.length().unwrap(), 7 * SECTOR as u64);
    for one in 0..7 {
        for other in one..7 {
            let are_both_tables = [one, other] == [3, 6];
            assert_eq!(survives(&disk, &parity, [one, other].into_iter()), !are_both_tables);
        }
    }
    assert!(!survives(&disk, &parity, 0..3));
}

#[test]
fn each_group_mends_a_burst_as_long_as_its_recovery() {
    let sectors = 2 * 961 + 1;
    let (disk, parity) = protected(sectors * SECTOR, 3);
    assert_eq!(disk.length().unwrap(), ((sectors + 2 * 29 + 4) * SECTOR) as u64);
    assert!(survives(&disk, &parity, (961 - 27..961 + 27).chain([sectors - 1])));
    assert!(!survives(&disk, &parity, 961..961 + 28));
    let (disk, parity) = protected(600 * SECTOR, 100);
    assert!(survives(&disk, &parity, 100..560));
}
