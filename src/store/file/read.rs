//! Reading a file: from write buffers, stored segments and holes.

use std::ops::Range;
use std::sync::Arc;

use super::state::{Dirty, StoredFile};
use crate::codec::BLOCK;
use crate::error::Result;
use crate::ids::SegmentNumber;
use crate::store::read;
use crate::store::segment::StoredSegment;

/// A range of a buffer that may be shared with the cache.
pub struct Bytes(Arc<Vec<u8>>, Range<usize>);

impl std::ops::Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0[self.1.clone()]
    }
}

impl From<Vec<u8>> for Bytes {
    fn from(bytes: Vec<u8>) -> Self {
        let length = bytes.len();
        Self(Arc::new(bytes), 0..length)
    }
}

/// What one reader has done, which tells whether to decode ahead of it.
#[derive(Default)]
pub struct ReadAhead {
    /// Where the reader has got to, and how much it read in a row to get there.
    reached: u64,
    streak: u64,
    /// The first segment that was not handed to the decoders yet.
    next: SegmentNumber,
    /// Whether the blocks are slow to decode where the reader began.
    is_slow: Option<bool>,
}

impl StoredFile {
    /// Reads `count` bytes, or fewer only at the end of the file.
    pub fn read(&self, offset: u64, count: usize) -> Result<Bytes> {
        self.engine.note_work();
        let first = self.read_some(offset, count)?;
        if first.len() == count || first.is_empty() {
            return Ok(first);
        }
        let mut bytes = Vec::with_capacity(count);
        let mut portion = first;
        while !portion.is_empty() {
            bytes.extend(&*portion);
            portion = self.read_some(offset + bytes.len() as u64, count - bytes.len())?;
        }
        Ok(bytes.into())
    }

    /// Reads up to `count` bytes that lie in one block.
    pub fn read_some(&self, offset: u64, count: usize) -> Result<Bytes> {
        loop {
            match self.read_some_here(offset, count) {
                Err(_) if self.follow_successor().unwrap_or(false) => {}
                read => return read,
            }
        }
    }

    fn read_some_here(&self, offset: u64, count: usize) -> Result<Bytes> {
        let mut failed: Option<StoredSegment> = None;
        loop {
            let mut state = self.state.lock();
            let (segment, inside) = state.container.locate(offset);
            let block = inside / BLOCK as u64;
            let start = inside as usize % BLOCK;
            let to_end =
                state.size.saturating_sub(offset).min(state.container.segment_size() - inside);
            let count = count.min(to_end.min((BLOCK - start) as u64) as usize);
            let padded = |mut bytes: Vec<u8>| {
                bytes.resize(count, 0);
                Ok(bytes.into())
            };
            let range = inside as usize..inside as usize + count;
            let stored = match state.dirty.get(&segment) {
                _ if count == 0 => None,
                Some(Dirty::Open(open)) => return padded(open.buffer.read(range)?.into_owned()),
                Some(Dirty::Encoding(buffer)) => return padded(buffer.read(range)?.into_owned()),
                None => state.container.entry(segment)?.map(|entry| state.stored(segment, entry)),
            };
            drop(state);
            let Some(stored) = stored.filter(|stored| inside < stored.length) else {
                return padded(Vec::new());
            };
            match read::block(&self.engine.records, &stored, block) {
                Ok(text) => {
                    let end =
                        start + count.min((stored.length - inside).min(BLOCK as u64) as usize);
                    if end == text.len() {
                        self.engine.records.blocks.forget(&stored, block);
                    }
                    return Ok(Bytes(text, start..end));
                }
                // A write may have replaced the segment and used its place again meanwhile.
                Err(error) if failed.is_some_and(|failed| failed.entry == stored.entry) => {
                    return Err(error);
                }
                Err(_) => failed = Some(stored),
            }
        }
    }

    /// Notes a read, and starts to decode what follows it if the reader goes through the file in order.
    pub fn read_ahead(&self, reader: &mut ReadAhead, offset: u64, count: usize) {
        self.read_ahead_within(&(0..u64::MAX), reader, offset, count);
    }

    /// The same for a reader whose file is only the range `within` of this one.
    pub fn read_ahead_within(
        &self,
        within: &Range<u64>,
        reader: &mut ReadAhead,
        offset: u64,
        count: usize,
    ) {
        // The kernel's requests overtake each other a little.
        const SLACK: u64 = 2 * BLOCK as u64;
        let end = offset + count as u64;
        if offset.abs_diff(reader.reached) > SLACK {
            *reader = ReadAhead::default();
        }
        reader.reached = reader.reached.max(end);
        reader.streak += count as u64;
        if reader.reached >= within.end || (reader.streak < SLACK && offset > within.start) {
            return;
        }
        // A download is a few slow blocks long, so it cannot wait for a streak.
        let is_slow = *reader.is_slow.get_or_insert_with(|| self.is_slow_at(offset));
        if reader.streak < SLACK && !is_slow {
            return;
        }
        let budget = &self.engine.budget;
        let distance = (2 * reader.streak.max(SLACK)).min(budget.blocks as u64 / 4);
        let mut state = self.state.lock();
        let (first, inside) = state.container.locate(reader.reached);
        let (last, _) = state.container.locate((reader.reached + distance).min(within.end - 1));
        let mut ahead = Vec::new();
        for number in
            (first.max(reader.next).0..=last.0).take(2 * budget.threads).map(SegmentNumber)
        {
            reader.next = number.next();
            if let (Ok(Some(entry)), false) =
                (state.container.entry(number), state.dirty.contains_key(&number))
            {
                ahead.push((
                    state.stored(number, entry),
                    if number == first { inside.div_ceil(BLOCK as u64) } else { 0 },
                ));
            }
        }
        drop(state);
        for (stored, first_block) in ahead {
            self.engine.prefetcher.start(&stored, first_block, is_slow);
        }
    }

    /// Errors are left for the read to meet.
    fn is_slow_at(&self, offset: u64) -> bool {
        let (segment, _) = self.state.lock().container.locate(offset);
        let stored = self.next_stored(segment).ok().flatten();
        stored
            .and_then(|stored| self.decoder(&stored).ok()?)
            .is_some_and(|decoder| decoder.is_slow())
    }

    /// The first offset from `offset` on that is not in a hole. Text that waits to be stored is data.
    pub fn next_data(&self, offset: u64) -> Result<Option<u64>> {
        let mut state = self.state.lock();
        let (from, _) = state.container.locate(offset);
        let dirty = state.dirty.range(from..).next().map(|(segment, _)| *segment);
        let stored = state.container.next_entry(from)?.map(|(segment, _)| segment);
        let start = dirty
            .into_iter()
            .chain(stored)
            .min()
            .map(|segment| offset.max(segment.0 * state.container.segment_size()));
        Ok(start.filter(|&start| start < state.size))
    }

    /// The first offset from `offset` on that is in a hole, or else the size.
    pub fn next_hole(&self, offset: u64) -> Result<u64> {
        let mut state = self.state.lock();
        let (mut segment, _) = state.container.locate(offset);
        while state.dirty.contains_key(&segment) || state.container.entry(segment)?.is_some() {
            segment = segment.next();
        }
        Ok(segment.0.saturating_mul(state.container.segment_size()).max(offset).min(state.size))
    }
}
