//! Compares files with what parity knows of them, and tells damage from change.

use std::fs::File;
use std::ops::Range;

use super::changes::Changes;
use super::contents::{Contents, Sector, read_sectors};
use super::directory::Directory;
use super::files::{Inode, PathHash, PresentFile};
use super::group::Group;
use super::inventory::{Inventory, Member, Place};
use super::table::{FileState, sum};
use crate::error::{Error, ErrorKind, IfPresent, IfSound, Result};
use crate::format::{Commit, Corrections, Disk, HEADER_BYTES};
use crate::system;

/// How a strip of a file differs from what it was, outside the bytes that are known to be changed.
#[derive(Default)]
pub struct Difference {
    pub corrections: Corrections,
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

impl<'a> Comparison<'a> {
    pub fn new(directory: &'a Directory, changes: &'a Changes, inventory: &'a Inventory) -> Self {
        Self { directory, changes, inventory, last: None }
    }

    pub fn contents(&mut self, group: usize) -> Result<&mut Contents> {
        let contents = match self.last.take() {
            Some((index, contents)) if index == group => contents,
            last => {
                drop(last);
                self.open(group)?
            }
        };
        Ok(&mut self.last.insert((group, contents)).1)
    }

    fn open(&self, group: usize) -> Result<Contents> {
        let listed = &self.inventory.groups[group];
        let opened = Group::open(self.directory.open_group(listed.head.number)?)?;
        let paths = opened.table.strips.iter().map(|strip| PathHash::of(&strip.path));
        if !paths.eq(listed.strips.iter().map(|strip| strip.path)) {
            return Err(Error::new(ErrorKind::Busy, "the parity was updated meanwhile"));
        }
        Ok(Contents::new(opened))
    }

    /// Whether `file` holds the strip at `place` as it was.
    pub fn is_same(&mut self, file: &File, place: Place) -> Result<bool> {
        self.contents(place.group as usize)?.is_same(file, place.strip as usize)
    }

    /// How `file` differs from the strip at `place`.
    pub fn difference(&mut self, file: &File, place: Place) -> Result<Difference> {
        let Self { inventory, directory, .. } = *self;
        let found = read_sectors(file, &inventory.strip(place).range())?;
        // After the read, so that it tells of each change that the read saw.
        let changed = self.changes.of(system::inode(&rustix::fs::fstat(file)?));
        let contents = self.contents(place.group as usize)?;
        let sectors: Vec<Sector> = contents.sectors(place.strip as usize).collect();
        let mut difference = Difference::default();
        for (sector, found) in sectors.iter().zip(found) {
            let start = sector.range.start;
            let unchanged = changed.rest_of(&sector.range);
            if sum(&found) == sector.sum || unchanged.is_empty() {
                continue;
            }
            let Some(original) = contents.original(sector, inventory, &directory.backing)? else {
                if !changed.overlaps(&sector.range) {
                    difference.beyond.push(start);
                }
                continue;
            };
            for part in unchanged {
                let within = (part.start - start) as usize..(part.end - start) as usize;
                if found.get(within.clone()) != Some(&original[within.clone()]) {
                    difference.corrections.insert(part.start, original[within].to_vec());
                }
            }
        }
        Ok(difference)
    }

    /// The corrections for the strips of `file` that overlap `range`.
    pub fn corrections(
        &mut self,
        file: &File,
        member: &Member,
        range: &Range<u64>,
    ) -> Result<Corrections> {
        let mut corrections = Corrections::default();
        for place in self.inventory.strips_of(member, range) {
            corrections.extend(&self.difference(file, place)?.corrections);
        }
        Ok(corrections)
    }

    /// Whether `file` is `member`, with no changes but the known ones. Otherwise parity would bring
    /// back an earlier text, which passes every checksum.
    pub fn is_member(&mut self, file: &File, member: &Member) -> Result<bool> {
        const HEADER: Range<u64> = 0..HEADER_BYTES;
        let stat = rustix::fs::fstat(file)?;
        let inode = system::inode(&stat);
        if self.inventory.file(inode).is_some_and(|file| file.is_note()) {
            // Its name is the hash of all that it may hold.
            return Ok(true);
        }
        let changed = self.changes.of(inode);
        if changed.overlaps(&HEADER) {
            let has_old_bytes = !changed.rest_of(&(0..member.state.length)).is_empty();
            return Ok(has_old_bytes && self.has_stayed(member, inode)?);
        }
        let Some(&first) = self.inventory.strips_of(member, &HEADER).first() else {
            return Ok(false);
        };
        let earlier = self.earlier_commit(file, first)?;
        match Commit::read(&Disk::new(file.try_clone()?)).if_sound() {
            Ok(Some(commit)) => Ok(Some(commit) == earlier),
            Ok(None) => {
                // A disk that loses bytes keeps the stamp. Version 1 has none, so it needs its path too.
                let is_stamped = earlier.is_some_and(Commit::is_stamped);
                let is_told_by_state = is_stamped || self.at_own_path(member, inode).is_some();
                Ok((is_told_by_state && FileState::of(&stat) == member.state)
                    || self.has_stayed(member, inode)?)
            }
            Err(error) if error.kind() == ErrorKind::Unsupported => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// The commit in the strip at `first`, as it was when parity was computed, if that can be had.
    fn earlier_commit(&mut self, file: &File, first: Place) -> Result<Option<Commit>> {
        let Difference { corrections, beyond } = self.difference(file, first)?;
        if beyond.contains(&0) {
            return Ok(None);
        }
        Commit::read_if_known(&Disk::corrected(file, &corrections)?)
    }

    /// The file `inode`, if it has the path that `member` is listed under.
    fn at_own_path(&self, member: &Member, inode: Inode) -> Option<PresentFile> {
        self.inventory.file(inode).filter(|file| PathHash::of(&file.path) == member.path)
    }

    /// Whether it is certain that `member`'s path has led to `inode` since parity was computed.
    pub fn has_stayed(&self, member: &Member, inode: Inode) -> Result<bool> {
        let Some(file) = self.at_own_path(member, inode) else { return Ok(false) };
        let mut entry = self.directory.backing.root.try_clone()?;
        let mut reached = None;
        for name in &*file.path {
            let Some(next) = system::open_entry(&entry, name).if_present()? else {
                return Ok(false);
            };
            let on_the_way = system::inode(&rustix::fs::fstat(&next)?);
            if self.changes.of(on_the_way).is_moved {
                return Ok(false);
            }
            reached = Some(on_the_way);
            entry = next;
        }
        Ok(reached == Some(inode) && self.changes.is_informed()?)
    }
}
