//! A file's text as its blocks that are not all zeros, so that holes cost nothing to copy or compare.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;

use rustix::fs::SeekFrom;
use rustix::io::Errno;
use twox_hash::XxHash3_128;

use super::observer::{Observer, Uncounted};
use super::unpack::{Packing, unpack};
use crate::codec::BLOCK;
use crate::error::Result;
use crate::store::{ReadAhead, StoredFile};

const STEP: u64 = BLOCK as u64;

/// Where a text comes from.
#[derive(Clone, Copy)]
pub enum Text<'a> {
    Plain(&'a File),
    /// With the most memory that its window may take.
    Packed(&'a File, Packing, u64),
    Stored(&'a StoredFile),
}

/// Equal for equal texts, wherever their holes are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Digest {
    pub size: u64,
    hash: u128,
}

/// Is given each block with its offset.
type Visit<'a> = &'a mut dyn FnMut(u64, &[u8]) -> Result<()>;

impl Text<'_> {
    /// Goes through the text. Progress is counted in bytes of the file that is read.
    pub fn scan(
        self,
        observer: &dyn Observer,
        mut each: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<Digest> {
        let (mut hash, mut counted) = (XxHash3_128::new(), 0);
        let mut count = |reached: u64| {
            let reached = match self {
                Self::Packed(file, ..) => rustix::fs::tell(file)?,
                _ => reached,
            };
            observer.advance(reached.saturating_sub(std::mem::replace(&mut counted, reached)))
        };
        let visit: Visit = &mut |offset, block| {
            if block.iter().any(|&byte| byte != 0) {
                hash.write(&offset.to_le_bytes());
                hash.write(block);
                each(offset, block)?;
            }
            count(offset + block.len() as u64)
        };
        let size = match self {
            Self::Plain(file) => scan_plain(file, visit),
            Self::Packed(file, packing, window) => {
                scan_stream(unpack(file, packing, window)?, visit)
            }
            Self::Stored(file) => scan_stored(file, visit),
        }?;
        count(size)?;
        Ok(Digest { size, hash: hash.finish_128() })
    }

    /// Reads it all without counting that as progress.
    pub fn digest(self, observer: &dyn Observer) -> Result<Digest> {
        self.scan(&Uncounted(observer), |_, _| Ok(()))
    }
}

/// Gives `false` at the end of the stream.
fn fill(block: &mut Vec<u8>, from: impl Read) -> Result<bool> {
    block.clear();
    Ok(from.take(STEP).read_to_end(block)? > 0)
}

fn scan_plain(file: &File, visit: Visit) -> Result<u64> {
    let (metadata, mut block, mut offset) = (file.metadata()?, Vec::with_capacity(BLOCK), 0);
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
    let (mut block, mut offset) = (Vec::with_capacity(BLOCK), 0);
    while fill(&mut block, &mut stream)? {
        visit(offset, &block)?;
        offset += block.len() as u64;
    }
    Ok(offset)
}

fn scan_stored(file: &StoredFile, visit: Visit) -> Result<u64> {
    let (mut offset, mut ahead) = (0, ReadAhead::default());
    while let Some(data) = file.next_data(offset)? {
        let start = data / STEP * STEP;
        let block = file.read(start, BLOCK)?;
        file.read_ahead(&mut ahead, start, block.len());
        visit(start, &block)?;
        offset = start + STEP;
    }
    Ok(file.size())
}
