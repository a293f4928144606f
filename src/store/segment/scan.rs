//! Finds records without an index.

use std::ops::Range;

use super::methods::{is_method, measure};
use crate::error::{ErrorKind, Result};
use crate::format::{Disk, Entry, Extent, Record};
use crate::ids::{RecordOffset, SegmentNumber};
use crate::wire::Take;

const WINDOW: usize = 64 << 10;
/// No file with a segment past this is worth looking for: it would be a petabyte long.
const LAST_SEGMENT: usize = 1 << 30;

/// A cheap test that spares nearly all offsets the checksum.
fn could_be_record(mut bytes: &[u8]) -> bool {
    bytes.take_at_most(LAST_SEGMENT).is_ok()
        && bytes.take_at_most(Record::MAX_HEAD).is_ok()
        && bytes.first().is_some_and(|&byte| is_method(byte))
}

/// The record at `offset` as an entry, with its segment and the length of its text.
pub fn entry_at(disk: &Disk, offset: u64) -> Result<Option<(SegmentNumber, Entry, u64)>> {
    let read = || {
        let record = Record::read(disk, RecordOffset(offset))?;
        let (end, text_length) = measure(&record)?;
        let extent = Extent { offset, length: end - offset };
        let entry = Entry { extent, checksum: record.checksum, ..Entry::default() };
        Ok::<_, crate::Error>((record.segment, entry, text_length))
    };
    match read() {
        Err(error) if error.is_damage() || error.kind() == ErrorKind::Unsupported => Ok(None),
        found => found.map(Some),
    }
}

/// Calls `found` with what [`entry_at`] gives of each record that starts in `range`.
pub fn scan(
    disk: &Disk,
    range: Range<u64>,
    mut found: impl FnMut(SegmentNumber, Entry, u64),
) -> Result<()> {
    let mut offset = range.start;
    while offset < range.end {
        let window = disk.read_up_to(offset, WINDOW + 32)?;
        let starts = 0..window.len().min(WINDOW).min((range.end - offset) as usize);
        let mut candidates = starts.filter(|&at| could_be_record(&window[at..]));
        match candidates
            .find_map(|at| entry_at(disk, offset + at as u64).transpose())
            .transpose()?
        {
            Some((segment, entry, text_length)) => {
                offset = entry.extent.end();
                found(segment, entry, text_length);
            }
            None => offset += WINDOW as u64,
        }
    }
    Ok(())
}
