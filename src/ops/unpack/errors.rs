//! What the readers of both formats make of a failure.

use std::io;

use crate::error::Error;

/// Calls a decoder's complaint damage, and leaves a failed read as it is.
pub fn broken(format: &str, error: io::Error) -> io::Error {
    let is_explained = matches!(error.get_ref(), Some(inner) if inner.is::<Error>());
    let cause = match error.kind() {
        _ if is_explained || error.raw_os_error().is_some() => return error,
        io::ErrorKind::UnexpectedEof => "it is truncated".to_owned(),
        _ => error.to_string(),
    };
    Error::damaged(format!("broken {format} stream: {cause}")).into()
}
