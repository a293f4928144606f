//! A file's text as its blocks that are not all zeros, so that holes cost nothing to copy or compare.

use std::cell::Cell;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;

use rustix::fs::{SeekFrom, Stat};
use rustix::io::Errno;
use twox_hash::XxHash3_128;

use crate::codec::BLOCK;
use crate::error::{Error, ErrorKind, Result};
use crate::format::{Attributes, Commit};
use crate::ops::observer::{Observer, Uncounted};
use crate::ops::unpack::{Allowance, Limits, Packing, unpack, unpack_stream};
use crate::store::{ReadAhead, Window};

const STEP: u64 = BLOCK as u64;

/// Where a text comes from.
pub enum Text<'a> {
    /// With its `stat` from before any of it was read.
    Plain(File, Stat),
    Stored(Window),
    /// The content of a compressed text.
    Unpacked(Box<Self>, Packing, Limits),
    /// That of a member of an archive. It can be read only once.
    Streamed(Cell<Option<Box<dyn Read + 'a>>>),
    /// A hard link in an archive has none, since it came with an earlier member.
    Missing,
}

/// Equal for equal texts, wherever their holes are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Digest {
    pub size: u64,
    hash: u128,
}

/// Is given each block with its offset.
type Visit<'a> = &'a mut dyn FnMut(u64, &[u8]) -> Result<()>;

pub fn changed() -> Error {
    Error::new(ErrorKind::Io, "it changed while it was being copied; run the command again")
}

impl Text<'_> {
    pub fn plain(file: File) -> Result<Self> {
        let stat = rustix::fs::fstat(&file)?;
        Ok(Self::Plain(file, stat))
    }

    /// The length of what is read to get it. Progress is counted in these bytes.
    pub fn source_size(&self) -> u64 {
        match self {
            Self::Plain(_, stat) => stat.st_size as u64,
            Self::Stored(text) => text.size(),
            Self::Unpacked(packed, ..) => packed.source_size(),
            // The archive counts its own progress.
            Self::Streamed(_) | Self::Missing => 0,
        }
    }

    pub fn can_be_read_twice(&self) -> bool {
        !matches!(self, Self::Streamed(_))
    }

    /// How far its source has been read, once the text has been up to `reached`.
    pub(super) fn source_position(&self, reached: u64) -> Result<u64> {
        if let Self::Unpacked(packed, ..) = self
            && let Self::Plain(file, _) = &**packed
        {
            return Ok(rustix::fs::tell(file)?);
        }
        Ok(reached.min(self.source_size()))
    }

    /// Goes through the text, and gives its size. It fails if its source has changed by the end.
    pub fn scan(
        &self,
        observer: &dyn Observer,
        mut each: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<u64> {
        let mut counted = 0;
        let size = self.visit_blocks(&mut |offset, block| {
            if block.iter().any(|&byte| byte != 0) {
                each(offset, block)?;
            }
            let position = self.source_position(offset + block.len() as u64)?;
            observer.advance(position.saturating_sub(std::mem::replace(&mut counted, position)))
        })?;
        observer.advance(self.source_size().saturating_sub(counted))?;
        if self.has_changed()? {
            return Err(changed());
        }
        Ok(size)
    }

    /// As [`Self::scan`], for a caller that compares the text afterwards.
    pub fn scan_and_digest(
        &self,
        observer: &dyn Observer,
        mut each: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<Digest> {
        let mut hash = XxHash3_128::new();
        let size = self.scan(observer, |offset, block| {
            hash.write(&offset.to_le_bytes());
            hash.write(block);
            each(offset, block)
        })?;
        Ok(Digest { size, hash: hash.finish_128() })
    }

    /// Gives the size.
    fn visit_blocks(&self, visit: Visit) -> Result<u64> {
        match self {
            Self::Plain(file, _) => scan_plain(file, visit),
            Self::Stored(text) => scan_stored(text, visit),
            _ => scan_stream(self.stream()?, visit),
        }
    }

    pub(super) fn stream(&self) -> Result<Box<dyn Read + '_>> {
        match self {
            Self::Plain(file, _) => {
                rustix::fs::seek(file, SeekFrom::Start(0))?;
                Ok(Box::new(file))
            }
            Self::Stored(text) => Ok(Box::new(text.reader())),
            Self::Unpacked(packed, packing, limits) => {
                let content = match &**packed {
                    Self::Plain(file, _) => unpack(file, *packing, limits.window)?,
                    other => unpack_stream(other.stream()?, *packing, limits.window)?,
                };
                Ok(match limits.max_ratio {
                    Some(ratio) => Allowance::new(packed.source_size(), ratio).meter(content),
                    None => content,
                })
            }
            Self::Streamed(stream) => match stream.take() {
                Some(stream) => Ok(stream),
                None => Err(Error::unsupported("a member of an archive cannot be read twice")),
            },
            Self::Missing => Err(Error::unsupported(
                "it is a hard link to a member that was not extracted, or that is compressed otherwise",
            )),
        }
    }

    pub(super) fn has_changed(&self) -> Result<bool> {
        match self {
            Self::Plain(file, before) => {
                let now = rustix::fs::fstat(file)?;
                let has_new_time = Attributes::of(&now).modified != Attributes::of(before).modified;
                // `cp -p` puts the first time back, but cannot do so with this one.
                let changed_at = |stat: &Stat| (stat.st_ctime, stat.st_ctime_nsec);
                let was_touched =
                    changed_at(&now) != changed_at(before) && now.st_nlink == before.st_nlink;
                Ok(has_new_time || was_touched || now.st_size != before.st_size)
            }
            // A pack never changes, but a store may have a writer.
            Self::Stored(text) if text.file.disk().as_file().is_none() => Ok(false),
            Self::Stored(text) => {
                let before = text.file.next_commit();
                let now = Commit::read(&text.file.disk())?;
                Ok(now.size != before.size || now.modified != before.modified)
            }
            Self::Unpacked(packed, ..) => packed.has_changed(),
            Self::Streamed(_) | Self::Missing => Ok(false),
        }
    }

    /// Reads it all without counting that as progress.
    pub fn digest(&self, observer: &dyn Observer) -> Result<Digest> {
        self.scan_and_digest(&Uncounted(observer), |_, _| Ok(()))
    }
}

/// Gives `false` at the end of the stream.
fn fill(block: &mut Vec<u8>, from: impl Read) -> Result<bool> {
    block.clear();
    Ok(from.take(STEP).read_to_end(block)? > 0)
}

fn scan_plain(file: &File, visit: Visit) -> Result<u64> {
    let metadata = file.metadata()?;
    let mut block = Vec::with_capacity(BLOCK);
    let mut offset = 0;
    let may_have_holes = metadata.blocks() * 512 < metadata.len();
    loop {
        if may_have_holes && offset % STEP == 0 {
            match rustix::fs::seek(file, SeekFrom::Data(offset)) {
                Ok(data) => offset = data / STEP * STEP,
                Err(Errno::NXIO) => return Ok(metadata.len()),
                // The filesystem cannot tell, so the holes are read.
                Err(_) => {}
            }
        }
        rustix::fs::seek(file, SeekFrom::Start(offset))?;
        if !fill(&mut block, file)? {
            return Ok(offset);
        }
        visit(offset, &block)?;
        offset += block.len() as u64;
    }
}

fn scan_stream(mut stream: impl Read, visit: Visit) -> Result<u64> {
    let mut block = Vec::with_capacity(BLOCK);
    let mut offset = 0;
    while fill(&mut block, &mut stream)? {
        visit(offset, &block)?;
        offset += block.len() as u64;
    }
    Ok(offset)
}

fn scan_stored(text: &Window, visit: Visit) -> Result<u64> {
    let mut offset = 0;
    let mut ahead = ReadAhead::default();
    while let Some(data) = text.next_data(offset)? {
        let start = data / STEP * STEP;
        let block = text.read(start, BLOCK)?;
        text.read_ahead(&mut ahead, start, block.len());
        visit(start, &block)?;
        offset = start + STEP;
    }
    Ok(text.size())
}
