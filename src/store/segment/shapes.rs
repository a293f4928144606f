//! Span records as their headers, shapes and spans, for readers that want less than whole blocks.

use std::cell::RefCell;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::loader::FileLoader;
use super::methods::{Kind, decoder};
use super::records::Records;
use super::stored::StoredSegment;
use crate::codec::Method;
use crate::codec::span::{Block, Rendering, Resolver, Segment, SegmentLoader};
use crate::error::Result;
use crate::format::Record;
use crate::ids::{Address, FileKey};

/// Runs `load` on the head of a span record. Gives `None` for any other, and if blocks are lost.
fn load_head<T>(
    stored: &StoredSegment,
    load: impl FnOnce(&[u8], &Record) -> Result<T>,
) -> Result<Option<T>> {
    if !stored.has_record() || stored.entry.lost != 0 {
        return Ok(None);
    }
    let record = stored.record()?;
    let mut head = record.head();
    if !matches!(Kind::of(head)?, Kind::Span) {
        return Ok(None);
    }
    Method::load(&mut head)?;
    load(head, &record).map(Some)
}

/// The headers and the shape of a span record. Its spans are not decoded.
pub fn load_rendering(stored: &StoredSegment) -> Result<Option<Rendering>> {
    load_head(stored, |head, _| Rendering::load(head))
}

/// The same with its spans.
pub fn load_spans(stored: &StoredSegment) -> Result<Option<(Segment, Rendering)>> {
    load_head(stored, |head, record| {
        Segment::load_to_render(head, stored.address(), record.body_offset)
    })
}

/// Fills `out` with text of a segment from `offset` on, and gives the other files that it drew on.
/// No checksum of the text covers it. Gives `None` unless the segment is stored as lines of FASTA.
pub fn read_unchecked(
    records: &Records,
    stored: &StoredSegment,
    offset: u64,
    out: &mut [u8],
) -> Result<Option<FxHashSet<FileKey>>> {
    if !stored.has_record() || stored.entry.lost != 0 {
        return Ok(None);
    }
    let decoder = decoder(records, stored)?;
    let Some(lines) = decoder.rendering().and_then(Rendering::lines) else { return Ok(None) };
    let loader =
        NotingLoader { inner: FileLoader::reading(records, stored), others: RefCell::default() };
    let mut resolver = Resolver::new(&loader);
    let is_read = lines.fill_text(offset, out, &mut |_, from, bases| {
        resolver.read_bases(stored.address(), from.0, bases)
    })?;
    Ok(is_read.then(|| loader.others.take()))
}

/// Notes which other files it is asked for.
struct NotingLoader<'a> {
    inner: FileLoader<'a>,
    others: RefCell<FxHashSet<FileKey>>,
}

impl SegmentLoader for NotingLoader<'_> {
    fn segment(&self, address: Address) -> Result<Arc<Segment>> {
        if address.file != self.inner.file {
            self.others.borrow_mut().insert(address.file);
        }
        self.inner.segment(address)
    }

    fn literals(&self, segment: &Segment, block: &Block) -> Result<Arc<Vec<u8>>> {
        self.inner.literals(segment, block)
    }

    fn has_grown(&self, source: &Arc<Segment>) {
        self.inner.has_grown(source);
    }

    fn holding_limit(&self) -> usize {
        self.inner.holding_limit()
    }
}
