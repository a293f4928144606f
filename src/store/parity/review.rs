//! Decides which groups still hold, and mends the damage that shows on the way.
//!
//! A group's files are read before it is given up, since that is the last chance to mend them.

use std::fs::File;
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::compare::{Comparison, is_note};
use super::directory::GroupNumber;
use super::inventory::{Inode, Inventory, Member, PathHash, PresentFile};
use super::repairs::{Remedy, Repairer};
use super::table::GROUP;
use crate::error::{At, Error, IfSound, Result};
use crate::format::{Disk, Patches};
use crate::store::backing::names;

/// The checksums that data has of its own. They have the last word on every repair.
pub trait Checksums {
    /// Whether `patches` leave `file` without a fault, or with fewer and no new one.
    fn approve(&self, file: &File, patches: &Patches) -> Result<bool>;

    /// Whether something in `range` of `file` has a fault.
    fn fail(&self, file: &File, range: &Range<u64>) -> Result<bool>;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Kept,
    /// Some of its files have other names or stamps, and the same bytes.
    Relisted,
    /// It is right, and its pieces go to new groups all the same.
    Dissolved,
    /// It covers bytes that the store no longer has.
    Outdated,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum PieceState {
    Same,
    /// Its group stays, in case the other damage in it is mended from a backup.
    Damaged,
    Gone,
}

pub struct Review<'a> {
    pub comparison: Comparison<'a>,
    repairer: &'a Repairer<'a>,
    checksums: &'a dyn Checksums,
    /// The files that a repair was tried on, and whether it was made.
    tried: FxHashMap<Inode, bool>,
    /// The files with damage that is left.
    pub damaged: FxHashSet<Inode>,
    /// Repairs that were found and could not be written.
    pub failures: Vec<(Inode, Error)>,
    pub damaged_groups: usize,
}

impl<'a> Review<'a> {
    pub fn new(
        comparison: Comparison<'a>,
        repairer: &'a Repairer<'a>,
        checksums: &'a dyn Checksums,
    ) -> Self {
        let (tried, damaged, failures) = Default::default();
        let damaged_groups = comparison.inventory.useless.len();
        Self { comparison, repairer, checksums, tried, damaged, failures, damaged_groups }
    }

    pub fn has_mended(&self) -> bool {
        self.tried.values().any(|&is_mended| is_mended)
    }

    /// Mends a file in which a read has met damage.
    pub fn mend_reported(&mut self, inode: Inode) -> Result<()> {
        let inventory = self.comparison.inventory;
        let Some(present) = inventory.file(inode) else { return Ok(()) };
        let Some(file) = present.open(self.repairer.backing)? else { return Ok(()) };
        match inventory.member_like(&file)? {
            Some(member) if self.comparison.is_member(&file, member)? => {
                self.mend(&file, present, member).at(&present.path)
            }
            _ => Ok(()),
        }
    }

    /// Takes all pieces together, since a record or the way to it may lie in several.
    fn mend(&mut self, file: &File, present: &PresentFile, member: &Member) -> Result<()> {
        if self.tried.contains_key(&present.inode) {
            return Ok(());
        }
        let (mut patches, mut is_mended) = (Patches::default(), false);
        let mut pieces =
            self.comparison.inventory.pieces_of(member, &(0..u64::MAX)).into_iter().peekable();
        while let Some((group, place)) = pieces.next() {
            patches.extend(&self.comparison.piece(file, group, place)?.patches);
            if patches.is_empty() || (patches.bytes() < GROUP && pieces.peek().is_some()) {
                continue;
            }
            let patches = std::mem::take(&mut patches);
            let is_approved = if is_note(&present.path) {
                is_right_note(present, &Disk::patched(file, &patches)?)?
            } else {
                self.checksums.approve(file, &patches)?
            };
            if is_approved {
                match self.repairer.write((file, &present.path), &patches, Remedy::Parity) {
                    Ok(()) => is_mended = true,
                    Err(error) => self
                        .failures
                        .push((present.inode, error.during("not mended").at(&present.path))),
                }
            }
        }
        self.tried.insert(present.inode, is_mended);
        Ok(())
    }

    /// What a piece seems to be without reading it, or `None` if that cannot tell.
    fn guess(&self, group: usize, place: usize) -> Result<Option<PieceState>> {
        let Comparison { inventory, changes, .. } = self.comparison;
        let piece = &inventory.groups[group].pieces[place];
        let Some((member, file)) = inventory.pair_at(piece.path) else {
            return Ok(Some(PieceState::Gone));
        };
        let changed = changes.of(file.inode);
        if changed.rest_of(&piece.range()).is_empty() {
            return Ok(Some(PieceState::Gone));
        }
        let is_explained = || {
            if member.state == file.state {
                return Ok(!member.is_doubtful);
            }
            let own_path = Some(&*file.path).filter(|path| PathHash::of(path) == member.path);
            Ok::<_, Error>(
                changed.overlaps(&(0..u64::MAX))
                    && self.comparison.has_stayed(own_path, file.inode)?,
            )
        };
        let is_same = !changed.overlaps(&piece.range())
            && file.state.piece(piece.index()) == piece.range()
            && is_explained()?;
        Ok(is_same.then_some(PieceState::Same))
    }

    fn examine(&mut self, group: usize, place: usize) -> Result<PieceState> {
        let Comparison { inventory, changes, .. } = self.comparison;
        let piece = &inventory.groups[group].pieces[place];
        let Some((member, present)) = inventory.pair_at(piece.path) else {
            return Ok(PieceState::Gone);
        };
        let Some(file) = present.open(self.repairer.backing)? else { return Ok(PieceState::Gone) };
        let has_length = present.state.piece(piece.index()) == piece.range();
        let mut examine = || {
            if !self.comparison.is_same(&file, group, place)? {
                if !self.comparison.is_member(&file, member)? {
                    return Ok(PieceState::Gone);
                }
                if !self.comparison.piece(&file, group, place)?.patches.is_empty() {
                    self.mend(&file, present, member)?;
                }
                if !self.comparison.is_same(&file, group, place)? {
                    let is_damaged = !changes.of(present.inode).overlaps(&piece.range())
                        && if is_note(&present.path) {
                            !is_right_note(present, &Disk::new(file.try_clone()?))?
                        } else {
                            self.checksums.fail(&file, &piece.range())?
                        };
                    self.damaged.extend(is_damaged.then_some(present.inode));
                    return Ok(if is_damaged { PieceState::Damaged } else { PieceState::Gone });
                }
            }
            Ok::<_, Error>(if has_length { PieceState::Same } else { PieceState::Gone })
        };
        examine().at(&present.path)
    }

    /// Reads each piece that is not known to be gone.
    fn examine_group(&mut self, group: usize) -> Result<Vec<PieceState>> {
        let count = self.comparison.inventory.groups[group].pieces.len();
        let state = |place| match self.guess(group, place)? {
            Some(PieceState::Gone) => Ok(PieceState::Gone),
            _ => self.examine(group, place),
        };
        (0..count).map(state).collect()
    }

    /// The fate of each group. Those that are `distrusted` are read in any case.
    pub fn groups(
        &mut self,
        percent: u8,
        distrusted: &FxHashSet<GroupNumber>,
    ) -> Result<Vec<Fate>> {
        let inventory = self.comparison.inventory;
        let (mut fates, mut seen) = (Vec::new(), FxHashSet::default());
        // For each group, `None` until it is read, and then whether it is sound.
        let mut is_sound = Vec::new();
        for (group, listed) in inventory.groups.iter().enumerate() {
            let (mut has_duplicates, mut seems_same, mut is_relisted) = (false, true, false);
            for (place, piece) in listed.pieces.iter().enumerate() {
                has_duplicates |= !seen.insert((piece.path, piece.index()));
                seems_same = seems_same && self.guess(group, place)? == Some(PieceState::Same);
                is_relisted |= inventory.pair_at(piece.path).is_some_and(|(member, file)| {
                    PathHash::of(&file.path) != piece.path
                        || (piece.index() == 0 && member.state != file.state)
                });
            }
            let is_read = has_duplicates
                || !seems_same
                || listed.percent != percent
                || distrusted.contains(&listed.number);
            let states = if is_read { self.examine_group(group)? } else { Vec::new() };
            let is_damaged = states.contains(&PieceState::Damaged);
            let is_whole = !is_read || self.comparison.contents(group)?.group.is_whole()?;
            self.damaged_groups += usize::from(!is_whole);
            is_sound.push(is_read.then_some(!is_damaged));
            fates.push(if has_duplicates || states.contains(&PieceState::Gone) {
                Fate::Outdated
            } else if !is_damaged && (!is_whole || listed.percent != percent) {
                Fate::Dissolved
            } else if is_relisted {
                Fate::Relisted
            } else {
                Fate::Kept
            });
        }
        self.join_small_groups(&mut fates, &is_sound)?;
        Ok(fates)
    }

    /// Only one group may be less than full, or their fixed costs would add up.
    fn join_small_groups(&mut self, fates: &mut [Fate], is_sound: &[Option<bool>]) -> Result<()> {
        let inventory = self.comparison.inventory;
        let is_small = |&group: &usize| fates[group].stays() && !inventory.groups[group].is_full;
        let small: Vec<usize> = (0..fates.len()).filter(is_small).collect();
        if small.len() < 2 && uncovered(inventory, fates).is_empty() {
            return Ok(());
        }
        for group in small {
            if is_sound[group].is_none() {
                let states = self.examine_group(group)?;
                if states.contains(&PieceState::Gone) {
                    fates[group] = Fate::Outdated;
                } else if !states.contains(&PieceState::Damaged) {
                    fates[group] = Fate::Dissolved;
                }
            } else if is_sound[group] == Some(true) {
                fates[group] = Fate::Dissolved;
            }
        }
        Ok(())
    }
}

impl Fate {
    pub fn stays(self) -> bool {
        matches!(self, Self::Kept | Self::Relisted)
    }
}

/// The pieces that no group covers once all have met their fates, each as a file and an index.
pub fn uncovered<'a>(inventory: &'a Inventory, fates: &[Fate]) -> Vec<(&'a PresentFile, u64)> {
    let staying = inventory.groups.iter().zip(fates).filter(|(_, fate)| fate.stays());
    let covered: FxHashSet<_> = staying
        .flat_map(|(group, _)| &group.pieces)
        .map(|piece| (piece.path, piece.index()))
        .collect();
    let mut pieces = Vec::new();
    for file in &inventory.files {
        let path = inventory.member_of(file).map(|member| member.path);
        let is_uncovered = |&index: &u64| path.is_none_or(|path| !covered.contains(&(path, index)));
        pieces.extend((0..file.state.pieces()).filter(is_uncovered).map(|index| (file, index)));
    }
    pieces
}

fn is_right_note(note: &PresentFile, disk: &Disk) -> Result<bool> {
    let name = disk.read_up_to(0, names::NAME_MAX).if_sound()?;
    Ok(name.zip(note.path.file_name()).is_some_and(|(name, note)| names::is_noted_by(&name, note)))
}
