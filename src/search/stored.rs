//! Searches a stored file, a segment at a time. Each is narrowed if it can be, and else decoded.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::parser::{Format, Parser};
use super::rows::{Outcome, Sink};
use super::segment::Narrowed;
use super::store::OpenStore;
use super::stream::{FLUSH_EVERY, feed_stream, read_start, search_stream, search_text};
use super::unpacked::Unpacked;
use crate::codec::BLOCK;
use crate::error::{IfSound, Result};
use crate::ids::SegmentNumber;
use crate::store::segment::StoredSegment;
use crate::store::{ReadAhead, StoredFile};

/// From this size on, the segments of one file are shared among the threads. Smaller files keep
/// the threads busy by their number, with less handing over.
const LARGE_FILE: u64 = 8 << 20;

/// A range of a stored file's text.
struct Text<'a> {
    file: &'a StoredFile,
    range: Range<u64>,
    ahead: ReadAhead,
}

impl Read for Text<'_> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        let count = self.range.end.saturating_sub(self.range.start).min(out.len() as u64);
        let piece = self.file.read_piece(self.range.start, count as usize)?;
        out[..piece.len()].copy_from_slice(&piece);
        self.file.read_ahead(&mut self.ahead, self.range.start, piece.len());
        self.range.start += piece.len() as u64;
        Ok(piece.len())
    }
}

/// A segment, which the first thread that gets to it narrows.
struct Pending {
    stored: StoredSegment,
    narrowed: OnceLock<Option<Narrowed>>,
}

impl Pending {
    fn new(stored: StoredSegment) -> Arc<Self> {
        Arc::new(Self { stored, narrowed: OnceLock::new() })
    }

    /// After an error the segment is decoded, which fails only if a read would.
    fn narrowed(&self, store: &OpenStore) -> Option<&Narrowed> {
        let narrow = || {
            Narrowed::new(store, &self.stored)
                .inspect_err(|error| log::debug!("cannot follow the spans: {error}"))
        };
        self.narrowed.get_or_init(|| narrow().ok().flatten()).as_ref()
    }
}

/// The first block is always decoded. It tells the format, and its checksum shows that the file
/// lies among the sources that it was written with.
pub fn search_stored(
    file: &StoredFile,
    store: &Arc<OpenStore>,
    sink: &mut Sink,
) -> Result<Outcome> {
    let mut text = Text { file, range: 0..file.size(), ahead: ReadAhead::default() };
    let may_narrow = !store.plan.query.verify && file.size() > BLOCK as u64;
    let first =
        if may_narrow { file.next_stored(SegmentNumber(0))?.map(Pending::new) } else { None };
    let Some(first) = first.filter(|first| first.stored.number.0 == 0) else {
        return search_stream(read_start(&mut text)?, text, &store.plan, sink);
    };
    let start = match first.narrowed(store) {
        Some(narrowed) => narrowed.first_block(store, &first.stored)?,
        None => match Unpacked::open(file).if_sound()?.flatten() {
            Some(mut unpacked) => {
                log::debug!("reading the text of a gzip file as it is stored");
                return search_text(&read_start(&mut unpacked)?, unpacked, &store.plan, sink);
            }
            None => read_start(&mut text)?,
        },
    };
    let Some(format @ (Format::Fasta | Format::Gff)) = Format::of(&start) else {
        text.range.start = start.len() as u64;
        return search_stream(start, text, &store.plan, sink);
    };
    let mut parser = Parser::new(format, &store.plan, sink);
    let fed = feed_segments(text, first, store, &mut parser);
    let outcome = parser.finish();
    fed.map(|()| outcome)
}

fn feed_segments(
    mut text: Text,
    first: Arc<Pending>,
    store: &Arc<OpenStore>,
    parser: &mut Parser,
) -> Result<()> {
    let (file, threads) = (text.file, store.plan.budget.threads);
    let (size, segment_size) = (file.size(), file.segment_size());
    let ahead = if size >= LARGE_FILE && threads > 1 { 2 * threads } else { 0 };
    let (mut segments, mut queue, mut fed) = (file.segments().skip(1), VecDeque::from([first]), 0);
    let mut decode = |range: Range<u64>, parser: &mut Parser| {
        text.range = range;
        if text.range.is_empty() { Ok(()) } else { feed_stream(&mut text, parser) }
    };
    while parser.scanner.sink.wants_more() {
        while queue.len() <= ahead
            && let Some(stored) = segments.next()
        {
            let pending = Pending::new(stored?);
            if !queue.is_empty() {
                let (pending, owner) = (Arc::downgrade(&pending), Arc::downgrade(store));
                store.helpers.offer(move |()| {
                    if let (Some(pending), Some(store)) = (pending.upgrade(), owner.upgrade()) {
                        pending.narrowed(&store);
                    }
                });
            }
            queue.push_back(pending);
        }
        let Some(pending) = queue.pop_front() else { return decode(fed..size, parser) };
        let start = pending.stored.number.0.saturating_mul(segment_size).min(size);
        let end = start.saturating_add(pending.stored.length);
        // Before it there may be a hole.
        decode(fed..start, parser)?;
        match pending.narrowed(store).filter(|_| end <= size) {
            Some(narrowed) => {
                log::debug!("following the spans from byte {start}");
                narrowed.feed(store, &pending.stored, parser)?;
            }
            None => decode(start..end.min(size), parser)?,
        }
        if fed / FLUSH_EVERY < end / FLUSH_EVERY {
            parser.scanner.sink.flush();
        }
        fed = end;
    }
    Ok(())
}
