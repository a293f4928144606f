//! What copying a tree in and copying one out have in common: entries without text, names that are
//! taken, and the count of what was done.

use std::ffi::{OsStr, OsString};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, Mode, Stat, Timespec};

use super::observer::Observer;
use crate::error::{Error, ErrorKind, Result};
use crate::store::backing::{can_change_symlinks, metadata, temporary};
use crate::system::{self, inode, kind};

/// When an entry that is not a directory was copied.
#[derive(Clone, Copy)]
pub enum Copied {
    /// With this many bytes of text.
    Now(u64),
    /// By an earlier run.
    Earlier,
}

/// What a copy of a tree did.
#[derive(Default)]
pub struct Tally {
    pub copied: u64,
    pub bytes: u64,
    pub present: u64,
    pub failed: u64,
}

impl Tally {
    pub fn count(&mut self, copied: Copied) {
        match copied {
            Copied::Now(bytes) => {
                (self.copied, self.bytes) = (self.copied + 1, self.bytes.saturating_add(bytes));
            }
            Copied::Earlier => self.present += 1,
        }
    }

    /// Reports a failure and gives `None`. Only an interruption stops the work.
    pub fn survive<T>(&mut self, result: Result<T>, observer: &dyn Observer) -> Result<Option<T>> {
        match result {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                observer.report(&error);
                self.failed += 1;
                Ok(None)
            }
            other => other.map(Some),
        }
    }
}

pub fn modified(stat: &Stat) -> Timespec {
    metadata::times(stat).last_modification
}

/// Whether `copy` is the time `original`, as a filesystem with coarser times keeps it.
pub fn is_same_time(copy: Timespec, original: Timespec) -> bool {
    /// In nanoseconds: SMB, UFS and databases, exFAT, Lustre and SFTP, FAT.
    const STEPS: [i128; 7] = [1, 100, 1000, 1_000_000, 10_000_000, 1_000_000_000, 2_000_000_000];
    let count = |time: Timespec| i128::from(time.tv_sec) * 1_000_000_000 + i128::from(time.tv_nsec);
    let original = count(crate::format::storable_time(original));
    STEPS.iter().any(|step| {
        count(crate::format::storable_time(copy)) == original - original.rem_euclid(*step)
    })
}

/// Whether `copy` has the type and the time of `original`.
fn looks_like(copy: &Stat, original: &Stat) -> bool {
    (kind(copy), copy.st_rdev) == (kind(original), original.st_rdev)
        && is_same_time(modified(copy), modified(original))
}

/// Fails unless the entry `old` may give way to one that is not a directory.
pub fn require_replaceable(old: &Stat, force: bool) -> Result<()> {
    let cause = match (kind(old).is_dir(), force) {
        (true, _) => "a directory of that name exists already",
        (false, false) => "that name exists already; give --force to replace it",
        (false, true) => return Ok(()),
    };
    Err(Error::new(ErrorKind::Io, cause))
}

/// Opens a directory to fill, and makes it if need be. Its own mode comes last, once it is full.
pub fn enter_directory(parent: impl AsFd, name: &OsStr) -> Result<OwnedFd> {
    match rustix::fs::mkdirat(&parent, name, Mode::RWXU) {
        Ok(()) | Err(rustix::io::Errno::EXIST) => {}
        Err(errno) => return Err(errno.into()),
    }
    let held = system::open_entry(&parent, name)?;
    let stat = rustix::fs::fstat(&held)?;
    if !kind(&stat).is_dir() {
        return Err(not_a_directory());
    }
    let mode = Mode::from_raw_mode(stat.st_mode);
    if !mode.contains(Mode::RWXU) {
        rustix::fs::chmod(system::path_of(&held), mode | Mode::RWXU)?;
    }
    Ok(system::open_directory(held, ".")?)
}

pub fn not_a_directory() -> Error {
    Error::new(ErrorKind::Io, "that name exists already, and is not a directory")
}

/// An entry to make that has no text of its own.
pub enum Textless<'a> {
    /// Another name for this file.
    HardLink(OwnedFd),
    /// A link like the one with this `stat`, to this target.
    Symlink(&'a Stat, &'a Path),
    /// A pipe, socket or device like this one.
    Special(&'a Stat, OwnedFd),
}

impl Textless<'_> {
    /// Whether the entry `held` is what [`Self::make`] would make.
    pub fn is(&self, held: impl AsFd) -> Result<bool> {
        let old = rustix::fs::fstat(&held)?;
        Ok(match self {
            Self::HardLink(file) => inode(&rustix::fs::fstat(file)?) == inode(&old),
            Self::Symlink(stat, target) => {
                // Not every remote filesystem can set a link's time.
                let has_time = looks_like(&old, stat) || !system::is_local(&held)?;
                kind(&old).is_symlink() && has_time && link_target(held)? == *target
            }
            Self::Special(stat, _) => looks_like(&old, stat),
        })
    }

    /// Makes it in `scratch` and then moves it, so that it appears whole and replaces in one step.
    pub fn make(&self, scratch: &OwnedFd, directory: &OwnedFd, name: &OsStr) -> Result<()> {
        let temporary = &temporary::name();
        let made = || system::open_entry(scratch, temporary);
        let make = || {
            match self {
                Self::HardLink(file) => system::link(file, scratch, temporary)?,
                Self::Symlink(stat, target) => {
                    rustix::fs::symlinkat(*target, scratch, temporary)?;
                    if can_change_symlinks(scratch)? {
                        metadata::copy_owner(stat, made()?)?;
                        let times = metadata::times(stat);
                        rustix::fs::utimensat(
                            scratch,
                            temporary,
                            &times,
                            AtFlags::SYMLINK_NOFOLLOW,
                        )?;
                    }
                }
                Self::Special(stat, original) => {
                    let mode = Mode::RUSR | Mode::WUSR;
                    rustix::fs::mknodat(scratch, temporary, kind(stat), mode, stat.st_rdev)?;
                    metadata::copy(original, stat, &metadata::times(stat), made()?)?;
                }
            }
            Ok(rustix::fs::renameat(scratch, temporary, directory, name)?)
        };
        make().inspect_err(|_: &Error| {
            let _ = rustix::fs::unlinkat(scratch, temporary, AtFlags::empty());
        })
    }
}

pub fn link_target(held: impl AsFd) -> Result<PathBuf> {
    let target = rustix::fs::readlinkat(held, "", Vec::new())?;
    Ok(OsString::from_vec(target.into_bytes()).into())
}
