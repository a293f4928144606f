//! Span records that lie one after another in the body of another record, and together hold one text.

use std::ops::Range;

use super::records::{Decoder, Records};
use super::span::{SpanDecoder, span_record};
use super::stored::StoredSegment;
use crate::codec::BLOCK;
use crate::codec::nested::Nested;
use crate::codec::span::{Costs, Encoded};
use crate::error::{Error, Result};
use crate::format::{Entry, Extent};
use crate::ids::{Address, SegmentNumber};

/// The number that nested records carry. No segment has it, so a salvage takes none for a segment.
const NESTED: SegmentNumber = SegmentNumber(1 << 43);

/// Appends a nested record to `body`.
pub fn nest(encoded: &Encoded, body: &mut Vec<u8>) -> Nested {
    let (record, checksum) = span_record(NESTED, encoded);
    body.extend(&record);
    Nested { length: record.len(), checksum }
}

struct Member {
    entry: Entry,
    text: Range<usize>,
    decoder: SpanDecoder,
}

/// A nested record as if it were a segment of the file.
fn as_segment(outer: &StoredSegment, entry: Entry) -> StoredSegment {
    StoredSegment { number: NESTED, entry, ..outer.clone() }
}

pub struct NestedRecords(Vec<Member>);

impl NestedRecords {
    /// They start at `offset`, and must hold `text_length` bytes in all.
    pub fn load(
        records: &Records,
        outer: &StoredSegment,
        mut offset: u64,
        (list, text_length): (&[Nested], usize),
    ) -> Result<Self> {
        let mut members = Vec::with_capacity(list.len());
        let mut start = 0;
        for &Nested { length, checksum } in list {
            let extent = Extent { offset, length: length as u64 };
            let entry = Entry { extent, checksum, shared: outer.entry.shared, ..Entry::default() };
            let nested = as_segment(outer, entry);
            let decoder = SpanDecoder::load(records, &nested, &nested.record()?)?;
            let text = start..start + decoder.text_length() as usize;
            offset = extent.end();
            start = text.end;
            members.push(Member { entry, text, decoder });
        }
        if start != text_length {
            return Err(Error::damaged(
                "the records within a record hold a text of the wrong length",
            ));
        }
        Ok(Self(members))
    }

    /// A range of their text.
    pub fn text(
        &self,
        records: &Records,
        outer: &StoredSegment,
        range: Range<usize>,
    ) -> Result<Vec<u8>> {
        let mut text = Vec::with_capacity(range.len());
        for member in
            self.0.iter().filter(|it| it.text.start < range.end && range.start < it.text.end)
        {
            let nested = as_segment(outer, member.entry);
            let wanted = range.start.saturating_sub(member.text.start)
                ..range.end.min(member.text.end) - member.text.start;
            for start in (wanted.start / BLOCK * BLOCK..wanted.end).step_by(BLOCK) {
                let block = (start / BLOCK) as u64;
                let bytes = member.decoder.block(records, &nested, block)?;
                records.blocks.forget(&nested, block);
                text.extend(
                    &bytes[wanted.start.saturating_sub(start)..bytes.len().min(wanted.end - start)],
                );
            }
        }
        Ok(text)
    }

    pub fn segments(&self, outer: &StoredSegment) -> Vec<StoredSegment> {
        let segment = |member: &Member| StoredSegment {
            length: member.text.len() as u64,
            ..as_segment(outer, member.entry)
        };
        self.0.iter().map(segment).collect()
    }

    pub fn sources(&self) -> Vec<Address> {
        self.0.iter().flat_map(|member| member.decoder.sources()).collect()
    }

    pub fn addresses(&self) -> Vec<Address> {
        self.0.iter().flat_map(|member| member.decoder.span_records()).collect()
    }

    pub fn weight(&self) -> usize {
        self.0.iter().map(|member| size_of::<Member>() + member.decoder.weight()).sum()
    }

    pub fn add_costs(&self, outer: &StoredSegment, costs: &mut Costs) -> Result<()> {
        self.0.iter().try_for_each(|member| {
            member.decoder.add_costs(&as_segment(outer, member.entry), costs)
        })
    }
}
