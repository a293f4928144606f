//! Brings the groups up to the store's files.
//!
//! The mark `complete` is gone from before the first change to a file until the last step here, so
//! the next writer finishes what a crash has cut short. Each group is written whole or not at all.

use std::ffi::OsString;
use std::iter::Peekable;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rustc_hash::FxHashSet;

use super::changes::Changes;
use super::compare::Comparison;
use super::directory::{Directory, GroupNumber};
use super::files::{Inode, PathHash, PresentFile};
use super::group::{self, Group};
use super::inventory::Inventory;
use super::mender::{Checksums, Mender};
use super::repairs::Repairer;
use super::review::{Fate, Findings, Review, uncovered};
use super::scope::Scope;
use super::table::{GROUP, SECTOR, Strip, Table, sum};
use crate::compact::CompactMap;
use crate::error::{At, Error, IfSound, Result};
use crate::format::Disk;
use crate::system::locks::Mutex;

const DEFAULT_PERCENT: u8 = 3;
/// A repair changes lengths and stamps, so the store is looked at again. That may allow more repairs.
const MOST_ROUNDS: usize = 4;

/// What an update is to look at beside the changes.
#[derive(Default)]
pub struct Suspects {
    /// Files in which a read has met damage.
    pub files: FxHashSet<Inode>,
    pub groups: FxHashSet<GroupNumber>,
}

impl Suspects {
    pub fn is_empty(&self) -> bool {
        self.files.is_empty() && self.groups.is_empty()
    }
}

/// What an update did.
#[derive(Default)]
pub struct Updated {
    /// Files of parity that were damaged themselves.
    pub damaged_groups: usize,
    /// Repairs that were found and could not be written.
    pub failures: Vec<Error>,
    /// How long it took to find out what there is.
    pub(super) stocktaking: Duration,
}

pub struct Update<'a> {
    pub directory: &'a Directory,
    pub changes: &'a Changes,
    pub repairer: &'a Repairer<'a>,
    pub checksums: &'a dyn Checksums,
    /// Without it, the store keeps that of its newest group.
    pub percent: Option<u8>,
    pub reported: &'a Mutex<Suspects>,
}

/// What is to become of the groups.
struct Plan {
    inventory: Inventory,
    findings: Findings,
    percent: u8,
    updated: Updated,
}

/// Each as a file and an index.
trait Strips: Iterator<Item = (PresentFile, u64)> {}

impl<T: Iterator<Item = (PresentFile, u64)>> Strips for T {}

/// By the bytes of their paths, which a table stores best.
fn in_order(strips: impl Strips) -> impl Strips {
    let mut sorted = CompactMap::default();
    for (PresentFile { path, inode, state }, index) in strips {
        sorted.insert(&(path.as_os_str().to_owned(), (index, inode)), &state);
    }
    sorted.into_entries().map(|((path, (index, inode)), state): ((OsString, _), _)| {
        (PresentFile { path: PathBuf::from(path).into(), inode, state }, index)
    })
}

impl Update<'_> {
    pub fn run(&self) -> Result<Updated> {
        self.changes.begin_update();
        self.directory.remove_unfinished()?;
        if self.percent == Some(0) {
            return self.remove_all().map(|()| Updated::default());
        }
        let plan = self.mend_and_plan()?;
        let mut strips = in_order(uncovered(&plan.inventory, &plan.findings.fates)).peekable();
        if strips.peek().is_some() {
            self.directory.mark_incomplete()?;
        }
        self.remove_outdated(&plan)?;
        self.relist(&plan)?;
        self.cover(&mut strips, &plan)?;
        self.remove_dissolved(&plan)?;
        self.mark_complete()?;
        Ok(plan.updated)
    }

    /// A crash leaves some of the groups, without the mark.
    fn remove_all(&self) -> Result<()> {
        *self.reported.lock() = Suspects::default();
        self.directory.mark_incomplete()?;
        self.directory.remove_groups(&self.directory.groups()?)?;
        self.changes.end_update(false)
    }

    /// Step 1. A crash leaves every group as it was, and some damage mended.
    fn mend_and_plan(&self) -> Result<Plan> {
        let mut suspects = Suspects::default();
        let mut needs_all = false;
        let mut round = 1;
        loop {
            let Suspects { files, groups } = std::mem::take(&mut *self.reported.lock());
            suspects.files.extend(files);
            suspects.groups.extend(groups);
            let mut mender = Mender::new(self.repairer, self.checksums);
            let mut plan = self.review(&mut mender, &suspects, needs_all)?;
            if plan.findings.needs_all {
                needs_all = true;
                continue;
            }
            // Judging a repair reads the file's sources, which may turn out to be damaged too.
            let has_new_suspects = !self.reported.lock().files.is_subset(&suspects.files);
            if (mender.has_mended() || has_new_suspects) && round < MOST_ROUNDS {
                round += 1;
                self.changes.begin_update();
                continue;
            }
            for (inode, failure) in mender.failures {
                self.reported.lock().files.insert(inode);
                plan.updated.failures.push(failure);
            }
            return Ok(plan);
        }
    }

    fn review(&self, mender: &mut Mender, suspects: &Suspects, needs_all: bool) -> Result<Plan> {
        let start = Instant::now();
        let inventory = if needs_all || !suspects.is_empty() {
            Inventory::of_all(self.directory)?
        } else {
            self.least_inventory()?
        };
        let stocktaking = start.elapsed();
        let newest = inventory.newest.map(|group| group.percent);
        let percent = self.percent.or(newest).unwrap_or(DEFAULT_PERCENT);
        let mut comparison = Comparison::new(self.directory, self.changes, &inventory);
        for &inode in &suspects.files {
            mender.mend_reported(&mut comparison, inode)?;
        }
        let findings = Review::new(comparison, mender).run(percent, &suspects.groups)?;
        let damaged_groups = findings.damaged_groups;
        let updated = Updated { damaged_groups, failures: Vec::new(), stocktaking };
        Ok(Plan { inventory, findings, percent, updated })
    }

    /// The least that shows all the work, where nothing is known to be damaged.
    fn least_inventory(&self) -> Result<Inventory> {
        let of_written = match self.changes.only_written() {
            Some(written) => Scope::of_written(self.directory, &written)?,
            None => None,
        };
        let scope = match of_written {
            Some(scope) => scope,
            None => Scope::by_walk(self.directory, |file| !self.changes.knows(file.inode))?,
        };
        let percent = self.percent.or(scope.groups.first().map(|newest| newest.percent));
        if scope.groups.iter().any(|group| Some(group.percent) != percent) {
            drop(scope);
            return Inventory::of_all(self.directory);
        }
        Inventory::of(self.directory, scope)
    }

    /// Step 2. A crash leaves the other files of these groups unprotected.
    ///
    /// It comes first, and is durable. So a full disk does not keep deleted text, and no crash leaves
    /// a file's new stamp beside a group with its old bytes.
    fn remove_outdated(&self, plan: &Plan) -> Result<()> {
        let mut numbers = plan.groups_that_are(Fate::Outdated);
        numbers.extend(&plan.inventory.useless);
        self.directory.remove_groups(&numbers)
    }

    /// Step 3. A crash leaves each group with its old names and stamps or with the new ones. It
    /// covers the same bytes either way.
    fn relist(&self, plan: &Plan) -> Result<()> {
        for number in plan.groups_that_are(Fate::Relisted) {
            let mut group = Group::open(self.directory.open_group(number)?)?;
            for strip in &mut group.table.strips {
                let pair = plan.inventory.pair_at(PathHash::of(&strip.path));
                let Some((_, file)) = pair else { continue };
                strip.path.clone_from(&file.path);
                let is_damaged = plan.findings.damaged_files.contains(&file.inode);
                if !is_damaged && file.state.strip(0) == strip.range {
                    strip.state = Some(file.state);
                }
            }
            self.directory.write_group(number, &group.with_new_table()?)?;
        }
        Ok(())
    }

    /// Step 4: new groups for the uncovered strips. A crash leaves some still uncovered, and some in
    /// two groups, of which the newer counts.
    fn cover(&self, strips: &mut Peekable<impl Strips>, plan: &Plan) -> Result<()> {
        let mut number = plan.first_free_number();
        let mut data = Vec::new();
        while strips.peek().is_some() {
            let table = self.fill_group(strips, plan.percent, &mut data)?;
            if !data.is_empty() {
                self.directory.write_group(number, &group::make(&table, &mut data)?)?;
                number.0 += 1;
            }
        }
        Ok(())
    }

    /// Takes as many strips as fit, and puts their bytes in `data`. One that cannot be read, or has
    /// just been cut or removed, is left out.
    fn fill_group(
        &self,
        strips: &mut Peekable<impl Strips>,
        percent: u8,
        data: &mut Vec<u8>,
    ) -> Result<Table> {
        let mut table = Table { percent, ..Table::default() };
        let mut path_bytes = 0;
        data.clear();
        while let Some((file, index)) = strips.peek().cloned() {
            let state = (index == 0).then_some(file.state);
            let strip = Strip { path: file.path.clone(), range: file.state.strip(index), state };
            path_bytes += strip.path.as_os_str().len();
            if path_bytes.max(data.len() + strip.length()) > GROUP {
                break;
            }
            strips.next();
            let Some(open) = file.open(&self.directory.backing)? else { continue };
            let read = Disk::new(open).read(strip.range.start, strip.length());
            if let Some(bytes) = read.if_sound().at(&file.path)? {
                table.sums.extend(bytes.chunks(SECTOR).map(sum));
                table.strips.push(strip);
                data.extend(bytes);
            }
        }
        Ok(table)
    }

    /// Step 5. They have protected their files until now. A crash leaves some, for the next update
    /// to find superseded.
    fn remove_dissolved(&self, plan: &Plan) -> Result<()> {
        self.directory.remove_groups(&plan.groups_that_are(Fate::Dissolved))
    }

    /// Step 6, unless a file was changed meanwhile. A crash may lose the mark, which costs an update.
    fn mark_complete(&self) -> Result<()> {
        self.changes.end_update(!self.directory.groups()?.is_empty())
    }
}

impl Plan {
    fn groups_that_are(&self, wanted: Fate) -> Vec<GroupNumber> {
        let groups = self.inventory.groups.iter().zip(&self.findings.fates);
        groups.filter(|(_, fate)| **fate == wanted).map(|(group, _)| group.head.number).collect()
    }

    fn first_free_number(&self) -> GroupNumber {
        let newest = self.inventory.newest.map(|group| group.number);
        let highest = self.inventory.useless.iter().copied().chain(newest).max();
        GroupNumber(highest.map_or(1, |highest| highest.0 + 1))
    }
}
