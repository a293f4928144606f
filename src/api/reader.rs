//! A stored file as a stream to read, with no mount.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{At, Error, Result};
use crate::input::{Accept, Content, Opener, Text, TextReader};
use crate::store::{Engine, StoredFile, Window};

/// Reads the text of a stored file from any position. Every byte has passed a checksum.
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
    pub(super) reader: TextReader,
    pub(super) path: PathBuf,
}

impl Reader {
    /// Opens a `.folca` file that stands alone or lies in a backing directory, a file of a mount, or
    /// a file of a pack as `PACK/dir/file`.
    ///
    /// # Errors
    /// If the file cannot be opened, is none of these, is damaged or is of a newer version.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let input = Opener::new(Accept::Stored).open(path.as_ref())?;
        Ok(Self::of(input.text, &input.name))
    }

    /// Errors name `path`.
    pub(super) fn of(text: Text, path: &Path) -> Self {
        Self { reader: text.reader(), path: path.to_owned() }
    }

    pub(super) fn within(engine: &Arc<Engine>, file: File, path: &Path) -> Result<Self> {
        let file = StoredFile::open(engine, file).at(path)?;
        Ok(Self::of(Text::Stored(Window::whole(file)), path))
    }

    /// A reader at the start of the text inside this file if it is gzip, and else of the file itself.
    /// Text that the store does not hold as such is first inflated to a temporary file.
    ///
    /// # Errors
    /// If the file cannot be read, or its gzip stream is cut short or damaged.
    pub fn decompressed(self) -> Result<Self> {
        let text = self.reader.text.content().and_then(Content::into_text).at(&self.path)?;
        Ok(Self::of(text, &self.path))
    }

    /// The length of the text.
    #[must_use]
    pub fn size(&self) -> u64 {
        self.reader.text.size()
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("path", &self.path)
            .field("position", &self.reader.position)
            .finish_non_exhaustive()
    }
}

impl Read for Reader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        Ok(self.reader.read(out).at(&self.path)?)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(distance) => self.size().checked_add_signed(distance),
            SeekFrom::Current(distance) => self.reader.position.checked_add_signed(distance),
        };
        self.reader.position =
            position.ok_or_else(|| Error::usage("cannot seek before the start").at(&self.path))?;
        Ok(self.reader.position)
    }
}
