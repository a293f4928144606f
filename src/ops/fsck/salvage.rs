//! Finds the records of a file whose header or index is beyond use.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::error::Result;
use crate::format::{Container, DEFAULT_SEGMENT_SIZE, Disk, HEADER_BYTES};
use crate::store::{Engine, StoredFile, segment};

/// A view of the file made of the last record of each segment, if it has any records. Nothing says
/// that those were its latest state.
pub fn scan(engine: &Arc<Engine>, file: std::fs::File) -> Result<Option<Arc<StoredFile>>> {
    let disk = Arc::new(Disk::new(file));
    let mut found = BTreeMap::new();
    segment::scan(&disk, HEADER_BYTES..disk.length()?, |segment, entry, text_length| {
        found.insert(segment, (entry, text_length));
    })?;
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
