//! Open files. All handles of an inode share one [`StoredFile`], so they see each other's writes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::{Mutex, MutexGuard};
use rustc_hash::FxHashMap;
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::attributes::{drop_privileges, version};
use super::{Filesystem, NodeId};
use crate::error::{ErrorKind, Result};
use crate::store::{ReadAhead, StoredFile};
use crate::system;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HandleId(pub u64);

/// What the kernel's page cache should do for a new handle.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caching {
    /// Leave it out, which saves a copy of all that is written. A file is never written that way
    /// while another handle caches it.
    Bypass,
    /// Use it, and drop the pages of an earlier version first.
    Refresh,
    Keep,
}

pub(super) struct Handle {
    node: NodeId,
    pub file: Arc<StoredFile>,
    writes: bool,
    /// It allows a shared mapping, whose changes stay in the kernel until they are written back.
    may_map: bool,
    executes: bool,
    caching: Caching,
    ahead: Mutex<ReadAhead>,
    has_synced_name: AtomicBool,
}

struct Open {
    file: Arc<StoredFile>,
    handles: usize,
    cached: usize,
    bypassing_writers: usize,
    mappers: usize,
}

#[derive(Default)]
struct Tables {
    handles: FxHashMap<HandleId, Arc<Handle>>,
    open: FxHashMap<NodeId, Open>,
    next: u64,
}

#[derive(Default)]
pub struct Handles {
    tables: Mutex<Tables>,
    /// One of these is held while a node's [`StoredFile`] is made or dropped, so it never has two.
    opening: [Mutex<()>; 32],
    may_bypass: AtomicBool,
}

impl Handles {
    pub fn file_of(&self, node: NodeId) -> Option<Arc<StoredFile>> {
        self.tables.lock().open.get(&node).map(|open| open.file.clone())
    }

    pub(super) fn get(&self, id: HandleId) -> Result<Arc<Handle>, Errno> {
        self.tables.lock().handles.get(&id).cloned().ok_or(Errno::BADF)
    }

    /// Whether another handle of this one's file may have written through a mapping.
    pub(super) fn has_other_mappers(&self, handle: &Handle) -> bool {
        let tables = self.tables.lock();
        tables.open.get(&handle.node).is_some_and(|open| open.mappers > handle.may_map.into())
    }

    pub(super) fn are_all_bypassing_writers(&self, node: NodeId) -> bool {
        self.tables
            .lock()
            .open
            .get(&node)
            .is_some_and(|open| open.bypassing_writers == open.handles)
    }

    fn is_running(&self, node: NodeId) -> bool {
        self.tables.lock().handles.values().any(|handle| handle.node == node && handle.executes)
    }

    fn lock_opening(&self, node: NodeId) -> MutexGuard<'_, ()> {
        self.opening[node.0 as usize % self.opening.len()].lock()
    }
}

/// The kernel's `__FMODE_EXEC`, which marks the open of a program that is run.
const EXECUTE: OFlags = OFlags::from_bits_retain(0x20);

fn writes(flags: OFlags) -> bool {
    flags.intersects(OFlags::WRONLY | OFlags::RDWR | OFlags::TRUNC)
}

impl Filesystem {
    /// The kernel can map files whose handles bypass its cache.
    pub fn allow_bypass(&self) {
        self.handles.may_bypass.store(true, Relaxed);
    }

    pub fn open(
        &self,
        id: NodeId,
        flags: OFlags,
        drops_privileges: bool,
    ) -> Result<(HandleId, Caching)> {
        if writes(flags) {
            self.require_writable()?;
        }
        // The kernel refuses this one too, but only after the file has been emptied.
        let only_truncates = writes(flags) && !writes(flags - OFlags::TRUNC);
        if only_truncates && self.handles.is_running(id) {
            return Err(Errno::TXTBSY.into());
        }
        let opening = self.handles.lock_opening(id);
        let file = match self.handles.file_of(id) {
            Some(file) if writes(flags) => {
                file.disk().write_through(system::reopen(file.disk().file(), OFlags::RDWR)?);
                file
            }
            Some(file) => file,
            None => self.open_stored(id, flags)?,
        };
        let (handle, caching) = self.add_handle(id, &file, flags)?;
        drop(opening);
        if flags.contains(OFlags::TRUNC) {
            let truncated = file.truncate(0).and_then(|()| {
                if drops_privileges { drop_privileges(file.disk().file()) } else { Ok(()) }
            });
            truncated.inspect_err(|_| drop(self.release(handle)))?;
        }
        Ok((handle, caching))
    }

    fn open_stored(&self, id: NodeId, flags: OFlags) -> Result<Arc<StoredFile>> {
        let (held, _) = self.hold(id)?;
        let reopen =
            || system::reopen(&held, if writes(flags) { OFlags::RDWR } else { OFlags::RDONLY });
        match StoredFile::open(&self.engine, reopen()?) {
            // A damaged file can be replaced like any other.
            Err(error) if error.kind() == ErrorKind::Damaged && flags.contains(OFlags::TRUNC) => {
                StoredFile::create(&self.engine, reopen()?)
            }
            // The writer may have committed between the reads of the header and of the index.
            Err(_) if !self.is_writable && self.attributes(id).is_err() => Err(Errno::STALE.into()),
            opened => opened
                .and_then(|file| self.require_version(id, Some(file.status().0)).map(|()| file)),
        }
    }

    pub(super) fn add_handle(
        &self,
        node: NodeId,
        file: &Arc<StoredFile>,
        flags: OFlags,
    ) -> Result<(HandleId, Caching)> {
        let (commit, modified) = file.status();
        let version = if modified.is_none() { version(commit) } else { 0 };
        let tables = &mut *self.handles.tables.lock();
        let mut nodes = self.nodes.lock();
        let cached_version = &mut nodes.get_mut(node)?.cached_version;
        let open = tables.open.entry(node).or_insert_with(|| Open {
            file: file.clone(),
            handles: 0,
            cached: 0,
            bypassing_writers: 0,
            mappers: 0,
        });
        let only_writes = flags.contains(OFlags::WRONLY) && self.handles.may_bypass.load(Relaxed);
        let caching = if open.cached == 0 && (only_writes || open.bypassing_writers > 0) {
            Caching::Bypass
        } else if open.cached > 0 || (version != 0 && *cached_version == version) {
            Caching::Keep
        } else {
            Caching::Refresh
        };
        *cached_version = if writes(flags) || caching == Caching::Bypass { 0 } else { version };
        let may_map = flags.contains(OFlags::RDWR);
        open.mappers += usize::from(may_map);
        open.handles += 1;
        open.cached += usize::from(caching != Caching::Bypass);
        open.bypassing_writers += usize::from(caching == Caching::Bypass && writes(flags));
        tables.next += 1;
        let (ahead, has_synced_name) = Default::default();
        let handle = Handle {
            node,
            file: file.clone(),
            writes: writes(flags),
            may_map,
            executes: flags.contains(EXECUTE),
            caching,
            ahead,
            has_synced_name,
        };
        tables.handles.insert(HandleId(tables.next), Arc::new(handle));
        Ok((HandleId(tables.next), caching))
    }

    /// Closes a handle for good. The kernel has already told the program whether its data was stored.
    pub fn release(&self, id: HandleId) -> Result<()> {
        let handle = self.handles.get(id)?;
        if let Some(open) = self.handles.tables.lock().open.get_mut(&handle.node) {
            open.mappers -= usize::from(handle.may_map);
        }
        let mut flushed = if handle.writes { handle.file.flush() } else { Ok(()) };
        let _opening = self.handles.lock_opening(handle.node);
        let mut tables = self.handles.tables.lock();
        tables.handles.remove(&id);
        let open = tables.open.get_mut(&handle.node).ok_or(Errno::BADF)?;
        open.handles -= 1;
        open.cached -= usize::from(handle.caching != Caching::Bypass);
        open.bypassing_writers -= usize::from(handle.caching == Caching::Bypass && handle.writes);
        if open.handles > 0 {
            return flushed;
        }
        drop(tables);
        if handle.file.status().1.is_some() {
            flushed = handle.file.abandon_changes().and(flushed);
        }
        if self.is_writable
            && self.nodes.lock().get(handle.node).is_ok_and(|node| node.names.is_empty())
        {
            self.withdraw_if_nameless(handle.file.disk().file());
        }
        self.handles.tables.lock().open.remove(&handle.node);
        flushed
    }

    pub fn read(
        &self,
        id: HandleId,
        offset: u64,
        count: usize,
    ) -> Result<impl std::ops::Deref<Target = [u8]> + use<>> {
        let handle = self.handles.get(id)?;
        handle.file.read_ahead(&mut handle.ahead.lock(), offset, count);
        handle.file.read(offset, count).or_else(|error| {
            if self.is_writable {
                return Err(error);
            }
            // What is cached may be from before the writer's `gc`, or from a write in progress.
            self.engine.clear_caches();
            let is_outdated = |_: &_| {
                crate::format::Commit::read(handle.file.disk())
                    .is_ok_and(|now| version(now) != version(handle.file.status().0))
            };
            handle
                .file
                .read(offset, count)
                .map_err(|error| if is_outdated(&error) { Errno::STALE.into() } else { error })
        })
    }

    pub fn write(
        &self,
        id: HandleId,
        offset: u64,
        bytes: &[u8],
        drops_privileges: bool,
    ) -> Result<()> {
        let handle = self.handles.get(id)?;
        if drops_privileges {
            drop_privileges(handle.file.disk().file())?;
        }
        handle.file.write(Some(offset), bytes)
    }

    /// Called at each `close`. More writes may follow through another descriptor.
    pub fn flush(&self, id: HandleId) -> Result<()> {
        let handle = self.handles.get(id)?;
        if handle.writes { handle.file.flush() } else { Ok(()) }
    }

    pub(super) fn flush_all(&self) -> Result<()> {
        let open: Vec<_> = self
            .handles
            .tables
            .lock()
            .open
            .iter()
            .map(|(id, open)| (*id, open.file.clone()))
            .collect();
        let flushed: Vec<_> = open
            .into_iter()
            .map(|(id, file)| file.flush().map_err(|error| error.at(self.path(id))))
            .collect();
        flushed.into_iter().collect()
    }

    /// Makes a file durable, with its sources and its name.
    pub fn sync(&self, id: HandleId, data_only: bool) -> Result<()> {
        let handle = self.handles.get(id)?;
        if !self.is_writable {
            return Ok(());
        }
        handle.file.sync()?;
        if !data_only {
            handle.file.disk().file().sync_all()?;
        }
        let parent = self.nodes.lock().get(handle.node)?.names.last().map(|name| name.parent);
        if let Some(parent) = parent.filter(|_| !handle.has_synced_name.load(Relaxed)) {
            // A directory that its owner may not list cannot be opened for this.
            self.sync_directory(parent)
                .or_else(|error| if error.errno() == libc::EACCES { Ok(()) } else { Err(error) })?;
            handle.has_synced_name.store(true, Relaxed);
        }
        Ok(())
    }
}
