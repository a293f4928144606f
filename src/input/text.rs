//! Bytes that can be read from any offset, wherever they lie.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::excerpt::Excerpt;
use super::gzip::GzipText;
use crate::codec::BLOCK;
use crate::error::{At, IfSound, Result};
use crate::format::Commit;
use crate::ops::unpack::{GZIP_MAGIC, GzipReader};
use crate::store::segment::{self, Records};
use crate::store::{ReadAhead, Window};

#[derive(Clone)]
pub enum Text {
    /// A stored file, or a member of a pack.
    Stored(Window),
    /// The text inside a stored gzip file.
    Gzip(Arc<GzipText>),
    Plain {
        file: Arc<File>,
        size: u64,
    },
}

/// What the first bytes of a text announce.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Gzip,
    Container,
    Other,
}

/// What a file holds: the text inside it if it is gzip, and else itself.
pub enum Content {
    Text(Text),
    /// It can only be read in order.
    Stream(Box<dyn Read>),
}

impl Text {
    pub fn plain(file: File) -> Result<Self> {
        Ok(Self::Plain { size: file.metadata()?.len(), file: Arc::new(file) })
    }

    pub fn size(&self) -> u64 {
        match self {
            Self::Stored(window) => window.size(),
            Self::Gzip(text) => text.size(),
            Self::Plain { size, .. } => *size,
        }
    }

    /// Reads some bytes, and none only at the end. Stored text has passed its checksum.
    pub fn read_at(&self, offset: u64, out: &mut [u8]) -> Result<usize> {
        match self {
            Self::Stored(window) => {
                let bytes = window.read_some(offset, out.len())?;
                out[..bytes.len()].copy_from_slice(&bytes);
                Ok(bytes.len())
            }
            Self::Gzip(text) => text.read_at(offset, out),
            Self::Plain { file, size } if offset < *size => {
                let count = (size - offset).min(out.len() as u64) as usize;
                Ok(file.read_at(&mut out[..count], offset)?)
            }
            Self::Plain { .. } => Ok(0),
        }
    }

    /// The way to the records of its excerpts, unless it has none.
    pub fn records(&self) -> Option<&Records> {
        match self {
            Self::Stored(window) => Some(window.file.records()),
            Self::Gzip(text) => Some(text.records()),
            Self::Plain { .. } => None,
        }
    }

    /// The stored segments that hold it, from the one at `offset` on. Holes may lie between them.
    pub fn excerpts_from(&self, offset: u64) -> Box<dyn Iterator<Item = Result<Excerpt>> + '_> {
        match self {
            Self::Stored(window) => Box::new(Excerpt::all_from(window, offset)),
            Self::Gzip(text) => Box::new(text.excerpts_from(offset).iter().cloned().map(Ok)),
            Self::Plain { .. } => Box::new(std::iter::empty()),
        }
    }

    /// Decodes nothing where the first record tells.
    pub fn kind(&self) -> Result<Kind> {
        if let Some(kind) = self.kind_of_first_record().if_sound()?.flatten() {
            return Ok(kind);
        }
        let mut start = Vec::new();
        self.clone().reader().take(Commit::MAGIC.len() as u64).read_to_end(&mut start)?;
        Ok(match start {
            _ if start.starts_with(GZIP_MAGIC) => Kind::Gzip,
            _ if start == Commit::MAGIC => Kind::Container,
            _ => Kind::Other,
        })
    }

    fn kind_of_first_record(&self) -> Result<Option<Kind>> {
        let first = self.excerpts_from(0).next().transpose()?;
        let Some(first) = first.filter(|first| first.offset == 0) else { return Ok(None) };
        if let Some(rendering) = segment::load_rendering(&first.stored)? {
            let is_fasta = rendering.lines().is_some_and(|it| it.has_header_at(first.bytes.start));
            return Ok(is_fasta.then_some(Kind::Other));
        }
        let Self::Stored(window) = self else { return Ok(None) };
        let decoder = window.file.decoder(&first.stored)?;
        let has_text = decoder.is_some_and(|decoder| decoder.unpacked(&first.stored).is_some());
        Ok((has_text && first.bytes.start == 0).then_some(Kind::Gzip))
    }

    /// The text inside a gzip file, if all of it is stored as text.
    pub fn stored_content(&self) -> Result<Option<Self>> {
        let Self::Stored(window) = self else { return Ok(None) };
        let Some(text) = GzipText::open(window).if_sound()?.flatten() else { return Ok(None) };
        log::debug!("reading the text of a gzip file as it is stored");
        Ok(Some(Self::Gzip(Arc::new(text))))
    }

    pub fn content(self) -> Result<Content> {
        if let Some(text) = self.stored_content()? {
            return Ok(Content::Text(text));
        }
        if self.kind()? != Kind::Gzip {
            return Ok(Content::Text(self));
        }
        let bytes = BufReader::with_capacity(BLOCK, self.reader());
        Ok(Content::Stream(Box::new(GzipReader::new(bytes))))
    }

    pub fn reader(self) -> TextReader {
        TextReader { text: self, position: 0, ahead: ReadAhead::default() }
    }
}

impl Content {
    /// A stream is first copied to an unnamed file.
    pub fn into_text(self) -> Result<Text> {
        let mut stream = match self {
            Self::Text(text) => return Ok(text),
            Self::Stream(stream) => stream,
        };
        let directory = std::env::temp_dir();
        let mut copy = tempfile::tempfile().at(&directory)?;
        let mut buffer = vec![0; BLOCK];
        while let count @ 1.. = stream.read(&mut buffer)? {
            copy.write_all(&buffer[..count]).at(&directory)?;
        }
        Text::plain(copy)
    }

    /// The content from `offset` on.
    pub fn reader_from(self, offset: u64) -> Result<Box<dyn Read>> {
        match self {
            Self::Text(text) => Ok(Box::new(TextReader { position: offset, ..text.reader() })),
            Self::Stream(mut stream) => {
                io::copy(&mut stream.by_ref().take(offset), &mut io::sink())?;
                Ok(stream)
            }
        }
    }
}

/// Reads a text in order, and has other threads decode ahead.
pub struct TextReader {
    pub text: Text,
    pub position: u64,
    ahead: ReadAhead,
}

impl Read for TextReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.text.read_at(self.position, out)?;
        if let Text::Stored(window) = &self.text {
            window.read_ahead(&mut self.ahead, self.position, count);
        }
        self.position += count as u64;
        Ok(count)
    }
}
