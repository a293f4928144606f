//! Mends files from parity during an update, if their own checksums agree.

use std::fs::File;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::compare::Comparison;
use super::files::{Inode, PresentFile};
use super::inventory::Member;
use super::repairs::{Remedy, Repairer};
use super::table::GROUP;
use crate::error::{At, Error, IfSound, Result};
use crate::format::{Corrections, Disk};
use crate::store::backing::names;

/// The checksums that data has of its own. They have the last word on every repair.
pub trait Checksums {
    /// Whether `corrections` leave `file` without a fault, or with fewer and no new one.
    fn approve(&self, file: &File, corrections: &Corrections) -> Result<bool>;

    /// Whether something in `range` of `file` has a fault.
    fn fail(&self, file: &File, range: &Range<u64>) -> Result<bool>;
}

pub struct Mender<'a> {
    repairer: &'a Repairer<'a>,
    checksums: &'a dyn Checksums,
    /// The files that a repair was tried on, and whether it was made.
    tried: FxHashMap<Inode, bool>,
    /// Repairs that were found and could not be written.
    pub failures: Vec<(Inode, Error)>,
}

impl<'a> Mender<'a> {
    pub fn new(repairer: &'a Repairer<'a>, checksums: &'a dyn Checksums) -> Self {
        Self { repairer, checksums, tried: FxHashMap::default(), failures: Vec::new() }
    }

    pub fn has_mended(&self) -> bool {
        self.tried.values().any(|&is_mended| is_mended)
    }

    /// Mends a file in which a read has met damage.
    pub fn mend_reported(&mut self, comparison: &mut Comparison, inode: Inode) -> Result<()> {
        let inventory = comparison.inventory;
        let Some(present) = inventory.file(inode) else { return Ok(()) };
        let Some(file) = present.open(self.repairer.backing)? else { return Ok(()) };
        let Some(member) = inventory.member_like(&file)? else { return Ok(()) };
        if comparison.is_member(&file, &member)? {
            self.mend(comparison, &file, &present, &member).at(&present.path)?;
        }
        Ok(())
    }

    /// Takes as many strips together as memory allows, since a record or the way to it may lie in
    /// several. `file` must have passed [`Comparison::is_member`].
    pub fn mend(
        &mut self,
        comparison: &mut Comparison,
        file: &File,
        present: &PresentFile,
        member: &Member,
    ) -> Result<()> {
        if self.tried.contains_key(&present.inode) {
            return Ok(());
        }
        let mut is_mended = false;
        let mut corrections = Corrections::default();
        for place in comparison.inventory.strips_of(member, &(0..u64::MAX)) {
            corrections.extend(&comparison.difference(file, place)?.corrections);
            if corrections.bytes() >= GROUP {
                is_mended |=
                    self.write_if_approved(file, present, &std::mem::take(&mut corrections))?;
            }
        }
        if !corrections.is_empty() {
            is_mended |= self.write_if_approved(file, present, &corrections)?;
        }
        self.tried.insert(present.inode, is_mended);
        Ok(())
    }

    /// A crash leaves some of the damaged bytes right and the others as they were. The groups are
    /// untouched, so the same repair is found again.
    fn write_if_approved(
        &mut self,
        file: &File,
        present: &PresentFile,
        corrections: &Corrections,
    ) -> Result<bool> {
        let is_approved = if present.is_note() {
            is_right_note(present, &Disk::corrected(file, corrections)?)?
        } else {
            self.checksums.approve(file, corrections)?
        };
        if !is_approved {
            return Ok(false);
        }
        if let Err(error) = self.repairer.write((file, &present.path), corrections, Remedy::Parity)
        {
            self.failures.push((present.inode, error.during("not mended").at(&present.path)));
            return Ok(false);
        }
        Ok(true)
    }

    /// Whether the file's own checksums find fault with something in `range`.
    pub fn is_faulty(
        &self,
        file: &File,
        present: &PresentFile,
        range: &Range<u64>,
    ) -> Result<bool> {
        if present.is_note() {
            Ok(!is_right_note(present, &Disk::new(file.try_clone()?))?)
        } else {
            self.checksums.fail(file, range)
        }
    }
}

fn is_right_note(note: &PresentFile, disk: &Disk) -> Result<bool> {
    let Some(name) = disk.read_up_to(0, names::NAME_MAX).if_sound()? else { return Ok(false) };
    Ok(note.path.file_name().is_some_and(|note| names::is_noted_by(&name, note)))
}
