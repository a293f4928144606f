//! Modes, owners, times and extended attributes. They are those of the backing entries, but for a
//! file's size and modification time, which are in its header.

use std::ffi::{CString, OsStr};
use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{
    AtFlags, FileType, Gid, Mode, Stat, Timespec, Timestamps, UTIME_OMIT, Uid, XattrFlags,
};
use rustix::io::Errno;

use super::filesystem::Filesystem;
use super::header::{commit_of, version};
use super::nodes::{Naming, NodeId};
use crate::error::Result;
use crate::format::Commit;
use crate::store::backing::can_change_symlinks;
use crate::store::backing::metadata::{self, ACCESS_ACL, DEFAULT_ACL};
use crate::system;

/// What `stat` shows of a node.
pub struct Attributes {
    pub id: NodeId,
    /// The backing entry's, with the logical size and without the store's own links.
    pub stat: Stat,
    /// They may change without the kernel's doing, so it must not cache them.
    pub is_volatile: bool,
    /// It is open, and only to be written.
    pub is_being_filled: bool,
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
            rustix::fs::fstat(held)?
        };
        let is_size_unknown = commit.is_none() && system::kind(&stat).is_file();
        let naming = {
            let mut nodes = self.nodes.lock();
            let node = nodes.get_mut(id)?;
            node.is_size_unknown = is_size_unknown;
            node.naming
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
        } else if id == NodeId::ROOT && stat.st_nlink > 2 {
            stat.st_nlink -= 1;
        }
        let is_privileged = commit.is_some()
            && Mode::from_raw_mode(stat.st_mode).intersects(Mode::SUID | Mode::SGID);
        let is_volatile = is_changing || is_privileged || is_size_unknown;
        Ok(Attributes {
            id,
            stat,
            is_volatile,
            is_being_filled: self.handles.are_all_bypassing_writers(id),
        })
    }

    pub fn attributes(&self, id: NodeId) -> Result<Attributes> {
        let _attributes = self.attributes.read();
        if let Some(file) = self.handles.file_of(id) {
            let mut commit = file.commit();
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
        if mode.or(owner).or(group).is_some() || accessed.or(modified).is_some() {
            self.change_entry(id, |held, stat| {
                self.change_owner(held, stat, owner, group)?;
                if let Some(mode) = mode {
                    let _modes = system::lock_modes();
                    rustix::fs::chmod(system::path_of(held), Mode::from_raw_mode(mode))?;
                }
                if accessed.or(modified).is_some() {
                    let omit = Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT };
                    let times = Timestamps {
                        last_access: accessed.unwrap_or(omit),
                        last_modification: modified.unwrap_or(omit),
                    };
                    rustix::fs::utimensat(
                        rustix::fs::CWD,
                        system::path_of(held),
                        &times,
                        AtFlags::empty(),
                    )?;
                }
                Ok(())
            })?;
        }
        self.attributes(id)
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
        match metadata::xattr(self.hold(id)?.0, name) {
            // The kernel asks for the ACL in its permission checks, and fails them on any other error.
            Err(Errno::OPNOTSUPP) if name == ACCESS_ACL || name == DEFAULT_ACL => {
                Err(Errno::NODATA.into())
            }
            value => Ok(value?),
        }
    }

    /// The names, each ended by a zero byte. Only root is shown the `trusted` ones.
    pub fn xattr_names(&self, id: NodeId, is_root: bool) -> Result<Vec<u8>> {
        let names = metadata::xattr_names(self.hold(id)?.0)?;
        Ok(names
            .split_inclusive(|&byte| byte == 0)
            .filter(|name| is_root || !name.starts_with(b"trusted."))
            .flatten()
            .copied()
            .collect())
    }

    /// `group` is the caller's, unless that is root.
    pub fn set_xattr(
        &self,
        id: NodeId,
        (name, value): (&OsStr, &[u8]),
        flags: u32,
        group: Option<u32>,
    ) -> Result<()> {
        self.change_entry(id, |held, stat| {
            let (path, mode) = (system::path_of(held), Mode::from_raw_mode(stat.st_mode));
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
        self.change_entry(id, |held, _| Ok(rustix::fs::removexattr(system::path_of(held), name)?))
    }
}
