//! The list of the strips of files that a group covers, with a checksum for each sector of them.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustc_hash::FxHashMap;
use rustix::fs::Stat;

use crate::compact::compact_fields;
use crate::error::{Error, Result};
use crate::wire::{Put, Take, checksum};

/// The unit in which disks lose bytes.
pub const SECTOR: usize = 4096;
/// Files are cut into strips of this size, so that a change to a long file concerns few groups.
pub const STRIP: u64 = 1 << 20;
/// The most bytes of strips in a group. A larger group survives a longer run of damage, and takes
/// more memory and more reading when one of its files changes.
pub const GROUP: usize = 4 << 20;
/// The most bytes in a column, or in all paths, that a reader accepts.
const MOST_BYTES: usize = 4 * GROUP;
/// Names cost more than all else in a store of tiny files, and higher levels save little more.
const ZSTD_LEVEL: i32 = 6;

/// A sector's checksum only says where damage is. Three bytes keep tiny files within the cost.
pub type Sum = [u8; 3];

pub fn sum(sector: &[u8]) -> Sum {
    let [low @ .., _] = checksum(sector).to_le_bytes();
    low
}

/// The length and the stamp of a backing file. No two states of files in a store have the same.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileState {
    pub length: u64,
    pub stamp: i64,
}

compact_fields!(FileState { stamp, length });

impl FileState {
    pub fn of(stat: &Stat) -> Self {
        Self { length: stat.st_size as u64, stamp: stat.st_mtime }
    }

    pub fn strips(self) -> u64 {
        self.length.div_ceil(STRIP)
    }

    /// It is empty if the file has no such strip.
    pub fn strip(self, index: u64) -> Range<u64> {
        let start = index.saturating_mul(STRIP);
        start..start.saturating_add(STRIP).min(self.length).max(start)
    }
}

pub struct Strip {
    /// From the top of the backing directory.
    pub path: Box<Path>,
    /// Of the file's bytes. It starts at a multiple of [`STRIP`].
    pub range: Range<u64>,
    /// Only a file's first strip has it.
    pub state: Option<FileState>,
}

impl Strip {
    pub fn index(&self) -> u64 {
        self.range.start / STRIP
    }

    pub fn length(&self) -> usize {
        (self.range.end - self.range.start) as usize
    }
}

#[derive(Default)]
pub struct Table {
    /// The `--parity` that the group was made with.
    pub percent: u8,
    pub strips: Vec<Strip>,
    /// Of each sector of each strip, in order.
    pub sums: Vec<Sum>,
}

/// Files of one length have stamps that count up, and others have that of the clock.
#[derive(Default)]
struct StampModel {
    by_length: FxHashMap<u64, i64>,
    last_new: i64,
}

impl StampModel {
    fn predict(&self, length: u64) -> i64 {
        self.by_length.get(&length).copied().unwrap_or(self.last_new)
    }

    fn learn(&mut self, state: FileState) {
        if self.by_length.insert(state.length, state.stamp).is_none() {
            self.last_new = state.stamp;
        }
    }
}

impl Table {
    pub fn data_bytes(&self) -> usize {
        self.strips.iter().map(Strip::length).sum()
    }

    /// Whether the next strip might not have fitted.
    pub fn is_full(&self) -> bool {
        let paths: usize = self.strips.iter().map(|strip| strip.path.as_os_str().len()).sum();
        self.data_bytes().max(paths) > GROUP - STRIP as usize
    }

    pub fn store(&self) -> Result<Vec<u8>> {
        let [mut shared, mut names, mut indexes, mut lengths, mut stamps]: [Vec<u8>; 5] =
            Default::default();
        let mut last = &[][..];
        let mut model = StampModel::default();
        for strip in &self.strips {
            let path = strip.path.as_os_str().as_bytes();
            let common = path.iter().zip(last).take_while(|(a, b)| a == b).count();
            shared.put_number(common as u64);
            names.extend(&path[common..]);
            names.push(0);
            last = path;
            indexes.put_number(strip.index());
            lengths.put_number(strip.state.map_or(strip.length() as u64, |state| state.length));
            if let Some(state) = strip.state {
                let difference = state.stamp.wrapping_sub(model.predict(state.length));
                stamps.put_number((difference << 1 ^ difference >> 63) as u64 & u64::MAX >> 1);
                model.learn(state);
            }
        }
        let mut stored = vec![self.percent];
        for column in [shared, names, indexes, lengths, stamps] {
            stored.put_number(column.len() as u64);
            stored.put_section(&zstd::bulk::compress(&column, ZSTD_LEVEL)?);
        }
        stored.put_section(self.sums.as_flattened());
        Ok(stored)
    }

    pub fn load(mut stored: &[u8]) -> Result<Self> {
        let invalid = || Error::damaged("its list of files makes no sense");
        let mut table = Self { percent: stored.take_u8()?, ..Self::default() };
        let mut columns: [Vec<u8>; 5] = Default::default();
        for column in &mut columns {
            let length = stored.take_at_most(MOST_BYTES)?;
            *column =
                zstd::bulk::decompress(stored.take_section()?, length).map_err(|_| invalid())?;
        }
        table.sums = stored.take_section()?.as_chunks().0.to_vec();
        let [mut shared, names, mut indexes, mut lengths, mut stamps] =
            columns.each_ref().map(Vec::as_slice);
        let mut path = Vec::new();
        let mut model = StampModel::default();
        let mut path_bytes = 0;
        let mut data_bytes = 0;
        let mut sectors = 0;
        for name in names.split_inclusive(|&byte| byte == 0) {
            path.truncate(shared.take_at_most(path.len())?);
            path.extend(&name[..name.len() - 1]);
            let index = indexes.take_at_most(u32::MAX as usize)?;
            let length = lengths.take_number()?;
            let mut state = None;
            if index == 0 {
                let coded = stamps.take_number()? as i64;
                let stamp = model.predict(length).wrapping_add(coded >> 1 ^ -(coded & 1));
                model.learn(FileState { length, stamp });
                state = Some(FileState { length, stamp });
            }
            let start = index as u64 * STRIP;
            let range = start..start + length.min(STRIP);
            let strip = Strip { path: Path::new(OsStr::from_bytes(&path)).into(), range, state };
            path_bytes += path.len();
            data_bytes += strip.length();
            sectors += strip.length().div_ceil(SECTOR);
            if length == 0 || path_bytes > MOST_BYTES || data_bytes > GROUP {
                return Err(invalid());
            }
            table.strips.push(strip);
        }
        if sectors == 0 || sectors != table.sums.len() { Err(invalid()) } else { Ok(table) }
    }
}
