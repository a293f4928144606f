//! Changing a file. Text collects in buffers, full segments go to the encoders, and a flush commits.

use std::sync::Arc;

use parking_lot::MutexGuard;
use rustix::fs::{Timespec, Timestamps, UTIME_OMIT};
use rustix::io::Errno;

use super::{Buffer, Dirty, State, StoredFile};
use crate::error::{Error, Result};
use crate::format::{Container, DEFAULT_SEGMENT_SIZE, MAX_SIZE, SegmentNumber};
use crate::system;

/// How many segments of one file may be partly written at once.
const OPEN_SEGMENTS: usize = 16;

type Locked<'a> = MutexGuard<'a, State>;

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
            self.regrid(&mut state)?;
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
            if let Some(Dirty::Open(buffer, written)) = state.dirty.get_mut(&segment) {
                buffer.write(inside as usize, part)?;
                *written = now;
            } else {
                let replaced = if inside == 0 { part.len() as u64 } else { 0 };
                let mut buffer = self.new_buffer(state, segment, replaced)?;
                // Until this succeeds, the buffer may lack the text that it is to replace.
                buffer.write(inside as usize, part)?;
                state.dirty.insert(segment, Dirty::Open(buffer, now));
            }
            (offset, bytes) = (offset + part.len() as u64, rest);
            state.size = state.size.max(offset);
            if offset.is_multiple_of(segment_size) {
                self.submit(state, segment);
            }
        }
        Ok(())
    }

    fn wait_for(&self, state: &mut Locked, is_awaited: impl Fn(SegmentNumber) -> bool) {
        self.settled.wait_while(state, |state| {
            state
                .dirty
                .iter()
                .any(|(&segment, dirty)| matches!(dirty, Dirty::Encoding(_)) && is_awaited(segment))
        });
    }

    fn open_segments(state: &State) -> impl Iterator<Item = (u64, SegmentNumber)> {
        state.dirty.iter().filter_map(|(&segment, dirty)| match dirty {
            Dirty::Open(_, written) => Some((*written, segment)),
            Dirty::Encoding(_) => None,
        })
    }

    /// A buffer with a stored segment's text. Its first `replaced` bytes need not be decoded.
    fn new_buffer(
        self: &Arc<Self>,
        state: &mut Locked,
        segment: SegmentNumber,
        replaced: u64,
    ) -> Result<Buffer> {
        if let Some((_, stalest)) = Self::open_segments(state)
            .min()
            .filter(|_| Self::open_segments(state).count() >= OPEN_SEGMENTS)
        {
            self.submit(state, stalest);
        }
        let capacity = state.container.segment_size() as usize;
        let old =
            state.container.entry(segment)?.map(|entry| state.stored(&self.disk, segment, entry));
        let mut text = Vec::new();
        if let Some(old) = old.filter(|old| old.length > replaced) {
            text.reserve_exact(capacity);
            MutexGuard::unlocked(state, || self.engine.segment_text(&old, &mut text))?;
        }
        Buffer::new(&self.engine, text, capacity)
    }

    fn store_all(self: &Arc<Self>, state: &mut Locked) -> Result<()> {
        if state.failure.is_some() {
            self.wait_for(state, |_| true);
            state.failure = None;
        }
        for (_, segment) in Self::open_segments(state).collect::<Vec<_>>() {
            self.submit(state, segment);
        }
        self.wait_for(state, |_| true);
        state.failure.clone().map_or(Ok(()), Err)
    }

    /// Sets the size. A file that is emptied is committed at once, so that its space comes back.
    pub fn truncate(self: &Arc<Self>, size: u64) -> Result<()> {
        let _writing = self.writing.lock();
        let mut state = self.state.lock();
        if size > MAX_SIZE {
            return Err(Errno::FBIG.into());
        }
        state.modified = Some(system::now());
        if size < state.size || size == 0 {
            self.wait_for(&mut state, |_| true);
            let (last, kept) = state.container.locate(size);
            state.dirty.retain(|&segment, _| segment < last || (segment == last && kept > 0));
            if state.dirty.is_empty() {
                state.failure = None;
            }
            if size == 0 {
                return self.empty(&mut state);
            }
            state.container.truncate(size)?;
            if let Some(Dirty::Open(buffer, _)) = state.dirty.get_mut(&last) {
                buffer.truncate(kept as usize);
            }
        }
        state.size = size;
        Ok(())
    }

    fn empty(&self, state: &mut State) -> Result<()> {
        state.size = 0;
        let (commit, before) = (state.container.committed(), rustix::fs::fstat(self.disk.file())?);
        // An unnamed file that loses its only link can never be given a name.
        if before.st_nlink != 1 || !self.engine.is_linked(commit, &before) {
            self.engine.withdraw(commit);
        }
        let stat = rustix::fs::fstat(self.disk.file())?;
        let is_pinned = self.engine.is_linked(state.container.committed(), &stat);
        if !is_pinned {
            state.key = self.engine.private_key();
        }
        // Any other link may be a pin, whatever a damaged header said.
        if stat.st_nlink <= 1 && !is_pinned {
            state.container.clear()?;
        } else if state
            .container
            .truncate(0)
            .and_then(|()| state.container.commit(0, true))
            .is_err()
        {
            state.container.abandon()?;
        }
        self.finish_change(state);
        Ok(())
    }

    /// Makes a range read as zeros, without changing the size. Whole segments become holes.
    pub fn zero(self: &Arc<Self>, mut offset: u64, length: u64) -> Result<()> {
        let _writing = self.writing.lock();
        let mut state = self.begin_change()?;
        let (end, segment_size) =
            (offset.saturating_add(length).min(state.size), state.container.segment_size());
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
    pub(in crate::store) fn mark_lost(self: &Arc<Self>, offset: u64) -> Result<()> {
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
    pub(in crate::store) fn shorten(&self, size: u64) {
        self.state.lock().size = size;
    }

    /// Stores and commits all that was written. It then outlives this process.
    pub fn flush(self: &Arc<Self>) -> Result<()> {
        let _writing = self.writing.lock();
        let mut state = self.state.lock();
        self.commit(&mut state).inspect_err(|_| self.warn_dependents(&state))
    }

    /// As [`Self::flush`], and it outlives a power failure too.
    pub fn sync(self: &Arc<Self>) -> Result<()> {
        let _writing = self.writing.lock();
        let mut state = self.state.lock();
        let synced = self.commit(&mut state).and_then(|()| {
            self.sync_sources(&mut state)?;
            state.was_synced = true;
            state.container.sync()
        });
        synced.inspect_err(|_| self.warn_dependents(&state))
    }

    fn warn_dependents(&self, state: &State) {
        if let (Some(error), Some(pins), Some(number)) = (
            self.disk.sync_failure(),
            self.engine.writable_pins(),
            state.key.number().map(|number| number.0),
        ) {
            pins.note_sync_failure(number, error);
        }
    }

    fn sync_sources(&self, state: &mut Locked) -> Result<()> {
        if let Some(pins) = self.engine.writable_pins() {
            MutexGuard::unlocked(state, || pins.sync_sources())?;
        }
        state.draws = false;
        Ok(())
    }

    fn commit(self: &Arc<Self>, state: &mut Locked) -> Result<()> {
        if state.modified.is_none() {
            return Ok(());
        }
        self.store_all(state)?;
        // A power failure may cost a new file, but never the earlier state of an old one.
        let has_past = state.was_synced || state.container.committed().size > 0;
        if has_past && state.draws {
            self.sync_sources(state)?;
        }
        let size = state.size;
        state.container.commit(size, has_past)?;
        self.finish_change(state);
        Ok(())
    }

    fn finish_change(&self, state: &mut State) {
        if let Some(last_modification) = state.modified.take() {
            let last_access = Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT };
            // Only a file's owner may set its times. For others, the time of the commit stands.
            let _ = rustix::fs::futimens(
                self.disk.file(),
                &Timestamps { last_access, last_modification },
            );
        }
    }

    /// Gives up a file that never got a name, and frees its space unless something draws on it.
    pub fn discard(&self) {
        let mut state = self.state.lock();
        self.wait_for(&mut state, |_| true);
        self.engine.withdraw(state.container.committed());
    }

    /// Drops what could not be committed, once no handle is left to try again.
    pub fn abandon_changes(&self) -> Result<()> {
        let _writing = self.writing.lock();
        let mut state = self.state.lock();
        self.wait_for(&mut state, |_| true);
        (state.dirty, state.failure, state.modified) = Default::default();
        state.container = Container::open(self.disk.clone())?;
        state.size = state.container.committed().size;
        if state.size == 0 { self.empty(&mut state) } else { Ok(()) }
    }
}
