//! The cache of decoded text, a block at a time.

use std::sync::{Arc, OnceLock, Weak};

use super::stored::StoredSegment;
use crate::codec::BLOCK;
use crate::error::Result;
use crate::ids::Address;
use crate::store::cache::Cache;

/// The text of one block.
pub type Text = Arc<Vec<u8>>;

/// Whoever comes first decodes the block, and the others wait.
pub type Cell = OnceLock<Result<Text>>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct BlockKey {
    record: Address,
    checksum: u32,
    pub block: u64,
}

impl BlockKey {
    pub fn new(stored: &StoredSegment, block: u64) -> Self {
        Self { record: stored.address(), checksum: stored.entry.checksum, block }
    }
}

pub struct Blocks(Cache<BlockKey, Arc<Cell>>);

impl Blocks {
    pub fn new(bytes: usize) -> Self {
        Self(Cache::new(bytes))
    }

    pub fn get(&self, stored: &StoredSegment, block: u64) -> Option<Text> {
        self.0.get(&BlockKey::new(stored, block))?.get()?.as_ref().ok().cloned()
    }

    pub fn get_or_decode(
        &self,
        stored: &StoredSegment,
        block: u64,
        decode: impl FnOnce() -> Result<Vec<u8>>,
    ) -> Result<Text> {
        let (cell, _) = self.0.get_or_default(BlockKey::new(stored, block), BLOCK);
        let text = cell.get_or_init(|| decode().map(Arc::new)).clone();
        text.inspect_err(|_| self.forget(stored, block))
    }

    pub fn put(&self, stored: &StoredSegment, block: u64, text: Text) {
        self.0.put(BlockKey::new(stored, block), Arc::new(Ok(text).into()), BLOCK);
    }

    /// Makes room for a block that nobody has asked for yet. The result lives until it is dropped.
    pub fn reserve(&self, stored: &StoredSegment, block: u64) -> Option<Weak<Cell>> {
        let (cell, is_new) = self.0.get_or_default(BlockKey::new(stored, block), BLOCK);
        is_new.then(|| Arc::downgrade(&cell))
    }

    /// Drops a block that will not be asked for again, as when the kernel caches it.
    pub fn forget(&self, stored: &StoredSegment, block: u64) {
        self.0.remove(&BlockKey::new(stored, block));
    }

    pub fn clear(&self) {
        self.0.clear();
    }
}
