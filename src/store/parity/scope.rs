//! Narrows an update down to the files and groups that may need work.
//!
//! A file is *settled* if the groups list each of its strips once, under one of its names and with
//! its present state, and no change to it is known. Only a few bytes are kept of such a file.

use std::ops::Range;
use std::path::Path;

use super::changes::Written;
use super::directory::{Directory, GroupNumber};
use super::files::{self, Inode, PathHash, PresentFile};
use super::group::Group;
use super::table::{FileState, Table};
use crate::compact::{CompactList, CompactSet};
use crate::error::{IfPresent, IfSound, Result};
use crate::store::backing::own_files::{HOME, OFFERS};
use crate::system;

/// A strip as a group lists it.
struct Entry {
    path: PathHash,
    /// See [`signature`].
    signature: u32,
    /// An index into [`Scope::groups`].
    group: u32,
}

#[derive(Clone, Copy)]
pub struct GroupHead {
    pub number: GroupNumber,
    pub percent: u8,
    pub is_full: bool,
}

impl GroupHead {
    pub fn new(number: GroupNumber, table: &Table) -> Self {
        Self { number, percent: table.percent, is_full: table.is_full() }
    }
}

#[derive(Default)]
pub struct Scope {
    /// All groups, the newest first.
    pub groups: Vec<GroupHead>,
    /// Groups whose tables are lost.
    pub useless: Vec<GroupNumber>,
    /// The files that are not settled, each under its first name and under any that is listed.
    pub files: CompactList<PresentFile>,
    /// In order of path.
    entries: Vec<Entry>,
    is_settled: Vec<bool>,
    lists_an_offer: bool,
}

impl Scope {
    /// Looks at every file. One that fails `may_settle` is in the scope whatever its state.
    pub fn by_walk(
        directory: &Directory,
        mut may_settle: impl FnMut(&PresentFile) -> bool,
    ) -> Result<Self> {
        let mut scope = Self::read_tables(directory)?;
        let mut settled = CompactSet::<Inode>::default();
        let mut unsettled = CompactSet::<Inode>::default();
        files::walk(&directory.backing, |file| {
            let inode = file.inode;
            if settled.contains(&inode) {
                return;
            }
            let entries = scope.entries_of(PathHash::of(&file.path));
            if may_settle(&file) && !unsettled.contains(&inode) && scope.lists_as_it_is(&file) {
                scope.is_settled[entries].fill(true);
                settled.add(&inode);
            } else if unsettled.add(&inode) || !entries.is_empty() {
                scope.files.push(&file);
            }
        })?;
        Ok(scope)
    }

    /// Looks at no file but those that were `written`, and takes all others for settled. Gives `None`
    /// unless each is certain to be listed under the name that it was written by, or under none.
    pub fn of_written(
        directory: &Directory,
        written: &CompactList<Written>,
    ) -> Result<Option<Self>> {
        let mut scope = Self::read_tables(directory)?;
        // An offer moves or goes without a word to parity, and nothing says what a lost table listed.
        if scope.lists_an_offer || !scope.useless.is_empty() || scope.groups.is_empty() {
            return Ok(None);
        }
        scope.is_settled.fill(true);
        let top = system::path_of(&directory.backing.root).read_link()?;
        for Written { inode, path, had_one_name } in written.values() {
            let Ok(path) = path.strip_prefix(&top) else { return Ok(None) };
            if path.starts_with(HOME) || path.extension().is_none_or(|suffix| suffix != "folca") {
                return Ok(None);
            }
            let Some(file) = PresentFile::at(&directory.backing, path)? else { return Ok(None) };
            let entries = scope.entries_of(PathHash::of(path));
            if file.inode != inode || (entries.is_empty() && !had_one_name) {
                return Ok(None);
            }
            scope.is_settled[entries].fill(false);
            scope.files.push(&file);
        }
        Ok(Some(scope))
    }

    fn read_tables(directory: &Directory) -> Result<Self> {
        let mut scope = Self::default();
        let offers = Path::new(HOME).join(OFFERS);
        for number in directory.groups()? {
            // The writer may have removed it since it was listed.
            let Some(file) = directory.open_group(number).if_present()? else { continue };
            let Some(Group { table, .. }) = Group::open(file).if_sound()? else {
                scope.useless.push(number);
                continue;
            };
            for strip in &table.strips {
                scope.lists_an_offer |= strip.path.starts_with(&offers);
                scope.entries.push(Entry {
                    path: PathHash::of(&strip.path),
                    signature: signature(&strip.range, strip.state),
                    group: scope.groups.len() as u32,
                });
            }
            scope.groups.push(GroupHead::new(number, &table));
        }
        scope.entries.sort_unstable_by_key(|entry| entry.path);
        scope.is_settled = vec![false; scope.entries.len()];
        Ok(scope)
    }

    fn entries_of(&self, path: PathHash) -> Range<usize> {
        let start = self.entries.partition_point(|entry| entry.path < path);
        start..start + self.entries[start..].partition_point(|entry| entry.path == path)
    }

    /// Whether the groups list each strip of `file` once, and with its present state.
    pub fn lists_as_it_is(&self, file: &PresentFile) -> bool {
        let entries = &self.entries[self.entries_of(PathHash::of(&file.path))];
        if entries.len() as u64 != file.state.strips() {
            return false;
        }
        let listed = entries.iter().map(|entry| entry.signature);
        let present = (0..file.state.strips())
            .map(|index| signature(&file.state.strip(index), (index == 0).then_some(file.state)));
        !entries.is_empty()
            && listed.fold(0, u32::wrapping_add) == present.fold(0, u32::wrapping_add)
    }

    /// Whether the groups list a settled file under `path`.
    pub fn is_settled(&self, path: PathHash) -> bool {
        self.is_settled[self.entries_of(path)].first() == Some(&true)
    }

    pub fn groups_that_list(&self, path: PathHash) -> impl Iterator<Item = GroupNumber> {
        let entries = self.entries[self.entries_of(path)].iter();
        entries.map(|entry| self.groups[entry.group as usize].number)
    }

    /// The groups that list anything but settled files, or that have room. The newest come first.
    pub fn unsettled_groups(&self) -> impl Iterator<Item = GroupNumber> {
        let mut is_unsettled: Vec<bool> = self.groups.iter().map(|group| !group.is_full).collect();
        for (entry, is_settled) in self.entries.iter().zip(&self.is_settled) {
            is_unsettled[entry.group as usize] |= !is_settled;
        }
        let groups = self.groups.iter().zip(is_unsettled);
        groups.filter_map(|(group, is_unsettled)| is_unsettled.then_some(group.number))
    }
}

/// A hash of all that a table says of a strip, but for its path and its checksums.
fn signature(range: &Range<u64>, state: Option<FileState>) -> u32 {
    let FileState { length, stamp } = state.unwrap_or_default();
    let numbers = [range.start, range.end, length, stamp as u64];
    twox_hash::XxHash3_64::oneshot(bytemuck::cast_slice(&numbers)) as u32
}
