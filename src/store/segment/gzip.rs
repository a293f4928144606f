//! Records that rebuild gzip bytes. Their text lies in span records within them.

use std::io::Write;

use super::blocks::Text;
use super::nested::NestedRecords;
use super::records::{Decoder, Records};
use super::stored::StoredSegment;
use crate::codec::Method;
use crate::codec::gzip::{self, Head, Rebuilt, Stream};
use crate::codec::span::Costs;
use crate::error::{Error, Result};
use crate::format::Record;
use crate::ids::Address;
use crate::wire::passes;

/// Where a record ends, and the length of its gzip bytes.
pub fn measure(record: &Record) -> Result<(u64, u64)> {
    let head = Head::load(record.head())?;
    Ok((record.body_offset + head.kept_offset(head.pieces.len()) as u64, head.length as u64))
}

pub struct GzipDecoder {
    head: Head,
    body_offset: u64,
    nested: NestedRecords,
}

impl GzipDecoder {
    pub fn load(records: &Records, stored: &StoredSegment, record: &Record) -> Result<Self> {
        let (head, body_offset) = (Head::load(record.head())?, record.body_offset);
        let nested =
            NestedRecords::load(records, stored, body_offset, (&head.nested, head.text_length()))?;
        Ok(Self { head, body_offset, nested })
    }

    /// A piece that has a recipe, and its text.
    fn rebuild(
        &self,
        records: &Records,
        stored: &StoredSegment,
        index: usize,
    ) -> Result<(Rebuilt, Vec<u8>)> {
        let piece = &self.head.pieces[index];
        records.predictors.with(|predictor| {
            let text = self.nested.text(records, stored, piece.text.clone())?;
            let length = self.head.piece_length(index);
            Ok((gzip::rebuild(&piece.recipe, &text, length, predictor)?, text))
        })
    }

    fn piece(&self, records: &Records, stored: &StoredSegment, index: usize) -> Result<Vec<u8>> {
        let shorter = || Error::damaged("a segment is shorter than its index says");
        let piece = self.head.pieces.get(index).ok_or_else(shorter)?;
        let check = |bytes: Vec<u8>| {
            if !passes(&bytes, piece.checksum) {
                return Err(Error::damaged(format!(
                    "the gzip bytes of the segment at byte {} fail their checksum",
                    stored.entry.extent.offset
                )));
            }
            Ok(bytes)
        };
        if piece.recipe.is_empty() {
            let offset = self.body_offset + self.head.kept_offset(index) as u64;
            return stored.disk.read_checked(offset, self.head.piece_length(index), check);
        }
        check(self.rebuild(records, stored, index)?.0.bytes)
    }
}

/// The gzip stream as it stands after a whole segment, if its last piece is a rebuilt one.
pub fn stream_after(records: &Records, stored: &StoredSegment) -> Result<Option<Stream>> {
    let record = stored.record()?;
    if !record.head().starts_with(&[gzip::METHOD]) {
        return Ok(None);
    }
    let decoder = GzipDecoder::load(records, stored, &record)?;
    let last = decoder.head.pieces.len() - 1;
    if decoder.head.length as u64 != stored.length || decoder.head.pieces[last].recipe.is_empty() {
        return Ok(None);
    }
    let (rebuilt, text) = decoder.rebuild(records, stored, last)?;
    Ok(Some(Stream::after(&rebuilt, &text)))
}

impl Decoder for GzipDecoder {
    fn method(&self) -> Method {
        Method::Span
    }

    fn text_length(&self) -> u64 {
        self.head.length as u64
    }

    fn end(&self) -> u64 {
        self.body_offset + self.head.kept_offset(self.head.pieces.len()) as u64
    }

    fn is_sequential(&self) -> bool {
        false
    }

    fn is_slow(&self) -> bool {
        true
    }

    fn sources(&self) -> Vec<Address> {
        self.nested.sources()
    }

    fn span_records(&self) -> Vec<Address> {
        self.nested.addresses()
    }

    fn unpacked(&self, stored: &StoredSegment) -> Option<Vec<StoredSegment>> {
        let is_whole = self.head.pieces.iter().all(|piece| !piece.recipe.is_empty());
        is_whole.then(|| self.nested.segments(stored))
    }

    fn weight(&self) -> usize {
        let recipes: usize = self.head.pieces.iter().map(|piece| piece.recipe.len() + 64).sum();
        recipes + self.nested.weight()
    }

    fn block(&self, records: &Records, stored: &StoredSegment, block: u64) -> Result<Text> {
        let index = usize::try_from(block).unwrap_or(usize::MAX);
        records.blocks.get_or_decode(stored, block, || self.piece(records, stored, index))
    }

    fn describe(&self, _: &Records, _: &StoredSegment) -> Result<Option<String>> {
        let pieces = &self.head.pieces;
        Ok(Some(format!(
            "gzip, {} of {} pieces rebuilt from {} bytes of text",
            pieces.iter().filter(|piece| !piece.recipe.is_empty()).count(),
            pieces.len(),
            self.head.text_length()
        )))
    }

    fn add_costs(&self, stored: &StoredSegment, costs: &mut Costs) -> Result<()> {
        self.nested.add_costs(stored, costs)
    }

    fn print_poppts(&self, _: &StoredSegment, _: &mut dyn Write) -> Result<()> {
        Err(Error::usage("--poppt is for the paper's methods, and this file uses span"))
    }
}
