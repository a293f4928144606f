//! The plain way: all of a text goes through the parser.

use std::io::{BufReader, Read};

use super::parser::{Format, Parser};
use super::plan::Plan;
use super::rows::{Outcome, Sink};
use crate::codec::BLOCK;
use crate::error::Result;
use crate::ops::unpack::{GZIP_MAGIC, GzipReader};

/// Rows leave after so much text at the latest, so that those of a large file come as they are found.
pub const FLUSH_EVERY: u64 = 64 << 20;

/// A block of the text, or less at its end.
pub fn read_start(text: impl Read) -> Result<Vec<u8>> {
    let mut start = Vec::with_capacity(BLOCK);
    text.take(BLOCK as u64).read_to_end(&mut start)?;
    Ok(start)
}

/// `start` is what [`read_start`] took of the file.
pub fn search_stream(
    start: Vec<u8>,
    rest: impl Read,
    plan: &Plan,
    sink: &mut Sink,
) -> Result<Outcome> {
    if !start.starts_with(GZIP_MAGIC) {
        return search_text(&start, rest, plan, sink);
    }
    let packed = std::io::Cursor::new(start).chain(rest);
    let mut text = GzipReader::new(BufReader::with_capacity(BLOCK, packed));
    search_text(&read_start(&mut text)?, text, plan, sink)
}

pub fn search_text(start: &[u8], rest: impl Read, plan: &Plan, sink: &mut Sink) -> Result<Outcome> {
    let Some(format) = Format::of(start) else { return Ok(Outcome::Skipped) };
    let mut parser = Parser::new(format, plan, sink);
    parser.feed(start);
    let fed = if start.len() < BLOCK { Ok(()) } else { feed_stream(rest, &mut parser) };
    // The matches before a failure are still matches.
    let outcome = parser.finish();
    fed.map(|()| outcome)
}

pub fn feed_stream(mut text: impl Read, parser: &mut Parser) -> Result<()> {
    let (mut buffer, mut unflushed) = (vec![0; BLOCK], 0);
    while parser.scanner.sink.wants_more() {
        match text.read(&mut buffer) {
            Ok(0) => break,
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            count => {
                let count = count?;
                parser.feed(&buffer[..count]);
                unflushed += count as u64;
            }
        }
        if unflushed >= FLUSH_EVERY {
            parser.scanner.sink.flush();
            unflushed = 0;
        }
    }
    Ok(())
}
