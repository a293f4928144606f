//! The one error type. It prints as a single line, and maps to an errno in one place.

use std::fmt::{self, Write as _};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, as far as a caller can act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system refused or failed.
    Io,
    /// Stored bytes fail a checksum, are cut short or make no sense.
    Damaged,
    /// The data needs a newer version, or more memory than was allowed.
    Unsupported,
    /// Another process holds the store.
    Busy,
    /// A signal stopped the work.
    Interrupted,
    /// An option or argument cannot work.
    Usage,
}

/// A failure, with the path that it concerns.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    source: Option<Arc<io::Error>>,
    /// The disk fails to give these bytes, however often it is asked.
    is_unreadable: bool,
    damaged_range: Option<DamagedRange>,
    path: Option<PathBuf>,
    cause: String,
}

/// The stored bytes that could not be read, or that failed a check.
#[derive(Clone, Debug)]
pub(crate) struct DamagedRange {
    /// Tells the open files apart that one read goes through.
    pub disk: usize,
    pub range: Range<u64>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, cause: impl Into<String>) -> Self {
        let cause = cause.into();
        Self(Box::new(Details {
            kind,
            source: None,
            is_unreadable: false,
            damaged_range: None,
            path: None,
            cause,
        }))
    }

    /// A read of stored bytes has failed several times in a row.
    pub(crate) fn unreadable(errno: rustix::io::Errno) -> Self {
        let mut error = Self::from(errno);
        error.0.is_unreadable = true;
        error
    }

    /// Whether stored bytes are gone, and not just out of reach for the moment.
    pub(crate) fn is_damage(&self) -> bool {
        self.0.kind == ErrorKind::Damaged || self.0.is_unreadable
    }

    /// Names the damaged bytes, unless more exact ones are named already.
    pub(crate) fn in_range(mut self, damaged: DamagedRange) -> Self {
        if self.is_damage() {
            self.0.damaged_range.get_or_insert(damaged);
        }
        self
    }

    pub(crate) fn damaged_range(&self) -> Option<&DamagedRange> {
        self.0.damaged_range.as_ref()
    }

    fn os_error(&self) -> Option<i32> {
        self.0.source.as_ref()?.raw_os_error()
    }

    #[cold]
    pub(crate) fn damaged(cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::Damaged, cause)
    }

    pub(crate) fn unsupported(cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unsupported, cause)
    }

    pub(crate) fn usage(cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, cause)
    }

    /// Names the path, unless a more exact one is named already.
    pub(crate) fn at(mut self, path: impl AsRef<Path>) -> Self {
        self.0.path.get_or_insert_with(|| crate::url::shown(path.as_ref()).into_owned());
        self
    }

    /// Says what was being done, before the cause.
    pub(crate) fn during(mut self, work: impl fmt::Display) -> Self {
        self.0.cause = format!("{work}: {}", self.0.cause);
        self
    }

    /// Adds the way out, if this is a failure of that kind.
    pub(crate) fn advise(mut self, kind: ErrorKind, advice: &str) -> Self {
        if self.0.kind == kind {
            self.0.cause = format!("{}; {advice}", self.0.cause);
        }
        self
    }

    /// The class of this failure.
    #[must_use]
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file or directory concerned, where one is known.
    #[must_use]
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// What went wrong, without the path.
    #[must_use]
    pub fn message(&self) -> &str {
        &self.0.cause
    }

    /// What a program on the mount is told.
    pub(crate) fn errno(&self) -> i32 {
        self.os_error().unwrap_or(match self.0.kind {
            ErrorKind::Busy => libc::EBUSY,
            ErrorKind::Usage => libc::EINVAL,
            _ => libc::EIO,
        })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = &self.0.path {
            write!(f, "{}: ", Escaped(path))?;
        }
        f.write_str(&self.0.cause)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.0.source.as_deref()?)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast::<Self>().unwrap_or_else(|error| {
            let text = error.to_string();
            let cause = text.split(" (os error").next().unwrap_or(&text);
            let mut converted = Self::new(ErrorKind::Io, cause);
            converted.0.source = Some(Arc::new(error));
            converted
        })
    }
}

#[doc(hidden)]
impl From<rustix::io::Errno> for Error {
    fn from(errno: rustix::io::Errno) -> Self {
        io::Error::from(errno).into()
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match (error.os_error(), error.0.kind) {
            (Some(errno), _) => Self::from_raw_os_error(errno).kind(),
            (None, ErrorKind::Damaged) => io::ErrorKind::InvalidData,
            (None, ErrorKind::Unsupported) => io::ErrorKind::Unsupported,
            (None, ErrorKind::Usage) => io::ErrorKind::InvalidInput,
            (None, _) => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// Adds a path to the error of any result.
pub(crate) trait At<T> {
    fn at(self, path: impl AsRef<Path>) -> Result<T>;
}

impl<T, E: Into<Error>> At<T> for Result<T, E> {
    fn at(self, path: impl AsRef<Path>) -> Result<T> {
        self.map_err(|error| error.into().at(path))
    }
}

/// Tells a thing that does not exist from a failure to look.
pub(crate) trait IfPresent<T> {
    fn if_present(self) -> Result<Option<T>>;
}

impl<T, E: Into<Error>> IfPresent<T> for Result<T, E> {
    fn if_present(self) -> Result<Option<T>> {
        match self.map_err(Into::into) {
            Err(error) if error.errno() == libc::ENOENT => Ok(None),
            other => other.map(Some),
        }
    }
}

/// Tells damage from a failure to look.
pub(crate) trait IfSound<T> {
    fn if_sound(self) -> Result<Option<T>>;
}

impl<T> IfSound<T> for Result<T> {
    fn if_sound(self) -> Result<Option<T>> {
        match self {
            Err(error) if error.is_damage() => Ok(None),
            other => other.map(Some),
        }
    }
}

/// Prints a path so that no name can forge a line or drive a terminal, and no URL shows its secrets.
pub(crate) struct Escaped<'a>(pub &'a Path);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in crate::url::shown(self.0).as_os_str().as_bytes().utf8_chunks() {
            for letter in chunk.valid().chars() {
                match letter {
                    '\'' | '"' => f.write_char(letter)?,
                    _ => write!(f, "{}", letter.escape_debug())?,
                }
            }
            write!(f, "{}", chunk.invalid().escape_ascii())?;
        }
        Ok(())
    }
}
