//! Short reads of a text, which decode no more than they give.
//!
//! Every stored byte that such a read uses has passed its record's checksum, but the checksum of
//! the text covers a whole block. Only that one shows that a source is the file that was drawn on.
//! So a range that reaches into another file for the first time is read as whole blocks.

use rustc_hash::FxHashSet;

use super::excerpt::Excerpt;
use super::text::Text;
use crate::codec::BLOCK;
use crate::error::{Error, ErrorKind, IfSound, Result};
use crate::ids::FileKey;
use crate::store::segment;
use crate::system::locks::RwLock;

/// From this length on, whole blocks cost little more, and may serve the next range too.
const LONG_RANGE: usize = BLOCK / 4;

pub struct Ranges {
    text: Text,
    /// The other files that a block has drawn on and then passed its checksum.
    proven: RwLock<FxHashSet<FileKey>>,
}

impl Ranges {
    pub fn new(text: Text) -> Self {
        Self { text, proven: RwLock::default() }
    }

    /// Fills `out` with the text from `offset` on.
    pub fn read(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        // Whole blocks meet the same damage, and parity may mend it there.
        let Some(sources) = self.read_short(offset, out).if_sound()?.flatten() else {
            return self.read_blocks(offset, out);
        };
        if !self.proven.read().is_superset(&sources) {
            self.read_blocks(offset, out)?;
            self.proven.write().extend(sources);
        }
        Ok(())
    }

    /// Gives the other files that it drew on, or `None` if the range needs whole blocks.
    fn read_short(&self, offset: u64, out: &mut [u8]) -> Result<Option<FxHashSet<FileKey>>> {
        let Some(records) = self.text.records().filter(|_| out.len() < LONG_RANGE) else {
            return Ok(None);
        };
        let Some(excerpt) = self.text.excerpts_from(offset).next().transpose()? else {
            return Ok(None);
        };
        let Excerpt { stored, bytes, .. } = &excerpt;
        if offset < excerpt.offset || offset + out.len() as u64 > excerpt.end() {
            return Ok(None);
        }
        let inside = bytes.start + offset - excerpt.offset;
        segment::read_unchecked(records, stored, inside, out)
    }

    fn read_blocks(&self, mut offset: u64, mut out: &mut [u8]) -> Result<()> {
        while !out.is_empty() {
            let count = self.text.read_at(offset, out)?;
            if count == 0 {
                return Err(Error::new(ErrorKind::Busy, "it has become shorter while it was read"));
            }
            offset += count as u64;
            out = &mut out[count..];
        }
        Ok(())
    }
}
