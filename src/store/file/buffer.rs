//! The text of a segment that is being written. Once the engine's share of memory for such
//! segments is taken, new ones wait in unnamed files, so any number of files can be open at once.

use std::borrow::Cow;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::Result;
use crate::store::Engine;

/// Bytes that count against the engine's limit until this is dropped.
pub struct Charge(Arc<AtomicUsize>, usize);

impl Drop for Charge {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Relaxed);
    }
}

pub enum Buffer {
    Memory { text: Vec<u8>, _charge: Charge },
    Spilled { file: File, length: usize },
}

impl Buffer {
    /// A buffer that starts as `text`, in a segment of `capacity` bytes.
    pub fn new(engine: &Engine, mut text: Vec<u8>, capacity: usize) -> Result<Self> {
        let before = engine.buffered.fetch_add(capacity, Relaxed);
        let charge = Charge(engine.buffered.clone(), capacity);
        // Those that wait for an encoder have memory of their own in the budget.
        let limit = engine.budget.buffers + 3 * engine.budget.threads * capacity;
        let Some(pins) = engine.writable_pins().filter(|_| before + capacity > limit) else {
            text.reserve_exact(capacity.saturating_sub(text.len()));
            return Ok(Self::Memory { text, _charge: charge });
        };
        let file = tempfile::tempfile_in(crate::system::path_of(&pins.backing.home()?))?;
        file.write_all_at(&text, 0)?;
        Ok(Self::Spilled { file, length: text.len() })
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Memory { text, .. } => text.len(),
            Self::Spilled { length, .. } => *length,
        }
    }

    /// A gap before `offset` reads as zeros.
    pub fn write(&mut self, offset: usize, bytes: &[u8]) -> Result<()> {
        match self {
            Self::Memory { text, .. } => {
                text.resize(text.len().max(offset), 0);
                let (over, beyond) = bytes.split_at(bytes.len().min(text.len() - offset));
                text[offset..offset + over.len()].copy_from_slice(over);
                text.extend(beyond);
            }
            Self::Spilled { file, length } => {
                #[cfg(test)]
                crate::format::faults::intercept(&*file, crate::format::faults::Call::Spill)?;
                if offset > *length {
                    // A truncation, or a write that failed, may have left bytes in the gap.
                    file.set_len(*length as u64)?;
                }
                file.write_all_at(bytes, offset as u64)?;
                *length = (*length).max(offset + bytes.len());
            }
        }
        Ok(())
    }

    pub fn truncate(&mut self, new_length: usize) {
        match self {
            Self::Memory { text, .. } => text.truncate(new_length),
            Self::Spilled { length, .. } => *length = new_length.min(*length),
        }
    }

    /// The text in `range`, as far as the buffer has it.
    pub fn read(&self, range: std::ops::Range<usize>) -> Result<Cow<'_, [u8]>> {
        let range = range.start.min(self.len())..range.end.min(self.len());
        Ok(match self {
            Self::Memory { text, .. } => Cow::Borrowed(&text[range]),
            Self::Spilled { file, .. } => {
                let mut text = vec![0; range.len()];
                file.read_exact_at(&mut text, range.start as u64)?;
                Cow::Owned(text)
            }
        })
    }
}
