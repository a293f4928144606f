//! POSIX meaning: names, inodes, handles and attributes. It knows nothing of fuser.
//!
//! The kernel has checked permissions before a call arrives. Every backing entry is reached from
//! its directory one name at a time and never through a link, so nothing leads out of the store.
//! Locks are taken in the order `opening`, `namespace`, `nodes`.

mod attributes;
mod caller;
mod extents;
mod handles;
mod namespace;
mod nodes;
mod rename;

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::{Mutex, RwLock};
use rustix::fs::{Stat, StatVfs};
use rustix::io::Errno;

pub use self::attributes::{Attributes, Changes};
pub use self::caller::Caller;
pub use self::handles::{Caching, HandleId};
pub use self::namespace::NewEntry;
pub use self::nodes::NodeId;
use self::nodes::Nodes;
use crate::error::{Error, Result};
use crate::store::{Backing, Engine, names};
use crate::system;

const OPEN_DIRECTORIES: NonZeroUsize = NonZeroUsize::new(128).unwrap();
/// About what one node takes, with its name.
const NODE_BYTES: usize = 320;
/// So many nodes still leave an idle mount small.
const MOST_NODES: usize = 80_000;

/// A mounted store.
pub struct Filesystem {
    engine: Arc<Engine>,
    root: Arc<OwnedFd>,
    is_writable: bool,
    /// Held to read while a node's name is followed, and to write while a name goes away.
    namespace: RwLock<()>,
    nodes: Mutex<Nodes>,
    directories: Mutex<LruCache<NodeId, Arc<OwnedFd>>>,
    handles: handles::Handles,
}

impl Filesystem {
    pub fn new(backing: Backing, settings: crate::store::Settings) -> Result<Self> {
        let (root, is_writable) = (Arc::new(backing.root.try_clone()?), backing.is_writer());
        Ok(Self {
            nodes: Mutex::new(Nodes::new(&rustix::fs::fstat(&root)?)),
            engine: Engine::bounded(backing, settings)?,
            root,
            is_writable,
            namespace: RwLock::new(()),
            directories: Mutex::new(LruCache::new(OPEN_DIRECTORIES)),
            handles: handles::Handles::default(),
        })
    }

    pub fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    fn require_writable(&self) -> Result<()> {
        if self.is_writable { Ok(()) } else { Err(Errno::ROFS.into()) }
    }

    /// A directory's backing entry. The caller holds `namespace`.
    fn directory(&self, id: NodeId) -> Result<Arc<OwnedFd>> {
        let (mut below, mut at) = (Vec::new(), id);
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
            let name =
                node.names.first().filter(|_| below.len() < nodes.len()).ok_or(Errno::STALE)?;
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
    fn hold(&self, id: NodeId) -> Result<(Arc<OwnedFd>, Stat)> {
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

    /// Names that the kernel should be asked to forget, so that the nodes stay within their budget.
    pub fn surplus_names(&self) -> Vec<(NodeId, OsString)> {
        self.nodes.lock().surplus((self.engine.budget.inodes / NODE_BYTES).min(MOST_NODES))
    }

    /// A node's path in the mount, for a message.
    pub fn path(&self, id: NodeId) -> std::path::PathBuf {
        self.nodes.lock().path(id)
    }

    pub fn space(&self) -> Result<StatVfs> {
        Ok(rustix::fs::fstatvfs(&self.root)?)
    }

    /// Commits every open file, and lets go of the store.
    pub fn stop(&self) -> Result<()> {
        let flushed = self.flush_all();
        self.engine.stop(flushed.is_ok()).and(flushed)
    }
}

/// A name that was known and is gone was removed behind this mount's back. The kernel then looks
/// the path up afresh.
fn stale_if_gone(errno: Errno) -> Errno {
    if errno == Errno::NOENT { Errno::STALE } else { errno }
}
