//! A source's symbols, resolved once and kept packed.
//!
//! The early genomes of a collection lie under every later one, and following their spans again and
//! again would be most of the work. So a source is flattened once it has cost about as much as
//! flattening does. That at most doubles the work on a source that is never used again.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// Work is counted in symbols copied. One visit, with its searches and cache misses, is estimated
/// to cost as much as this many. A higher figure flattens more sources, and takes more memory.
pub const VISIT_COST: u32 = 2048;
/// Flattening costs about this much for each byte that it gives, most of it in fresh memory.
const FLATTENING_COST: u32 = 32;

pub struct Flat {
    pub packed: Vec<u8>,
    /// The most hops that any of its bases lies from its literal.
    pub hops: u8,
}

/// A segment's flat form, and the work that counts towards making it.
#[derive(Default)]
pub struct FlatCache {
    pub flat: OnceLock<Flat>,
    work: AtomicU32,
}

impl FlatCache {
    /// Counts work, and tells the one caller that should flatten now.
    pub fn is_due_after(&self, work: u32, packed_length: usize) -> bool {
        let cost = FLATTENING_COST * packed_length as u32 + 64 * VISIT_COST;
        self.work.load(Relaxed) < cost
            && (cost.saturating_sub(work)..cost).contains(&self.work.fetch_add(work, Relaxed))
    }
}
