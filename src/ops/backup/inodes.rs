//! Goes through a tree file by file, whatever number of names each has.

use std::path::{Path, PathBuf};

use super::tree::{self, Entry, Identity, StateKey, Tree};
use crate::compact::{CompactSet, compact_fields};
use crate::ids::FileNumber;

/// One file, link or special file, with all its names.
pub struct Inode {
    pub entry: Entry,
    pub paths: Vec<PathBuf>,
    /// Another inode of the tree has the same key, as a pin that is a copy has.
    pub has_twin: bool,
}

compact_fields!(Inode { has_twin, paths, entry });

impl Inode {
    /// The path to speak of it by.
    pub fn path(&self) -> &Path {
        self.paths.iter().find(|path| tree::is_named(path)).unwrap_or(&self.paths[0])
    }

    pub fn number(&self) -> Option<FileNumber> {
        self.paths.iter().find_map(|path| tree::link_at(path)).map(|(_, number)| number)
    }
}

/// All of a tree but its directories. It lists only those that are more than one entry in its place.
pub struct Inodes<'a> {
    tree: &'a Tree,
    /// The paths of those that have several.
    names: CompactSet<(Identity, PathBuf)>,
    /// The keys that several have.
    twins: CompactSet<Option<StateKey>>,
    /// Those that are offered or pinned, each by its first path.
    numbered: CompactSet<(FileNumber, PathBuf)>,
}

fn entries(tree: &Tree) -> impl Iterator<Item = (PathBuf, Entry)> {
    tree.iter().filter(|(_, entry)| !entry.is_directory())
}

impl<'a> Inodes<'a> {
    pub fn of(tree: &'a Tree) -> Self {
        let mut sorted: Vec<_> = entries(tree).map(|(_, it)| (it.key(), it.inode)).collect();
        sorted.sort_unstable();
        let alike = sorted.array_windows().filter(|[one, next]| one.0 == next.0);
        let mut twins = CompactSet::default();
        let mut linked = CompactSet::<Identity>::default();
        for &[(key, inode), (_, next)] in alike {
            _ = if inode == next { linked.add(&(inode, key)) } else { twins.add(&key) };
        }
        drop(sorted);
        let names = entries(tree).map(|(path, entry)| (entry.identity(), path));
        let names = CompactSet::of(names.filter(|(identity, _)| linked.contains(identity)));
        let mut inodes = Self { tree, names, twins, numbered: CompactSet::default() };
        for (path, entry) in entries(tree).filter(|(path, _)| tree::link_at(path).is_some()) {
            let inode = inodes.inode(path, entry);
            inodes.numbered.extend(inode.number().map(|it| ((it, inode.paths[0].clone()), ())));
        }
        inodes
    }

    fn paths_of(&self, identity: Identity) -> impl Iterator<Item = PathBuf> {
        self.names.under(&identity).map(|(path, ())| path)
    }

    fn inode(&self, path: PathBuf, entry: Entry) -> Inode {
        let mut paths: Vec<_> = self.paths_of(entry.identity()).collect();
        if paths.is_empty() {
            paths.push(path);
        }
        Inode { has_twin: self.twins.contains(&entry.key()), entry, paths }
    }

    /// Those that are offered or pinned, in order of number.
    pub fn numbered(&self) -> impl Iterator<Item = Inode> {
        self.numbered.keys().map(|(_, path)| self.inode(path.clone(), self.tree.at(&path)))
    }

    /// Sources come before their dependents, as far as their numbers tell.
    pub fn iter(&self) -> impl Iterator<Item = Inode> {
        let first_names = entries(self.tree).filter(|(path, entry)| {
            self.paths_of(entry.identity()).next().is_none_or(|first| first == *path)
        });
        let all = first_names.map(|(path, entry)| self.inode(path, entry));
        self.numbered().chain(all.filter(|inode| inode.number().is_none()))
    }

    /// The lengths of the files.
    pub fn bytes(&self) -> u64 {
        self.iter().filter_map(|inode| Some(inode.entry.file()?.length)).sum()
    }
}
