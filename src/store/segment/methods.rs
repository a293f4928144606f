//! From a method to its record, and from a record to its decoder.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::appended::{self, AppendedDecoder};
use super::gzip::{self, GzipDecoder};
use super::paper::{self, PaperDecoder};
use super::records::{Decoder, Part, PartKey, Records};
use super::span::{SpanDecoder, span_record};
use super::stored::StoredSegment;
use crate::codec::{Method, span};
use crate::error::{ErrorKind, Result};
use crate::format::Record;
use crate::ids::{Address, FileKey, FileNumber, SegmentNumber};

/// The kinds of record, as the first byte of a head tells them apart.
pub(super) enum Kind {
    Span,
    Gzip,
    Appended,
    Paper,
}

impl Kind {
    pub(super) fn of(mut head: &[u8]) -> Result<Self> {
        Ok(match head.first() {
            Some(&crate::codec::gzip::METHOD) => Self::Gzip,
            Some(&appended::METHOD) => Self::Appended,
            _ if Method::load(&mut head)? == Method::Span => Self::Span,
            _ => Self::Paper,
        })
    }
}

/// Whether a head could start with this byte.
pub fn is_method(byte: u8) -> bool {
    !Kind::of(&[byte]).is_err_and(|error| error.kind() == ErrorKind::Unsupported)
}

/// The decoder of a segment that has a record.
pub fn decoder(records: &Records, stored: &StoredSegment) -> Result<Arc<dyn Decoder>> {
    let key = PartKey::Decoder(stored.address(), stored.entry.checksum);
    if let Some(Part::Decoder(decoder)) = records.parts.get(&key) {
        return Ok(decoder);
    }
    let record = stored.record()?;
    let decoder: Arc<dyn Decoder> = match Kind::of(record.head())? {
        Kind::Span => Arc::new(SpanDecoder::load(records, stored, &record)?),
        Kind::Gzip => Arc::new(GzipDecoder::load(records, stored, &record)?),
        Kind::Appended => Arc::new(AppendedDecoder::load(records, stored, &record)?),
        Kind::Paper => Arc::new(PaperDecoder::parse(&record)?),
    };
    records.parts.put(key, Part::Decoder(decoder.clone()), decoder.weight());
    Ok(decoder)
}

/// The other files that a segment draws on directly.
pub fn source_numbers(decoder: &dyn Decoder, stored: &StoredSegment) -> BTreeSet<FileNumber> {
    let files = decoder.sources().into_iter().map(|source| source.file);
    files.filter(|&file| file != stored.file).filter_map(FileKey::number).collect()
}

/// Where a record ends that no index names, and the length of its text.
pub fn measure(record: &Record) -> Result<(u64, u64)> {
    let of = |decoder: &dyn Decoder| (decoder.end(), decoder.text_length());
    match Kind::of(record.head())? {
        Kind::Span => Ok(of(&SpanDecoder::parse(record, Address::default())?.0)),
        Kind::Gzip => gzip::measure(record),
        Kind::Appended => appended::measure(record),
        Kind::Paper => Ok(of(&PaperDecoder::parse(record)?)),
    }
}

/// A record that draws on nothing, and its checksum.
pub fn encode_alone(
    method: Method,
    segment: SegmentNumber,
    text: &[u8],
    encoder: &mut span::Encoder,
) -> Result<(Vec<u8>, u32)> {
    match method {
        Method::Span => Ok(span_record(segment, &encoder.encode(text, None)?)),
        _ => paper::encode(method, segment, text),
    }
}
