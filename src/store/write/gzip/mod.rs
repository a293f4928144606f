//! Follows the deflate streams of a file from one segment to the next, and makes the records that
//! rebuild them.

mod siblings;

use crossbeam_channel::{Receiver, Sender};

pub use self::siblings::Sibling;
use crate::codec::BLOCK;
use crate::codec::gzip::{Scanner, Split, may_hold_deflate};
use crate::error::{IfSound, Result};
use crate::format::Record;
use crate::ids::SegmentNumber;
use crate::store::segment::{self, Records, StoredSegment};

/// Where the encoder of a segment learns whether it starts within a stream.
pub enum Before {
    /// It is the file's first.
    Nothing,
    /// From the encoder of the segment before, which sends nothing if that is plain text.
    Encoder(Receiver<Scanner>),
    Record(StoredSegment),
}

/// A segment's place in what may be a gzip file or an archive.
pub struct Neighbours {
    pub before: Before,
    pub next: Sender<Scanner>,
}

impl Neighbours {
    /// Takes `bytes` apart, if they hold deflate data that can be rebuilt.
    pub fn split(self, records: &Records, bytes: &[u8]) -> Result<Option<Split>> {
        if !may_hold_deflate(bytes) {
            return Ok(None);
        }
        let is_first = matches!(self.before, Before::Nothing);
        let scanner = match self.before {
            Before::Nothing => None,
            Before::Encoder(scanner) => scanner.recv().ok(),
            // Damage in one segment must not keep the next from being written.
            Before::Record(stored) => segment::stream_after(records, &stored).if_sound()?.flatten(),
        };
        let mut scanner = scanner.unwrap_or_default();
        scanner.start_segment(bytes, is_first);
        let hand_on = move |scanner| drop(self.next.send(scanner));
        Ok(Split::new(scanner, bytes, &records.predictors, records.budget.gzip_text, hand_on))
    }
}

/// The record of a segment that was split, its checksum, and where in it each nested record starts.
pub fn gzip_record(
    segment: SegmentNumber,
    bytes: &[u8],
    split: &Split,
    nested: &[Sibling],
) -> (Vec<u8>, u32, Vec<u64>) {
    let mut head = split.head.clone();
    let mut body = Vec::new();
    head.nested = nested.iter().map(|it| segment::nest(&it.encoded, &mut body)).collect();
    let kept = bytes.chunks(BLOCK).zip(&head.pieces).filter(|(_, piece)| head.keeps(piece));
    kept.for_each(|(bytes, _)| body.extend(bytes));
    let (mut record, checksum) = Record::frame(segment, &head.store());
    let starts = (0..nested.len()).map(|index| (record.len() + head.nested_offset(index)) as u64);
    let starts = starts.collect();
    record.extend(body);
    (record, checksum, starts)
}
