//! What the readers of all formats make of a failure.

use std::io::{self, Read};

use crate::error::Error;

/// Whether it is a failed read, or has been put in words already.
pub fn is_explained(error: &io::Error) -> bool {
    error.raw_os_error().is_some() || matches!(error.get_ref(), Some(inner) if inner.is::<Error>())
}

/// Calls a decoder's complaint damage, and leaves a failed read as it is.
pub fn broken(format: &str, error: io::Error) -> io::Error {
    let cause = match error.kind() {
        _ if is_explained(&error) => return error,
        io::ErrorKind::UnexpectedEof => "it is truncated".to_owned(),
        _ => error.to_string(),
    };
    Error::damaged(format!("broken {format} stream: {cause}")).into()
}

/// A decoder whose complaints go through [`broken`].
pub struct Explained<R> {
    pub format: &'static str,
    pub input: R,
}

impl<R: Read> Read for Explained<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.input.read(out).map_err(|error| broken(self.format, error))
    }
}
