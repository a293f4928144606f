//! The two locks that backups share, each an `flock` on an empty file in the store's home.
//!
//! [`BACKUP_LOCK`] keeps `gc` and repairs waiting: a copy that spans a `gc` could hold a file from
//! before it, and lack that file's sources. [`COPY_LOCK`] keeps nobody waiting. While it is held, the
//! writer leaves the bytes of earlier commits as they are, so that a header fixes a file's state.

use std::fs::File;

use rustix::fs::FlockOperation;
use rustix::io::Errno;

use super::directory::Backing;
use crate::error::{Error, ErrorKind, Result};
use crate::system;

pub const BACKUP_LOCK: &str = "backup-lock";
pub const COPY_LOCK: &str = "copy-lock";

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

/// Whether a backup may still need the bytes of a commit that the writer has replaced by now. One
/// that starts later reads the later commit. In doubt there is one, which costs only space.
pub fn is_copying(backing: &Backing) -> bool {
    let is_free = |file: File| try_lock(&file, FlockOperation::NonBlockingLockExclusive);
    match backing.open_own_file(COPY_LOCK) {
        Ok(None) => false,
        Ok(Some(file)) => !is_free(file).unwrap_or(false),
        Err(_) => true,
    }
}

/// The locks of one backup.
pub struct Held {
    _files: [Option<File>; 2],
}

/// Takes both locks. Calls `on_wait` if `gc` or a repair is at work.
pub fn hold(backing: &Backing, on_wait: impl FnOnce()) -> Result<Held> {
    let backup_lock = open(backing, BACKUP_LOCK)?;
    if let Some(file) = &backup_lock
        && !try_lock(file, FlockOperation::NonBlockingLockShared)?
    {
        on_wait();
        rustix::fs::flock(file, FlockOperation::LockShared)?;
    }
    let copy_lock = open(backing, COPY_LOCK)?;
    if let Some(file) = &copy_lock {
        rustix::fs::flock(file, FlockOperation::LockShared)?;
    }
    Ok(Held { _files: [backup_lock, copy_lock] })
}

/// Gives `None` on a disk that is read-only or full, which must not keep its store from being saved.
fn open(backing: &Backing, name: &str) -> Result<Option<File>> {
    if let Some(file) = backing.open_own_file(name)? {
        return Ok(Some(file));
    }
    match backing.make_own_file(name) {
        Err(error) if error.errno() == libc::EROFS => Ok(None),
        made => system::unless_full(made),
    }
}
