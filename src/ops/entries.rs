//! What copying an entry into a store and out of one have in common: entries without text, names
//! that are taken, and the count of what was done.

use std::ffi::OsStr;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;

use rustix::fs::{AtFlags, Mode, OFlags, Stat, Timespec};

use super::observer::Observer;
use super::tree::{Entry, Foreign, link_target};
use crate::error::{Error, ErrorKind, Result};
use crate::format::Attributes;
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
    pub foreign: Foreign,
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
fn looks_like(copy: &Stat, original: &Attributes) -> bool {
    kind(copy) == original.kind()
        && copy.st_rdev == original.device
        && is_same_time(Attributes::of(copy).modified, original.modified)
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

/// Its mode may forbid opening it, and then all of the filesystem of `directory` is synced.
fn sync_file(held: &OwnedFd, directory: &OwnedFd) -> Result<()> {
    match system::reopen(held, OFlags::RDONLY | OFlags::NONBLOCK) {
        Ok(file) => Ok(file.sync_all()?),
        Err(_) => Ok(rustix::fs::syncfs(directory)?),
    }
}

/// An entry to make that has no text of its own.
pub enum Textless<'a> {
    /// Another name for this file.
    HardLink(OwnedFd),
    /// A link to this target.
    Symlink(&'a Attributes, &'a Path),
    /// A pipe, socket or device.
    Special(&'a Attributes),
}

impl<'a> Textless<'a> {
    /// What `entry` is, unless it is a regular file or a directory.
    pub fn of(entry: &'a Entry) -> Self {
        if entry.attributes.kind().is_symlink() {
            Self::Symlink(&entry.attributes, &entry.target)
        } else {
            Self::Special(&entry.attributes)
        }
    }

    /// Whether the entry `held` is what [`Self::make`] would make.
    pub fn is(&self, held: impl AsFd) -> Result<bool> {
        let old = rustix::fs::fstat(&held)?;
        Ok(match self {
            Self::HardLink(file) => inode(&rustix::fs::fstat(file)?) == inode(&old),
            Self::Symlink(attributes, target) => {
                // Not every remote filesystem can set a link's time.
                let has_time = looks_like(&old, attributes) || !system::is_local(&held)?;
                kind(&old).is_symlink() && has_time && link_target(held)? == *target
            }
            Self::Special(attributes) => looks_like(&old, attributes),
        })
    }

    /// Makes it in `scratch` and then moves it, so that it appears whole and replaces in one step.
    pub fn make(&self, scratch: &OwnedFd, directory: &OwnedFd, name: &OsStr) -> Result<()> {
        let temporary = &temporary::name();
        let made = || system::open_entry(scratch, temporary);
        let make = || {
            match self {
                Self::HardLink(file) => {
                    // An old file gives way only to a durable one.
                    if system::open_entry(directory, name).is_ok() {
                        sync_file(file, directory)?;
                    }
                    system::link(file, scratch, temporary)?;
                }
                Self::Symlink(attributes, target) => {
                    rustix::fs::symlinkat(*target, scratch, temporary)?;
                    if can_change_symlinks(scratch)? {
                        metadata::set_owner(attributes, made()?)?;
                        let times = attributes.times();
                        rustix::fs::utimensat(
                            scratch,
                            temporary,
                            &times,
                            AtFlags::SYMLINK_NOFOLLOW,
                        )?;
                    }
                }
                Self::Special(attributes) => {
                    let mode = Mode::RUSR | Mode::WUSR;
                    rustix::fs::mknodat(
                        scratch,
                        temporary,
                        attributes.kind(),
                        mode,
                        attributes.device,
                    )?;
                    metadata::apply(attributes, &attributes.times(), made()?)?;
                }
            }
            Ok(rustix::fs::renameat(scratch, temporary, directory, name)?)
        };
        make().inspect_err(|_: &Error| {
            let _ = rustix::fs::unlinkat(scratch, temporary, AtFlags::empty());
        })
    }
}
