//! The plain way: all of a text goes through the parser.

use std::io::{BufReader, Read};

use super::gzip::{self, Members};
use super::parser::{Format, Parser};
use super::plan::Plan;
use super::rows::{Outcome, Sink};
use crate::codec::BLOCK;
use crate::error::Result;

/// Rows leave after so much text at the latest, so that those of a large file come as they are found.
pub const FLUSH_EVERY: u64 = 64 << 20;

pub fn read_start(text: impl Read) -> Result<Vec<u8>> {
    let mut start = Vec::with_capacity(BLOCK);
    text.take(BLOCK as u64).read_to_end(&mut start)?;
    Ok(start)
}

pub fn search_stream(
    mut start: Vec<u8>,
    rest: impl Read,
    plan: &Plan,
    sink: &mut Sink,
) -> Result<Outcome> {
    let mut rest: Box<dyn Read> = Box::new(rest);
    if start.starts_with(gzip::MAGIC) {
        let packed = std::io::Cursor::new(start).chain(rest);
        rest = Box::new(Members::new(BufReader::with_capacity(BLOCK, packed)));
        start = read_start(&mut rest)?;
    }
    let Some(format) = Format::of(&start) else { return Ok(Outcome::Skipped) };
    let mut parser = Parser::new(format, plan, sink);
    parser.feed(&start);
    let fed = feed_stream(rest, &mut parser);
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
