//! Records of the span method.

use std::io::Write;
use std::sync::Arc;

use super::blocks::Text;
use super::loader::{self, FileLoader};
use super::records::{Decoder, Records};
use super::stored::StoredSegment;
use crate::codec::Method;
use crate::codec::span::{Costs, Encoded, Rendering, Resolver, Segment, SegmentLoader};
use crate::error::{Error, Result};
use crate::format::Record;
use crate::ids::{Address, SegmentNumber};

/// A whole record, and its checksum.
pub fn span_record(segment: SegmentNumber, encoded: &Encoded) -> (Vec<u8>, u32) {
    let mut head = Vec::with_capacity(encoded.head.len() + 1);
    Method::Span.store(&mut head);
    head.extend(&encoded.head);
    let (mut record, checksum) = Record::frame(segment, &head);
    record.extend(&encoded.body);
    (record, checksum)
}

pub struct SpanDecoder {
    address: Address,
    end: u64,
    sources: Vec<Address>,
    rendering: Rendering,
}

impl SpanDecoder {
    /// Also gives the segment's symbols, which are cached apart: dependents need nothing else.
    pub fn parse(record: &Record, address: Address) -> Result<(Self, Segment)> {
        let mut head = record.head();
        Method::load(&mut head)?;
        let (segment, rendering) = Segment::load_to_render(head, address, record.body_offset)?;
        let end = segment.body().end;
        let sources = segment.sources().collect();
        Ok((Self { address, end, sources, rendering }, segment))
    }

    pub fn load(records: &Records, stored: &StoredSegment, record: &Record) -> Result<Self> {
        let ((decoder, segment), key) =
            (Self::parse(record, stored.address())?, loader::key_of(stored));
        if records.parts.get(&key).is_none() {
            // A reader loads it again, and meets the error then.
            let _ = loader::keep_if_allowed(records, &stored.disk, key, Arc::new(segment));
        }
        Ok(decoder)
    }

    fn resolve(
        &self,
        records: &Records,
        stored: &StoredSegment,
        block: u64,
        resolver: &mut Resolver,
    ) -> Result<Text> {
        records.blocks.get_or_decode(stored, block, || {
            let mut text = Vec::new();
            resolver.read_block(self.address, &self.rendering, block as usize, &mut text)?;
            Ok(text)
        })
    }
}

impl Decoder for SpanDecoder {
    fn method(&self) -> Method {
        Method::Span
    }

    fn text_length(&self) -> u64 {
        self.rendering.text_length as u64
    }

    fn end(&self) -> u64 {
        self.end
    }

    fn is_sequential(&self) -> bool {
        false
    }

    fn sources(&self) -> Vec<Address> {
        self.sources.clone()
    }

    fn span_records(&self) -> Vec<Address> {
        vec![self.address]
    }

    fn confirms(&self, block: u64, text: &[u8]) -> bool {
        self.rendering.confirms(block as usize, text)
    }

    fn rendering(&self) -> Option<&Rendering> {
        Some(&self.rendering)
    }

    fn weight(&self) -> usize {
        self.rendering.weight() + size_of_val(&self.sources[..])
    }

    fn block(&self, records: &Records, stored: &StoredSegment, block: u64) -> Result<Text> {
        self.resolve(
            records,
            stored,
            block,
            &mut Resolver::new(&FileLoader::reading(records, stored)),
        )
    }

    /// One resolver keeps its sources at hand from block to block.
    fn prefetch(
        &self,
        records: &Records,
        stored: &StoredSegment,
        blocks: &mut dyn Iterator<Item = u64>,
    ) {
        let loader = FileLoader::reading(records, stored);
        let mut resolver = Resolver::new(&loader);
        blocks.for_each(|block| drop(self.resolve(records, stored, block, &mut resolver)));
    }

    fn describe(&self, records: &Records, stored: &StoredSegment) -> Result<Option<String>> {
        Ok(Some(FileLoader::reading(records, stored).segment(self.address)?.describe()))
    }

    fn add_costs(&self, stored: &StoredSegment, costs: &mut Costs) -> Result<()> {
        let record = stored.record()?;
        let mut head = record.head();
        Method::load(&mut head)?;
        costs.add(head)
    }

    fn print_poppts(&self, _: &StoredSegment, _: &mut dyn Write) -> Result<()> {
        Err(Error::usage("--poppt is for the paper's methods, and this file uses span"))
    }
}
