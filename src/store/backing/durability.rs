//! Makes changes to a tree durable, on a filesystem whose `syncfs` may do nothing.
//!
//! On a local filesystem one `syncfs` at the end covers everything. On any other, each file is synced
//! when it is finished, and the directories that changed are remembered for the end.

use std::os::fd::{AsFd, OwnedFd};

use rustc_hash::FxHashMap;
use rustix::io::Errno;

use crate::error::{Error, Result};
use crate::system;
use crate::system::locks::Mutex;

/// Each takes a descriptor. When there are more, they are synced at once.
const MOST_DIRECTORIES: usize = 64;

pub struct Durability {
    top: OwnedFd,
    is_local: bool,
    changed: Mutex<FxHashMap<(u64, u64), OwnedFd>>,
    /// A directory of each other filesystem that is mounted in the tree, by its device.
    others: Mutex<FxHashMap<u64, OwnedFd>>,
    /// Why a change could not be noted or synced. It is reported at the end.
    failure: Mutex<Option<Error>>,
}

impl Durability {
    pub fn new(top: &OwnedFd) -> Result<Self> {
        Ok(Self {
            top: top.try_clone()?,
            is_local: system::is_local(top)?,
            changed: Mutex::default(),
            others: Mutex::default(),
            failure: Mutex::default(),
        })
    }

    /// Whether a file can be left to [`Self::sync_all`].
    pub fn is_local(&self) -> bool {
        self.is_local
    }

    /// Entries of `directory` were made, moved or removed.
    pub fn note_changed(&self, directory: impl AsFd) {
        let note = || {
            let inode = system::inode(&rustix::fs::fstat(&directory)?);
            let mut changed = self.changed.lock();
            changed.insert(inode, directory.as_fd().try_clone_to_owned()?);
            let is_full = changed.len() >= MOST_DIRECTORIES;
            drop(changed);
            if is_full { self.sync_directories() } else { Ok(()) }
        };
        if !self.is_local
            && let Err(error) = note()
        {
            self.failure.lock().get_or_insert(error);
        }
    }

    /// `directory` is about to be filled, and may be a mountpoint.
    pub fn note_filesystem(&self, directory: &OwnedFd) -> Result<()> {
        let device = rustix::fs::fstat(directory)?.st_dev;
        if device != rustix::fs::fstat(&self.top)?.st_dev {
            let directory = directory.try_clone()?;
            self.others.lock().entry(device).or_insert(directory);
        }
        Ok(())
    }

    fn sync_directories(&self) -> Result<()> {
        let changed = std::mem::take(&mut *self.changed.lock());
        changed.values().try_for_each(|directory| match sync_directory(directory) {
            // It has been removed since.
            Err(Errno::NOENT | Errno::STALE) => Ok(()),
            synced => Ok(synced?),
        })
    }

    pub fn sync_all(&self) -> Result<()> {
        self.sync_directories()?;
        rustix::fs::syncfs(&self.top)?;
        let others = std::mem::take(&mut *self.others.lock());
        others.values().try_for_each(rustix::fs::syncfs)?;
        self.failure.lock().clone().map_or(Ok(()), Err)
    }
}

/// A directory that its owner may not list cannot be opened for this, and some filesystems sync
/// names only with their files.
pub fn sync_directory(held: impl AsFd) -> Result<(), Errno> {
    match system::open_listing(&held).and_then(rustix::fs::fsync) {
        Err(Errno::ACCESS) if rustix::fs::fstat(&held)?.st_mode & libc::S_IRUSR == 0 => Ok(()),
        Err(Errno::INVAL) => Ok(()),
        synced => synced,
    }
}
