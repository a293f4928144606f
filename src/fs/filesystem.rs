//! A mounted store, and the way from a node to its backing entry.

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, OwnedFd};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crossbeam_channel::{Receiver, Sender};
use lru::LruCache;
use rustix::fs::{Stat, StatVfs};
use rustix::io::Errno;

use super::handles::Handles;
use super::nodes::{NodeId, Nodes};
use super::quota::Charge;
use crate::error::{Error, Result};
use crate::store::backing::names;
use crate::store::{Backing, Engine};
use crate::system;
use crate::system::locks::{Mutex, RwLock, rank};

/// Descriptors kept on directories, against walking to each from the top.
const OPEN_DIRECTORIES: NonZeroUsize = NonZeroUsize::new(128).unwrap();
/// About what one node takes, with its name.
const NODE_BYTES: usize = 320;
/// So many nodes still leave an idle mount small.
const MOST_NODES: usize = 80_000;

/// A mounted store.
pub struct Filesystem {
    pub(super) engine: Arc<Engine>,
    pub(super) root: Arc<OwnedFd>,
    pub(super) is_writable: bool,
    /// Held to read throughout a rename or a link.
    pub(super) moving: RwLock<(), rank::Moving>,
    /// Held to read while a backing entry's attributes or links are used, and to write while `gc`
    /// puts another file in its place.
    pub(super) attributes: RwLock<(), rank::Attributes>,
    /// Counted after each link, while `namespace` is still held.
    pub(super) links_made: AtomicU64,
    /// The paths that entries were moved to, while a walk needs to know.
    pub(super) moved: Mutex<Option<BTreeSet<PathBuf>>, rank::Moved>,
    /// Held to read while a node's name is followed, and to write while a name goes away.
    pub(super) namespace: RwLock<(), rank::Namespace>,
    pub(super) nodes: Mutex<Nodes, rank::Nodes>,
    pub(super) directories: Mutex<LruCache<NodeId, Arc<OwnedFd>>>,
    pub(super) handles: Handles,
    /// Holds a message while there are too many nodes.
    crowded: (Sender<()>, Receiver<()>),
}

impl Filesystem {
    pub fn new(backing: Backing, settings: crate::store::Settings) -> Result<Self> {
        let root = Arc::new(backing.root.try_clone()?);
        let is_writable = backing.is_writer();
        Ok(Self {
            nodes: Mutex::new(Nodes::new(&rustix::fs::fstat(&root)?)),
            engine: Engine::for_mount(backing, settings)?,
            root,
            is_writable,
            moving: RwLock::new(()),
            attributes: RwLock::new(()),
            links_made: AtomicU64::new(0),
            moved: Mutex::new(None),
            namespace: RwLock::new(()),
            directories: Mutex::new(LruCache::new(OPEN_DIRECTORIES)),
            handles: Handles::default(),
            crowded: crossbeam_channel::bounded(1),
        })
    }

    pub fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    /// Entries of a backing directory have changed.
    pub(super) fn note_changed(&self, directory: impl AsFd) -> Result<()> {
        self.engine.backing().map(|backing| backing.durability.note_changed(directory))
    }

    /// Entries of a backing directory have come or gone.
    pub(super) fn note_names_changed(&self, directory: impl AsFd) -> Result<()> {
        self.engine.parity()?.note_change();
        self.note_changed(directory)
    }

    /// To be called after a node's backing entry `held` was changed, which may have made it another inode.
    pub(super) fn follow(&self, id: NodeId, held: impl AsFd) -> Result<()> {
        let stat = rustix::fs::fstat(held)?;
        Ok(self.nodes.lock().follow(id, &stat)?)
    }

    /// Comes before each change.
    pub(super) fn require_writable(&self) -> Result<()> {
        if !self.is_writable {
            return Err(Errno::ROFS.into());
        }
        self.engine.roster()?.begin_change()
    }

    /// A directory's backing entry. The caller holds `namespace`.
    pub(super) fn directory(&self, id: NodeId) -> Result<Arc<OwnedFd>> {
        let mut below = Vec::new();
        let mut at = id;
        let mut directory = loop {
            if at == NodeId::ROOT {
                break self.root.clone();
            }
            if let Some(open) = self.directories.lock().get(&at) {
                break open.clone();
            }
            let nodes = self.nodes.lock();
            let node = nodes.get(at)?;
            if let Some(held) = &node.held {
                break held.clone();
            }
            // Another machine's renames can make the names that are known here form a cycle.
            if below.len() >= nodes.len() {
                return Err(Errno::STALE.into());
            }
            let name = node.names.first().ok_or(Errno::STALE)?;
            below.push((at, names::stored(&name.name, true), node.identity));
            at = name.parent;
        };
        for (id, stored, identity) in below.into_iter().rev() {
            let held = system::open_entry(&directory, stored).map_err(stale_if_gone)?;
            let stat = rustix::fs::fstat(&held)?;
            if !identity.is_of(&stat) {
                return Err(Errno::STALE.into());
            }
            directory = Arc::new(held);
            self.directories.lock().put(id, directory.clone());
        }
        Ok(directory)
    }

    /// Any node's backing entry, held but perhaps not open.
    pub(super) fn hold(&self, id: NodeId) -> Result<(Arc<OwnedFd>, Stat)> {
        let _namespace = self.namespace.read();
        let (held, identity, known_names) = {
            let nodes = self.nodes.lock();
            let node = nodes.get(id)?;
            (node.held.clone(), node.identity, node.names.clone())
        };
        if let Some(held) = if identity.kind.is_dir() { Some(self.directory(id)?) } else { held } {
            return Ok((held.clone(), rustix::fs::fstat(held)?));
        }
        let mut failure = Error::from(Errno::STALE);
        for name in known_names.iter().rev() {
            let open = |directory| {
                Ok(system::open_entry(directory, names::stored(&name.name, false))
                    .map_err(stale_if_gone)?)
            };
            match self.directory(name.parent).and_then(open) {
                Ok(held) => {
                    let stat = rustix::fs::fstat(&held)?;
                    if identity.is_of(&stat) {
                        return Ok((Arc::new(held), stat));
                    }
                }
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    /// The kernel drops `count` of its references to a node.
    pub fn forget(&self, id: NodeId, count: u64) {
        let mut nodes = self.nodes.lock();
        nodes.forget(id, count);
        let dropped = nodes.take_dropped_directories();
        drop(nodes);
        for id in dropped {
            self.directories.lock().pop(&id);
        }
    }

    /// Keeps `charge` for as long as the node, if it has no name, takes a descriptor.
    pub fn charge_if_nameless(&self, id: NodeId, charge: Charge) {
        if let Ok(node) = self.nodes.lock().get_mut(id)
            && node.held.is_some()
        {
            node.charge = Some(Box::new(charge));
        }
    }

    fn most_nodes(&self) -> usize {
        (self.engine.budget.inodes / NODE_BYTES).min(MOST_NODES)
    }

    pub(super) fn note_node_count(&self, count: usize) {
        if count > self.most_nodes() {
            let _ = self.crowded.0.try_send(());
        }
    }

    /// Waits until the nodes outgrow their budget, or for `at_most`. Gives those that the kernel
    /// should be asked to forget.
    pub fn await_surplus(&self, at_most: std::time::Duration) -> Vec<NodeId> {
        let _ = self.crowded.1.recv_timeout(at_most);
        self.nodes.lock().surplus(self.most_nodes())
    }

    /// A node's path in the mount, for a message.
    pub fn path(&self, id: NodeId) -> PathBuf {
        self.nodes.lock().path(id)
    }

    pub fn space(&self) -> Result<StatVfs> {
        Ok(rustix::fs::fstatvfs(&self.root)?)
    }
}

/// A name that was known and is gone was removed behind this mount's back. The kernel then looks
/// the path up afresh.
fn stale_if_gone(errno: Errno) -> Errno {
    if errno == Errno::NOENT { Errno::STALE } else { errno }
}
