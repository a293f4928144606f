//! Decoders of the paper's methods that stand in the middle of their streams. Each may take much
//! memory, so there are few.

use super::blocks::BlockKey;
use crate::codec::{Method, paper};
use crate::format::FrameReader;
use crate::store::budget::Budget;
use crate::system::locks::{Mutex, MutexGuard, rank};

/// A decoder, and the block that it gives next.
pub struct Cursor {
    pub next: BlockKey,
    pub decoder: paper::Decoder<FrameReader>,
}

pub struct Cursors {
    slots: Vec<Mutex<Option<Cursor>, rank::Cursor>>,
    /// The most that one decoder may take.
    pub memory: usize,
}

impl Cursors {
    pub fn within(budget: &Budget) -> Self {
        let usual = paper::working_memory(Method::Plain, budget.segment_size).max(1);
        let count = (budget.paper_decoders as u64 / usual).clamp(1, budget.threads as u64) as usize;
        Self {
            slots: (0..count).map(|_| Mutex::default()).collect(),
            memory: budget.paper_decoders / count,
        }
    }

    /// One decoder at a time, which takes what its file needs.
    pub fn unbounded() -> Self {
        Self { slots: vec![Mutex::default()], memory: usize::MAX }
    }

    /// A record always uses the same slot, so that readers of a long one share its progress.
    pub fn lock(&self, record_checksum: u32) -> MutexGuard<'_, Option<Cursor>> {
        self.slots[record_checksum as usize % self.slots.len()].lock()
    }

    /// Frees those that are not in use.
    pub fn clear(&self) {
        self.slots.iter().filter_map(Mutex::try_lock).for_each(|mut slot| *slot = None);
    }
}
