//! Single `.folca` files as ordinary streams, with no mount.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::api::NewFile;
use super::paper::PaperHead;
use super::{Backing, Engine, ReadAhead, Settings, StoredFile};
use crate::codec::{Method, paper};
use crate::error::{At, Error, Result};
use crate::format::{Container, Disk, FrameWriter, MAX_SIZE, SegmentNumber};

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
        let backing =
            Backing::around(path).map(|backing| Backing::open_to_read(&backing)).transpose()?;
        Self::within(&Engine::new(backing, Settings::default())?, File::open(path).at(path)?, path)
    }

    /// Errors name `path`.
    pub(crate) fn within(engine: &Arc<Engine>, file: File, path: &Path) -> Result<Self> {
        Ok(Self {
            file: StoredFile::open(engine, file).at(path)?,
            path: path.to_owned(),
            position: 0,
            ahead: ReadAhead::default(),
        })
    }

    /// The length of the text.
    #[must_use]
    pub fn size(&self) -> u64 {
        self.file.size()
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
        let piece = self.file.read_piece(self.position, out.len()).at(&self.path)?;
        out[..piece.len()].copy_from_slice(&piece);
        self.file.read_ahead(&mut self.ahead, self.position.min(MAX_SIZE), piece.len());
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

/// Compresses a stream of any length into a `.folca` file. Only [`Method::Plain`] needs more memory
/// for more text.
///
/// Until [`Writer::finish`] has returned, a file that stands alone reads as empty, and one in a
/// [`Store`](crate::Store) has no name. See [`Reader`] for an example.
pub struct Writer {
    sink: Sink,
    path: PathBuf,
}

enum Sink {
    Segments(Arc<StoredFile>),
    Paper(Box<PaperSink>),
    Store(NewFile),
}

impl Writer {
    /// Makes a new file that stands alone.
    ///
    /// # Errors
    /// If `path` exists or cannot be made, or if the method's parameters cannot work.
    pub fn create(path: impl AsRef<Path>, method: Method) -> Result<Self> {
        let path = path.as_ref();
        method.validate()?;
        Self::alone(File::create_new(path).at(path)?, path, method, None)
    }

    /// Writes into an empty file. Errors name `path`.
    pub(crate) fn alone(
        file: File,
        path: &Path,
        method: Method,
        restart: Option<u64>,
    ) -> Result<Self> {
        if method == Method::Span {
            let engine = Engine::new(None, Settings { restart, ..Settings::default() })?;
            return Ok(Self::within(StoredFile::create(&engine, file).at(path)?, path));
        }
        let disk = Arc::new(Disk::new(file));
        let mut container = Container::create(disk.clone()).at(path)?;
        container.propose_segment_size(restart.unwrap_or(MAX_SIZE).clamp(1, MAX_SIZE));
        Ok(Self {
            sink: Sink::Paper(Box::new(PaperSink { method, disk, container, size: 0, open: None })),
            path: path.to_owned(),
        })
    }

    pub(crate) fn within(file: Arc<StoredFile>, path: &Path) -> Self {
        Self { sink: Sink::Segments(file), path: path.to_owned() }
    }

    pub(super) fn in_store(file: NewFile, path: &Path) -> Self {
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
            Sink::Store(new) => new.draft.file.write(None, bytes).map(|()| bytes.len()),
        };
        Ok(written.at(&self.path)?)
    }

    /// Does nothing: text is stored a segment at a time.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes on from an offset.
struct Tail(Arc<Disk>, u64);

impl Write for Tail {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(self.1, bytes)?;
        self.1 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The paper's methods need no segment in memory, so a segment may be as long as the file.
struct PaperSink {
    method: Method,
    disk: Arc<Disk>,
    container: Container,
    size: u64,
    open: Option<(SegmentNumber, PaperHead, paper::Encoder<FrameWriter<Tail>>)>,
}

impl PaperSink {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        let (segment, inside) = self.container.locate(self.size);
        let (_, head, encoder) = match &mut self.open {
            Some(open) => open,
            closed => {
                let head = PaperHead::new(self.method);
                let body = Tail(
                    self.disk.clone(),
                    self.container.end() + head.frame(segment).0.len() as u64,
                );
                closed.insert((segment, head, head.encoder(body)?))
            }
        };
        let count = (bytes.len() as u64).min(self.container.segment_size() - inside);
        encoder.write(&bytes[..count as usize])?;
        head.text_length += count;
        self.size += count;
        if inside + count == self.container.segment_size() {
            self.close_segment()?;
        }
        Ok(count as usize)
    }

    fn close_segment(&mut self) -> Result<()> {
        let Some((segment, mut head, encoder)) = self.open.take() else { return Ok(()) };
        let (start, Tail(_, end)) = (self.container.end(), encoder.finish()?.finish()?);
        head.body_length = end - start - head.frame(segment).0.len() as u64;
        let (bytes, checksum) = head.frame(segment);
        self.disk.write(start, &bytes)?;
        self.container.put_streamed(segment, end - start, checksum, head.text_length)
    }

    fn finish(mut self) -> Result<()> {
        self.close_segment()?;
        self.container.commit(self.size, false)?;
        self.container.sync()
    }
}
