//! Ends a change: commits it, stamps the backing file, and makes it durable where that is due.
//! [`StoredFile::finish`] has the steps.

use std::ops::DerefMut;
use std::sync::Arc;

use rustix::fs::Timespec;

use super::state::{Locked, State, StoredFile};
use crate::error::Result;
use crate::format::{Commit, Container, storable_time};
use crate::system;
use crate::system::locks::MutexGuard;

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
        let committed = self.noting_commit(state, |state| self.write_commit(state));
        // Also after a failure, since that may have changed the backing file.
        let stamped = self.stamp(state);
        let mut finished = committed.and(stamped);
        if is_durable && finished.is_ok() {
            finished = self.make_durable(state);
        }
        self.pass_on_sync_failure(state);
        finished
    }

    /// Runs `commit`, and tells the store's list of files.
    fn noting_commit<S: DerefMut<Target = State>>(
        &self,
        state: &mut S,
        commit: impl FnOnce(&mut S) -> Result<()>,
    ) -> Result<()> {
        let Some(directory) = self.engine.written_directory().filter(|_| state.modified.is_some())
        else {
            return commit(state);
        };
        directory.roster.begin_commit()?;
        let committed = commit(state);
        directory.roster.note_committed(state.container.committed());
        committed
    }

    fn write_commit(self: &Arc<Self>, state: &mut Locked) -> Result<()> {
        debug_assert!(self.writing.is_locked());
        let Some(modified) = state.modified else { return Ok(()) };
        // Step 1. A crash leaves the last commit, and records that it does not name.
        self.store_all(state)?;
        // Step 2. A crash leaves the same, with the sources of those records durable.
        let is_ordered = self.needs_ordered_commit(state);
        if is_ordered && state.draws {
            self.sync_sources(state)?;
        }
        // Step 3. The end of the process leaves the last commit or this one. If it is ordered, so
        // does a power loss. Otherwise that may leave a commit whose records fail their checksums.
        let size = state.size;
        state.container.commit(size, storable_time(modified), is_ordered)?;
        state.modified = None;
        Ok(())
    }

    /// A power loss may cost a new file, but never the earlier state of an old one.
    fn needs_ordered_commit(&self, state: &State) -> bool {
        let is_old =
            state.container.committed().size > 0 && !system::is_only_in_memory(self.disk().file());
        state.was_synced || is_old || self.is_remote()
    }

    /// Step 5, after which a power loss leaves this commit, and all that it draws on.
    fn make_durable(&self, state: &mut Locked) -> Result<()> {
        self.sync_sources(state)?;
        self.sync_disk(state)
    }

    /// Files that draw on this one must fail their syncs too.
    fn pass_on_sync_failure(&self, state: &State) {
        if let Some(error) = self.disk().sync_failure()
            && let Some(pins) = self.engine.writable_pins()
            && let Some(number) = state.key.number()
        {
            pins.note_sync_failure(number, error);
        }
    }

    /// Step 4. A crash before it leaves the time that the kernel has set, in place of a stamp.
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
        if state.dirty.is_empty()
            && let Some(pins) = self.engine.writable_pins()
            && let Some(number) = state.key.number()
        {
            pins.note_synced(number);
        }
        Ok(())
    }

    /// Commits an empty text at once, so that the file's space comes back.
    pub(super) fn empty(&self, mut state: &mut State, modified: Timespec) -> Result<()> {
        debug_assert!(self.writing.is_locked());
        // Step 1. A crash leaves the text, which nothing new can draw on unless it is pinned.
        let commit = state.container.committed();
        self.withdraw_unless_last_link(commit)?;
        let stat = rustix::fs::fstat(self.disk().file())?;
        let is_pinned = self.engine.is_linked(commit, &stat)?;
        if !is_pinned {
            state.key = self.engine.private_key();
        }
        state.drop_dirty_segments();
        state.size = 0;
        state.modified = Some(modified);
        // Step 2. A crash leaves the text or none. Records are cut off only if nothing can draw on
        // them, and any other link may be a pin, whatever a damaged header said.
        let counts_links =
            self.engine.directory.as_ref().is_none_or(|it| it.backing.counts_links());
        self.noting_commit(&mut state, |state| {
            if counts_links && stat.st_nlink <= 1 && !is_pinned {
                return state.container.clear(modified);
            }
            commit_no_text(&mut state.container, modified)
                .or_else(|_| state.container.abandon(modified))
        })?;
        state.modified = None;
        Ok(())
    }

    /// An unnamed file that loses its only link can never be given a name.
    fn withdraw_unless_last_link(&self, commit: Commit) -> Result<()> {
        let stat = rustix::fs::fstat(self.disk().file())?;
        if stat.st_nlink != 1 || !self.engine.is_linked(commit, &stat)? {
            self.engine.withdraw(commit)?;
        }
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
        state.drop_dirty_segments();
        state.modified = None;
        state.container = Container::open(self.disk())?;
        state.size = state.container.committed().size;
        let emptied = if state.size == 0 { self.empty(&mut state, system::now()) } else { Ok(()) };
        emptied.and(self.stamp(&mut state))
    }
}

/// Keeps the records that others may draw on, and frees the rest. That needs space, and the index.
fn commit_no_text(container: &mut Container, modified: Timespec) -> Result<()> {
    container.truncate(0)?;
    container.commit(0, modified, true)
}
