//! The plain way: all of a text goes through the parser.

use std::io::Read;

use super::parser::{Format, Parser};
use super::plan::Plan;
use super::rows::{Outcome, Sink};
use crate::codec::BLOCK;
use crate::error::Result;
use crate::input::Unwrapped;

/// Rows leave after so much text at the latest, so that those of a large file come as they are found.
pub const FLUSH_EVERY: u64 = 64 << 20;

/// `start` is the first block of the file.
pub fn search_stream(
    start: Vec<u8>,
    rest: impl Read,
    plan: &Plan,
    sink: &mut Sink,
) -> Result<Outcome> {
    let Unwrapped { start, rest } = Unwrapped::new(start, rest)?;
    let Some(format) = Format::of(&start) else { return Ok(Outcome::Skipped) };
    let mut parser = Parser::new(format, plan, sink);
    parser.feed(&start);
    let fed = if start.len() < BLOCK { Ok(()) } else { feed_stream(rest, &mut parser) };
    // The matches before a failure are still matches.
    let outcome = parser.finish();
    fed.map(|()| outcome)
}

pub fn feed_stream(mut text: impl Read, parser: &mut Parser) -> Result<()> {
    let mut buffer = vec![0; BLOCK];
    let mut unflushed = 0;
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
