//! The decoded text of stored segments, a block at a time, with a cache and decoding ahead.

use std::sync::{Arc, OnceLock, Weak};

use parking_lot::Mutex;

use super::budget::Budget;
use super::cache::Cache;
use super::engine::Engine;
use super::paper::PaperHead;
use super::pool::Pool;
use super::shelf::{FileLoader, Stored};
use crate::codec::span::{Rendering, Resolver};
use crate::codec::{BLOCK, Method, paper};
use crate::error::{Error, Result};
use crate::format::{DEFAULT_SEGMENT_SIZE, FrameReader, Record};
use crate::ids::Address;

/// Blocks in a segment of the usual size.
const USUAL_BLOCKS: u64 = DEFAULT_SEGMENT_SIZE / BLOCK as u64;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct BlockKey {
    record: Address,
    checksum: u32,
    block: u64,
}

fn key(stored: &Stored, block: u64) -> BlockKey {
    BlockKey { record: stored.address(), checksum: stored.entry.checksum, block }
}

/// Whoever comes first decodes the block, and the others wait.
type Cell = OnceLock<Result<Arc<Vec<u8>>>>;

/// A decoder of the paper's methods, and the block that it gives next.
struct Cursor {
    next: BlockKey,
    decoder: paper::Decoder<FrameReader>,
}

/// The engine's part that turns segments into text.
pub struct Texts {
    blocks: Cache<BlockKey, Arc<Cell>>,
    decoders: Pool<()>,
    /// A record always uses the same one, so that readers of a long one share its progress.
    cursors: Vec<Mutex<Option<Cursor>>>,
    cursor_memory: usize,
}

impl Texts {
    pub fn new(budget: &Budget) -> Self {
        let usual = paper::working_memory(Method::Plain, budget.segment_size).max(1);
        let cursors =
            (budget.paper_decoders as u64 / usual).clamp(1, budget.threads as u64) as usize;
        Self {
            blocks: Cache::new(budget.blocks),
            decoders: Pool::new("decoder", budget.threads),
            cursors: (0..cursors).map(|_| Mutex::default()).collect(),
            cursor_memory: budget.paper_decoders / cursors,
        }
    }

    /// Lets the paper's decoders take what their files need, one at a time.
    pub fn without_memory_limit(self) -> Self {
        Self { cursors: vec![Mutex::default()], cursor_memory: usize::MAX, ..self }
    }

    pub fn clear(&self) {
        self.blocks.clear();
        self.cursors.iter().for_each(|cursor| *cursor.lock() = None);
    }

    /// Drops a block that the kernel now caches.
    pub fn forget(&self, stored: &Stored, block: u64) {
        self.blocks.remove(&key(stored, block));
    }
}

impl Engine {
    /// One block of a segment. It is at least as long as the segment's entry needs.
    pub(super) fn block(&self, stored: &Stored, block: u64) -> Result<Arc<Vec<u8>>> {
        if stored.entry.is_lost(block) {
            return Err(Error::damaged("this range was lost to damage before a repair"));
        }
        let text = match self.cached(stored, block) {
            // A repair leaves an entry with no record where it saved nothing but zeros.
            None if stored.entry.extent.length == 0 => Arc::new(vec![0; BLOCK]),
            Some(text) => text,
            None => match stored.rendering(self)? {
                Ok(rendering) => self.span_block(stored, &rendering, block)?,
                Err(record) => self.paper_block(stored, &record, block)?,
            },
        };
        if (text.len() as u64) < (stored.length - block * BLOCK as u64).min(BLOCK as u64) {
            return Err(Error::damaged("a segment is shorter than its index says"));
        }
        Ok(text)
    }

    /// The whole text that a segment's entry stands for.
    pub(super) fn segment_text(&self, stored: &Stored, text: &mut Vec<u8>) -> Result<()> {
        for block in 0..stored.length.div_ceil(BLOCK as u64) {
            text.extend(&*self.block(stored, block)?);
            self.texts.forget(stored, block);
        }
        text.truncate(stored.length as usize);
        Ok(())
    }

    fn cached(&self, stored: &Stored, block: u64) -> Option<Arc<Vec<u8>>> {
        self.texts.blocks.get(&key(stored, block))?.get()?.as_ref().ok().cloned()
    }

    fn shelf<'a>(&'a self, stored: &'a Stored) -> FileLoader<'a> {
        FileLoader { engine: self, file: stored.file, disk: &stored.disk, top: Some(stored) }
    }

    fn span_block(
        &self,
        stored: &Stored,
        rendering: &Rendering,
        block: u64,
    ) -> Result<Arc<Vec<u8>>> {
        let (cell, _) = self.texts.blocks.get_or_default(key(stored, block), BLOCK);
        let shelf = self.shelf(stored);
        let text = cell
            .get_or_init(|| decode(&mut Resolver::new(&shelf), stored, rendering, block))
            .clone();
        text.inspect_err(|_| self.texts.forget(stored, block))
    }

    fn paper_block(&self, stored: &Stored, record: &Record, block: u64) -> Result<Arc<Vec<u8>>> {
        self.parts.set_limit(self.budget.sources - self.budget.paper_decoders);
        let cursors = &self.texts.cursors;
        let mut slot = cursors[stored.entry.checksum as usize % cursors.len()].lock();
        if let Some(text) = self.cached(stored, block) {
            return Ok(text);
        }
        let head = PaperHead::read(record)?;
        let at_record = |error: Error| {
            error.during(format_args!("segment at byte {}", stored.entry.extent.offset))
        };
        let mut cursor = if let Some(cursor) =
            slot.take().filter(|cursor| cursor.next == key(stored, cursor.next.block.min(block)))
        {
            cursor
        } else {
            let stream = head.stream(stored.disk.clone(), record);
            Cursor {
                next: key(stored, 0),
                decoder: paper::Decoder::new(
                    head.method,
                    stream,
                    head.text_length,
                    self.texts.cursor_memory,
                )?,
            }
        };
        loop {
            let number = cursor.next.block;
            let mut text = vec![
                0;
                head.text_length.saturating_sub(number * BLOCK as u64).min(BLOCK as u64)
                    as usize
            ];
            if text.is_empty() {
                return Err(Error::damaged("a segment is shorter than its index says"));
            }
            let mut filled = 0;
            while filled < text.len() {
                filled += cursor.decoder.read(&mut text[filled..]).map_err(at_record)?.max(1);
            }
            let text = Arc::new(text);
            cursor.next.block += 1;
            if number + USUAL_BLOCKS > block {
                self.texts.blocks.put(
                    key(stored, number),
                    Arc::new(Ok(text.clone()).into()),
                    BLOCK,
                );
            }
            if number == block {
                *slot = Some(cursor).filter(|_| (block + 1) * (BLOCK as u64) < head.text_length);
                return Ok(text);
            }
        }
    }

    /// Starts to decode a segment that a sequential reader will soon want.
    pub(super) fn decode_ahead(self: &Arc<Self>, stored: Stored, first_block: u64) {
        let blocks = stored.length.div_ceil(BLOCK as u64);
        if blocks > USUAL_BLOCKS || stored.entry.lost != 0 {
            return;
        }
        // The job holds its cells weakly, so that it skips blocks that were read and dropped meanwhile.
        let new_cell = |block| match self.texts.blocks.get_or_default(key(&stored, block), BLOCK) {
            (cell, true) => Some((block, Arc::downgrade(&cell))),
            (_, false) => None,
        };
        let cells: Vec<(u64, Weak<Cell>)> = (first_block..blocks).filter_map(new_cell).collect();
        let engine = self.clone();
        if !cells.is_empty() {
            self.texts.decoders.offer(move |()| engine.fill(&stored, &cells));
        }
    }

    /// Errors are left for the reader to meet.
    fn fill(&self, stored: &Stored, cells: &[(u64, Weak<Cell>)]) {
        let Ok(rendering) = stored.rendering(self) else { return };
        let shelf = self.shelf(stored);
        let mut resolver = Resolver::new(&shelf);
        for (block, cell) in
            cells.iter().filter_map(|(block, cell)| Some((*block, cell.upgrade()?)))
        {
            match &rendering {
                Ok(rendering) => {
                    _ = cell.get_or_init(|| decode(&mut resolver, stored, rendering, block));
                }
                Err(record) => drop(self.paper_block(stored, record, block)),
            }
        }
    }
}

fn decode(
    resolver: &mut Resolver,
    stored: &Stored,
    rendering: &Rendering,
    block: u64,
) -> Result<Arc<Vec<u8>>> {
    let mut text = Vec::new();
    resolver.read_block(stored.address(), rendering, block as usize, &mut text)?;
    Ok(Arc::new(text))
}
