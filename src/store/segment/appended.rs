//! Records of a segment that grows by appends: one span record for each, so that an append encodes
//! only itself. They are never shared, and a segment that fills up is encoded as a whole.

use std::io::Write;

use super::blocks::Text;
use super::nested::{NestedRecords, nest};
use super::records::{Decoder, Records};
use super::stored::StoredSegment;
use crate::codec::nested::Nested;
use crate::codec::span::{Costs, Encoded, MAX_TEXT};
use crate::codec::{BLOCK, Method};
use crate::error::{Error, Result};
use crate::format::Record;
use crate::ids::{Address, SegmentNumber};
use crate::wire::{Put, Take, checksum, passes};

/// The first byte of such a head.
pub const METHOD: u8 = 8;
/// More parts would make a whole encoding rarer, and each costs about 30 bytes and a read.
const MOST_PARTS: usize = 64;

#[derive(Default)]
struct Head {
    text_length: usize,
    body_checksum: u32,
    parts: Vec<Nested>,
}

impl Head {
    fn load(record: &Record) -> Result<Self> {
        let mut bytes = &record.head()[1..];
        let text_length = bytes.take_at_most(MAX_TEXT)?;
        let body_checksum = bytes.take_u32()?;
        let mut parts = Vec::new();
        while !bytes.is_empty() {
            if parts.len() == MOST_PARTS {
                return Err(Error::damaged("a record has too many parts"));
            }
            parts.push(Nested::load(&mut bytes)?);
        }
        Ok(Self { text_length, body_checksum, parts })
    }

    fn body_length(&self) -> usize {
        self.parts.iter().map(|part| part.length).sum()
    }
}

/// Where a record ends, and the length of its text.
pub fn measure(record: &Record) -> Result<(u64, u64)> {
    let head = Head::load(record)?;
    Ok((record.body_offset + head.body_length() as u64, head.text_length as u64))
}

/// The parts of a record, to which another is to be added.
#[derive(Default)]
pub struct Parts {
    head: Head,
    body: Vec<u8>,
}

impl Parts {
    /// Gives none unless all of the segment's record counts, and it has room for another.
    pub fn of(stored: &StoredSegment) -> Result<Self> {
        let record = stored.record()?;
        if !record.head().starts_with(&[METHOD]) {
            return Ok(Self::default());
        }
        let head = Head::load(&record)?;
        if head.text_length as u64 != stored.length
            || head.parts.len() == MOST_PARTS
            || head.body_length() > 2 * MAX_TEXT
        {
            return Ok(Self::default());
        }
        let body = stored.disk.read(record.body_offset, head.body_length())?;
        if !passes(&body, head.body_checksum) {
            return Err(Error::damaged("the parts of a record fail their checksum"));
        }
        Ok(Self { head, body })
    }

    pub fn text_length(&self) -> usize {
        self.head.text_length
    }

    /// The record of these and of one more, which brings the text to `text_length`, and its checksum.
    pub fn record_with(
        &self,
        segment: SegmentNumber,
        encoded: &Encoded,
        text_length: usize,
    ) -> (Vec<u8>, u32) {
        let mut head = vec![METHOD];
        let mut body = self.body.clone();
        let last = nest(encoded, &mut body);
        head.put_number(text_length as u64);
        head.put_u32(checksum(&body));
        self.head.parts.iter().chain([&last]).for_each(|part| part.store(&mut head));
        let (mut record, checksum) = Record::frame(segment, &head);
        record.extend(body);
        (record, checksum)
    }
}

pub struct AppendedDecoder {
    head: Head,
    body_offset: u64,
    nested: NestedRecords,
}

impl AppendedDecoder {
    pub fn load(records: &Records, stored: &StoredSegment, record: &Record) -> Result<Self> {
        let head = Head::load(record)?;
        let body_offset = record.body_offset;
        let nested =
            NestedRecords::load(records, stored, body_offset, (&head.parts, head.text_length))?;
        Ok(Self { head, body_offset, nested })
    }
}

impl Decoder for AppendedDecoder {
    fn method(&self) -> Method {
        Method::Span
    }

    fn text_length(&self) -> u64 {
        self.head.text_length as u64
    }

    fn end(&self) -> u64 {
        self.body_offset + self.head.body_length() as u64
    }

    fn is_sequential(&self) -> bool {
        false
    }

    fn sources(&self) -> Vec<Address> {
        self.nested.sources()
    }

    fn span_records(&self) -> Vec<Address> {
        self.nested.addresses()
    }

    fn weight(&self) -> usize {
        self.nested.weight()
    }

    fn block(&self, records: &Records, stored: &StoredSegment, block: u64) -> Result<Text> {
        let start = block.saturating_mul(BLOCK as u64).min(self.text_length()) as usize;
        let range = start..self.head.text_length.min(start + BLOCK);
        records.blocks.get_or_decode(stored, block, || self.nested.text(records, stored, range))
    }

    fn describe(&self, _: &Records, _: &StoredSegment) -> Result<Option<String>> {
        Ok(Some(format!("appended in {} parts", self.head.parts.len())))
    }

    fn add_costs(&self, stored: &StoredSegment, costs: &mut Costs) -> Result<()> {
        self.nested.add_costs(stored, costs)
    }

    fn print_poppts(&self, _: &StoredSegment, _: &mut dyn Write) -> Result<()> {
        Err(Error::usage("--poppt is for the paper's methods, and this file uses span"))
    }
}
