//! A list of a store's files, and of what its offers and pins stand for.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{OFlags, Stat};

use super::upkeep::{Nobody, Upkeep, Users};
use crate::error::{At, Error, IfPresent, IfSound, Result};
use crate::format::{Commit, HEADER_BYTES};
use crate::ids::FileNumber;
use crate::store::backing::names::Meaning;
use crate::store::backing::walk::{Item, Walk};
use crate::store::pins::Pins;
use crate::store::{Engine, StoredFile};
use crate::system;

/// One inode that has names in the mount.
pub struct SurveyedFile {
    /// Each name's path in the mount, and in the backing directory.
    pub names: Vec<(PathBuf, PathBuf)>,
    pub stat: Stat,
    /// `None` if the header is damaged or of a newer version. Opening the file tells which.
    pub commit: Option<Commit>,
    /// What [`Users::links_made`] was when the survey began.
    pub links_made: u64,
    /// How many links a repair has given it since, which are no names.
    pub links_set_aside: u64,
}

impl SurveyedFile {
    pub fn path(&self) -> &Path {
        &self.names[0].0
    }

    /// The backing path of its first name.
    pub fn stored_path(&self) -> &Path {
        &self.names[0].1
    }

    pub fn stored_paths(&self) -> Vec<&Path> {
        self.names.iter().map(|name| name.1.as_path()).collect()
    }

    pub fn number(&self) -> Option<FileNumber> {
        self.commit?.number
    }

    pub fn reopen(&self, engine: &Engine, access: OFlags) -> Result<File> {
        let (parent, name) = engine.backing()?.open_parent(&self.names[0].1)?;
        Ok(system::open_regular(parent, name, access)?)
    }

    /// Gives `None` if its first name no longer leads to it.
    pub fn reopen_if_there(&self, engine: &Engine) -> Result<Option<File>> {
        let file = engine.backing()?.open_file(self.stored_path()).at(self.path())?;
        let Some(file) = file else { return Ok(None) };
        Ok((system::inode(&rustix::fs::fstat(&file)?) == system::inode(&self.stat)).then_some(file))
    }

    pub fn open(&self, engine: &Arc<Engine>) -> Result<Arc<StoredFile>> {
        StoredFile::open(engine, self.reopen(engine, OFlags::RDONLY)?)
    }
}

pub fn logical_bytes<'a>(files: impl IntoIterator<Item = &'a SurveyedFile>) -> u64 {
    files
        .into_iter()
        .filter_map(|file| file.commit)
        .fold(0, |sum, commit| commit.size.saturating_add(sum))
}

/// What an offer or a pin is to the files in the mount.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Link {
    /// It is the file with this index.
    Same(usize),
    /// It is a separate copy, of this file as it is or was.
    CopyOf(usize),
    /// Its file was deleted.
    Orphan,
}

#[derive(Default)]
pub struct Survey {
    pub files: Vec<SurveyedFile>,
    pub links: BTreeMap<FileNumber, Link>,
    /// Entries with a long name that cannot be read, by their backing paths.
    pub nameless: Vec<PathBuf>,
    /// Directories and files that could not be looked at.
    pub failures: Vec<Error>,
    by_inode: HashMap<(u64, u64), usize>,
    links_made: u64,
}

impl Survey {
    pub fn of(engine: &Engine) -> Result<Self> {
        Self::visiting(engine, &Nobody, |_, _| Ok(()))
    }

    /// Calls `visit` with each file as it is found, and its index in `files`.
    pub fn visiting(
        engine: &Engine,
        users: &dyn Users,
        mut visit: impl FnMut(usize, &File) -> Result<()>,
    ) -> Result<Self> {
        let pins = engine.pins()?;
        let mut survey = Self { links_made: users.links_made(), ..Self::default() };
        // First, so that a file that is made during the walk does not pass for a deleted one.
        let numbers = pins.links.all_numbers().at(&engine.backing()?.path)?;
        users.visit_all(&mut |top| {
            for item in Walk::from(engine.backing()?, top) {
                // What has gone since it was listed is no failure.
                match item.and_then(|item| survey.add(engine, item)).if_present() {
                    Ok(Some(Some(file))) => {
                        let index = survey.files.len() - 1;
                        visit(index, &file).at(survey.files[index].path())?;
                    }
                    other => survey.failures.extend(other.err()),
                }
            }
            Ok(())
        })?;
        let ids = survey
            .files
            .iter()
            .enumerate()
            .filter_map(|(index, file)| Some((file.commit?.id, index)));
        let by_id: HashMap<_, _> = ids.collect();
        for number in numbers {
            let Some(stat) = pins.links.stat(number)? else { continue };
            let link = match survey.by_inode.get(&system::inode(&stat)) {
                Some(&index) => Link::Same(index),
                None => pins
                    .open(number)
                    .if_sound()?
                    .map_or(Ok(None), |disk| Commit::read_if_known(&disk))?
                    .and_then(|commit| by_id.get(&commit.id))
                    .map_or(Link::Orphan, |&index| Link::CopyOf(index)),
            };
            survey.links.insert(number, link);
        }
        Ok(survey)
    }

    /// Nothing may be freed on the word of a list that lacks files.
    pub fn complete(
        upkeep: Upkeep,
        mut visit: impl FnMut(usize, &File) -> Result<()>,
    ) -> Result<Self> {
        let mut survey = Self::visiting(upkeep.engine, upkeep.users, |index, file| {
            upkeep.observer.advance(0).and_then(|()| visit(index, file))
        })?;
        survey.failures.pop().map_or(Ok(survey), Err)
    }

    /// Gives the file, if it is a new one.
    fn add(&mut self, engine: &Engine, item: Item) -> Result<Option<File>> {
        if item.meaning == Meaning::Nameless {
            self.nameless.push(item.stored_path.clone());
        }
        if !item.is_stored_file() {
            return Ok(None);
        }
        let file = item.open()?;
        let (stat, name) =
            (rustix::fs::fstat(&file).at(&item.path)?, (item.path, item.stored_path));
        if let Some(&index) = self.by_inode.get(&system::inode(&stat)) {
            let names = &mut self.files[index].names;
            names.extend((!names.contains(&name)).then_some(name));
            return Ok(None);
        }
        // A writer may be in the middle of the header.
        let disk = engine.disk(file.try_clone().at(&name.0)?);
        let read = || Commit::read_if_known(&disk).at(&name.0).transpose();
        let commit = read().or_else(read).transpose()?;
        self.by_inode.insert(system::inode(&stat), self.files.len());
        let links_made = self.links_made;
        self.files.push(SurveyedFile {
            names: vec![name],
            stat,
            commit,
            links_made,
            links_set_aside: 0,
        });
        Ok(Some(file))
    }

    pub fn numbered(&self, number: FileNumber) -> Option<&SurveyedFile> {
        self.files.iter().find(|file| file.number() == Some(number))
    }

    /// The lengths of all files, offers and pins, each inode once.
    pub fn stored_bytes(&self, pins: &Pins) -> Result<u64> {
        Ok(self.files.iter().map(|file| file.stat.st_size as u64).sum::<u64>()
            + self.unnamed_bytes(pins)?)
    }

    /// The lengths of the offers and pins that are files of their own.
    pub fn unnamed_bytes(&self, pins: &Pins) -> Result<u64> {
        let unnamed = self.links.iter().filter(|(_, link)| !matches!(link, Link::Same(_)));
        unnamed
            .map(|(&number, _)| Ok(pins.links.stat(number)?.map_or(0, |stat| stat.st_size as u64)))
            .sum()
    }
}

/// About how many bytes of a file hold nothing of its text, if they are worth writing it afresh for:
/// they may hold deleted text, or they are over a sixteenth of the file.
pub fn wasted_bytes(file: &StoredFile) -> Result<Option<u64>> {
    const INDEX_BYTES_PER_SEGMENT: u64 = 24;
    let (mut live, length) = (HEADER_BYTES + file.commit().root.length, file.disk().length()?);
    for stored in file.segments() {
        live = live.saturating_add(stored?.entry.extent.length + INDEX_BYTES_PER_SEGMENT);
    }
    let dead = length.saturating_sub(live);
    Ok((file.has_retired_records() || dead > length / 16).then_some(dead))
}
