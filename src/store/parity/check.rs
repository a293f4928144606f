//! Reads groups and all that they cover, to find damage that no read has met yet.

use std::collections::BTreeSet;

use super::contents::Contents;
use super::directory::{Directory, GroupNumber};
use super::files::{self, PathHash, PresentFile};
use super::group::Group;
use super::inventory::Inventory;
use super::scope::Scope;
use crate::error::Result;

pub struct Check<'a> {
    directory: &'a Directory,
    /// The groups that it leaves out have all their files where they list them.
    inventory: Inventory,
    /// Those that cover a file that is wanted.
    pub groups: BTreeSet<GroupNumber>,
}

impl<'a> Check<'a> {
    pub fn new(directory: &'a Directory, is_wanted: impl Fn(&PresentFile) -> bool) -> Result<Self> {
        let mut wanted_paths = Vec::new();
        let scope = Scope::by_walk(directory, |file| {
            if is_wanted(file) {
                wanted_paths.push(PathHash::of(&file.path));
            }
            true
        })?;
        let mut groups = BTreeSet::new();
        for path in wanted_paths {
            groups.extend(scope.groups_that_list(path));
        }
        let inventory = Inventory::of(directory, scope)?;
        for group in &inventory.groups {
            let mut pairs = group.strips.iter().filter_map(|strip| inventory.pair_at(strip.path));
            if pairs.any(|(_, file)| is_wanted(&file)) {
                groups.insert(group.head.number);
            }
        }
        Ok(Self { directory, inventory, groups })
    }

    /// Whether a group's own file is whole, and each of its strips that still has a file is the same.
    pub fn is_sound(&self, number: GroupNumber) -> Result<bool> {
        let backing = &self.directory.backing;
        let is_in_inventory = self.inventory.groups.iter().any(|group| group.head.number == number);
        let contents = Contents::new(Group::open(self.directory.open_group(number)?)?);
        for (index, strip) in contents.group.table.strips.iter().enumerate() {
            let file = match self.inventory.pair_at(PathHash::of(&strip.path)) {
                Some((_, present)) => present.open(backing)?,
                None if is_in_inventory => continue,
                None => files::open(backing, &strip.path)?,
            };
            let Some(file) = file else { return Ok(false) };
            if !contents.is_same(&file, index)? {
                return Ok(false);
            }
        }
        contents.group.is_whole()
    }
}
