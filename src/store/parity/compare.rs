//! Compares files with what parity knows of them, and tells damage from change.

use std::fs::File;
use std::ops::Range;
use std::path::Path;

use super::changes::Changes;
use super::contents::{Contents, read_sectors};
use super::directory::Directory;
use super::group::Group;
use super::inventory::{Inode, Inventory, Member, PathHash};
use super::table::{FileState, sum};
use crate::error::{Error, ErrorKind, IfPresent, IfSound, Result};
use crate::format::{Commit, Disk, HEADER_BYTES, Patches};
use crate::store::backing::names;
use crate::system;

/// How a piece of a file differs from what it was, outside the bytes that are known to be changed.
#[derive(Default)]
pub struct Difference {
    pub patches: Patches,
    /// The starts of the sectors that differ, and whose earlier bytes cannot be had.
    pub beyond: Vec<u64>,
}

pub struct Comparison<'a> {
    pub directory: &'a Directory,
    pub changes: &'a Changes,
    pub inventory: &'a Inventory,
    /// The group that was used last, with its index.
    last: Option<(usize, Contents)>,
}

pub fn is_note(path: &Path) -> bool {
    path.file_name().and_then(names::entry_of_note).is_some()
}

impl<'a> Comparison<'a> {
    pub fn new(directory: &'a Directory, changes: &'a Changes, inventory: &'a Inventory) -> Self {
        Self { directory, changes, inventory, last: None }
    }

    pub fn contents(&mut self, group: usize) -> Result<&mut Contents> {
        let contents = if let Some((_, last)) = self.last.take().filter(|last| last.0 == group) {
            last
        } else {
            let listed = &self.inventory.groups[group];
            let opened = Group::open(self.directory.open_group(listed.number)?)?;
            let paths = opened.table.pieces.iter().map(|piece| PathHash::of(&piece.path));
            if !paths.eq(listed.pieces.iter().map(|piece| piece.path)) {
                return Err(Error::new(ErrorKind::Busy, "the parity was updated meanwhile"));
            }
            Contents::new(opened)
        };
        Ok(&mut self.last.insert((group, contents)).1)
    }

    /// Whether `file` holds the piece at `place` in a group as it was.
    pub fn is_same(&mut self, file: &File, group: usize, place: usize) -> Result<bool> {
        let found = read_sectors(file, &self.inventory.groups[group].pieces[place].range())?;
        let mut sectors = self.contents(group)?.sectors(place).zip(found);
        Ok(sectors.all(|((_, expected), found)| sum(&found) == expected))
    }

    /// Whether a group's own file is whole, and each of its pieces that still has a file is the same.
    pub fn is_group_sound(&mut self, group: usize) -> Result<bool> {
        let inventory = self.inventory;
        for (place, piece) in inventory.groups[group].pieces.iter().enumerate() {
            let Some((_, present)) = inventory.pair_at(piece.path) else { continue };
            match present.open(&self.directory.backing)? {
                Some(file) if self.is_same(&file, group, place)? => {}
                _ => return Ok(false),
            }
        }
        self.contents(group)?.group.is_whole()
    }

    /// How `file` differs from the piece at `place` in a group.
    pub fn piece(&mut self, file: &File, group: usize, place: usize) -> Result<Difference> {
        let (inventory, directory) = (self.inventory, self.directory);
        let found = read_sectors(file, &inventory.groups[group].pieces[place].range())?;
        // After the read, so that it tells of each change that the read saw.
        let changed = self.changes.of(system::inode(&rustix::fs::fstat(file)?));
        let (contents, mut difference) = (self.contents(group)?, Difference::default());
        let sectors: Vec<_> = contents.sectors(place).collect();
        for (sector, found) in
            sectors.iter().zip(found).filter(|(sector, found)| sum(found) != sector.1)
        {
            let (start, unchanged) = (sector.0.start, changed.rest_of(&sector.0));
            if unchanged.is_empty() {
                continue;
            }
            match contents.original(place, sector, (inventory, &directory.backing))? {
                None if changed.overlaps(&sector.0) => {}
                None => difference.beyond.push(start),
                Some(original) => {
                    for part in unchanged {
                        let within = (part.start - start) as usize..(part.end - start) as usize;
                        if found.get(within.clone()) != Some(&original[within.clone()]) {
                            difference.patches.insert(part.start, original[within].to_vec());
                        }
                    }
                }
            }
        }
        Ok(difference)
    }

    /// The patches for the pieces of `file` that overlap `range`.
    pub fn patches(&mut self, file: &File, member: &Member, range: &Range<u64>) -> Result<Patches> {
        let mut patches = Patches::default();
        for (group, place) in self.inventory.pieces_of(member, range) {
            patches.extend(&self.piece(file, group, place)?.patches);
        }
        Ok(patches)
    }

    /// Whether `file` is `member`, with no changes but the known ones. Otherwise parity would bring
    /// back an earlier text, which passes every checksum.
    pub fn is_member(&mut self, file: &File, member: &Member) -> Result<bool> {
        let stat = rustix::fs::fstat(file)?;
        let inode = system::inode(&stat);
        let present = self.inventory.file(inode);
        if present.is_some_and(|present| is_note(&present.path)) {
            // Its name is the hash of all that it may hold.
            return Ok(true);
        }
        let path = present.map(|present| &*present.path);
        let own_path = path.filter(|path| PathHash::of(path) == member.path);
        let (changed, header) = (self.changes.of(inode), 0..HEADER_BYTES);
        if changed.overlaps(&header) {
            return Ok(!changed.rest_of(&(0..member.state.length)).is_empty()
                && self.has_stayed(own_path, inode)?);
        }
        let Some(&(group, place)) = self.inventory.pieces_of(member, &header).first() else {
            return Ok(false);
        };
        let Difference { patches, beyond } = self.piece(file, group, place)?;
        let is_known = !beyond.contains(&0);
        let earlier = Commit::read_if_known(&Disk::patched(file, &patches)?)?.filter(|_| is_known);
        match Commit::read(&Disk::new(file.try_clone()?)).if_sound() {
            Ok(Some(commit)) => Ok(Some(commit) == earlier),
            Ok(None) => {
                // A disk that loses bytes keeps the stamp. Version 1 has none, so it needs its path too.
                let is_stamped = earlier.is_some_and(|commit| commit.version > 1);
                Ok((FileState::of(&stat) == member.state && (is_stamped || own_path.is_some()))
                    || self.has_stayed(own_path, inode)?)
            }
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Whether it is certain that `path` has led to the file `inode` since parity was computed.
    pub fn has_stayed(&self, path: Option<&Path>, inode: Inode) -> Result<bool> {
        let Some(path) = path else { return Ok(false) };
        let (mut entry, mut last) = (self.directory.backing.root.try_clone()?, None);
        for name in path {
            let Some(next) = system::open_entry(&entry, name).if_present()? else {
                return Ok(false);
            };
            let reached = *last.insert(system::inode(&rustix::fs::fstat(&next)?));
            if self.changes.of(reached).is_moved {
                return Ok(false);
            }
            entry = next;
        }
        Ok(last == Some(inode) && self.changes.is_informed()?)
    }
}
