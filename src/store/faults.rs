//! Judges repairs by the checksums that the data has of its own, which means decoding it.

use std::collections::BTreeSet;
use std::fs::File;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::parity::Checksums;
use super::read;
use super::segment::{self, Records, StoredSegment};
use crate::codec::BLOCK;
use crate::error::{IfSound, Result};
use crate::format::{
    Commit, Container, Corrections, DEFAULT_SEGMENT_SIZE, Disk, Entry, HEADER_BYTES,
};
use crate::ids::{Address, FileKey, RecordOffset, SegmentNumber};

/// No shared record is longer: it is at worst its segment's bytes and a head.
const LONGEST_SHARED: u64 = 2 * DEFAULT_SEGMENT_SIZE;

/// A key past those of open files, so that nothing cached of a file hides its damage.
fn new_key() -> FileKey {
    static NEXT: AtomicU64 = AtomicU64::new(1 << 62);
    FileKey(NEXT.fetch_add(1, Relaxed))
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    /// The header or the root. It hides all others but those of retired records.
    Unopenable,
    HeaderCopy,
    /// A record that the index no longer names.
    Retired(RecordOffset),
    /// The index node above these segments.
    Index(u64, u64),
    Segment(SegmentNumber),
}

/// What is wrong with a file.
#[derive(PartialEq, Eq)]
pub struct Faults(BTreeSet<Fault>);

impl Faults {
    /// Looks at the header, the index, the records in it that `is_wanted`, and those at `retired`.
    pub fn of(
        records: &Records,
        disk: Disk,
        is_wanted: impl Fn(&Range<u64>) -> bool,
        retired: &BTreeSet<RecordOffset>,
    ) -> Result<Self> {
        let disk = Arc::new(disk);
        let file = new_key();
        let mut faults = indexed_faults(records, (file, &disk), is_wanted)?
            .unwrap_or_else(|| [Fault::Unopenable].into());
        for &offset in retired {
            if !is_record_sound(records, &disk, Address { file, offset })? {
                faults.insert(Fault::Retired(offset));
            }
        }
        Ok(Self(faults))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether `other` has each of these faults.
    pub fn are_among(&self, other: &Self) -> bool {
        let includes = |other: &Fault, fault: &Fault| match (other, fault) {
            (Fault::Unopenable, _) => !matches!(fault, Fault::Retired(_)),
            (Fault::Index(start, end), Fault::Segment(number)) => {
                (*start..*end).contains(&number.0)
            }
            (Fault::Index(start, end), Fault::Index(from, to)) => start <= from && to <= end,
            _ => false,
        };
        self.0.iter().all(|fault| {
            other.0.contains(fault) || other.0.iter().any(|other| includes(other, fault))
        })
    }

    pub fn are_fewer_than(&self, other: &Self) -> bool {
        self != other && self.are_among(other)
    }
}

fn is_record_sound(records: &Records, disk: &Arc<Disk>, address: Address) -> Result<bool> {
    let Some((number, entry, length)) = segment::entry_at(disk, address.offset.0)? else {
        return Ok(false);
    };
    let disk = disk.clone();
    let entry = Entry { shared: true, ..entry };
    is_sound(records, &StoredSegment { disk, file: address.file, number, entry, length })
}

/// Whether `corrections` would break a record that the index has dropped, and that others may draw on.
fn breaks_retired_record(
    records: &Records,
    file: &File,
    corrections: &Corrections,
) -> Result<bool> {
    let before = Arc::new(Disk::new(file.try_clone()?));
    let after = Arc::new(Disk::corrected(file, corrections)?);
    if !Container::open(after.clone()).if_sound()?.is_some_and(|open| open.has_retired_records()) {
        return Ok(false);
    }
    let mut touched = Vec::new();
    let mut reached = HEADER_BYTES;
    for (offset, bytes) in corrections.iter() {
        let end = offset + bytes.len() as u64;
        let scanned = segment::scan(
            &before,
            offset.saturating_sub(LONGEST_SHARED).max(reached)..end,
            |_, entry, _| {
                reached = entry.extent.end();
                touched.extend(
                    corrections
                        .first_in(&(entry.extent.offset..reached))
                        .map(|_| entry.record_offset()),
                );
            },
        );
        // What the disk cannot read is broken already.
        scanned.if_sound()?;
        reached = reached.max(end);
    }
    for offset in touched {
        let is_sound = |disk| is_record_sound(records, disk, Address { file: new_key(), offset });
        if is_sound(&before)? && !is_sound(&after)? {
            return Ok(true);
        }
    }
    Ok(false)
}

fn indexed_faults(
    records: &Records,
    (file, disk): (FileKey, &Arc<Disk>),
    is_wanted: impl Fn(&Range<u64>) -> bool,
) -> Result<Option<BTreeSet<Fault>>> {
    let Some((commit, is_whole)) = Commit::read_both(disk).if_sound()? else { return Ok(None) };
    let Some(mut container) = Container::at(disk.clone(), commit).if_sound()? else {
        return Ok(None);
    };
    let mut faults = BTreeSet::new();
    let mut from = SegmentNumber(0);
    if !is_whole {
        faults.insert(Fault::HeaderCopy);
    }
    loop {
        let Some(next) = container.next_entry(from).if_sound()? else {
            let unreadable = container.unreadable_segments();
            if !faults.insert(Fault::Index(unreadable.start, unreadable.end)) {
                break;
            }
            from = from.next().max(SegmentNumber(unreadable.end));
            continue;
        };
        let Some((number, entry)) = next else { break };
        let length = container.text_length(entry);
        let stored = StoredSegment { disk: disk.clone(), file, number, entry, length };
        if is_wanted(&(entry.extent.offset..entry.extent.end())) && !is_sound(records, &stored)? {
            faults.insert(Fault::Segment(number));
        }
        from = number.next();
    }
    Ok(Some(faults))
}

/// Whether all of a segment decodes that no repair has given up.
fn is_sound(records: &Records, stored: &StoredSegment) -> Result<bool> {
    let blocks = 0..stored.length.div_ceil(BLOCK as u64);
    for block in blocks.filter(|&block| stored.has_record() && !stored.entry.is_lost(block)) {
        let text = read::block(records, stored, block).if_sound();
        records.blocks.forget(stored, block);
        if text?.is_none() {
            return Ok(false);
        }
    }
    Ok(true)
}

impl Checksums for Records {
    fn approve(&self, file: &File, corrections: &Corrections) -> Result<bool> {
        let is_corrected = |range: &Range<u64>| corrections.first_in(range).is_some();
        let faults = |disk| Faults::of(self, disk, is_corrected, &BTreeSet::new());
        let after = faults(Disk::corrected(file, corrections)?)?;
        let is_better =
            after.is_empty() || after.are_fewer_than(&faults(Disk::new(file.try_clone()?))?);
        Ok(is_better && !breaks_retired_record(self, file, corrections)?)
    }

    fn fail(&self, file: &File, range: &Range<u64>) -> Result<bool> {
        let overlaps = |record: &Range<u64>| record.start < range.end && range.start < record.end;
        Ok(!Faults::of(self, Disk::new(file.try_clone()?), overlaps, &BTreeSet::new())?.is_empty())
    }
}
