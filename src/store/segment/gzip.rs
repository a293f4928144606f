//! Records that rebuild gzip files and archives. Their text lies in span records within them.

use std::io::Write;

use super::blocks::Text;
use super::nested::NestedRecords;
use super::records::{Decoder, Records};
use super::stored::StoredSegment;
use crate::codec::Method;
use crate::codec::gzip::{self, Form, Head, Piece, Scanner};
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
        let head = Head::load(record.head())?;
        let body_offset = record.body_offset;
        let nested =
            NestedRecords::load(records, stored, body_offset, (&head.nested, head.text_length()))?;
        Ok(Self { head, body_offset, nested })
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
        if self.head.keeps(piece) {
            let offset = self.body_offset + self.head.kept_offset(index) as u64;
            return stored.disk.read_checked(offset, piece.length(), check);
        }
        check(records.predictors.with(|predictor| {
            piece.rebuild(&self.nested.text(records, stored, piece.text())?, predictor)
        })?)
    }
}

/// The scanner as it stands after a whole segment, if that ends with a stretch that is rebuilt.
pub fn stream_after(records: &Records, stored: &StoredSegment) -> Result<Option<Scanner>> {
    let record = stored.record()?;
    if !record.head().starts_with(&[gzip::METHOD]) {
        return Ok(None);
    }
    let GzipDecoder { head, nested, .. } = GzipDecoder::load(records, stored, &record)?;
    let Some(last) = head.pieces.last().and_then(|piece| piece.stretches.last()) else {
        return Ok(None);
    };
    if head.length as u64 != stored.length || last.reconstruction.is_empty() {
        return Ok(None);
    }
    records.predictors.with(|predictor| {
        let text = nested.text(records, stored, last.text.clone())?;
        let rebuilt = gzip::rebuild(&last.reconstruction, &text, last.length, predictor)?;
        Ok(Some(Scanner::after(&rebuilt, &text, head.form == Form::Gzip)))
    })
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
        let is_whole = self.head.pieces.iter().all(Piece::has_reconstruction);
        (self.head.form == Form::Gzip && is_whole).then(|| self.nested.segments(stored))
    }

    fn gzip_trailer(&self) -> Option<[u8; 8]> {
        self.head.trailer
    }

    fn weight(&self) -> usize {
        let stretches = self.head.pieces.iter().flat_map(|piece| &piece.stretches);
        let reconstructions: usize =
            stretches.map(|stretch| stretch.reconstruction.len() + 64).sum();
        reconstructions + self.nested.weight()
    }

    fn block(&self, records: &Records, stored: &StoredSegment, block: u64) -> Result<Text> {
        let index = usize::try_from(block).unwrap_or(usize::MAX);
        records.blocks.get_or_decode(stored, block, || self.piece(records, stored, index))
    }

    fn describe(&self, _: &Records, _: &StoredSegment) -> Result<Option<String>> {
        let pieces = &self.head.pieces;
        Ok(Some(format!(
            "{}, {} of {} pieces rebuilt from {} bytes of text",
            if self.head.form == Form::Gzip { "gzip" } else { "archive" },
            pieces.iter().filter(|piece| piece.has_reconstruction()).count(),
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
