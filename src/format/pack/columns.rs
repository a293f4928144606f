//! The catalogue is stored a field at a time, since each field is much like its neighbours.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::member::{MAX_PATH, bytes_of};
use crate::codec::entropy::zstd;
use crate::error::{Error, Result};
use crate::wire::{Put, Take};

/// Writes columns one after another.
pub struct ColumnWriter {
    pub stored: Vec<u8>,
    zstd_level: i32,
}

impl ColumnWriter {
    pub fn new(zstd_level: i32) -> Self {
        Self { stored: Vec::new(), zstd_level }
    }

    /// The stored length tells the form: as they are, one byte repeated, or a zstd frame.
    fn plane(&mut self, bytes: &[u8]) {
        if bytes.len() > 1 && bytes.iter().all(|&byte| byte == bytes[0]) {
            return self.stored.put_section(&bytes[..1]);
        }
        let frame = zstd::compress(bytes, self.zstd_level);
        self.stored.put_section(frame.as_deref().unwrap_or(bytes));
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        self.stored.put_number(bytes.len() as u64);
        self.plane(bytes);
    }

    /// All lowest bytes, then all second bytes, and so on as far as any is not zero.
    pub fn numbers(&mut self, numbers: impl Iterator<Item = u64>) {
        let numbers: Vec<u64> = numbers.collect();
        let all = numbers.iter().fold(0, |all, number| all | number);
        let width = (u64::BITS - all.leading_zeros()).div_ceil(8);
        self.stored.push(width as u8);
        for place in 0..width {
            let plane: Vec<u8> =
                numbers.iter().map(|number| (number >> (8 * place)) as u8).collect();
            self.plane(&plane);
        }
    }

    /// Each path as the count of bytes that it shares with the one before, and the rest.
    pub fn paths<'a>(&mut self, paths: impl Iterator<Item = &'a Path>) {
        let mut shared_counts = Vec::new();
        let mut rests = Vec::new();
        let mut last: &[u8] = &[];
        for path in paths.map(bytes_of) {
            let shared = path.iter().zip(last).take_while(|(one, other)| one == other).count();
            shared_counts.push(shared as u64);
            rests.extend(&path[shared..]);
            rests.push(0);
            last = path;
        }
        self.numbers(shared_counts.into_iter());
        self.bytes(&rests);
    }
}

/// Reads what a [`ColumnWriter`] wrote.
pub struct ColumnReader<'a> {
    stored: &'a [u8],
    /// The rows of each column.
    pub count: usize,
}

impl<'a> ColumnReader<'a> {
    pub fn new(stored: &'a [u8], count: usize) -> Self {
        Self { stored, count }
    }

    fn plane(&mut self, length: usize) -> Result<Vec<u8>> {
        let bytes = match self.stored.take_section()? {
            stored if stored.len() == length => stored.to_vec(),
            [only] => vec![*only; length],
            frame => zstd::decompress(frame, length)?,
        };
        if bytes.len() != length {
            return Err(Error::damaged("a column has the wrong length"));
        }
        Ok(bytes)
    }

    pub fn bytes(&mut self, limit: usize) -> Result<Vec<u8>> {
        let length = self.stored.take_at_most(limit)?;
        self.plane(length)
    }

    pub fn numbers(&mut self) -> Result<Vec<u64>> {
        let mut numbers = vec![0; self.count];
        for place in 0..self.stored.take_at_most(8)? {
            for (number, byte) in numbers.iter_mut().zip(self.plane(self.count)?) {
                *number |= u64::from(byte) << (8 * place);
            }
        }
        Ok(numbers)
    }

    pub fn small_numbers(&mut self) -> Result<Vec<u32>> {
        let narrow =
            |number| u32::try_from(number).map_err(|_| Error::damaged("a number is too large"));
        self.numbers()?.into_iter().map(narrow).collect()
    }

    /// All the paths together may have `limit` bytes.
    pub fn paths(&mut self, limit: usize) -> Result<Vec<PathBuf>> {
        let shared_counts = self.small_numbers()?;
        let rests = self.bytes(limit + self.count)?;
        let mut rests = rests.split(|&byte| byte == 0);
        let mut paths = Vec::with_capacity(self.count);
        let mut path = Vec::new();
        let mut total = 0;
        for shared in shared_counts {
            let rest = rests.next().ok_or_else(|| Error::damaged("a path is missing"))?;
            if shared as usize > path.len() {
                return Err(Error::damaged("a path shares more than the one before it has"));
            }
            path.truncate(shared as usize);
            path.extend(rest);
            total += path.len();
            if path.len() > MAX_PATH || total > limit {
                return Err(Error::damaged("its paths are longer than their limit"));
            }
            paths.push(OsStr::from_bytes(&path).into());
        }
        Ok(paths)
    }
}

/// Small differences of either sign become small numbers.
pub fn zigzag(difference: i64) -> u64 {
    (difference << 1 ^ difference >> 63) as u64
}

pub fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}
