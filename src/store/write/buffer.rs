//! The text of a segment that is being written. Once the share of memory for such
//! segments is taken, new ones wait in unnamed files, so any number of files can be open at once.

use std::borrow::Cow;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::error::Result;
use crate::store::backing::Backing;
use crate::store::budget::Budget;

/// Bytes that count against the limit until this is dropped.
pub struct Charge(Arc<AtomicUsize>, usize);

impl Drop for Charge {
    fn drop(&mut self) {
        self.0.fetch_sub(self.1, Relaxed);
    }
}

pub enum Buffer {
    Memory { text: Vec<u8>, _charge: Charge },
    Spilled { file: File, length: usize, is_local: bool },
}

/// Gives out buffers.
pub struct Buffers {
    /// Bytes of buffers in memory.
    pub in_memory: Arc<AtomicUsize>,
    share: usize,
    threads: usize,
    /// Where the others wait. Without a store, all stay in memory.
    backing: Option<Arc<Backing>>,
}

impl Buffers {
    pub fn new(budget: &Budget, backing: Option<Arc<Backing>>) -> Self {
        Self { in_memory: Arc::default(), share: budget.buffers, threads: budget.threads, backing }
    }

    /// A buffer that starts as `text`, and can grow to `capacity` bytes.
    pub fn take(&self, mut text: Vec<u8>, capacity: usize) -> Result<Buffer> {
        let before = self.in_memory.fetch_add(capacity, Relaxed);
        let charge = Charge(self.in_memory.clone(), capacity);
        // Those that wait for an encoder have memory of their own in the budget.
        let limit = self.share + 3 * self.threads * capacity;
        if before + capacity > limit
            && let Some(backing) = &self.backing
        {
            let file = tempfile::tempfile_in(crate::system::path_of(&backing.home()?))?;
            file.write_all_at(&text, 0)?;
            let is_local = backing.durability.is_local();
            return Ok(Buffer::Spilled { file, length: text.len(), is_local });
        }
        text.reserve_exact(capacity.saturating_sub(text.len()));
        Ok(Buffer::Memory { text, _charge: charge })
    }
}

impl Buffer {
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
            Self::Spilled { file, length, .. } => {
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
            Self::Spilled { file, is_local, .. } => {
                // A write that failed in the background would read as zeros, and be stored as such.
                if !is_local {
                    file.sync_data()?;
                }
                let mut text = vec![0; range.len()];
                file.read_exact_at(&mut text, range.start as u64)?;
                Cow::Owned(text)
            }
        })
    }
}
