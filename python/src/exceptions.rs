//! The library's errors as Python's usual exceptions.

use std::error::Error as _;
use std::io;

use folcafs::{Error, ErrorKind};
use pyo3::PyErr;
use pyo3::exceptions::{PyOSError, PyValueError};

pub fn exception(error: impl Into<Error>) -> PyErr {
    let error = error.into();
    if error.kind() == ErrorKind::Usage {
        return PyValueError::new_err(error.to_string());
    }
    // `OSError` turns into the subclass for its errno.
    let message = error.message().to_owned();
    match error.path() {
        Some(path) => PyOSError::new_err((errno(&error), message, path.as_os_str().to_owned())),
        None => PyOSError::new_err((errno(&error), message)),
    }
}

fn errno(error: &Error) -> i32 {
    let Some(source) = error.source().and_then(|source| source.downcast_ref::<io::Error>()) else {
        return libc::EIO;
    };
    // A server's answer has a kind, but no number.
    source.raw_os_error().unwrap_or(match source.kind() {
        io::ErrorKind::NotFound => libc::ENOENT,
        io::ErrorKind::PermissionDenied => libc::EACCES,
        io::ErrorKind::TimedOut => libc::ETIMEDOUT,
        _ => libc::EIO,
    })
}
