//! A `.folca` file as a stream to read, with no mount.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{At, Error, Result};
use crate::format::MAX_SIZE;
use crate::store::{Backing, Engine, ReadAhead, Settings, StoredFile, Window};

/// Reads the text of a `.folca` file from any position. Every byte has passed a checksum.
///
/// ```
/// use std::io::{Read, Seek, SeekFrom, Write};
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("tiny.fa.folca");
/// let mut writer = folcafs::Writer::create(&path, folcafs::Method::Span)?;
/// writer.write_all(b">tiny\nGATTACA\n")?;
/// writer.finish()?;
///
/// let mut reader = folcafs::Reader::open(&path)?;
/// reader.seek(SeekFrom::Start(6))?;
/// let mut bases = String::new();
/// reader.read_to_string(&mut bases)?;
/// assert_eq!(bases, "GATTACA\n");
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Reader {
    pub(crate) file: Arc<StoredFile>,
    text: Window,
    path: PathBuf,
    position: u64,
    ahead: ReadAhead,
}

impl Reader {
    /// Opens a file that stands alone, or one that lies in a backing directory with its sources.
    ///
    /// # Errors
    /// If the file cannot be opened, is not a `.folca` file, is damaged or is of a newer version.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let backing = Backing::around(path)
            .at(path)?
            .map(|backing| Backing::open_to_read(&backing))
            .transpose()?;
        Self::within(&Engine::new(backing, Settings::default())?, File::open(path).at(path)?, path)
    }

    /// Errors name `path`.
    pub(crate) fn within(engine: &Arc<Engine>, file: File, path: &Path) -> Result<Self> {
        Ok(Self::of_window(Window::whole(StoredFile::open(engine, file).at(path)?), path))
    }

    pub(crate) fn of_window(text: Window, path: &Path) -> Self {
        let file = text.file.clone();
        Self { file, text, path: path.to_owned(), position: 0, ahead: ReadAhead::default() }
    }

    /// The length of the text.
    #[must_use]
    pub fn size(&self) -> u64 {
        self.text.size()
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("path", &self.path)
            .field("position", &self.position)
            .finish_non_exhaustive()
    }
}

impl Read for Reader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let piece = self.text.read_piece(self.position, out.len()).at(&self.path)?;
        out[..piece.len()].copy_from_slice(&piece);
        self.text.read_ahead(&mut self.ahead, self.position.min(MAX_SIZE), piece.len());
        self.position += piece.len() as u64;
        Ok(piece.len())
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(distance) => self.size().checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position =
            position.ok_or_else(|| Error::usage("cannot seek before the start").at(&self.path))?;
        Ok(self.position)
    }
}
