//! How long work tells its caller what it is doing.

use std::io::{Read, Write};
use std::path::Path;

use crate::codec::BLOCK;
use crate::error::{At, Error, Result};

/// Follows the progress of long work, and may stop it.
pub trait Observer {
    /// The bytes that the work will go through in all.
    fn expect(&self, bytes: u64);

    /// An error stops the work.
    fn advance(&self, bytes: u64) -> Result<()>;

    /// Something failed, and the work goes on.
    fn report(&self, problem: &Error);
}

/// For work that is no progress. It still stops when asked to.
pub struct Uncounted<'a>(pub &'a dyn Observer);

impl Observer for Uncounted<'_> {
    fn expect(&self, _: u64) {}

    fn advance(&self, _: u64) -> Result<()> {
        self.0.advance(0)
    }

    fn report(&self, problem: &Error) {
        self.0.report(problem);
    }
}

/// Copies a stream and counts its bytes. An error names the side that it came from.
pub fn pump(
    (from, source): (&mut dyn Read, &Path),
    (to, target): (&mut dyn Write, &Path),
    observer: &dyn Observer,
) -> Result<u64> {
    let mut buffer = vec![0; BLOCK];
    let mut total = 0;
    loop {
        let count = match from.read(&mut buffer) {
            Ok(0) => return Ok(total),
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => 0,
            count => count.at(source)?,
        };
        to.write_all(&buffer[..count]).at(target)?;
        observer.advance(count as u64)?;
        total += count as u64;
    }
}
