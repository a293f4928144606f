//! Looking up and making names.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use rustix::fs::{AtFlags, FileType, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::attributes::Attributes;
use super::caller::Caller;
use super::filesystem::Filesystem;
use super::handles::{Caching, HandleId};
use super::header::commit_of;
use super::nodes::{Identity, Naming, NodeId};
use crate::error::Result;
use crate::store::StoredFile;
use crate::store::backing::names::{self, Found};
use crate::store::roster::Note;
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

impl Filesystem {
    /// Counts a reference to an entry and describes it. The caller holds `namespace`.
    fn register(
        &self,
        parent: NodeId,
        name: &OsStr,
        held: impl AsFd,
        stat: &Stat,
    ) -> Result<Attributes> {
        let commit = commit_of(&self.engine, &held, stat)?;
        let id = {
            let mut nodes = self.nodes.lock();
            let id = nodes.remember(Identity::new(stat, self.version_of(commit)));
            nodes.add_name(id, parent, name);
            self.note_node_count(nodes.len());
            id
        };
        if system::kind(stat).is_dir() && !self.is_writable {
            // The writer may have put another directory with the same inode number in its place.
            self.directories.lock().pop(&id);
        }
        self.describe(id, held, commit).inspect_err(|_| self.forget(id, 1))
    }

    pub fn look_up(&self, parent: NodeId, name: &OsStr) -> Result<Attributes> {
        let _namespace = self.namespace.read();
        let Found { held, stat, .. } = names::find(self.directory(parent)?, name)?;
        self.register(parent, name, held, &stat)
    }

    /// Runs `make` on the backing name of a new entry and then `finish`, or leaves no trace.
    fn add<M, T>(
        &self,
        directory: &OwnedFd,
        (name, is_directory): (&OsStr, bool),
        make: impl FnOnce(&OsStr) -> Result<M, Errno>,
        finish: impl FnOnce(M, &OsStr) -> Result<T>,
    ) -> Result<T> {
        let stored = names::prepare(directory, name, is_directory)?;
        let removal = if is_directory { AtFlags::REMOVEDIR } else { AtFlags::empty() };
        let undo = |_: &_| _ = rustix::fs::unlinkat(directory, &stored, removal);
        let added = make(&stored)
            .map_err(Into::into)
            .and_then(|made| finish(made, &stored).inspect_err(undo));
        if added.is_ok() && names::note_of(&stored).is_none() {
            // Parity has heard of a file from its first write, and covers no other kind of entry.
            self.note_changed(directory)?;
        } else {
            self.note_names_changed(directory)?;
        }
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
        let (mode, set_id) = match entry {
            NewEntry::Directory { mode } => (caller.mode(directory, mode)?, Mode::empty()),
            NewEntry::Symlink { .. } => (Mode::empty(), Mode::empty()),
            NewEntry::Special { mode, .. } => {
                (caller.mode(directory, mode)? - SET_ID, Mode::from_raw_mode(mode) & SET_ID)
            }
        };
        let make = |stored: &OsStr| match entry {
            NewEntry::Directory { .. } => rustix::fs::mkdirat(directory, stored, mode),
            NewEntry::Symlink { target } => rustix::fs::symlinkat(target, directory, stored),
            NewEntry::Special { mode: kind, device } => rustix::fs::mknodat(
                directory,
                stored,
                FileType::from_raw_mode(kind),
                mode,
                device.into(),
            ),
        };
        self.add(
            directory,
            (name, matches!(entry, NewEntry::Directory { .. })),
            make,
            |(), stored| {
                let held = system::open_entry(directory, stored)?;
                if !matches!(entry, NewEntry::Symlink { .. }) || self.can_change_symlinks()? {
                    caller.adopt(directory, &held, set_id)?;
                }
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
        let mode = caller.mode(directory, mode)?;
        let open = |name: &OsStr, how| {
            rustix::fs::openat(directory, name, how | OFlags::RDWR | OFlags::CLOEXEC, mode - SET_ID)
        };
        let finish = |made: OwnedFd| {
            let file = StoredFile::create(&self.engine, File::from(made))?;
            caller.adopt(directory, file.disk().file(), mode & SET_ID)?;

            let stat = rustix::fs::fstat(file.disk().file())?;
            let held = name.map_or_else(
                || file.disk().file().try_clone().map(|file| Some(Arc::new(file.into()))),
                |_| Ok(None),
            )?;
            let mut nodes = self.nodes.lock();
            let id = nodes.remember(Identity::new(&stat, 0));
            if let Some(name) = name {
                nodes.add_name(id, parent, name);
            } else {
                let node = nodes.get_mut(id)?;
                node.held = held;
                node.naming = Naming::Unnamed;
            }
            self.note_node_count(nodes.len());
            Ok::<_, crate::Error>((id, file))
        };
        let (id, file) = match name {
            Some(name) => self.add(
                directory,
                (name, false),
                |stored| open(stored, OFlags::CREATE | OFlags::EXCL),
                |made, stored| {
                    let (id, file) = finish(made)?;
                    self.engine.roster()?.note_named(file.next_commit(), directory, stored);
                    Ok((id, file))
                },
            )?,
            None => finish(open(".".as_ref(), OFlags::TMPFILE)?)?,
        };
        drop(namespace);
        let opening = self.handles.lock_opening(id);
        let (handle, caching) = self.add_handle(id, &file, flags)?;
        drop(opening);
        let attributes = self.attributes(id).inspect_err(|_| {
            let _ = self.release(handle);
            self.forget(id, 1);
        })?;
        Ok((attributes, handle, caching))
    }

    pub fn link(&self, id: NodeId, parent: NodeId, name: &OsStr) -> Result<Attributes> {
        self.require_writable()?;
        let _moving = self.moving.read();
        self.update_header(id)?;
        let _attributes = self.attributes.read();
        let (held, stat) = self.hold(id)?;
        let _namespace = self.namespace.read();
        let directory = &*self.directory(parent)?;
        let backing = self.engine.backing()?;
        let parity = self.engine.parity()?;
        let link =
            |stored: &OsStr| parity.renaming(&[stat], || backing.link(&held, directory, stored));
        self.add(directory, (name, false), link, |(), stored| {
            self.links_made.fetch_add(1, SeqCst);
            self.note_moved(parent, name);
            self.follow(id, &held)?;
            let linked = self.register(parent, name, &held, &rustix::fs::fstat(&held)?)?;
            // If its header cannot be read, the list keeps the names that it has.
            if let Ok(Some(commit)) = commit_of(&self.engine, &held, &stat) {
                let roster = self.engine.roster()?;
                if self.engine.count_names(commit, &stat).is_ok_and(|names| names == 0) {
                    roster.note_named(commit, directory, stored);
                } else if let Some(path) = roster.path_in(directory, stored) {
                    roster.note(Note::Linked(commit.stable_id(), path));
                }
            }
            Ok(linked)
        })
    }
}
