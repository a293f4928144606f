//! Mends files with bytes from a copy of the store, which may be older, or damaged in other places.
//!
//! Of the runs of bytes in which a file and its copy differ, only those are taken that a checksum
//! needs. A header is taken only if the store shows that it is the file's last.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::File;
use std::ops::Range;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags, Stat};

use super::copy::{State, StoreCopy};
use crate::error::{ErrorKind, IfSound, Result};
use crate::format::{Commit, Corrections, Disk, HEADER_BYTES};
use crate::ids::{FileNumber, RecordOffset};
use crate::ops::references::DrawnOn;
use crate::ops::survey::{Link, Survey, SurveyedFile};
use crate::ops::upkeep::Upkeep;
use crate::ops::vanished;
use crate::store::backing::own_files::{HOME, OFFERS, SOURCES};
use crate::store::backing::{TemporaryFile, metadata, names, replace};
use crate::store::faults::Faults;
use crate::store::parity::Remedy;
use crate::store::pins::Standing;
use crate::store::roster::{CommitSum, FileList};
use crate::store::{Backing, Engine};
use crate::system;

/// The unit in which the two are read, so that a disk that cannot read a sector costs only that.
const SECTOR: usize = 4096;
/// Fewer equal bytes than this between two differences are chance, and do not end a run.
const LEAST_GAP: usize = 16;
/// The most bytes of runs that are judged together.
const BATCH: usize = 8 << 20;

fn link_paths(number: FileNumber) -> [PathBuf; 2] {
    [SOURCES, OFFERS].map(|directory| Path::new(HOME).join(directory).join(number.to_string()))
}

pub struct ByteMender<'a> {
    pub upkeep: Upkeep<'a>,
    pub copy: &'a StoreCopy,
    pub survey: &'a Survey,
    pub list: &'a FileList,
}

/// A file of the store to mend.
struct Damaged<'a> {
    file: &'a File,
    stored_path: &'a Path,
    /// Its entry in the survey, unless it has no name.
    surveyed: Option<&'a SurveyedFile>,
    /// Its number, and the records that others need, whether its index names them or not.
    drawn_on: Option<(FileNumber, &'a BTreeSet<RecordOffset>)>,
}

impl ByteMender<'_> {
    /// Mends `faulty` files and their sources. Each repair may show what else they draw on.
    pub fn mend(&self, faulty: &[SurveyedFile]) -> Result<()> {
        let engine = self.upkeep.engine;
        loop {
            let mut drawn_on = DrawnOn::default();
            for file in faulty {
                if let Some(open) = file.reopen_if_there(engine)? {
                    drawn_on.add(engine, open)?;
                }
            }
            let mut has_mended = false;
            for (&number, records) in &drawn_on.records {
                let mended = self.mend_source(number, records);
                has_mended |= self.survive(mended, &link_paths(number)[0])?;
            }
            for file in faulty {
                has_mended |= self.survive(self.mend_named(file), file.path())?;
            }
            engine.records.clear();
            if !has_mended {
                return Ok(());
            }
        }
    }

    /// Reports a failure and goes on. Only an interruption stops the work.
    fn survive(&self, is_mended: Result<bool>, path: &Path) -> Result<bool> {
        self.upkeep.observer.advance(0)?;
        match is_mended {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                self.upkeep.observer.report(&error.during("not mended from the backup").at(path));
                Ok(false)
            }
            is_mended => is_mended,
        }
    }

    fn mend_named(&self, surveyed: &SurveyedFile) -> Result<bool> {
        let Some(file) = &surveyed.reopen_if_there(self.upkeep.engine)? else { return Ok(false) };
        let stored_path = surveyed.stored_path();
        self.mend_file(&Damaged { file, stored_path, surveyed: Some(surveyed), drawn_on: None })
    }

    fn mend_source(&self, number: FileNumber, records: &BTreeSet<RecordOffset>) -> Result<bool> {
        let surveyed = match self.survey.links.get(&number) {
            Some(Link::Same(index)) => self.survey.files.get(&index),
            _ => None,
        };
        let surveyed = surveyed.as_ref();
        for stored_path in &link_paths(number) {
            if let Some(file) = &self.upkeep.engine.backing()?.open_file(stored_path)? {
                let drawn_on = Some((number, records));
                return self.mend_file(&Damaged { file, stored_path, surveyed, drawn_on });
            }
        }
        self.restore_pin(number)
    }

    /// Puts back a source whose link is gone: the store's own file if it has one, since the copy's
    /// may be older. The checksums of its dependents' text tell if it is wrong.
    fn restore_pin(&self, number: FileNumber) -> Result<bool> {
        let engine = self.upkeep.engine;
        let repairs = engine.parity()?;
        let pin = &link_paths(number)[0];
        if let Some(own) = self.survey.numbered(number) {
            engine.pins()?.restore(number, own.reopen(engine, OFlags::RDONLY)?)?;
            repairs.repairer().record(pin, 0, Remedy::OwnFile);
            return Ok(true);
        }
        // A source only grows, so the longest is the latest.
        let states = self.states_of_source(number);
        let Some(state) = states.max_by_key(|state| state.stat.st_size) else { return Ok(false) };
        let backing = engine.backing()?;
        let mut new = TemporaryFile::new(backing.home()?, Mode::RUSR | Mode::WUSR)?;
        let bytes = std::io::copy(&mut self.copy.open(state)?, &mut new.file)? as usize;
        metadata::copy_owner(&state.stat, &new.file)?;
        backing.stamp(&new.file)?;
        new.file.sync_all()?;
        let sources = engine.pins()?.links.directory(Standing::Pinned)?;
        new.finish(sources, number.to_string().as_ref(), false)?;
        backing.durability.note_changed(sources);
        repairs.repairer().record(pin, bytes, Remedy::Backup);
        Ok(true)
    }

    fn states_of_source(&self, number: FileNumber) -> impl Iterator<Item = &State> {
        let states = self.copy.states.iter().filter(|_| self.copy.has_same_numbers);
        states.filter(move |state| state.commit.number == Some(number))
    }

    /// Tries each state that the copy has of the same file.
    fn mend_file(&self, damaged: &Damaged) -> Result<bool> {
        let mut states: Vec<(&State, Remedy)> = Vec::new();
        if let Some(ours) = Commit::read(&Disk::new(damaged.file.try_clone()?)).if_sound()? {
            let same = self.copy.states.iter().filter(|state| state.commit.id == ours.id);
            states.extend(same.map(|state| (state, Remedy::Backup)));
        } else {
            let stat = rustix::fs::fstat(damaged.file)?;
            let listed =
                damaged.surveyed.and_then(|it| vanished::listed_at(self.list, self.survey, it));
            let last = listed.filter(|listed| listed.is_current).map(|listed| listed.sum);
            let same = self.copy.states.iter().filter(|state| is_last_state(state, &stat, last));
            states.extend(same.map(|state| (state, Remedy::BackupWithHeader)));
            // Whatever its last state was, its shared records are those of any earlier one.
            if let Some((number, _)) = damaged.drawn_on {
                states.extend(self.states_of_source(number).map(|state| (state, Remedy::Backup)));
            }
        }
        let mut tried = BTreeSet::new();
        for (state, remedy) in states {
            if tried.insert((system::inode(&state.stat), remedy == Remedy::Backup))
                && restore_file(self.upkeep.engine, damaged, self.copy.open(state)?, remedy)?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Whether a file without a header was last in this state: the store's list of files says so, or the
/// file still has the length and the stamp that no other state has.
fn is_last_state(state: &State, file: &Stat, listed: Option<CommitSum>) -> bool {
    let stamp = |stat: &Stat| (stat.st_size, stat.st_mtime, stat.st_mtime_nsec);
    match listed {
        Some(listed) => CommitSum::of(state.commit) == listed,
        None => state.commit.is_stamped() && stamp(&state.stat) == stamp(file),
    }
}

/// The runs in which `copy` differs from `file`, from `offset` on, and where the search stopped.
fn differences(file: &Disk, copy: &Disk, mut offset: u64) -> Result<(Corrections, u64)> {
    let mut runs = Vec::<(u64, Vec<u8>)>::new();
    let mut bytes = 0;
    let length = copy.length()?;
    while offset < length && bytes < BATCH {
        let count = SECTOR - offset as usize % SECTOR;
        let [ours, theirs] = [file, copy].map(|disk| disk.read_up_to(offset, count).if_sound());
        let (ours, theirs) = (ours?.unwrap_or_default(), theirs?.unwrap_or_default());
        let differing = (0..theirs.len()).filter(|&at| ours.get(at) != theirs.get(at));
        for at in differing.take(if ours == theirs { 0 } else { SECTOR }) {
            let place = offset + at as u64;
            match runs.last_mut() {
                Some((start, run))
                    if place - *start - run.len() as u64 <= LEAST_GAP.min(at) as u64 =>
                {
                    run.extend(&theirs[at + run.len() - (place - *start) as usize..=at]);
                }
                _ => runs.push((place, vec![theirs[at]])),
            }
            bytes += 1;
        }
        offset += count as u64;
    }
    let mut corrections = Corrections::default();
    for (start, run) in runs {
        corrections.insert(start, run);
    }
    Ok((corrections, offset))
}

/// Takes the header too if the remedy says so.
fn restore_file(engine: &Engine, damaged: &Damaged, copy: File, remedy: Remedy) -> Result<bool> {
    let Damaged { file, stored_path, .. } = *damaged;
    let none = BTreeSet::new();
    let drawn_on = damaged.drawn_on.map_or(&none, |(_, records)| records);
    let repairer = engine.parity()?.repairer();
    let disk = Disk::new(file.try_clone()?);
    let copy = Disk::new(copy);
    let mut offset = if remedy == Remedy::BackupWithHeader { 0 } else { HEADER_BYTES };
    // A program may have written it anew since it was looked at.
    if offset == 0 && Commit::read(&disk).if_sound()?.is_some() {
        return Ok(false);
    }
    let mut is_mended = false;
    while offset < copy.length()? {
        let mut corrections;
        (corrections, offset) = differences(&disk, &copy, offset)?;
        if corrections.is_empty() {
            break;
        }
        // No batch can be judged without the root, wherever that lies.
        if let Some(Commit { root, .. }) =
            Commit::read_if_known(&Disk::corrected(file, &corrections)?)?
            && root.end() > offset
        {
            let start = root.offset.max(offset);
            let rest = copy.read_up_to(start, (root.end() - start) as usize).if_sound()?;
            if let Some(rest) = rest.filter(|rest| !rest.is_empty()) {
                corrections.insert(start, rest);
            }
        }
        let faults = |corrections: &Corrections, near: &Corrections| {
            let is_near = |record: &Range<u64>| near.first_in(record).is_some();
            Faults::of(&engine.records, Disk::corrected(file, corrections)?, is_near, drawn_on)
        };
        // First those go that do harm, since they hide the use of others. Then those that do nothing.
        for is_idle_dropped in [false, true] {
            for (start, run) in corrections.clone().iter() {
                let (mut others, mut alone) = (corrections.clone(), Corrections::default());
                others.remove(&(start..start + 1));
                alone.insert(start, run.to_vec());
                let (with, without) = (faults(&corrections, &alone)?, faults(&others, &alone)?);
                if without.are_fewer_than(&with) || (is_idle_dropped && without == with) {
                    corrections = others;
                }
            }
        }
        if !corrections.is_empty()
            && faults(&corrections, &corrections)?
                .are_fewer_than(&faults(&Corrections::default(), &corrections)?)
        {
            repairer.write((file, stored_path), &corrections, remedy)?;
            is_mended = true;
        }
    }
    Ok(is_mended)
}

/// The name that the note of the entry at `stored_path` holds, if that is sound.
pub fn long_name(backing: &Backing, stored_path: &Path) -> Result<Option<OsString>> {
    let Some(note) = stored_path.file_name().and_then(names::note_of) else { return Ok(None) };
    let Some(file) = backing.open_file(&stored_path.with_file_name(&note))? else {
        return Ok(None);
    };
    let name = Disk::new(file).read_up_to(0, names::NAME_MAX).if_sound()?;
    Ok(name.filter(|name| names::is_noted_by(name, &note)).map(OsString::from_vec))
}

pub fn restore_name(engine: &Engine, backup: &Backing, stored_path: &Path) -> Result<bool> {
    let Some(name) = long_name(backup, stored_path)? else { return Ok(false) };
    replace::quietly(engine.backing()?, stored_path, |parent, stored| {
        let is_directory =
            system::kind(&rustix::fs::fstat(system::open_entry(parent, stored)?)?).is_dir();
        names::prepare(parent, &name, is_directory).map(drop)
    })?;
    engine.parity()?.note_change();
    Ok(true)
}
