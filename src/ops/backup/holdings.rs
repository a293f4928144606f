//! What a copy holds before a refresh, and how far that can be trusted.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::path::PathBuf;

use super::destination::Destination;
use super::history::History;
use super::inodes::{Inode, Inodes};
use super::manifest::Manifest;
use super::tree::{self, Altered, Checked, Entry, Quality, StateKey, Tree};
use crate::compact::{CompactMap, CompactSet};
use crate::error::Result;
use crate::ids::StableId;
use crate::ops::observer::{Observer, Uncounted};

pub struct Holdings {
    pub history: History,
    /// Those of [`History::latest`] that are sound.
    pub manifests: Vec<Manifest>,
    pub tree: Tree,
    pub foreign: Vec<PathBuf>,
    /// The states whose bytes are no longer those that were copied.
    pub damaged: HashSet<StateKey>,
    /// These two are made when they are first needed, which is seldom.
    by_key: OnceCell<CompactMap<StateKey, PathBuf>>,
    by_id: OnceCell<CompactMap<StableId, PathBuf>>,
}

impl Holdings {
    pub fn read(copy: &dyn Destination, from_disk: bool, observer: &dyn Observer) -> Result<Self> {
        let history = History::read(copy)?;
        let mut manifests = Vec::new();
        for backup in history.latest() {
            manifests.extend(backup.read_if_sound(copy)?);
        }
        let scan = copy.scan(&manifests, from_disk, observer)?;
        let damaged = HashSet::new();
        Ok(Self {
            history,
            manifests,
            tree: scan.tree,
            foreign: scan.foreign,
            damaged,
            by_key: OnceCell::new(),
            by_id: OnceCell::new(),
        })
    }

    /// Whether the manifests tell all that earlier runs have put there.
    pub fn is_described(&self) -> bool {
        !self.manifests.is_empty() && self.manifests.len() == self.history.latest().len()
    }

    /// The manifest that the copy matches, unless a refresh was interrupted.
    pub fn settled_manifest(&self) -> Option<&Manifest> {
        match (self.history.latest(), &self.manifests[..]) {
            ([only], [manifest]) if only.is_finished => Some(manifest),
            _ => None,
        }
    }

    pub fn checked(&self, key: StateKey) -> Option<Checked> {
        self.manifests.iter().rev().find_map(|manifest| manifest.checked.get(&key))
    }

    /// A file that no backup has checked may be the only good one.
    pub fn quality(&self, entry: &Entry) -> Quality {
        let checked = entry.key().and_then(|key| self.checked(key));
        checked.map_or(Quality::Whole, |checked| checked.quality)
    }

    pub fn lost_bytes(&self, entry: &Entry) -> u64 {
        entry.key().and_then(|key| self.checked(key)).map_or(0, |checked| checked.lost_bytes)
    }

    /// Whether the copy has every file of its last backup, and none was found damaged.
    pub fn is_intact(&self) -> bool {
        let keys = CompactSet::of(self.tree.values().filter_map(|entry| entry.key()));
        let has = |entry: Entry| entry.key().is_none_or(|key| keys.contains(&key));
        let stored = |manifest: &Manifest| {
            manifest.tree.values().filter(|it| it.file().is_some_and(|it| it.id.is_some())).all(has)
        };
        self.damaged.is_empty() && self.settled_manifest().is_some_and(stored)
    }

    /// Reads every file that was checked when it was copied, and notes those that differ since.
    pub fn find_damage(&mut self, copy: &dyn Destination, observer: &dyn Observer) -> Result<()> {
        let mut damaged = HashSet::new();
        for inode in Inodes::of(&self.tree).iter() {
            let Some(state) = inode.entry.file() else { continue };
            let Some(checked) = self.checked(state.key) else { continue };
            let found = copy.hash(inode.path(), state.length, observer)?;
            if found.is_some_and(|hash| hash != checked.hash) {
                damaged.insert(state.key);
            }
        }
        self.damaged = damaged;
        Ok(())
    }

    pub fn altered(&self) -> Vec<Altered> {
        let mut altered = Vec::new();
        for inode in Inodes::of(&self.tree).iter() {
            let Some(key) = inode.entry.key() else { continue };
            if self.checked(key).is_some() && !self.damaged.contains(&key) {
                continue;
            }
            let path = inode.path();
            if let Some(listed) = self.manifests.iter().find_map(|manifest| manifest.tree.get(path))
                && let Some(checked) = listed.key().and_then(|key| self.checked(key))
            {
                altered.push(Altered { path: path.into(), listed, hash: checked.hash });
            }
        }
        altered
    }

    /// Reads the files that only earlier backups need, and gives the paths of those that are damaged.
    pub fn find_damage_in_history(
        &self,
        copy: &dyn Destination,
        observer: &dyn Observer,
    ) -> Result<Vec<PathBuf>> {
        let files = self.tree.iter().filter(|(path, entry)| {
            tree::link_at(path).is_some()
                && entry.key().is_some_and(|key| self.checked(key).is_none())
        });
        let mut files: Tree = files.collect();
        if !self.history.directories.is_empty() {
            files.extend(copy.scan_history(observer)?.into_entries());
        }
        let mut unmatched = CompactMap::<PathBuf, _>::default();
        for inode in Inodes::of(&files).iter() {
            let Some(state) = inode.entry.file().filter(|state| state.id.is_some()) else {
                continue;
            };
            let Some(hash) = copy.hash(inode.path(), state.length, &Uncounted(observer))? else {
                continue;
            };
            unmatched.insert(inode.path(), &((state.key, hash), false));
        }
        for backup in &self.history.backups {
            if unmatched.is_empty() {
                break;
            }
            let Some(manifest) = backup.read_if_sound(copy)? else { continue };
            unmatched.retain(|_, ((key, hash), is_listed)| {
                let listed = manifest.checked.get(key).map(|checked| checked.hash);
                *is_listed |= listed.is_some();
                listed != Some(*hash)
            });
        }
        let damaged = unmatched.iter().filter(|(_, (_, is_listed))| *is_listed);
        Ok(damaged.map(|(path, _)| path).collect())
    }

    /// Where the copy has a file of the store already, checked and intact.
    pub fn reusable(&self, inode: &Inode, copy: &dyn Destination) -> Option<PathBuf> {
        let key = inode.entry.key()?;
        if self.checked(key)?.quality == Quality::Damaged || self.damaged.contains(&key) {
            return None;
        }
        let in_place = inode.paths.iter().find_map(|path| {
            Some((path.clone(), self.tree.get(path).filter(|entry| entry.key() == Some(key))?))
        });
        let (path, found) = match in_place {
            Some(found) => found,
            None if inode.has_twin => return None,
            None => self.first_path_of(key).map(|path| (path.clone(), self.tree.at(&path)))?,
        };
        let fits =
            found.attributes == inode.entry.attributes || copy.can_change(&found, &inode.entry);
        fits.then_some(path)
    }

    fn first_path_of(&self, key: StateKey) -> Option<PathBuf> {
        // Backwards, so that the first path is the one that stays.
        let keys = || self.tree.iter().rev().filter_map(|(path, entry)| Some((entry.key()?, path)));
        self.by_key.get_or_init(|| keys().collect()).get(&key)
    }

    /// A name of the file with this id, in whatever state the copy has it.
    pub fn path_of(&self, id: StableId) -> Option<PathBuf> {
        let with_id = |(path, entry): (PathBuf, Entry)| {
            // Damage may have taken its header, and a remote file shows none.
            let listed_id = || self.manifests.iter().find_map(|it| it.tree.get(&path)?.file()?.id);
            Some((entry.file()?.id.or_else(listed_id)?, path))
        };
        let named = || self.tree.iter().filter(|(path, _)| tree::is_named(path));
        self.by_id.get_or_init(|| named().filter_map(with_id).collect()).get(&id)
    }
}
