//! Writes corrections into a damaged file, and tells of it.

use std::fmt;
use std::fs::File;
use std::path::{Path, PathBuf};

use crossbeam_channel::{Receiver, Sender};
use rustix::fs::OFlags;

use super::changes::Changes;
use super::health::Health;
use crate::error::{Error, ErrorKind, Escaped, Result};
use crate::format::{Commit, Corrections, Disk};
use crate::store::backing::{Backing, metadata};
use crate::system;
use crate::system::locks::{Mutex, MutexGuard};

/// Where right bytes came from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Remedy {
    Parity,
    /// From parity, for a reader, which leaves the file as it is.
    ParityInMemory,
    Backup,
    /// The file's header was lost, and the store shows that the backup has its latest state.
    BackupWithHeader,
    OtherHeaderCopy,
    /// A pin was missing, and its file is in the mount.
    OwnFile,
}

#[derive(Clone)]
pub struct Repair {
    /// From the top of the backing directory.
    pub stored_path: PathBuf,
    pub bytes: usize,
    pub remedy: Remedy,
}

impl fmt::Display for Repair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let outcome = match self.remedy {
            Remedy::Parity => "mended from parity",
            Remedy::ParityInMemory => "read from parity; folcafs scrub mends them",
            Remedy::Backup => "mended from the backup",
            Remedy::BackupWithHeader => "mended from the backup, header and all",
            Remedy::OwnFile => {
                return write!(f, "{}: missing, and linked again", Escaped(&self.stored_path));
            }
            Remedy::OtherHeaderCopy => "mended from the other copy of the commit record",
        };
        write!(f, "{}: damage within {} bytes, {outcome}", Escaped(&self.stored_path), self.bytes)
    }
}

/// Those who hear of each repair.
pub struct Listeners {
    /// A command that listens prints its own lines.
    always_logs: bool,
    senders: Mutex<Vec<Sender<Repair>>>,
}

impl Listeners {
    pub fn new(always_logs: bool) -> Self {
        Self { always_logs, senders: Mutex::default() }
    }

    pub fn add(&self) -> Receiver<Repair> {
        let (sender, receiver) = crossbeam_channel::unbounded();
        self.senders.lock().push(sender);
        receiver
    }

    pub fn tell(&self, repair: &Repair) {
        let mut senders = self.senders.lock();
        senders.retain(|sender| sender.send(repair.clone()).is_ok());
        if self.always_logs || senders.is_empty() {
            log::warn!("{repair}");
        }
    }
}

/// The right to write repairs. No update forgets a change for as long as it is held.
pub struct Repairer<'a> {
    pub(super) backing: &'a Backing,
    pub(super) changes: &'a Changes,
    pub(super) listeners: &'a Listeners,
    pub(super) _updating: MutexGuard<'a, ()>,
}

impl Repairer<'_> {
    /// `corrections` must have been found and checked since this was made. A crash leaves some of them
    /// written and the parity marked as behind, and changes no other byte.
    pub fn write(
        &self,
        (file, stored_path): (&File, &Path),
        corrections: &Corrections,
        remedy: Remedy,
    ) -> Result<()> {
        let disk = Disk::new(system::reopen(file, OFlags::RDWR)?);
        self.changes.note_unknown();
        let written = metadata::keeping_privileges(disk.file(), || {
            self.write_bytes(&disk, corrections, remedy)
        });
        written.and(disk.finish_writes(|file| self.backing.stamp(file)))?;
        disk.sync()?;
        self.record(stored_path, corrections.bytes(), remedy);
        Ok(())
    }

    /// Counts a repair that has been made, and tells of it.
    pub fn record(&self, stored_path: &Path, bytes: usize, remedy: Remedy) {
        self.changes.note_unknown();
        self.listeners.tell(&Repair { stored_path: stored_path.to_owned(), bytes, remedy });
        if let Err(error) = Health::change(self.backing, |health| health.repairs += 1) {
            log::warn!("a repair was not counted: {error}");
        }
    }

    fn write_bytes(&self, disk: &Disk, corrections: &Corrections, remedy: Remedy) -> Result<()> {
        let _writes = self.changes.exclude_writes();
        let inode = system::inode(&rustix::fs::fstat(disk.file())?);
        let changed = self.changes.of(inode);
        // Without links that count, one file may be written under another inode number.
        if (!self.backing.counts_links() && self.changes.has_any_writes())
            || corrections
                .iter()
                .any(|(at, bytes)| changed.overlaps(&(at..at + bytes.len() as u64)))
        {
            return Err(Error::new(ErrorKind::Busy, "it is being written"));
        }
        // Version 1 shows the backing file's time, which is about to change.
        let commit = Commit::read_if_known(&Disk::corrected(disk.file(), corrections)?)?;
        for (offset, bytes) in corrections.iter() {
            // The parity may be that of the damaged bytes.
            if remedy != Remedy::Parity {
                self.changes.note_range(disk.file(), inode, offset..offset + bytes.len() as u64);
            }
            disk.write(offset, bytes)?;
        }
        match commit {
            Some(commit) if !commit.is_stamped() => commit.write(disk),
            _ => Ok(()),
        }
    }
}
