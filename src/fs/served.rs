//! What a mount needs of its contents: a store, or packs.

use std::ffi::{CString, OsStr};
use std::path::PathBuf;
use std::sync::Arc;

use rustix::fs::{FileType, OFlags, StatVfs};

use super::attributes::Attributes;
use super::filesystem::Filesystem;
use super::handles::{Caching, HandleId};
use super::nodes::NodeId;
use crate::error::Result;
use crate::store::{Bytes, Engine};

/// One name in a directory.
pub struct DirectoryEntry<'a> {
    pub name: &'a OsStr,
    pub inode: u64,
    pub kind: FileType,
    /// The position of the entry after it.
    pub next: u64,
    /// Packs have them at no cost.
    pub attributes: Option<&'a Attributes>,
}

/// The requests that change nothing. All others go to [`Self::store`].
pub trait Served: Send + Sync {
    /// Gives `None` for packs. They never change, and need no handles.
    fn store(&self) -> Option<&Filesystem>;

    fn engine(&self) -> &Arc<Engine>;

    /// A node's path in the mount, for a message.
    fn path(&self, id: NodeId) -> PathBuf;

    fn space(&self) -> Result<StatVfs>;

    fn look_up(&self, parent: NodeId, name: &OsStr) -> Result<Attributes>;

    fn attributes(&self, id: NodeId) -> Result<Attributes>;

    fn link_target(&self, id: NodeId) -> Result<CString>;

    fn xattr(&self, id: NodeId, name: &OsStr) -> Result<Vec<u8>>;

    /// The names, each ended by a zero byte.
    fn xattr_names(&self, id: NodeId) -> Result<Vec<u8>>;

    fn open(
        &self,
        id: NodeId,
        flags: OFlags,
        drops_privileges: bool,
    ) -> Result<(HandleId, Caching)>;

    fn read(&self, id: NodeId, handle: HandleId, offset: u64, count: usize) -> Result<Bytes>;

    /// The next data or hole from `offset` on, if there is any.
    fn seek(&self, id: NodeId, handle: HandleId, offset: u64, wants_hole: bool) -> Result<u64>;

    fn open_listing(&self, id: NodeId) -> Result<HandleId>;

    /// Calls `add` with each entry from the position `from` on, until it gives `false`.
    fn list(
        &self,
        id: NodeId,
        handle: HandleId,
        from: u64,
        add: &mut dyn FnMut(&DirectoryEntry) -> bool,
    ) -> Result<()>;
}

impl Served for Filesystem {
    fn store(&self) -> Option<&Filesystem> {
        Some(self)
    }

    fn engine(&self) -> &Arc<Engine> {
        self.engine()
    }

    fn path(&self, id: NodeId) -> PathBuf {
        self.path(id)
    }

    fn space(&self) -> Result<StatVfs> {
        self.space()
    }

    fn look_up(&self, parent: NodeId, name: &OsStr) -> Result<Attributes> {
        self.look_up(parent, name)
    }

    fn attributes(&self, id: NodeId) -> Result<Attributes> {
        self.attributes(id)
    }

    fn link_target(&self, id: NodeId) -> Result<CString> {
        self.link_target(id)
    }

    fn xattr(&self, id: NodeId, name: &OsStr) -> Result<Vec<u8>> {
        self.xattr(id, name)
    }

    fn xattr_names(&self, id: NodeId) -> Result<Vec<u8>> {
        self.xattr_names(id)
    }

    fn open(
        &self,
        id: NodeId,
        flags: OFlags,
        drops_privileges: bool,
    ) -> Result<(HandleId, Caching)> {
        self.open(id, flags, drops_privileges)
    }

    fn read(&self, _: NodeId, handle: HandleId, offset: u64, count: usize) -> Result<Bytes> {
        self.read(handle, offset, count)
    }

    fn seek(&self, _: NodeId, handle: HandleId, offset: u64, wants_hole: bool) -> Result<u64> {
        self.seek(handle, offset, wants_hole)
    }

    fn open_listing(&self, id: NodeId) -> Result<HandleId> {
        self.open_listing(id)
    }

    fn list(
        &self,
        id: NodeId,
        handle: HandleId,
        from: u64,
        add: &mut dyn FnMut(&DirectoryEntry) -> bool,
    ) -> Result<()> {
        self.list(handle, from as i64, |name, entry| {
            let inode = if name == "." { id.0 } else { entry.inode };
            let next = entry.next as u64;
            add(&DirectoryEntry { name, inode, kind: entry.kind, next, attributes: None })
        })
    }
}
