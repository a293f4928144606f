//! Reads the content of an xz file, with a limit on its window.

use std::io::{self, BufRead, Read};

use liblzma::stream::{Action, CONCATENATED, Error as XzError, Status, Stream};

use super::errors::broken;
use crate::error::{Error, Result};

/// What liblzma counts beside the window.
const DECODER_BYTES: u64 = 128 << 10;
/// The header of a stream, and the longest header of a block.
const HEADER_BYTES: u64 = 12 + 1024;

/// The memory that the first block of a stream says it needs.
pub fn declared_window(input: impl Read) -> Result<u64> {
    let mut headers = Vec::new();
    input.take(HEADER_BYTES).read_to_end(&mut headers)?;
    let mut decoder = Stream::new_stream_decoder(1, 0).map_err(io::Error::from)?;
    if decoder.process(&headers, &mut [0], Action::Run) != Err(XzError::MemLimit) {
        return Ok(0);
    }
    // The decoder tells its need only by refusing any limit below it.
    let mut too_little = 0;
    let mut enough = 1 << 33;
    while too_little + 1 < enough {
        let middle = u64::midpoint(too_little, enough);
        if decoder.set_memlimit(middle).is_ok() {
            enough = middle;
        } else {
            too_little = middle;
        }
    }
    Ok(enough.saturating_sub(DECODER_BYTES))
}

pub struct XzReader<R> {
    input: R,
    decoder: Stream,
    window_limit: u64,
    /// A block has declared a window over the limit.
    has_long_window: bool,
    has_ended: bool,
}

impl<R: BufRead> XzReader<R> {
    pub fn new(input: R, window_limit: u64) -> io::Result<Self> {
        let decoder = Stream::new_stream_decoder(window_limit + DECODER_BYTES, CONCATENATED)?;
        Ok(Self { input, decoder, window_limit, has_long_window: false, has_ended: false })
    }

    fn decode(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let produced = self.decoder.total_out();
        while !self.has_ended && self.decoder.total_out() == produced {
            self.step(out)?;
        }
        // The window is allocated whole, but takes memory only as content fills it.
        if self.has_long_window && self.decoder.total_out() > self.window_limit {
            let cause = format!(
                "its xz window needs more than the {}M that are left; raise --memory",
                self.window_limit >> 20
            );
            return Err(Error::unsupported(cause).into());
        }
        Ok((self.decoder.total_out() - produced) as usize)
    }

    fn step(&mut self, out: &mut [u8]) -> io::Result<()> {
        let input = self.input.fill_buf()?;
        let action = if input.is_empty() { Action::Finish } else { Action::Run };
        let consumed = self.decoder.total_in();
        let status = self.decoder.process(input, out, action);
        self.input.consume((self.decoder.total_in() - consumed) as usize);
        match status {
            Ok(Status::StreamEnd) => self.has_ended = true,
            // This is liblzma's word for a second call without progress.
            Ok(Status::MemNeeded) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(_) => {}
            Err(XzError::MemLimit) => {
                self.has_long_window = true;
                self.decoder.set_memlimit(u64::MAX)?;
            }
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}

impl<R: BufRead> Read for XzReader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if out.is_empty() { Ok(0) } else { self.decode(out).map_err(|error| broken("xz", error)) }
    }
}
