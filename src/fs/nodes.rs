//! The inodes that the kernel knows, each with the names that lead to its backing entry.

use std::collections::hash_map::Entry;
use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use rustix::fs::{FileType, Stat};
use rustix::io::Errno;

use super::quota::Charge;

/// An inode number in the mount. It is the backing entry's, unless that is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NodeId(pub u64);

impl NodeId {
    pub const ROOT: Self = Self(1);
}

/// What makes two backing entries the same inode.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Identity {
    device: u64,
    inode: u64,
    pub kind: FileType,
    /// On a read-only mount each commit of a file is an inode of its own. So the kernel never mixes
    /// the pages of two, and a backing inode number that is used again misleads nobody.
    pub version: u64,
}

impl Identity {
    pub fn new(stat: &Stat, version: u64) -> Self {
        Self {
            device: stat.st_dev,
            inode: stat.st_ino,
            kind: FileType::from_raw_mode(stat.st_mode),
            version,
        }
    }

    pub fn is_of(self, stat: &Stat) -> bool {
        self == Self::new(stat, self.version)
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Name {
    pub parent: NodeId,
    pub name: Box<OsStr>,
}

/// Whether a file has a name anywhere. Its link count cannot tell, where the filesystem keeps a
/// removed file under another name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    Named,
    /// It never had one, or another file has taken its place. It may still be opened.
    Unnamed,
    /// It was removed, and its space goes with its last handle.
    Removed,
    /// Its space has gone.
    Freed,
}

pub struct Node {
    pub identity: Identity,
    /// Tells it from the nodes that had its number before, in this mount or an earlier one. So a
    /// file handle never opens another file.
    pub generation: u32,
    pub naming: Naming,
    /// Its header could not be made out when it was last described, so the kernel has a wrong size.
    pub is_size_unknown: bool,
    /// The latest last.
    pub names: Vec<Name>,
    /// Stands in for the names, while a node that has none is still in use.
    pub held: Option<Arc<OwnedFd>>,
    /// Whom `held` counts for.
    pub charge: Option<Box<Charge>>,
    /// The version of the file whose pages the kernel may have.
    pub cached_version: u64,
    lookups: u64,
    /// How many names lie in this directory. They keep it known after the kernel has forgotten it.
    children: usize,
}

impl Node {
    fn new(identity: Identity, generation: u32) -> Self {
        Self {
            identity,
            generation,
            naming: Naming::Named,
            is_size_unknown: false,
            names: Vec::new(),
            held: None,
            charge: None,
            cached_version: 0,
            lookups: 0,
            children: 0,
        }
    }
}

pub struct Nodes {
    by_id: FxHashMap<NodeId, Box<Node>>,
    /// The nodes that could not have their backing number, by backing device and number.
    renumbered: FxHashMap<(u64, u64), NodeId>,
    /// A file that `gc` writes afresh trades numbers with its new inode. So it keeps its own, and no
    /// two files ever have the same.
    traded: FxHashMap<(u64, u64), u64>,
    next_spare: u64,
    last_generation: u32,
    /// Directories that were dropped since [`Self::take_dropped_directories`].
    dropped_directories: Vec<NodeId>,
}

impl Nodes {
    pub fn new(root: &Stat) -> Self {
        let node = Node::new(Identity::new(root, 0), 0);
        Self {
            by_id: [(NodeId::ROOT, Box::new(node))].into_iter().collect(),
            renumbered: FxHashMap::default(),
            traded: FxHashMap::default(),
            next_spare: 1 << 62,
            last_generation: crate::system::random() as u32,
            dropped_directories: Vec::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn get(&self, id: NodeId) -> Result<&Node, Errno> {
        self.by_id.get(&id).map(|node| &**node).ok_or(Errno::STALE)
    }

    pub fn get_mut(&mut self, id: NodeId) -> Result<&mut Node, Errno> {
        self.by_id.get_mut(&id).map(|node| &mut **node).ok_or(Errno::STALE)
    }

    fn number_of(&self, device: u64, inode: u64) -> NodeId {
        NodeId(self.traded.get(&(device, inode)).copied().unwrap_or(inode))
    }

    pub fn find(&self, identity: Identity) -> Option<NodeId> {
        let candidates = [
            Some(self.number_of(identity.device, identity.inode)),
            self.renumbered.get(&(identity.device, identity.inode)).copied(),
        ];
        candidates.into_iter().flatten().find(|&id| {
            id != NodeId::ROOT && self.get(id).is_ok_and(|node| node.identity == identity)
        })
    }

    /// Counts one more reference of the kernel's to an entry.
    pub fn remember(&mut self, identity: Identity) -> NodeId {
        let id = self.find(identity).unwrap_or_else(|| {
            let mut id = self.number_of(identity.device, identity.inode);
            while id.0 == 0 || self.by_id.contains_key(&id) {
                self.next_spare += 1;
                id = NodeId(self.next_spare);
                self.renumbered.insert((identity.device, identity.inode), id);
            }
            id
        });
        let node = self.by_id.entry(id).or_insert_with(|| {
            self.last_generation = self.last_generation.wrapping_add(1);
            Box::new(Node::new(identity, self.last_generation))
        });
        node.lookups += 1;
        id
    }

    /// A node's backing entry has become another inode, as when overlayfs copies it to change it.
    pub fn follow(&mut self, id: NodeId, stat: &Stat) -> Result<(), Errno> {
        let old = self.get(id)?.identity;
        let new = Identity::new(stat, old.version);
        if new != old {
            if self.find(new).is_some() {
                return Err(Errno::STALE);
            }
            self.get_mut(id)?.identity = new;
            self.forget_number(id, old);
            self.renumbered.insert((new.device, new.inode), id);
        }
        Ok(())
    }

    /// The backing file `held` has taken the place of a node's.
    pub fn replace(&mut self, id: NodeId, stat: &Stat, held: Arc<OwnedFd>) -> Result<(), Errno> {
        let node = self.get_mut(id)?;
        let old = node.identity;
        let new = Identity::new(stat, node.identity.version);
        node.identity = new;
        if node.held.is_some() {
            node.held = Some(held);
        }
        let inodes = [old, new].map(|identity| (identity.device, identity.inode));
        let [of_old, of_new] = inodes.map(|(device, inode)| self.number_of(device, inode));
        self.traded.extend(inodes.into_iter().zip([of_new.0, of_old.0]));
        self.forget_number(id, old);
        if id != of_old {
            self.renumbered.insert(inodes[1], id);
        }
        Ok(())
    }

    fn forget_number(&mut self, id: NodeId, identity: Identity) {
        let backing = (identity.device, identity.inode);
        if self.renumbered.get(&backing) == Some(&id) {
            self.renumbered.remove(&backing);
        }
    }

    pub fn add_name(&mut self, id: NodeId, parent: NodeId, name: &OsStr) {
        let Ok(node) = self.get_mut(id) else { return };
        let name = Name { parent, name: name.into() };
        let is_directory = node.identity.kind.is_dir();
        let old = node.names.extract_if(.., |old| *old == name || is_directory).collect();
        node.names.reserve_exact(1);
        node.names.push(name);
        node.held = None;
        node.charge = None;
        node.naming = Naming::Named;
        if let Ok(parent) = self.get_mut(parent) {
            parent.children += 1;
        }
        self.release_names(old);
    }

    /// A name is gone from the backing entry `held`.
    pub fn remove_name(
        &mut self,
        identity: Identity,
        parent: NodeId,
        name: &OsStr,
        held: &Arc<OwnedFd>,
    ) -> Option<NodeId> {
        let id = self.find(identity)?;
        let node = self.get_mut(id).ok()?;
        let is_gone = |old: &mut Name| (old.parent, &*old.name) == (parent, name);
        let gone = node.names.extract_if(.., is_gone).collect();
        node.held = node.names.is_empty().then(|| held.clone());
        self.release_names(gone);
        Some(id)
    }

    pub fn forget(&mut self, id: NodeId, count: u64) {
        let Ok(node) = self.get_mut(id) else { return };
        node.lookups = node.lookups.saturating_sub(count);
        let names = self.drop_if_unused(id);
        self.release_names(names);
    }

    fn release_names(&mut self, mut names: Vec<Name>) {
        while let Some(Name { parent, .. }) = names.pop() {
            if let Ok(directory) = self.get_mut(parent) {
                directory.children = directory.children.saturating_sub(1);
                names.extend(self.drop_if_unused(parent));
            }
        }
    }

    /// Gives the names of the node, if it was dropped.
    fn drop_if_unused(&mut self, id: NodeId) -> Vec<Name> {
        let Entry::Occupied(entry) = self.by_id.entry(id) else { return Vec::new() };
        if entry.get().lookups > 0 || entry.get().children > 0 || id == NodeId::ROOT {
            return Vec::new();
        }
        let node = entry.remove();
        self.forget_number(id, node.identity);
        if node.identity.kind.is_dir() {
            self.dropped_directories.push(id);
        }
        node.names
    }

    pub fn take_dropped_directories(&mut self) -> Vec<NodeId> {
        std::mem::take(&mut self.dropped_directories)
    }

    /// The number that the mount shows for a backing inode of a listing.
    pub fn listed_number(&self, inode: u64) -> u64 {
        match self.get(NodeId::ROOT).map(|root| root.identity) {
            Ok(root) if root.inode != inode => self.number_of(root.device, inode).0,
            _ => NodeId::ROOT.0,
        }
    }

    /// If there are more than `limit` nodes, enough files to get well below that.
    pub fn surplus(&self, limit: usize) -> Vec<NodeId> {
        if self.len() <= limit {
            return Vec::new();
        }
        let files = self.by_id.iter().filter(|(_, node)| !node.identity.kind.is_dir());
        files.map(|(&id, _)| id).take(self.len() - limit * 3 / 4).collect()
    }

    pub fn path(&self, id: NodeId) -> PathBuf {
        let name_of = |id| self.get(id).ok()?.names.last();
        let names: Vec<&Name> = std::iter::successors(name_of(id), |name| name_of(name.parent))
            .take(self.len())
            .collect();
        names.iter().rev().fold(PathBuf::from("/"), |path, name| path.join(&*name.name))
    }
}
