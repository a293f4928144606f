//! Follows a gzip file from one segment to the next, and makes the records that rebuild it.

use crossbeam_channel::{Receiver, Sender};

use crate::codec::BLOCK;
use crate::codec::gzip::{Split, Stream, may_be_deflate};
use crate::codec::span::Encoded;
use crate::error::{IfSound, Result};
use crate::format::Record;
use crate::ids::SegmentNumber;
use crate::store::segment::{self, Records, StoredSegment};

/// Where the encoder of a segment learns how a gzip stream stands at its start.
pub enum Before {
    /// It is the file's first.
    Nothing,
    /// From the encoder of the segment before, which sends nothing if it found no such stream.
    Encoder(Receiver<Stream>),
    Record(StoredSegment),
}

/// A segment's place in what may be a gzip file.
pub struct Neighbours {
    pub before: Before,
    pub next: Sender<Stream>,
}

impl Neighbours {
    /// Takes `bytes` apart, if they are gzip that can be rebuilt.
    pub fn split(self, records: &Records, bytes: &[u8]) -> Result<Option<Split>> {
        let stream = match self.before {
            Before::Nothing => Stream::starting(bytes),
            _ if !may_be_deflate(bytes) => None,
            Before::Encoder(stream) => stream.recv().ok(),
            // Damage in one segment must not keep the next from being written.
            Before::Record(stored) => segment::stream_after(records, &stored).if_sound()?.flatten(),
        };
        let hand_on = move |stream| drop(self.next.send(stream));
        Ok(stream.and_then(|stream| {
            stream.split(bytes, &records.predictors, records.budget.gzip_text, hand_on)
        }))
    }
}

/// The record of a segment that was split, its checksum, and where in it each nested record starts.
pub fn gzip_record(
    segment: SegmentNumber,
    bytes: &[u8],
    split: &Split,
    texts: &[Encoded],
) -> (Vec<u8>, u32, Vec<u64>) {
    let (mut head, mut body) = (split.head.clone(), Vec::new());
    head.nested = texts.iter().map(|encoded| segment::nest(encoded, &mut body)).collect();
    let kept = bytes.chunks(BLOCK).zip(&head.pieces).filter(|(_, piece)| piece.recipe.is_empty());
    kept.for_each(|(bytes, _)| body.extend(bytes));
    let (mut record, checksum) = Record::frame(segment, &head.store());
    let starts = (0..texts.len()).map(|index| (record.len() + head.nested_offset(index)) as u64);
    let starts = starts.collect();
    record.extend(body);
    (record, checksum, starts)
}
