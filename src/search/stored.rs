//! Searches a stored text, a segment at a time. Each is narrowed if it can be, and else decoded.

use std::collections::VecDeque;
use std::io::Read;
use std::sync::Arc;

use super::narrowed::{Narrowed, Narrower};
use super::parser::{Format, Parser, TAR_HEADER_BYTES};
use super::rows::{Outcome, Sink};
use super::store::{OpenStore, Pending};
use super::stream::{FLUSH_EVERY, feed_stream, search_stream};
use crate::codec::BLOCK;
use crate::error::Result;
use crate::input::{Excerpt, Text, TextReader, read_block};
use crate::store::Window;

/// From this size on, the segments of one file are shared among the threads. Smaller files keep
/// the threads busy by their number, with less handing over.
const LARGE_FILE: u64 = 8 << 20;

type Queued = (Excerpt, Arc<Pending>);

pub fn search_stored(file: &Window, store: &Arc<OpenStore>, sink: &mut Sink) -> Result<Outcome> {
    let text = Text::Stored(file.clone());
    let first = text.excerpts_from(0).next().transpose()?;
    let Some(first) = first.filter(|first| first.offset == 0 && !store.plan.query.verify) else {
        return search_decoded(text, store, sink);
    };
    let pending = if first.is_whole_segment() {
        Pending::new(first.stored.clone())
    } else {
        store.pending_in_pack(&file.file, &first)
    };
    let is_one_block = first.is_whole_segment() && text.size() <= BLOCK as u64;
    let narrowed = if is_one_block { None } else { pending.narrowed(store) };
    if narrowed.is_none()
        && let Some(content) = text.stored_content()?
    {
        return search_decoded(content, store, sink);
    }
    let mut reader = text.clone().reader();
    let format = if let Some(narrowed) = narrowed {
        match Format::of(&start_of(&first, narrowed, &store.narrower)?) {
            Some(format @ (Format::Fasta | Format::Gff)) => format,
            _ => return search_decoded(text, store, sink),
        }
    } else {
        // Later segments may still be narrowed.
        let start = read_block(&mut reader)?;
        match Format::of(&start) {
            Some(format @ (Format::Fasta | Format::Gff)) if first.end() < text.size() => format,
            _ => return search_stream(start, reader, &store.plan, sink),
        }
    };
    let mut parser = Parser::new(format, &store.plan, sink);
    let fed = feed_excerpts(&text, reader, (first, pending), store, &mut parser);
    let outcome = parser.finish();
    fed.map(|()| outcome)
}

fn search_decoded(text: Text, store: &OpenStore, sink: &mut Sink) -> Result<Outcome> {
    let mut reader = text.reader();
    search_stream(read_block(&mut reader)?, reader, &store.plan, sink)
}

/// Enough of a file to tell its format.
fn start_of(first: &Excerpt, narrowed: &Narrowed, narrower: &Narrower) -> Result<Vec<u8>> {
    if first.is_whole_segment() {
        // Its checksum shows that the file lies among the sources that it was written with.
        return narrowed.first_block(narrower, &first.stored);
    }
    // Files share a segment only in a pack, which has no other sources than itself.
    narrowed.start(narrower, first, TAR_HEADER_BYTES)
}

fn feed_excerpts(
    text: &Text,
    mut reader: TextReader,
    first: Queued,
    store: &Arc<OpenStore>,
    parser: &mut Parser,
) -> Result<()> {
    let threads = store.plan.budget.threads;
    let ahead = if text.size() >= LARGE_FILE && threads > 1 { 2 * threads } else { 0 };
    let mut excerpts = text.excerpts_from(0).skip(1);
    let mut queue = VecDeque::from([first]);
    let mut fed = 0;
    while parser.scanner.sink.wants_more() {
        while queue.len() <= ahead
            && let Some(excerpt) = excerpts.next()
        {
            let excerpt = excerpt?;
            let pending = Pending::new(excerpt.stored.clone());
            if !queue.is_empty() {
                store.narrow_ahead(&pending);
            }
            queue.push_back((excerpt, pending));
        }
        let Some((excerpt, pending)) = queue.pop_front() else {
            return decode(&mut reader, fed..text.size(), parser);
        };
        // Before it there may be a hole.
        decode(&mut reader, fed..excerpt.offset, parser)?;
        let is_fed = match pending.narrowed(store) {
            Some(narrowed) => narrowed.feed(&store.narrower, &excerpt, parser)?,
            None => false,
        };
        if !is_fed {
            decode(&mut reader, excerpt.offset..excerpt.end(), parser)?;
        }
        if fed / FLUSH_EVERY < excerpt.end() / FLUSH_EVERY {
            parser.scanner.sink.flush();
        }
        fed = excerpt.end();
    }
    Ok(())
}

fn decode(reader: &mut TextReader, range: std::ops::Range<u64>, parser: &mut Parser) -> Result<()> {
    if range.is_empty() {
        return Ok(());
    }
    reader.position = range.start;
    feed_stream(reader.take(range.end - range.start), parser)
}
