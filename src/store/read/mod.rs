//! The text of stored segments, a block at a time, and decoding ahead of a reader that goes in order.

use std::sync::{Arc, Weak};

use super::pool::Pool;
use super::segment::{self, Cell, Records, StoredSegment, Text};
use crate::codec::BLOCK;
use crate::error::{Error, Result};
use crate::format::DEFAULT_SEGMENT_SIZE;
use crate::system::locks::Mutex;

/// One block of a segment. It is at least as long as the segment's entry needs.
pub fn block(records: &Records, stored: &StoredSegment, block: u64) -> Result<Text> {
    if stored.entry.is_lost(block) {
        return Err(Error::damaged("this range was lost to damage before a repair"));
    }
    let text = match records.blocks.get(stored, block) {
        Some(text) => text,
        None if !stored.has_record() => Arc::new(vec![0; BLOCK]),
        None => stored
            .disk
            .mending(|| segment::decoder(records, stored)?.block(records, stored, block))?,
    };
    if (text.len() as u64) < (stored.length - block * BLOCK as u64).min(BLOCK as u64) {
        return Err(Error::damaged("a segment is shorter than its index says"));
    }
    Ok(text)
}

/// Appends the whole text that a segment's entry stands for to the empty `text`.
pub fn segment_text(records: &Records, stored: &StoredSegment, text: &mut Vec<u8>) -> Result<()> {
    for number in 0..stored.length.div_ceil(BLOCK as u64) {
        text.extend(&*block(records, stored, number)?);
        records.blocks.forget(stored, number);
    }
    text.truncate(stored.length as usize);
    Ok(())
}

/// Puts blocks into the cache in one go, which is faster than one by one. Errors are left for a reader.
pub fn decode_blocks(
    records: &Records,
    stored: &StoredSegment,
    mut blocks: impl Iterator<Item = u64>,
) {
    if let Ok(decoder) = segment::decoder(records, stored) {
        decoder.prefetch(records, stored, &mut blocks);
    }
}

/// The threads that decode what readers will soon want.
pub struct Prefetcher {
    records: Arc<Records>,
    threads: Pool<()>,
}

impl Prefetcher {
    pub fn new(records: Arc<Records>) -> Self {
        Self { threads: Pool::new("decoder", records.budget.threads), records }
    }

    /// Starts on a segment, unless the threads are behind. If it `is_slow`, all work on it at once.
    pub fn start(&self, stored: &StoredSegment, first_block: u64, is_slow: bool) {
        if stored.length > DEFAULT_SEGMENT_SIZE || stored.entry.lost != 0 {
            return;
        }
        // The job holds its cells weakly, so that it skips blocks that were read and dropped meanwhile.
        let reserve = |block| Some((block, self.records.blocks.reserve(stored, block)?));
        let cells: Vec<(u64, Weak<Cell>)> =
            (first_block..stored.length.div_ceil(BLOCK as u64)).filter_map(reserve).collect();
        let jobs = cells.len().min(if is_slow { self.records.budget.threads } else { 1 });
        let cells = Arc::new(Mutex::<_>::new(cells.into_iter()));
        for _ in 0..jobs {
            let records = self.records.clone();
            let stored = stored.clone();
            let cells = cells.clone();
            // Errors are left for the reader to meet.
            self.threads.offer(move |()| {
                let next = || cells.lock().find(|(_, cell)| cell.strong_count() > 0);
                decode_blocks(&records, &stored, std::iter::from_fn(next).map(|(block, _)| block));
            });
        }
    }
}
