//! Modes, owners, times and extended attributes. They are those of the backing entries, but for a
//! file's size and modification time, which are in its header.

use std::ffi::{CString, OsStr};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use rustix::fs::{
    AtFlags, FileType, Gid, Mode, OFlags, Stat, Timespec, Timestamps, UTIME_OMIT, Uid, XattrFlags,
};
use rustix::io::Errno;

use super::filesystem::Filesystem;
use super::header::{commit_of, version};
use super::nodes::{Naming, NodeId};
use crate::error::Result;
use crate::format::Commit;
use crate::ops::stats::STORED_SIZE;
use crate::store::backing::durability::sync_directory;
use crate::store::backing::metadata::{self, ACCESS_ACL, DEFAULT_ACL};
use crate::store::backing::{can_change_symlinks, root};
use crate::system;

/// What `stat` shows of a node.
pub struct Attributes {
    pub id: NodeId,
    pub generation: u32,
    /// The backing entry's, with the logical size and without the store's own links.
    pub stat: Stat,
    pub stability: Stability,
    /// It is open, and only to be written.
    pub is_being_filled: bool,
}

/// How long the kernel may trust attributes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stability {
    /// They may change at any moment, without the kernel's doing.
    Volatile,
    /// Another process may change the store.
    Usual,
    /// They never change, and nor does the node's name.
    Fixed,
}

/// What one call sets.
#[derive(Default)]
pub struct Changes {
    pub mode: Option<u32>,
    pub owner: Option<u32>,
    pub group: Option<u32>,
    pub size: Option<u64>,
    pub accessed: Option<Timespec>,
    pub modified: Option<Timespec>,
    /// The change of size comes through an open file, whose close will commit it.
    pub through_handle: bool,
    pub drop_privileges: bool,
}

/// Clears the bits that a change by an ordinary user must not leave on a file.
pub(super) fn drop_privileges(held: impl AsFd) -> Result<()> {
    let _modes = system::lock_modes();
    let mode = Mode::from_raw_mode(rustix::fs::fstat(&held)?.st_mode);
    let privileges = if mode.contains(Mode::XGRP) { Mode::SUID | Mode::SGID } else { Mode::SUID };
    if mode.intersects(privileges) {
        rustix::fs::chmod(system::path_of(&held), mode - privileges)?;
    }
    Ok(())
}

impl Filesystem {
    pub(super) fn version_of(&self, commit: Option<Commit>) -> u64 {
        commit.filter(|_| !self.is_writable).map_or(0, version)
    }

    /// `stored` is what the backing file says, which the file overrules while it is open to a writer.
    pub(super) fn describe(
        &self,
        id: NodeId,
        held: impl AsFd,
        stored: Option<Commit>,
    ) -> Result<Attributes> {
        let open = self.handles.file_of(id).filter(|_| self.is_writable).map(|file| file.status());
        let (commit, is_changing) =
            open.map_or((stored, false), |(commit, is_changing)| (Some(commit), is_changing));
        let mut stat = {
            let _modes = system::lock_modes();
            rustix::fs::fstat(&held)?
        };
        let is_size_unknown = commit.is_none() && system::kind(&stat).is_file();
        let (naming, generation) = {
            let mut nodes = self.nodes.lock();
            let node = nodes.get_mut(id)?;
            node.is_size_unknown = is_size_unknown;
            (node.naming, node.generation)
        };
        if let Some(commit) = commit {
            let Timespec { tv_sec, tv_nsec } = commit.modified;
            stat.st_nlink = if naming == Naming::Named {
                self.engine.count_names(commit, &stat)?.into()
            } else {
                0
            };
            (stat.st_size, stat.st_mtime, stat.st_mtime_nsec) =
                (commit.size as _, tv_sec as _, tv_nsec as _);
            if is_changing {
                (stat.st_ctime, stat.st_ctime_nsec) =
                    (stat.st_ctime, stat.st_ctime_nsec).max((tv_sec as _, tv_nsec as _));
            }
        } else if is_size_unknown {
            // It has to be listed, removed and replaced. A program takes an empty file for read
            // without opening it, and would never meet the error.
            stat.st_size = stat.st_size.max(1);
        } else if id == NodeId::ROOT {
            root::describe(held, &mut stat)?;
            // The store's home is not shown.
            if stat.st_nlink > 2 {
                stat.st_nlink -= 1;
            }
        }
        let is_privileged = commit.is_some()
            && Mode::from_raw_mode(stat.st_mode).intersects(Mode::SUID | Mode::SGID);
        let is_volatile = is_changing || is_privileged || is_size_unknown;
        Ok(Attributes {
            id,
            generation,
            stat,
            stability: if is_volatile { Stability::Volatile } else { Stability::Usual },
            is_being_filled: self.handles.are_all_bypassing_writers(id),
        })
    }

    pub fn attributes(&self, id: NodeId) -> Result<Attributes> {
        let _attributes = self.attributes.read();
        if let Some(file) = self.handles.file_of(id) {
            let mut commit = file.next_commit();
            if !self.is_writable {
                // The writer may have set another time. Any other change makes another node.
                let now = match Commit::read_if_known(&file.disk()) {
                    Err(_) if file.follow_successor()? => None,
                    now => now?,
                };
                commit = now.filter(|&now| version(now) == version(commit)).unwrap_or(commit);
            }
            return self.describe(id, file.disk().file(), Some(commit));
        }
        let (held, stat) = self.hold(id)?;
        let commit = commit_of(&self.engine, &held, &stat)?;
        self.require_version(id, commit)?;
        self.describe(id, held, commit)
    }

    pub(super) fn can_change_symlinks(&self) -> Result<bool> {
        let backing = self.engine.backing()?;
        Ok(backing.durability.is_local() || can_change_symlinks(&backing.home()?)?)
    }

    /// Fails if the node stands for another commit than this one.
    pub(super) fn require_version(&self, id: NodeId, commit: Option<Commit>) -> Result<()> {
        if self.nodes.lock().get(id)?.identity.version == self.version_of(commit) {
            Ok(())
        } else {
            Err(Errno::STALE.into())
        }
    }

    /// Runs `change` on a node's backing entry, with all its text stored: a later write to the backing
    /// file would clear its privileges.
    fn change_entry(
        &self,
        id: NodeId,
        change: impl FnOnce(&OwnedFd, &Stat) -> Result<()>,
    ) -> Result<()> {
        self.require_writable()?;
        if let Some(file) = self.handles.file_of(id) {
            file.flush()?;
        }
        let _attributes = self.attributes.read();
        let (held, stat) = self.hold(id)?;
        if system::kind(&stat).is_symlink() && !self.can_change_symlinks()? {
            return Err(Errno::OPNOTSUPP.into());
        }
        let changed = change(&held, &stat);
        if system::kind(&stat).is_dir() {
            self.note_changed(&held)?;
        }
        changed.and(self.follow(id, held))
    }

    /// The entry that has a node's mode, owner and access ACL, where that is not its backing entry.
    fn separate_permissions(&self, id: NodeId) -> Result<Option<OwnedFd>> {
        if id == NodeId::ROOT { root::permissions(&self.root) } else { Ok(None) }
    }

    /// As [`Self::change_entry`], for a change of the mode, the owner or the access ACL.
    fn change_permissions(
        &self,
        id: NodeId,
        change: impl FnOnce(&OwnedFd, &Stat) -> Result<()>,
    ) -> Result<()> {
        let Some(held) = self.separate_permissions(id)? else {
            return self.change_entry(id, change);
        };
        self.require_writable()?;
        change(&held, &rustix::fs::fstat(&held)?)?;
        root::pass_on_group(&self.root, &held)?;
        self.note_changed(&self.root)?;
        // No `fsync` of the root reaches this entry.
        Ok(sync_directory(held)?)
    }

    fn change_xattr(
        &self,
        id: NodeId,
        name: &OsStr,
        change: impl FnOnce(&OwnedFd, &Stat) -> Result<()>,
    ) -> Result<()> {
        match name.to_str() {
            Some(STORED_SIZE) => Err(Errno::PERM.into()),
            Some(ACCESS_ACL) => self.change_permissions(id, change),
            _ => self.change_entry(id, change),
        }
    }

    pub fn change(&self, id: NodeId, changes: &Changes) -> Result<Attributes> {
        let Changes { mode, owner, group, accessed, mut modified, .. } = *changes;
        if let Some(size) = changes.size {
            self.resize(id, size, changes.through_handle)?;
        }
        if changes.drop_privileges {
            let _attributes = self.attributes.read();
            drop_privileges(self.hold(id)?.0)?;
        }
        if self.nodes.lock().get(id)?.identity.kind.is_file()
            && let Some(time) = modified.take()
        {
            self.with_file(id, |file| {
                metadata::keeping_privileges(file.disk().file(), || file.set_modified(time))
            })?;
        }
        if mode.or(owner).or(group).is_some() {
            let mut before = None;
            self.change_permissions(id, |held, stat| {
                before = Some(*stat);
                self.change_owner(held, stat, owner, group)?;
                if let Some(mode) = mode {
                    let _modes = system::lock_modes();
                    rustix::fs::chmod(system::path_of(held), Mode::from_raw_mode(mode))?;
                }
                Ok(())
            })?;
            // Pages of a mapping may have been written back meanwhile, and encoded for the old owner.
            if let (Some(owner), Some(before)) = (owner, before)
                && self.handles.mapped().contains(&id)
            {
                self.change_entry(id, |held, _| self.grant_for_handover(held, &before, owner))?;
            }
        }
        if accessed.or(modified).is_some() {
            let omit = Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT };
            let times = Timestamps {
                last_access: accessed.unwrap_or(omit),
                last_modification: modified.unwrap_or(omit),
            };
            self.change_entry(id, |held, _| {
                let path = system::path_of(held);
                Ok(rustix::fs::utimensat(rustix::fs::CWD, path, &times, AtFlags::empty())?)
            })?;
        }
        self.attributes(id)
    }

    fn grant_for_handover(&self, held: &OwnedFd, before: &Stat, new_owner: u32) -> Result<()> {
        if !system::kind(before).is_file() || before.st_uid == new_owner {
            return Ok(());
        }
        let file = system::reopen(held, OFlags::RDONLY)?;
        self.engine.grant_for_handover(file, before.st_uid, new_owner)
    }

    fn change_owner(
        &self,
        held: &OwnedFd,
        stat: &Stat,
        owner: Option<u32>,
        group: Option<u32>,
    ) -> Result<()> {
        if owner.or(group).is_none() {
            return Ok(());
        }
        let new_owner = owner.filter(|&owner| owner != stat.st_uid);
        let commit = if new_owner.is_some() { commit_of(&self.engine, held, stat)? } else { None };
        // A crash after this leaves grants that nothing needs.
        if let Some(new_owner) = new_owner {
            self.grant_for_handover(held, stat, new_owner)?;
        }
        rustix::fs::chownat(
            held,
            "",
            owner.map(Uid::from_raw),
            group.map(Gid::from_raw),
            AtFlags::EMPTY_PATH,
        )?;
        if let (Some(owner), Some(number)) = (new_owner, commit.and_then(|commit| commit.number)) {
            self.engine.dictionary.note_owner(number, owner);
        }
        Ok(())
    }

    pub fn link_target(&self, id: NodeId) -> Result<CString> {
        Ok(rustix::fs::readlinkat(self.hold(id)?.0, "", Vec::new())?)
    }

    pub fn xattr(&self, id: NodeId, name: &OsStr) -> Result<Vec<u8>> {
        let (mut held, stat) = self.hold(id)?;
        if name == STORED_SIZE && system::kind(&stat).is_file() {
            return Ok(stat.st_size.to_string().into_bytes());
        }
        if name == ACCESS_ACL
            && let Some(separate) = self.separate_permissions(id)?
        {
            held = Arc::new(separate);
        }
        match metadata::xattr(held, name) {
            // The kernel asks for the ACL in its permission checks, and fails them on any other error.
            Err(Errno::OPNOTSUPP) if name == ACCESS_ACL || name == DEFAULT_ACL => {
                Err(Errno::NODATA.into())
            }
            value => Ok(value?),
        }
    }

    /// The names, each ended by a zero byte.
    pub fn xattr_names(&self, id: NodeId) -> Result<Vec<u8>> {
        let own = metadata::xattr_names(self.hold(id)?.0)?;
        let separate = self.separate_permissions(id)?.map(metadata::xattr_names).transpose()?;
        let is_acl = |name: &[u8]| name.strip_suffix(b"\0") == Some(ACCESS_ACL.as_bytes());
        let mut names: Vec<&[u8]> = own.split_inclusive(|&byte| byte == 0).collect();
        if let Some(separate) = &separate {
            names.retain(|name| !is_acl(name));
            names.extend(separate.split_inclusive(|&byte| byte == 0).filter(|name| is_acl(name)));
        }
        Ok(names.concat())
    }

    /// `group` is the caller's, unless that is root.
    pub fn set_xattr(
        &self,
        id: NodeId,
        (name, value): (&OsStr, &[u8]),
        flags: u32,
        group: Option<u32>,
    ) -> Result<()> {
        self.change_xattr(id, name, |held, stat| {
            let path = system::path_of(held);
            let mode = Mode::from_raw_mode(stat.st_mode);
            // An ACL could make a file run as a group that its owner is not in. The kernel's verdict on
            // that does not reach us, so only the caller's main group counts.
            if name == ACCESS_ACL
                && FileType::from_raw_mode(stat.st_mode).is_file()
                && mode.contains(Mode::SGID)
                && group.is_some_and(|group| group != stat.st_gid)
            {
                let _modes = system::lock_modes();
                rustix::fs::chmod(&path, mode - Mode::SGID)?;
            }
            Ok(rustix::fs::setxattr(path, name, value, XattrFlags::from_bits_retain(flags))?)
        })
    }

    pub fn remove_xattr(&self, id: NodeId, name: &OsStr) -> Result<()> {
        self.change_xattr(id, name, |held, _| {
            Ok(rustix::fs::removexattr(system::path_of(held), name)?)
        })
    }
}
