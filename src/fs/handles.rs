//! Open files. All handles of an inode share one [`StoredFile`], so they see each other's writes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};
use rustix::fs::OFlags;
use rustix::io::Errno;

use super::nodes::NodeId;
use crate::store::backing::names::Listing;
use crate::store::{ReadAhead, StoredFile};
use crate::system::locks::{Condvar, Held, Mutex, rank};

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

pub struct Handle {
    pub node: NodeId,
    pub file: Arc<StoredFile>,
    pub writes: bool,
    /// It allows a shared mapping, whose changes stay in the kernel until they are written back.
    may_map: bool,
    executes: bool,
    caching: Caching,
    pub ahead: Mutex<ReadAhead, rank::Handle>,
    pub has_synced_name: AtomicBool,
    /// It writes, and no `close` has come since it last did. So it is certainly still open.
    pub is_unflushed: AtomicBool,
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
    listings: FxHashMap<HandleId, Arc<Mutex<Listing, rank::Handle>>>,
    next: u64,
}

/// A lock for each node. It is held while the node's [`StoredFile`] is made or dropped, so that it
/// never has two.
#[derive(Default)]
struct Opening {
    nodes: Mutex<FxHashSet<NodeId>>,
    freed: Condvar,
}

pub struct OpeningGuard<'a> {
    opening: &'a Opening,
    node: NodeId,
    _held: Held,
}

impl Drop for OpeningGuard<'_> {
    fn drop(&mut self) {
        self.opening.nodes.lock().remove(&self.node);
        self.opening.freed.notify_all();
    }
}

#[derive(Default)]
pub struct Handles {
    tables: Mutex<Tables>,

    opening: Opening,
    pub may_bypass: AtomicBool,
    /// Signals that a node is no longer open.
    closed: Condvar,
}

impl Handles {
    pub fn file_of(&self, node: NodeId) -> Option<Arc<StoredFile>> {
        self.tables.lock().open.get(&node).map(|open| open.file.clone())
    }

    pub fn get(&self, id: HandleId) -> Result<Arc<Handle>, Errno> {
        self.tables.lock().handles.get(&id).cloned().ok_or(Errno::BADF)
    }

    /// Whether another handle of this one's file may have written through a mapping.
    pub fn has_other_mappers(&self, handle: &Handle) -> bool {
        let tables = self.tables.lock();
        tables.open.get(&handle.node).is_some_and(|open| open.mappers > handle.may_map.into())
    }

    pub fn are_all_bypassing_writers(&self, node: NodeId) -> bool {
        self.tables
            .lock()
            .open
            .get(&node)
            .is_some_and(|open| open.bypassing_writers == open.handles)
    }

    pub fn has_writer(&self, node: NodeId) -> bool {
        self.tables.lock().handles.values().any(|handle| handle.node == node && handle.writes)
    }

    pub fn is_running(&self, node: NodeId) -> bool {
        self.tables.lock().handles.values().any(|handle| handle.node == node && handle.executes)
    }

    pub fn lock_opening(&self, node: NodeId) -> OpeningGuard<'_> {
        let held = Held::in_order::<rank::Opening>();
        let mut nodes = self.opening.nodes.lock();
        self.opening.freed.wait_while(&mut nodes, |nodes| !nodes.insert(node));
        OpeningGuard { opening: &self.opening, node, _held: held }
    }

    /// `is_cached` says that the kernel's pages of the file, if it has any, are current.
    pub fn add(
        &self,
        node: NodeId,
        file: &Arc<StoredFile>,
        flags: OFlags,
        is_cached: bool,
    ) -> (HandleId, Caching) {
        let tables = &mut *self.tables.lock();
        let new =
            || Open { file: file.clone(), handles: 0, cached: 0, bypassing_writers: 0, mappers: 0 };
        let open = tables.open.entry(node).or_insert_with(new);
        let only_writes = flags.contains(OFlags::WRONLY) && self.may_bypass.load(Relaxed);
        let caching = if open.cached == 0 && (only_writes || open.bypassing_writers > 0) {
            Caching::Bypass
        } else if open.cached > 0 || is_cached {
            Caching::Keep
        } else {
            Caching::Refresh
        };
        let handle = Handle {
            node,
            file: file.clone(),
            writes: writes(flags),
            may_map: flags.contains(OFlags::RDWR),
            executes: flags.contains(EXECUTE),
            caching,
            ahead: Mutex::default(),
            has_synced_name: AtomicBool::new(false),
            is_unflushed: AtomicBool::new(writes(flags)),
        };
        open.mappers += usize::from(handle.may_map);
        open.handles += 1;
        open.cached += usize::from(caching != Caching::Bypass);
        open.bypassing_writers += usize::from(caching == Caching::Bypass && handle.writes);
        tables.next += 1;
        tables.handles.insert(HandleId(tables.next), Arc::new(handle));
        (HandleId(tables.next), caching)
    }

    /// The kernel has written back all that was mapped through this handle.
    pub fn end_mapping(&self, handle: &Handle) {
        if let Some(open) = self.tables.lock().open.get_mut(&handle.node) {
            open.mappers -= usize::from(handle.may_map);
        }
    }

    /// Tells whether it was its node's last. The node stays open until [`Self::close`].
    pub fn remove(&self, id: HandleId) -> Result<bool, Errno> {
        let mut tables = self.tables.lock();
        let handle = tables.handles.remove(&id).ok_or(Errno::BADF)?;
        let open = tables.open.get_mut(&handle.node).ok_or(Errno::BADF)?;
        open.handles -= 1;
        open.cached -= usize::from(handle.caching != Caching::Bypass);
        open.bypassing_writers -= usize::from(handle.caching == Caching::Bypass && handle.writes);
        Ok(open.handles == 0)
    }

    pub fn close(&self, node: NodeId) {
        self.tables.lock().open.remove(&node);
        self.closed.notify_all();
    }

    /// Waits for a node to be closed, unless a program certainly has it open.
    pub fn await_release(&self, node: NodeId, at_most: Duration) {
        let is_in_use =
            |handle: &Arc<Handle>| handle.node == node && handle.is_unflushed.load(Relaxed);
        let may_close = |tables: &mut Tables| {
            tables.open.contains_key(&node) && !tables.handles.values().any(is_in_use)
        };
        self.closed.wait_while_for(&mut self.tables.lock(), may_close, at_most);
    }

    pub fn open_files(&self) -> Vec<(NodeId, Arc<StoredFile>)> {
        self.tables.lock().open.iter().map(|(id, open)| (*id, open.file.clone())).collect()
    }

    /// The nodes that may have been changed through a mapping.
    pub fn mapped(&self) -> Vec<NodeId> {
        self.tables
            .lock()
            .open
            .iter()
            .filter(|(_, open)| open.mappers > 0)
            .map(|(id, _)| *id)
            .collect()
    }

    pub fn add_listing(&self, listing: Listing) -> HandleId {
        let tables = &mut *self.tables.lock();
        tables.next += 1;
        tables.listings.insert(HandleId(tables.next), Arc::new(Mutex::new(listing)));
        HandleId(tables.next)
    }

    pub fn listing(&self, id: HandleId) -> Result<Arc<Mutex<Listing, rank::Handle>>, Errno> {
        self.tables.lock().listings.get(&id).cloned().ok_or(Errno::BADF)
    }

    pub fn remove_listing(&self, id: HandleId) {
        // Closed after the lock is given up.
        let _listing = self.tables.lock().listings.remove(&id);
    }
}

/// The kernel's `__FMODE_EXEC`, which marks the open of a program that is run.
const EXECUTE: OFlags = OFlags::from_bits_retain(0x20);

pub fn writes(flags: OFlags) -> bool {
    flags.intersects(OFlags::WRONLY | OFlags::RDWR | OFlags::TRUNC)
}
