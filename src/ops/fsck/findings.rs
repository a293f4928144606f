//! Finds which ranges of one file can no longer be read, and why.

use std::fmt;
use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use crate::codec::BLOCK;
use crate::codec::span::MAX_TEXT;
use crate::error::{Error, IfSound, Result};
use crate::format::{Commit, Disk};
use crate::ids::{FileNumber, SegmentNumber};
use crate::ops::observer::Observer;
use crate::ops::rewrite::add_range;
use crate::store::segment::source_numbers;
use crate::store::{Engine, StoredFile, read};

/// The state of one file.
#[derive(Default)]
pub struct Findings {
    pub lost: Vec<Range<u64>>,
    /// Why the first range that no repair has dealt with is lost.
    pub cause: Option<Error>,
    /// The header or the root of the index is gone, and with it the whole file.
    pub is_unopenable: bool,
    pub has_one_commit: bool,
    pub sources: std::collections::BTreeSet<FileNumber>,
}

pub struct Ranges<'a>(pub &'a [Range<u64>]);

impl fmt::Display for Ranges<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ranges: Vec<String> =
            self.0.iter().map(|range| format!("{}-{}", range.start, range.end - 1)).collect();
        write!(f, "bytes {}", ranges.join(", "))
    }
}

impl Findings {
    pub fn of_file(engine: &Arc<Engine>, file: File, observer: &dyn Observer) -> Result<Self> {
        let header = Commit::read_both(&Disk::new(file.try_clone()?));
        match StoredFile::open(engine, file) {
            Ok(file) => {
                // Parity may have stood in for both copies.
                let has_one_commit = header.if_sound()?.is_some_and(|(_, is_whole)| !is_whole);
                Ok(Self { has_one_commit, ..Self::of_text(engine, &file, observer)? })
            }
            Err(error) => {
                let header = if error.is_damage() { header.if_sound()? } else { None };
                let lost = header.map(|(commit, _)| 0..commit.size).filter(|all| !all.is_empty());
                Ok(Self {
                    lost: lost.into_iter().collect(),
                    cause: Some(error),
                    is_unopenable: true,
                    ..Self::default()
                })
            }
        }
    }

    pub fn of_text(engine: &Engine, file: &StoredFile, observer: &dyn Observer) -> Result<Self> {
        let mut findings = Self::default();
        let mut from = SegmentNumber(0);
        let size = file.size();
        let segment_size = file.segment_size();
        let offset_of = |segment: u64| segment.saturating_mul(segment_size).min(size);
        while offset_of(from.0) < size {
            let stored = match file.next_stored(from) {
                Ok(Some(stored)) => stored,
                Ok(None) => break,
                Err(error) => {
                    let unreadable = file.unreadable_segments();
                    add_range(
                        &mut findings.lost,
                        offset_of(unreadable.start)..offset_of(unreadable.end),
                    );
                    findings.blame(error);
                    from = from.next().max(SegmentNumber(unreadable.end));
                    continue;
                }
            };
            let start = offset_of(stored.number.0);
            let length = stored.length.min(size - offset_of(stored.number.0));
            // Damage in the head shows again in each block.
            let decoder = file.decoder(&stored).if_sound().unwrap_or_else(|error| {
                findings.blame(error);
                None
            });
            let decoder = decoder.flatten();
            findings
                .sources
                .extend(decoder.iter().flat_map(|decoder| source_numbers(&**decoder, &stored)));
            let is_stream =
                decoder.is_none_or(|decoder| decoder.is_sequential()) && stored.entry.lost == 0;
            for block in 0..length.div_ceil(BLOCK as u64) {
                let range =
                    start + block * BLOCK as u64..start + length.min((block + 1) * BLOCK as u64);
                observer.advance(range.end - range.start)?;
                let read = read::block(&engine.records, &stored, block);
                engine.records.blocks.forget(&stored, block);
                let Err(error) = read else { continue };
                // Only a stream is longer than this, whatever the index says.
                let is_last = is_stream || range.start - start >= MAX_TEXT as u64;
                add_range(
                    &mut findings.lost,
                    range.start..if is_last { start + length } else { range.end },
                );
                if !stored.entry.is_lost(block) {
                    findings.blame(error);
                }
                if is_last {
                    break;
                }
            }
            from = stored.number.next();
        }
        Ok(findings)
    }

    /// A doubt outweighs any damage, since it forbids a repair.
    fn blame(&mut self, error: Error) {
        if self.cause.as_ref().is_none_or(|cause| cause.is_damage() && !error.is_damage()) {
            self.cause = Some(error);
        }
    }

    pub fn describe(&self) -> Option<String> {
        Some(match &self.cause {
            Some(cause) if !cause.is_damage() => format!("could not be checked: {cause}"),
            Some(cause) if self.lost.is_empty() => format!("all bytes lost: {cause}"),
            Some(cause) => format!("{} lost: {cause}", Ranges(&self.lost)),
            None if self.has_one_commit => {
                "one copy of the commit record is damaged; no bytes lost".into()
            }
            None => return None,
        })
    }
}
