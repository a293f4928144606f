//! Modes, owners, times and extended attributes. They are those of the backing entries.

use std::ffi::{CString, OsStr};
use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{
    AtFlags, FileType, Gid, Mode, OFlags, Stat, Timespec, Timestamps, UTIME_OMIT, Uid, XattrFlags,
};
use rustix::io::Errno;

use super::{Filesystem, NodeId};
use crate::error::Result;
use crate::format::{Commit, Disk};
use crate::store::metadata;
use crate::system;

const ACCESS_ACL: &str = "system.posix_acl_access";
pub(super) const DEFAULT_ACL: &str = "system.posix_acl_default";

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

/// Tells the commits of a file apart.
pub(super) fn version(commit: Commit) -> u64 {
    use crate::folca::fingerprint;
    fingerprint(
        fingerprint(commit.id, commit.size),
        fingerprint(commit.root.offset, commit.root_checksum.into()),
    )
}

/// A regular file's commit, with one small read. A file without one still has to be listed and
/// removed, so the error waits until it is opened.
pub(super) fn commit_of(held: impl AsFd, stat: &Stat) -> Option<Commit> {
    if !FileType::from_raw_mode(stat.st_mode).is_file() {
        return None;
    }
    let disk = Disk::new(system::reopen(held, OFlags::RDONLY).ok()?);
    // A writer on another machine may be in the middle of the header.
    Commit::read(&disk).or_else(|_| Commit::read(&disk)).ok()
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

    /// `commit` is what the backing file says, which an open file overrules.
    pub(super) fn describe(
        &self,
        id: NodeId,
        held: impl AsFd,
        commit: impl FnOnce() -> Result<Option<Commit>>,
    ) -> Result<Attributes> {
        let (commit, modified) = match self.handles.file_of(id).map(|file| file.status()) {
            Some((commit, modified)) => (Some(commit), modified),
            None => (commit()?, None),
        };
        let mut stat = {
            let _modes = system::lock_modes();
            rustix::fs::fstat(held)?
        };
        if FileType::from_raw_mode(stat.st_mode).is_file() {
            stat.st_size = commit.map_or(0, |commit| commit.size as _);
            if commit.is_some_and(|commit| self.engine.is_linked(commit, &stat)) {
                stat.st_nlink -= 1;
            }
        } else if id == NodeId::ROOT && stat.st_nlink > 2 {
            stat.st_nlink -= 1;
        }
        if let Some(Timespec { tv_sec, tv_nsec }) = modified {
            (stat.st_mtime, stat.st_mtime_nsec) = (tv_sec as _, tv_nsec as _);
            (stat.st_ctime, stat.st_ctime_nsec) =
                (stat.st_ctime, stat.st_ctime_nsec).max((tv_sec as _, tv_nsec as _));
        }
        let is_privileged = commit.is_some()
            && Mode::from_raw_mode(stat.st_mode).intersects(Mode::SUID | Mode::SGID);
        let is_volatile = modified.is_some() || is_privileged;
        Ok(Attributes {
            id,
            stat,
            is_volatile,
            is_being_filled: self.handles.are_all_bypassing_writers(id),
        })
    }

    pub fn attributes(&self, id: NodeId) -> Result<Attributes> {
        if let Some(file) = self.handles.file_of(id) {
            return self.describe(id, file.disk().file(), || Ok(Some(file.status().0)));
        }
        let (held, stat) = self.hold(id)?;
        self.describe(id, &held, || {
            let commit = commit_of(&held, &stat);
            self.require_version(id, commit).map(|()| commit)
        })
    }

    /// Fails if the node stands for another commit than this one.
    pub(super) fn require_version(&self, id: NodeId, commit: Option<Commit>) -> Result<()> {
        if self.nodes.lock().get(id)?.identity.version == self.version_of(commit) {
            Ok(())
        } else {
            Err(Errno::STALE.into())
        }
    }

    /// A node's backing entry, with all its text stored. A later write to the backing file would
    /// move its times and clear its privileges.
    fn settle(&self, id: NodeId) -> Result<(std::sync::Arc<OwnedFd>, Stat)> {
        self.require_writable()?;
        if let Some(file) = self.handles.file_of(id) {
            file.flush()?;
        }
        self.hold(id)
    }

    pub fn change(&self, id: NodeId, changes: &Changes) -> Result<Attributes> {
        if let Some(size) = changes.size {
            self.resize(id, size, changes.through_handle)?;
        }
        if changes.drop_privileges {
            drop_privileges(self.hold(id)?.0)?;
        }
        let Changes { mode, owner, group, accessed, modified, .. } = *changes;
        if mode.or(owner).or(group).is_none() && accessed.or(modified).is_none() {
            return self.attributes(id);
        }
        let (held, stat) = self.settle(id)?;
        if owner.or(group).is_some() {
            rustix::fs::chownat(
                &held,
                "",
                owner.map(Uid::from_raw),
                group.map(Gid::from_raw),
                AtFlags::EMPTY_PATH,
            )?;
        }
        if let Some((owner, commit)) = owner
            .filter(|&owner| owner != stat.st_uid)
            .and_then(|owner| Some((owner, commit_of(&held, &stat)?)))
        {
            self.engine.note_owner(commit.number, owner);
        }
        if let Some(mode) = mode {
            let _modes = system::lock_modes();
            rustix::fs::chmod(system::path_of(&held), Mode::from_raw_mode(mode))?;
        }
        if accessed.or(modified).is_some() {
            let omit = Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT };
            let times = Timestamps {
                last_access: accessed.unwrap_or(omit),
                last_modification: modified.unwrap_or(omit),
            };
            rustix::fs::utimensat(
                rustix::fs::CWD,
                system::path_of(&held),
                &times,
                AtFlags::empty(),
            )?;
        }
        self.attributes(id)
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
        let (held, stat) = self.settle(id)?;
        let (path, mode) = (system::path_of(&held), Mode::from_raw_mode(stat.st_mode));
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
    }

    pub fn remove_xattr(&self, id: NodeId, name: &OsStr) -> Result<()> {
        self.require_writable()?;
        Ok(rustix::fs::removexattr(system::path_of(&self.hold(id)?.0), name)?)
    }
}
