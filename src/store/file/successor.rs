//! An open file moves on to the backing file that `gc` has put in its place.

use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::OFlags;

use super::state::StoredFile;
use crate::error::{IfPresent, Result};
use crate::format::{Commit, Disk};
use crate::store::backing::walk::{Item, Walk};
use crate::system;

impl StoredFile {
    /// Runs `work` while nothing is written to the backing file. It must not change this file.
    pub fn while_unchanged<T>(&self, work: impl FnOnce() -> T) -> T {
        let _writing = self.writing.lock();
        self.wait_for(&mut self.state.lock(), |_| true);
        work()
    }

    /// Goes on as `new`, which has the same text and no other user. No change may be under way.
    pub fn continue_as(&self, new: &Self) {
        let mut state = self.state.lock();
        let mut new_state = new.state.lock_unshared();
        debug_assert!(state.dirty.is_empty());
        new_state.was_synced |= state.was_synced;
        std::mem::swap(&mut *state, &mut *new_state);
        let disk = new.disk();
        *self.disk.lock() = disk;
    }

    /// For a reader beside the store's writer, once a read has failed: the file's sources may have
    /// gone because `gc` has written it afresh. Tells whether it has, and was found.
    pub fn follow_successor(&self) -> Result<bool> {
        let Some(directory) = self.engine.directory.as_ref().filter(|it| !it.backing.is_writer())
        else {
            return Ok(false);
        };
        let disk = self.disk();
        let old = self.next_commit();
        let _writing = self.writing.lock();
        // Another reader of this file has found it meanwhile.
        if !Arc::ptr_eq(&disk, &self.disk()) {
            return Ok(true);
        }
        let follow = |file: File| {
            let commit = Commit::read_if_known(&Disk::new(file.try_clone()?))?;
            if !commit.is_some_and(|commit| commit.succeeds(old)) {
                return Ok(false);
            }
            self.continue_as(&*Self::open(&self.engine, file)?);
            Ok::<_, crate::Error>(true)
        };
        // The kernel remembers the name that an open file last had.
        let link = system::path_of(disk.file()).read_link()?;
        let path = link.as_os_str().as_bytes();
        let path = Path::new(std::ffi::OsStr::from_bytes(
            path.strip_suffix(b" (deleted)").unwrap_or(path),
        ));
        let in_place = system::open_regular(rustix::fs::CWD, path, OFlags::RDONLY).if_present()?;
        if in_place.map_or(Ok(false), follow)? {
            return Ok(true);
        }
        let has_name = match rustix::fs::fstat(disk.file()) {
            Err(rustix::io::Errno::STALE | rustix::io::Errno::NOENT) => false,
            stat => self.engine.count_names(old, &stat?)? > 0,
        };
        // What cannot be opened is no successor, and the read keeps its own error.
        let mut all = Walk::new(&directory.backing).flatten().filter(Item::is_stored_file);
        Ok(!has_name && all.any(|item| item.open().and_then(follow).unwrap_or(false)))
    }
}
