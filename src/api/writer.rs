//! A `.folca` file as a stream to write, with no mount.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::Mode;
use rustix::io::Errno;

use super::lease::Lease;
use crate::codec::Method;
use crate::error::{At, IfPresent, Result};
use crate::store::backing::durability::sync_directory;
use crate::store::backing::names;
use crate::store::write::PaperStream;
use crate::store::{Engine, NewFile, Settings, StoredFile};

/// Compresses a stream of any length into a `.folca` file. Only [`Method::Plain`] needs more memory
/// for more text.
///
/// Until [`Writer::finish`] has returned, a file that stands alone reads as empty, and one in a
/// [`Store`](crate::Store) has no name. See [`Reader`](crate::Reader) for an example.
pub struct Writer {
    sink: Sink,
    path: PathBuf,
}

enum Sink {
    Segments(Arc<StoredFile>),
    Paper(Box<PaperStream>),
    Store(PendingFile),
}

impl Writer {
    /// Makes a new file that stands alone.
    ///
    /// # Errors
    /// If `path` exists or cannot be made, or if the method's parameters cannot work.
    pub fn create(path: impl AsRef<Path>, method: Method) -> Result<Self> {
        let path = path.as_ref();
        method.validate()?;
        let settings = Settings { method, ..Settings::default() };
        Self::alone(File::create_new(path).at(path)?, path, settings)
    }

    /// Writes into an empty file. Errors name `path`.
    pub(crate) fn alone(file: File, path: &Path, settings: Settings) -> Result<Self> {
        let Settings { method, restart, .. } = settings;
        let sink = if method == Method::Span {
            let engine = Engine::new(None, settings)?;
            StoredFile::create(&engine, file).map(Sink::Segments)
        } else {
            PaperStream::new(file, method, restart).map(|stream| Sink::Paper(Box::new(stream)))
        };
        Ok(Self { sink: sink.at(path)?, path: path.to_owned() })
    }

    pub(super) fn in_store(file: PendingFile, path: &Path) -> Self {
        Self { sink: Sink::Store(file), path: path.to_owned() }
    }

    /// Stores the rest of the text and makes the file durable.
    ///
    /// # Errors
    /// If anything that was written could not be stored.
    pub fn finish(self) -> Result<()> {
        match self.sink {
            Sink::Segments(file) => file.sync(),
            Sink::Paper(sink) => sink.finish(),
            Sink::Store(file) => file.finish(),
        }
        .at(self.path)
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("path", &self.path).finish_non_exhaustive()
    }
}

impl Write for Writer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = match &mut self.sink {
            Sink::Segments(file) => file.write(None, bytes).map(|()| bytes.len()),
            Sink::Paper(sink) => sink.write(bytes),
            Sink::Store(pending) => pending.new.file.write(None, bytes).map(|()| bytes.len()),
        };
        Ok(written.at(&self.path)?)
    }

    /// Does nothing: text is stored a segment at a time.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A file of a store, and the name that it will get.
pub(super) struct PendingFile {
    new: NewFile,
    directory: OwnedFd,
    name: OsString,
    /// Dropped last, so that the file is cleared away under the lock.
    _lease: Arc<Lease>,
}

impl PendingFile {
    pub fn new(lease: Arc<Lease>, directory: OwnedFd, name: &OsStr) -> Result<Self> {
        require_free(&directory, name)?;
        let new = NewFile::new(&lease.engine, Mode::from_raw_mode(0o666))?;
        Ok(Self { new, directory, name: name.to_owned(), _lease: lease })
    }

    fn finish(self) -> Result<()> {
        self.new.file.sync()?;
        require_free(&self.directory, &self.name)?;
        self.new.name(&self.directory, &self.name, false)?;
        Ok(sync_directory(&self.directory)?)
    }
}

fn require_free(directory: &OwnedFd, name: &OsStr) -> Result<()> {
    names::find(directory, name).if_present()?.map_or(Ok(()), |_| Err(Errno::EXIST.into()))
}
