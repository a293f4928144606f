//! The text of a gzip stream, of any number of members.

use std::io::{self, BufRead, Read};

use flate2::bufread::GzDecoder;

use crate::error::Error;

pub const MAGIC: &[u8] = b"\x1f\x8b";

/// Unlike flate2's `MultiGzDecoder`, it accepts the zeros that pad some files, as gzip does.
pub struct Members<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Members<R> {
    pub fn new(input: R) -> Self {
        Self(Some(GzDecoder::new(input)))
    }
}

impl<R: BufRead> Read for Members<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(mut member) = self.0.take() {
            let count = member.read(out).map_err(explained)?;
            if count > 0 || out.is_empty() {
                self.0 = Some(member);
                return Ok(count);
            }
            let mut input = member.into_inner();
            while let zeros @ 1.. = input.fill_buf()?.iter().take_while(|&&byte| byte == 0).count()
            {
                input.consume(zeros);
            }
            if !input.fill_buf()?.is_empty() {
                self.0 = Some(GzDecoder::new(input));
            }
        }
        Ok(0)
    }
}

/// Calls the decoder's complaint damage, and leaves a failed read as it is.
fn explained(error: io::Error) -> io::Error {
    let is_ours = matches!(error.get_ref(), Some(inner) if inner.is::<Error>());
    if is_ours || error.raw_os_error().is_some() {
        return error;
    }
    Error::damaged(format!("broken gzip stream: {error}")).into()
}
