//! Ends a change: commits it, stamps the backing file, and makes it durable where that is due.

use std::sync::Arc;

use parking_lot::MutexGuard;
use rustix::fs::Timespec;

use super::state::{Locked, State, StoredFile};
use crate::error::Result;
use crate::format::{Container, storable_time};
use crate::system;

impl StoredFile {
    /// Stores and commits all that was written. It then outlives this process.
    pub fn flush(self: &Arc<Self>) -> Result<()> {
        let _writing = self.writing.lock();
        self.finish(&mut self.state.lock(), false)
    }

    /// As [`Self::flush`], and it outlives a power failure too.
    pub fn sync(self: &Arc<Self>) -> Result<()> {
        let _writing = self.writing.lock();
        self.finish(&mut self.state.lock(), true)
    }

    /// As [`Self::flush`], with this modification time.
    pub fn set_modified(self: &Arc<Self>, time: Timespec) -> Result<()> {
        let _writing = self.writing.lock();
        let mut state = self.state.lock();
        match &mut state.modified {
            Some(pending) => *pending = time,
            None => state.container.set_modified(storable_time(time))?,
        }
        self.finish(&mut state, false)
    }

    /// Whether only a sync tells that a write has reached the backing disk.
    fn is_remote(&self) -> bool {
        self.engine.written_directory().is_some_and(|it| !it.backing.durability.is_local())
    }

    fn finish(self: &Arc<Self>, state: &mut Locked, is_durable: bool) -> Result<()> {
        let mut finished = self.write_commit(state).and(self.stamp(state));
        if is_durable {
            finished = finished
                .and_then(|()| self.sync_sources(state))
                .and_then(|()| self.sync_disk(state));
        }
        if let (Some(error), Some(pins), Some(number)) =
            (self.disk().sync_failure(), self.engine.writable_pins(), state.key.number())
        {
            pins.note_sync_failure(number, error);
        }
        finished
    }

    fn write_commit(self: &Arc<Self>, state: &mut Locked) -> Result<()> {
        let Some(modified) = state.modified else { return Ok(()) };
        self.store_all(state)?;
        // A power failure may cost a new file, but never the earlier state of an old one.
        let is_old =
            state.container.committed().size > 0 && !system::is_only_in_memory(self.disk().file());
        let is_ordered = state.was_synced || is_old || self.is_remote();
        if is_ordered && state.draws {
            self.sync_sources(state)?;
        }
        let size = state.size;
        state.container.commit(size, storable_time(modified), is_ordered)?;
        state.modified = None;
        Ok(())
    }

    fn stamp(&self, state: &mut State) -> Result<()> {
        self.disk().finish_writes(|file| {
            if let Some(directory) = self.engine.written_directory() {
                directory.backing.stamp(file)?;
            }
            if self.is_remote() { self.sync_disk(state) } else { Ok(()) }
        })
    }

    fn sync_sources(&self, state: &mut Locked) -> Result<()> {
        if let Some(pins) = self.engine.writable_pins() {
            MutexGuard::unlocked(state, || pins.sync_sources())?;
        }
        state.draws = false;
        Ok(())
    }

    fn sync_disk(&self, state: &mut State) -> Result<()> {
        state.was_synced = true;
        state.container.sync()?;
        if let (Some(pins), Some(number), true) =
            (self.engine.writable_pins(), state.key.number(), state.dirty.is_empty())
        {
            pins.note_synced(number);
        }
        Ok(())
    }

    /// Commits an empty text at once, so that the file's space comes back.
    pub(super) fn empty(&self, state: &mut State, modified: Timespec) -> Result<()> {
        let (commit, before) =
            (state.container.committed(), rustix::fs::fstat(self.disk().file())?);
        // An unnamed file that loses its only link can never be given a name.
        if before.st_nlink != 1 || !self.engine.is_linked(commit, &before)? {
            self.engine.withdraw(commit)?;
        }
        let stat = rustix::fs::fstat(self.disk().file())?;
        let is_pinned = self.engine.is_linked(commit, &stat)?;
        if !is_pinned {
            state.key = self.engine.private_key();
        }
        (state.dirty, state.failure, state.size) = Default::default();
        state.modified = Some(modified);
        // Any other link may be a pin, whatever a damaged header said.
        let counts_links =
            self.engine.directory.as_ref().is_none_or(|it| it.backing.counts_links());
        if counts_links && stat.st_nlink <= 1 && !is_pinned {
            state.container.clear(modified)?;
        } else if state
            .container
            .truncate(0)
            .and_then(|()| state.container.commit(0, modified, true))
            .is_err()
        {
            state.container.abandon(modified)?;
        }
        state.modified = None;
        Ok(())
    }

    /// Gives up a file that never got a name, and frees its space unless something draws on it.
    pub fn discard(&self) {
        let mut state = self.state.lock();
        self.wait_for(&mut state, |_| true);
        let commit = state.container.committed();
        let mut free = || {
            self.engine.withdraw(commit)?;
            // An encoder lets go of the file a moment after its work, and the next file may need the space now.
            let links = &self.engine.pins()?.links;
            let is_pinned = commit.number.map_or(Ok(false), |number| links.is_pinned(number))?;
            if is_pinned { self.stamp(&mut state) } else { Ok(self.disk().cut(0)?) }
        };
        if let Err(error) = free() {
            log::warn!("an unfinished file may keep its space until the next gc: {error}");
        }
    }

    /// Drops what could not be committed, once no handle is left to try again.
    pub fn abandon_changes(&self) -> Result<()> {
        let _writing = self.writing.lock();
        let mut state = self.state.lock();
        self.wait_for(&mut state, |_| true);
        (state.dirty, state.failure, state.modified) = Default::default();
        state.container = Container::open(self.disk())?;
        state.size = state.container.committed().size;
        let emptied = if state.size == 0 { self.empty(&mut state, system::now()) } else { Ok(()) };
        emptied.and(self.stamp(&mut state))
    }
}
