//! Looking up, making, listing and removing names.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{AtFlags, FileType, Mode, OFlags, Stat, Timestamps};
use rustix::io::Errno;

use super::attributes::commit_of;
use super::nodes::Identity;
use super::{Attributes, Caching, Caller, Filesystem, HandleId, NodeId};
use crate::error::Result;
use crate::store::StoredFile;
use crate::store::names::{self, Found, Listed, Meaning};
use crate::system;

/// An entry to make, other than a regular file.
#[derive(Clone, Copy)]
pub enum NewEntry<'a> {
    Directory {
        mode: u32,
    },
    Symlink {
        target: &'a Path,
    },
    /// The mode holds its type.
    Special {
        mode: u32,
        device: u32,
    },
}

const SET_ID: Mode = Mode::SUID.union(Mode::SGID);

pub(super) fn is_directory(stat: &Stat) -> bool {
    FileType::from_raw_mode(stat.st_mode).is_dir()
}

fn removal_flags(is_directory: bool) -> AtFlags {
    if is_directory { AtFlags::REMOVEDIR } else { AtFlags::empty() }
}

/// A crash can leave the note of a long name without its entry, which keeps a directory from being empty.
pub(super) fn remove_orphan_notes(directory: &OwnedFd) -> Result<()> {
    for entry in names::list(directory, 0)? {
        let entry = entry?;
        match names::entry_of_note(&entry.stored) {
            Some(noted) => names::tidy(directory, &noted),
            None if entry.meaning == Meaning::Internal => {}
            None => break,
        }
    }
    Ok(())
}

impl Filesystem {
    /// Counts a reference to an entry and describes it. The caller holds `namespace`.
    fn register(
        &self,
        parent: NodeId,
        name: &OsStr,
        held: impl AsFd,
        stat: &Stat,
    ) -> Result<Attributes> {
        let commit = commit_of(&held, stat);
        let id = {
            let mut nodes = self.nodes.lock();
            let id = nodes.remember(Identity::new(stat, self.version_of(commit)));
            nodes.add_name(id, parent, name);
            id
        };
        if is_directory(stat) && !self.is_writable {
            // The writer may have put another directory with the same inode number in its place.
            self.directories.lock().pop(&id);
        }
        self.describe(id, held, || Ok(commit)).inspect_err(|_| self.forget(id, 1))
    }

    pub fn look_up(&self, parent: NodeId, name: &OsStr) -> Result<Attributes> {
        let _namespace = self.namespace.read();
        let Found { held, stat, .. } = names::find(self.directory(parent)?, name)?;
        self.register(parent, name, held, &stat)
    }

    /// Runs `make` on the backing name of a new entry and then `finish`, or leaves no trace.
    fn add<M, T>(
        directory: &OwnedFd,
        (name, is_directory): (&OsStr, bool),
        make: impl FnOnce(&OsStr) -> Result<M, Errno>,
        finish: impl FnOnce(M, &OsStr) -> Result<T>,
    ) -> Result<T> {
        let stored = names::prepare(directory, name, is_directory)?;
        let undo =
            |_: &_| _ = rustix::fs::unlinkat(directory, &stored, removal_flags(is_directory));
        let added = make(&stored)
            .map_err(Into::into)
            .and_then(|made| finish(made, &stored).inspect_err(undo));
        added.inspect_err(|_| names::tidy(directory, &stored))
    }

    pub fn make(
        &self,
        parent: NodeId,
        name: &OsStr,
        entry: NewEntry,
        caller: Caller,
    ) -> Result<Attributes> {
        self.require_writable()?;
        let _namespace = self.namespace.read();
        let directory = &*self.directory(parent)?;
        let mut set_id = Mode::empty();
        let make = |stored: &OsStr| match entry {
            NewEntry::Directory { mode } => {
                rustix::fs::mkdirat(directory, stored, caller.mode(directory, mode))
            }
            NewEntry::Symlink { target } => rustix::fs::symlinkat(target, directory, stored),
            NewEntry::Special { mode, device } => rustix::fs::mknodat(
                directory,
                stored,
                FileType::from_raw_mode(mode),
                caller.mode(directory, mode) - SET_ID,
                device.into(),
            ),
        };
        if let NewEntry::Special { mode, .. } = entry {
            set_id = Mode::from_raw_mode(mode) & SET_ID;
        }
        Self::add(
            directory,
            (name, matches!(entry, NewEntry::Directory { .. })),
            make,
            |(), stored| {
                let held = system::open_entry(directory, stored)?;
                caller.adopt(directory, &held, set_id)?;
                self.register(parent, name, &held, &rustix::fs::fstat(&held)?)
            },
        )
    }

    /// Makes and opens a regular file. One without a name can be linked to later.
    pub fn create(
        &self,
        parent: NodeId,
        name: Option<&OsStr>,
        mode: u32,
        flags: OFlags,
        caller: Caller,
    ) -> Result<(Attributes, HandleId, Caching)> {
        self.require_writable()?;
        let namespace = self.namespace.read();
        let directory = &*self.directory(parent)?;
        let mode = caller.mode(directory, mode);
        let open = |name: &OsStr, how| {
            rustix::fs::openat(directory, name, how | OFlags::RDWR | OFlags::CLOEXEC, mode - SET_ID)
        };
        let finish = |made: OwnedFd| {
            let file = StoredFile::create(&self.engine, File::from(made))?;
            caller.adopt(directory, file.disk().file(), mode & SET_ID)?;
            // Writes are timed by a finer clock than the backing filesystem's, by which a new file
            // could seem older than one that was finished before it.
            let now = system::now();
            let times = Timestamps { last_access: now, last_modification: now };
            let _ = rustix::fs::futimens(file.disk().file(), &times);
            let stat = rustix::fs::fstat(file.disk().file())?;
            let held = name.map_or_else(
                || file.disk().file().try_clone().map(|file| Some(Arc::new(file.into()))),
                |_| Ok(None),
            )?;
            let mut nodes = self.nodes.lock();
            let id = nodes.remember(Identity::new(&stat, 0));
            match name {
                Some(name) => nodes.add_name(id, parent, name),
                None => nodes.get_mut(id)?.held = held,
            }
            Ok((id, file))
        };
        let (id, file) = match name {
            Some(name) => Self::add(
                directory,
                (name, false),
                |stored| open(stored, OFlags::CREATE | OFlags::EXCL),
                |made, _| finish(made),
            )?,
            None => finish(open(".".as_ref(), OFlags::TMPFILE)?)?,
        };
        drop(namespace);
        let (handle, caching) = self.add_handle(id, &file, flags)?;
        Ok((self.attributes(id)?, handle, caching))
    }

    pub fn link(&self, id: NodeId, parent: NodeId, name: &OsStr) -> Result<Attributes> {
        self.require_writable()?;
        let (held, stat) = self.hold(id)?;
        let _namespace = self.namespace.read();
        let directory = &*self.directory(parent)?;
        let link = |stored: &OsStr| {
            rustix::fs::linkat(
                rustix::fs::CWD,
                system::path_of(&held),
                directory,
                stored,
                AtFlags::SYMLINK_FOLLOW,
            )
        };
        Self::add(directory, (name, false), link, |(), _| self.register(parent, name, &held, &stat))
    }

    /// Removes a file, or an empty directory.
    pub fn remove(&self, parent: NodeId, name: &OsStr, wants_directory: bool) -> Result<()> {
        self.require_writable()?;
        let namespace = self.namespace.write();
        let directory = self.directory(parent)?;
        let Found { stored, held, stat } = names::find(&directory, name)?;
        let unlink = || rustix::fs::unlinkat(&directory, &stored, removal_flags(wants_directory));
        match unlink() {
            Err(Errno::NOTEMPTY) if remove_orphan_notes(&held).is_ok() => unlink()?,
            removed => removed?,
        }
        names::tidy(&directory, &stored);
        let held = Arc::new(held);
        self.nodes.lock().remove_name(Identity::new(&stat, 0), parent, name, &held);
        drop(namespace);
        self.withdraw_if_nameless(&held);
        Ok(())
    }

    /// Frees a file that has lost its last name, unless another draws on it.
    pub(super) fn withdraw_if_nameless(&self, held: impl AsFd) {
        if let Ok(stat) = rustix::fs::fstat(&held)
            && stat.st_nlink <= 1
            && let Some(commit) = commit_of(&held, &stat)
            && (stat.st_nlink == 0 || self.engine.is_linked(commit, &stat))
        {
            self.engine.withdraw(commit);
        }
    }

    /// Calls `add` with each entry from the position `from` on, until it gives `false`. Positions are
    /// the backing directory's, so they stay right while it changes.
    pub fn list(
        &self,
        id: NodeId,
        from: i64,
        mut add: impl FnMut(&OsStr, &Listed) -> bool,
    ) -> Result<()> {
        for entry in names::list(&self.hold(id)?.0, from)? {
            let mut entry = entry?;
            entry.inode = self.nodes.lock().listed_number(entry.inode);
            let name = match &entry.meaning {
                Meaning::Shown(name) => name,
                _ if entry.stored == "." || entry.stored == ".." => &entry.stored,
                _ => continue,
            };
            if !add(name, &entry) {
                break;
            }
        }
        Ok(())
    }

    pub fn sync_directory(&self, id: NodeId) -> Result<()> {
        Ok(rustix::fs::fsync(names::open_listing(&self.hold(id)?.0)?)?)
    }
}
