//! Finds the records of a file whose header or index is beyond use.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::error::{ErrorKind, Result};
use crate::format::{Container, DEFAULT_SEGMENT_SIZE, Disk, Entry, Extent, HEADER_BYTES, Record};
use crate::ids::{RecordOffset, SegmentNumber};
use crate::store::{Engine, StoredFile, segment};
use crate::wire::Take;

const WINDOW: usize = 64 << 10;
/// No file with a segment past this is worth looking for: it would be a petabyte long.
const LAST_SEGMENT: usize = 1 << 30;

/// A cheap test that spares nearly all offsets the checksum.
fn could_be_record(mut bytes: &[u8]) -> bool {
    bytes.take_at_most(LAST_SEGMENT).is_ok()
        && bytes.take_at_most(Record::MAX_HEAD).is_ok()
        && bytes.first().is_some_and(|&byte| segment::is_method(byte))
}

/// The record at `offset` as an entry, with its segment and the length of its text.
fn entry_at(disk: &Disk, offset: u64) -> Result<Option<(SegmentNumber, Entry, u64)>> {
    let read = || {
        let record = Record::read(disk, RecordOffset(offset))?;
        let (end, text_length) = segment::measure(&record)?;
        let extent = Extent { offset, length: end - offset };
        let entry = Entry { extent, checksum: record.checksum, ..Entry::default() };
        Ok::<_, crate::Error>((record.segment, entry, text_length))
    };
    match read() {
        Err(error) if error.is_damage() || error.kind() == ErrorKind::Unsupported => Ok(None),
        found => found.map(Some),
    }
}

/// A view of the file made of the last record of each segment, if it has any records. Nothing says
/// that those were its latest state.
pub fn scan(engine: &Arc<Engine>, file: std::fs::File) -> Result<Option<Arc<StoredFile>>> {
    let disk = Arc::new(Disk::new(file));
    let (mut found, mut offset) = (BTreeMap::new(), HEADER_BYTES);
    while offset < disk.length()? {
        let window = disk.read_up_to(offset, WINDOW + 32)?;
        let mut candidates =
            (0..window.len().min(WINDOW)).filter(|&at| could_be_record(&window[at..]));
        match candidates
            .find_map(|at| entry_at(&disk, offset + at as u64).transpose())
            .transpose()?
        {
            Some((segment, entry, text_length)) => {
                offset = entry.extent.end();
                found.insert(segment, (entry, text_length));
            }
            None => offset += WINDOW as u64,
        }
    }
    let (Some((&last, &(_, last_length))), Some(longest)) =
        (found.last_key_value(), found.values().map(|found| found.1).max())
    else {
        return Ok(None);
    };
    // Every segment but the last is full, as a rule, which tells the segment size.
    let is_usual =
        longest <= DEFAULT_SEGMENT_SIZE && (found.len() == 1 || !longest.is_power_of_two());
    let segment_size = if is_usual { DEFAULT_SEGMENT_SIZE } else { longest.max(1) };
    let size = last.0.saturating_mul(segment_size).saturating_add(last_length);
    let entries =
        found.into_iter().map(|(segment, (entry, text_length))| (segment, entry, text_length));
    StoredFile::around(
        engine,
        Container::imagined(disk.clone(), segment_size, size, entries)?,
        disk,
    )
    .map(Some)
}
