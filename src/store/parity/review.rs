//! Decides which groups still hold. It changes no group, and writes nothing but repairs.
//!
//! A group's files are read before it is given up, since that is the last chance to mend them.

use std::fs::File;

use rustc_hash::FxHashSet;

use super::compare::Comparison;
use super::directory::GroupNumber;
use super::files::{Inode, PathHash, PresentFile};
use super::inventory::{Inventory, Member, Place};
use super::mender::Mender;
use crate::compact::{CompactMap, CompactSet};
use crate::error::{At, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Kept,
    /// Some of its files have other names or stamps, and the same bytes.
    Relisted,
    /// It is right, and its strips go to new groups all the same.
    Dissolved,
    /// It covers bytes that the store no longer has.
    Outdated,
}

impl Fate {
    pub fn stays(self) -> bool {
        matches!(self, Self::Kept | Self::Relisted)
    }
}

/// What has become of a strip. A group is in the condition of its worst, which is the last here.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Condition {
    Same,
    /// Its group stays, in case the other damage in it is mended from a backup.
    Damaged,
    Gone,
}

/// What a review has found.
#[derive(Default)]
pub struct Findings {
    /// For each group of the inventory.
    pub fates: Vec<Fate>,
    /// The files with damage that is left.
    pub damaged_files: FxHashSet<Inode>,
    /// Files of parity that are damaged themselves.
    pub damaged_groups: usize,
    /// A file that passed for settled differs. Only an inventory of all can tell why, so the rest of
    /// this is void.
    pub needs_all: bool,
}

pub struct Review<'a, 'b> {
    comparison: Comparison<'a>,
    mender: &'a mut Mender<'b>,
    /// For each group, once its files have been read.
    conditions: Vec<Option<Condition>>,
    findings: Findings,
}

impl<'a, 'b> Review<'a, 'b> {
    pub fn new(comparison: Comparison<'a>, mender: &'a mut Mender<'b>) -> Self {
        let inventory = comparison.inventory;
        let findings = Findings { damaged_groups: inventory.useless.len(), ..Findings::default() };
        Self { comparison, mender, conditions: vec![None; inventory.groups.len()], findings }
    }

    /// The groups that are `distrusted` are read in any case.
    pub fn run(mut self, percent: u8, distrusted: &FxHashSet<GroupNumber>) -> Result<Findings> {
        let inventory = self.comparison.inventory;
        for (group, is_superseded) in superseded(inventory).into_iter().enumerate() {
            let head = inventory.groups[group].head;
            let has_other_percent = head.percent != percent;
            let is_trusted =
                !is_superseded && !has_other_percent && !distrusted.contains(&head.number);
            let fate = if is_trusted && self.seems_same(group)? {
                self.kept_or_relisted(group)
            } else {
                self.fate_after_reading(group, is_superseded, has_other_percent)?
            };
            self.findings.fates.push(fate);
        }
        self.join_small_groups()?;
        Ok(self.findings)
    }

    fn fate_after_reading(
        &mut self,
        group: usize,
        is_superseded: bool,
        has_other_percent: bool,
    ) -> Result<Fate> {
        let condition = self.read_group(group)?;
        let is_whole = self.comparison.contents(group)?.group.is_whole()?;
        self.findings.damaged_groups += usize::from(!is_whole);
        Ok(if is_superseded || condition == Condition::Gone {
            Fate::Outdated
        } else if condition == Condition::Same && (!is_whole || has_other_percent) {
            Fate::Dissolved
        } else {
            self.kept_or_relisted(group)
        })
    }

    fn kept_or_relisted(&self, group: usize) -> Fate {
        let inventory = self.comparison.inventory;
        for strip in &inventory.groups[group].strips {
            let Some((member, file)) = inventory.pair_at(strip.path) else { continue };
            let is_moved = PathHash::of(&file.path) != strip.path;
            if is_moved || (strip.index() == 0 && member.state != file.state) {
                return Fate::Relisted;
            }
        }
        Fate::Kept
    }

    /// Only one group may be less than full, or their fixed costs would add up.
    fn join_small_groups(&mut self) -> Result<()> {
        let inventory = self.comparison.inventory;
        let fates = &self.findings.fates;
        let is_small =
            |&group: &usize| fates[group].stays() && !inventory.groups[group].head.is_full;
        let small: Vec<usize> = (0..fates.len()).filter(is_small).collect();
        if small.len() < 2 && uncovered(inventory, fates).next().is_none() {
            return Ok(());
        }
        for group in small {
            match self.read_group(group)? {
                Condition::Same => self.findings.fates[group] = Fate::Dissolved,
                Condition::Damaged => {}
                Condition::Gone => self.findings.fates[group] = Fate::Outdated,
            }
        }
        Ok(())
    }

    fn seems_same(&self, group: usize) -> Result<bool> {
        for place in self.comparison.inventory.places(group) {
            if self.guess(place)? != Some(Condition::Same) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// What a strip seems to be without reading it, or `None` if that cannot tell.
    fn guess(&self, place: Place) -> Result<Option<Condition>> {
        let Comparison { inventory, changes, .. } = self.comparison;
        let strip = inventory.strip(place);
        let Some((member, file)) = inventory.pair_at(strip.path) else {
            return Ok(Some(Condition::Gone));
        };
        let changed = changes.of(file.inode);
        if changed.rest_of(&strip.range()).is_empty() {
            return Ok(Some(Condition::Gone));
        }
        if changed.overlaps(&strip.range()) || !strip.fits(&file) {
            return Ok(None);
        }
        let is_explained = if member.state == file.state {
            !member.is_doubtful
        } else {
            changed.is_written() && self.comparison.has_stayed(&member, file.inode)?
        };
        Ok(is_explained.then_some(Condition::Same))
    }

    /// Reads each strip that is not known to be gone, unless that was done before.
    fn read_group(&mut self, group: usize) -> Result<Condition> {
        if let Some(condition) = self.conditions[group] {
            return Ok(condition);
        }
        let mut worst = Condition::Same;
        for place in self.comparison.inventory.places(group) {
            worst = worst.max(self.read_strip(place)?);
        }
        self.conditions[group] = Some(worst);
        Ok(worst)
    }

    fn read_strip(&mut self, place: Place) -> Result<Condition> {
        if self.guess(place)? == Some(Condition::Gone) {
            return Ok(Condition::Gone);
        }
        let Comparison { inventory, directory, .. } = self.comparison;
        let strip = inventory.strip(place);
        let Some((member, present)) = inventory.pair_at(strip.path) else {
            return Ok(Condition::Gone);
        };
        let Some(file) = present.open(&directory.backing)? else { return Ok(Condition::Gone) };
        let condition = self.compare(&file, &present, &member, place).at(&present.path)?;
        if condition == Condition::Same && !strip.fits(&present) {
            return Ok(Condition::Gone);
        }
        Ok(condition)
    }

    /// Compares a strip with its checksums, mends it if it can, and tells damage from change.
    fn compare(
        &mut self,
        file: &File,
        present: &PresentFile,
        member: &Member,
        place: Place,
    ) -> Result<Condition> {
        let comparison = &mut self.comparison;
        if comparison.is_same(file, place)? {
            return Ok(Condition::Same);
        }
        if member.is_settled {
            self.findings.needs_all = true;
            return Ok(Condition::Damaged);
        }
        if !comparison.is_member(file, member)? {
            return Ok(Condition::Gone);
        }
        if !comparison.difference(file, place)?.corrections.is_empty() {
            self.mender.mend(comparison, file, present, member)?;
        }
        if comparison.is_same(file, place)? {
            return Ok(Condition::Same);
        }
        let range = comparison.inventory.strip(place).range();
        let is_written = comparison.changes.of(present.inode).overlaps(&range);
        if is_written || !self.mender.is_faulty(file, present, &range)? {
            return Ok(Condition::Gone);
        }
        self.findings.damaged_files.insert(present.inode);
        Ok(Condition::Damaged)
    }
}

/// For each group, whether a newer one lists any of its strips.
fn superseded(inventory: &Inventory) -> Vec<bool> {
    let mut seen = CompactSet::<(PathHash, u64)>::default();
    let mut is_superseded = vec![false; inventory.groups.len()];
    for (index, group) in inventory.groups.iter().enumerate() {
        for strip in &group.strips {
            is_superseded[index] |= !seen.add(&(strip.path, strip.index()));
        }
    }
    is_superseded
}

/// The strips that no group covers once all have met their fates, each as a file and an index.
pub fn uncovered<'a>(
    inventory: &'a Inventory,
    fates: &[Fate],
) -> impl Iterator<Item = (PresentFile, u64)> + use<'a> {
    let mut stays = CompactMap::<(PathHash, u64), bool>::default();
    for (group, fate) in inventory.groups.iter().zip(fates) {
        for strip in &group.strips {
            let key = (strip.path, strip.index());
            if fate.stays() || !stays.contains(&key) {
                stays.insert(&key, &fate.stays());
            }
        }
    }
    let strips = inventory
        .files
        .values()
        .flat_map(|file| (0..file.state.strips()).map(move |index| (file.clone(), index)));
    strips.filter(move |(file, index)| {
        let member = inventory.member_of(file.inode);
        !member.is_some_and(|member| stays.get(&(member.path, *index)).unwrap_or(member.is_settled))
    })
}
