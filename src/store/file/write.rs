//! Changing a file. Text collects in buffers, and full segments go to the encoders.

use std::sync::Arc;

use rustix::io::Errno;

use super::encode::open_segments;
use super::state::{Dirty, Locked, OpenSegment, StoredFile};
use crate::error::{Error, Result};
use crate::format::{DEFAULT_SEGMENT_SIZE, MAX_SIZE};
use crate::ids::SegmentNumber;
use crate::store::read;
use crate::store::write::Buffer;
use crate::system;
use crate::system::locks::MutexGuard;

/// How many segments of one file may be partly written at once. A download in so many parallel
/// ranges then encodes nothing twice.
const OPEN_SEGMENTS: usize = 16;

impl StoredFile {
    /// Writes at `offset`, or at the end if there is none.
    pub fn write(self: &Arc<Self>, offset: Option<u64>, bytes: &[u8]) -> Result<()> {
        let _writing = self.writing.lock();
        let mut state = self.begin_change()?;
        let offset = offset.unwrap_or(state.size);
        if offset.saturating_add(bytes.len() as u64) > MAX_SIZE {
            return Err(Errno::FBIG.into());
        }
        self.write_locked(&mut state, offset, bytes)
    }

    /// A failure to store earlier text comes back here, unless another try succeeds.
    fn begin_change(self: &Arc<Self>) -> Result<Locked<'_>> {
        self.engine.note_work();
        let mut state = self.state.lock();
        if state.failure.is_some() {
            self.store_all(&mut state)?;
        }
        let segment_size = self.engine.budget.segment_size;
        if state.dirty.is_empty() {
            state.container.propose_segment_size(segment_size);
        }
        if state.container.segment_size() > segment_size.max(DEFAULT_SEGMENT_SIZE) {
            self.resegment(&mut state)?;
        }
        state.modified = Some(system::now());
        Ok(state)
    }

    fn write_locked(
        self: &Arc<Self>,
        state: &mut Locked,
        mut offset: u64,
        mut bytes: &[u8],
    ) -> Result<()> {
        let segment_size = state.container.segment_size();
        while !bytes.is_empty() {
            let (segment, inside) = state.container.locate(offset);
            let (part, rest) = bytes.split_at(bytes.len().min((segment_size - inside) as usize));
            self.wait_for(state, |other| other == segment);
            state.writes += 1;
            let now = state.writes;
            if let Some(Dirty::Open(open)) = state.dirty.get_mut(&segment) {
                open.written = now;
                open.unchanged = open.unchanged.min(inside);
                open.buffer.write(inside as usize, part)?;
            } else {
                let replaced = if inside == 0 { part.len() as u64 } else { 0 };
                let mut buffer = self.new_buffer(state, segment, replaced)?;
                let unchanged = inside.min(buffer.len() as u64);
                // Until this succeeds, the buffer may lack the text that it is to replace.
                buffer.write(inside as usize, part)?;
                state
                    .dirty
                    .insert(segment, Dirty::Open(OpenSegment { buffer, written: now, unchanged }));
            }
            offset += part.len() as u64;
            bytes = rest;
            state.size = state.size.max(offset);
            if offset.is_multiple_of(segment_size) {
                self.submit(state, segment);
            }
        }
        Ok(())
    }

    /// A buffer with a stored segment's text. Its first `replaced` bytes need not be decoded.
    fn new_buffer(
        self: &Arc<Self>,
        state: &mut Locked,
        segment: SegmentNumber,
        replaced: u64,
    ) -> Result<Buffer> {
        if open_segments(state).count() >= OPEN_SEGMENTS
            && let Some((_, stalest)) = open_segments(state).min()
        {
            self.submit(state, stalest);
        }
        let capacity = state.container.segment_size() as usize;
        let old = state.container.entry(segment)?.map(|entry| state.stored(segment, entry));
        let mut text = Vec::new();
        if let Some(old) = old.filter(|old| old.length > replaced) {
            text.reserve_exact(capacity);
            MutexGuard::unlocked(state, || {
                read::segment_text(&self.engine.records, &old, &mut text)
            })?;
        }
        self.engine.buffers.take(text, capacity)
    }

    /// Sets the size. A file that is emptied is committed at once, so that its space comes back.
    pub fn truncate(self: &Arc<Self>, size: u64) -> Result<()> {
        let _writing = self.writing.lock();
        let mut state = self.state.lock();
        if size > MAX_SIZE {
            return Err(Errno::FBIG.into());
        }
        if size == 0 {
            self.wait_for(&mut state, |_| true);
            return self.empty(&mut state, system::now());
        }
        state.modified = Some(system::now());
        if size < state.size {
            self.wait_for(&mut state, |_| true);
            // First, so that a failure drops no text that was written.
            state.container.truncate(size)?;
            let (last, kept) = state.container.locate(size);
            state.dirty.retain(|&segment, _| segment < last || (segment == last && kept > 0));
            if state.dirty.is_empty() {
                state.failure = None;
            }
            if let Some(Dirty::Open(open)) = state.dirty.get_mut(&last) {
                open.buffer.truncate(kept as usize);
                open.unchanged = open.unchanged.min(kept);
            }
        }
        state.size = size;
        Ok(())
    }

    /// Makes a range read as zeros, without changing the size. Whole segments become holes.
    pub fn zero(self: &Arc<Self>, mut offset: u64, length: u64) -> Result<()> {
        let _writing = self.writing.lock();
        let mut state = self.begin_change()?;
        let end = offset.saturating_add(length).min(state.size);
        let segment_size = state.container.segment_size();
        while let Some(start) = MutexGuard::unlocked(&mut state, || self.next_data(offset))?
            .filter(|&start| start < end)
        {
            let (segment, inside) = state.container.locate(start);
            let count = (end - start).min(segment_size - inside);
            if count == segment_size {
                // The write before may have sent it to the encoders, which would bring it back.
                self.wait_for(&mut state, |other| other == segment);
                state.container.remove(segment)?;
                state.dirty.remove(&segment);
            } else {
                self.write_locked(&mut state, start, &vec![0; count as usize])?;
            }
            offset = start + count;
        }
        Ok(())
    }

    /// Marks a block of a repaired file as lost, so that it reads as an error and not as zeros.
    pub fn mark_lost(self: &Arc<Self>, offset: u64) -> Result<()> {
        let _writing = self.writing.lock();
        let mut state = self.begin_change()?;
        self.store_all(&mut state)?;
        let (segment, inside) = state.container.locate(offset);
        let entry = state.container.entry(segment)?;
        let length = entry
            .map_or(state.size - (offset - inside), |entry| state.container.text_length(entry));
        if length <= inside {
            return Err(Error::damaged("a lost block lies past its segment's text"));
        }
        let mut entry = entry.unwrap_or_default();
        entry.lost |= 1 << (inside / crate::codec::BLOCK as u64);
        state.container.enter(segment, entry, length)
    }

    /// Hides the text from `size` on, in a view that is only read.
    pub fn shorten(&self, size: u64) {
        self.state.lock().size = size;
    }
}
