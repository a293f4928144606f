//! The bytes of a file in the state that a scan saw, and their hashes.

use std::fs::File;
use std::hash::Hasher;
use std::ops::Range;

use twox_hash::XxHash3_64;

use crate::error::{IfSound, Result};
use crate::format::{Corrections, Disk};
use crate::ops::Observer;

const CHUNK: u64 = 1 << 20;
const SECTOR: u64 = 4096;

/// `file` with the header that it had. A backup's lock keeps all that this names in place.
pub fn as_seen(file: &File, header: Option<&[u8]>) -> Result<Disk> {
    let mut corrections = Corrections::default();
    if let Some(header) = header {
        corrections.insert(0, header.to_vec());
    }
    Disk::corrected(file, &corrections)
}

fn steps(range: Range<u64>, step: u64) -> impl Iterator<Item = Range<u64>> {
    range.clone().step_by(step as usize).map(move |start| start..range.end.min(start + step))
}

/// Zeros stand for what the disk cannot read or the file lacks. The file's checksums find them.
fn read_or_zeros(disk: &Disk, range: Range<u64>) -> Result<Vec<u8>> {
    let count = (range.end - range.start) as usize;
    let mut bytes = match disk.read_up_to(range.start, count).if_sound()? {
        Some(bytes) => bytes,
        None if count as u64 <= SECTOR => Vec::new(),
        None => {
            let sectors = steps(range, SECTOR).map(|sector| read_or_zeros(disk, sector));
            sectors.collect::<Result<Vec<_>>>()?.concat()
        }
    };
    bytes.resize(count, 0);
    Ok(bytes)
}

/// Gives the hash of `ranges`, and calls `each` with every part of them and its offset.
pub fn read(
    disk: &Disk,
    ranges: &[Range<u64>],
    mut each: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<u64> {
    let mut hash = XxHash3_64::new();
    for chunk in ranges.iter().flat_map(|range| steps(range.clone(), CHUNK)) {
        let bytes = read_or_zeros(disk, chunk.clone())?;
        hash.write(&bytes);
        each(chunk.start, &bytes)?;
    }
    Ok(hash.finish())
}

/// The hash of the first `length` bytes, which count as progress.
pub fn hash(disk: &Disk, length: u64, observer: &dyn Observer) -> Result<u64> {
    read(disk, std::slice::from_ref(&(0..length)), |_, bytes| observer.advance(bytes.len() as u64))
}
