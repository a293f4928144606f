//! The lock that keeps `gc` and backups apart. A copy that spans a `gc` could hold a file from before
//! it, and lack that file's sources.

use std::fs::File;

use rustix::fs::FlockOperation;
use rustix::io::Errno;

use super::directory::Backing;
use crate::error::{Error, ErrorKind, Result};
use crate::system;

/// An empty file in the store's home. Backups share its `flock`.
pub const BACKUP_LOCK: &str = "backup-lock";

fn try_lock(file: &File, operation: FlockOperation) -> Result<bool> {
    match rustix::fs::flock(file, operation) {
        Err(Errno::WOULDBLOCK) => Ok(false),
        locked => Ok(locked.map(|()| true)?),
    }
}

/// Keeps backups out while the result lives. A disk too full for the file has no backup holding it.
pub fn exclude(backing: &Backing) -> Result<Option<File>> {
    match system::unless_full(backing.make_own_file(BACKUP_LOCK))? {
        Some(file) if !try_lock(&file, FlockOperation::NonBlockingLockExclusive)? => {
            Err(Error::new(ErrorKind::Busy, "waiting for a backup to end"))
        }
        file => Ok(file),
    }
}

/// Keeps `gc` and repairs out while the result lives. Calls `on_wait` if one is at work.
pub fn hold(backing: &Backing, on_wait: impl FnOnce()) -> Result<File> {
    let file = match backing.open_own_file(BACKUP_LOCK)? {
        Some(file) => file,
        None => backing.make_own_file(BACKUP_LOCK)?,
    };
    if !try_lock(&file, FlockOperation::NonBlockingLockShared)? {
        on_wait();
        rustix::fs::flock(&file, FlockOperation::LockShared)?;
    }
    Ok(file)
}
