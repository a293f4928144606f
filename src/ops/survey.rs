//! A list of a store's files, and of what its offers and pins stand for.

use std::cell::LazyCell;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::OFlags;

use super::upkeep::{Nobody, Upkeep, Users};
use crate::compact::{Compact, CompactList, CompactMap, CompactSet, compact_fields};
use crate::error::{At, Error, IfPresent, IfSound, Result};
use crate::format::{Commit, Extent, HEADER_BYTES};
use crate::ids::FileNumber;
use crate::store::backing::names::{self, Meaning};
use crate::store::backing::walk::{Item, Walk};
use crate::store::pins::Pins;
use crate::store::{Engine, StoredFile};
use crate::system;

#[derive(Clone, PartialEq, Eq)]
pub struct Name {
    /// In the mount.
    pub path: PathBuf,
    /// In the backing directory.
    pub stored_path: PathBuf,
}

/// The one path tells the other, unless a name in it is long.
impl Compact for Name {
    fn put(&self, bytes: &mut Vec<u8>) {
        let is_told = names::shown_path(&self.stored_path) == self.path;
        (!is_told).then(|| self.path.clone()).put(bytes);
        self.stored_path.put(bytes);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        let (path, stored_path): (Option<PathBuf>, PathBuf) = Compact::take(bytes);
        Self { path: path.unwrap_or_else(|| names::shown_path(&stored_path)), stored_path }
    }
}

/// One inode that has names in the mount.
#[derive(Clone)]
pub struct SurveyedFile {
    pub names: Vec<Name>,
    pub inode: (u64, u64),
    /// That of the backing file.
    pub length: u64,
    /// `None` if the header is damaged or of a newer version. Opening the file tells which.
    pub commit: Option<Commit>,
    /// What [`Users::links_made`] was when the survey began.
    pub links_made: u64,
    /// How many links a repair has given it since, which are no names.
    pub links_set_aside: u64,
}

compact_fields!(SurveyedFile { links_made, links_set_aside, names, inode, length, commit });
compact_fields!(Commit { version, id, size, root, root_checksum, number, modified });
compact_fields!(Extent { offset, length });

impl SurveyedFile {
    pub fn path(&self) -> &Path {
        &self.names[0].path
    }

    /// The backing path of its first name.
    pub fn stored_path(&self) -> &Path {
        &self.names[0].stored_path
    }

    pub fn stored_paths(&self) -> Vec<&Path> {
        self.names.iter().map(|name| name.stored_path.as_path()).collect()
    }

    pub fn number(&self) -> Option<FileNumber> {
        self.commit?.number
    }

    /// Those of its offers and pins. They tell them even if its header is lost.
    pub fn linked_numbers(&self, pins: &Pins) -> Result<Vec<FileNumber>> {
        let mut numbers = Vec::new();
        for number in pins.links.all_numbers()? {
            if pins.links.stat(number)?.is_some_and(|link| system::inode(&link) == self.inode) {
                numbers.push(number);
            }
        }
        Ok(numbers)
    }

    pub fn reopen(&self, engine: &Engine, access: OFlags) -> Result<File> {
        let (parent, name) = engine.backing()?.open_parent(self.stored_path())?;
        Ok(system::open_regular(parent, name, access)?)
    }

    /// Gives `None` if its first name no longer leads to it.
    pub fn reopen_if_there(&self, engine: &Engine) -> Result<Option<File>> {
        let file = engine.backing()?.open_file(self.stored_path()).at(self.path())?;
        let Some(file) = file else { return Ok(None) };
        Ok((system::inode(&rustix::fs::fstat(&file)?) == self.inode).then_some(file))
    }

    pub fn open(&self, engine: &Arc<Engine>) -> Result<Arc<StoredFile>> {
        StoredFile::open(engine, self.reopen(engine, OFlags::RDONLY)?)
    }
}

pub fn logical_bytes(files: impl IntoIterator<Item = SurveyedFile>) -> u64 {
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

impl Compact for Link {
    fn put(&self, bytes: &mut Vec<u8>) {
        let file = match *self {
            Self::Same(index) => Some((true, index)),
            Self::CopyOf(index) => Some((false, index)),
            Self::Orphan => None,
        };
        file.put(bytes);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        match Compact::take(bytes) {
            Some((true, index)) => Self::Same(index),
            Some((false, index)) => Self::CopyOf(index),
            None => Self::Orphan,
        }
    }
}

#[derive(Default)]
pub struct Survey {
    pub files: CompactList<SurveyedFile>,
    pub links: CompactMap<FileNumber, Link>,
    /// Entries with a long name that cannot be read, by their backing paths.
    pub nameless: Vec<PathBuf>,
    /// Directories and files that could not be looked at.
    pub failures: Vec<Error>,
    by_inode: CompactMap<(u64, u64), usize>,
    /// The first file that has each.
    by_number: CompactMap<FileNumber, usize>,
    /// Those after a file's first, until the walk has ended. One file may have thousands.
    other_names: CompactSet<(usize, Name)>,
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
                        let failed = |error: Error| error.at(survey.files.at(&index).path());
                        visit(index, &file).map_err(failed)?;
                    }
                    other => survey.failures.extend(other.err()),
                }
            }
            Ok(())
        })?;
        survey.join_names();
        let ids = || survey.files.iter().filter_map(|(index, file)| Some((file.commit?.id, index)));
        let by_id = LazyCell::new(|| ids().collect::<CompactMap<_, _>>());
        for number in numbers {
            let Some(stat) = pins.links.stat(number)? else { continue };
            let link = match survey.by_inode.get(&system::inode(&stat)) {
                Some(index) => Link::Same(index),
                None => pins
                    .open(number)
                    .if_sound()?
                    .map_or(Ok(None), |disk| Commit::read_if_known(&disk))?
                    .and_then(|commit| by_id.get(&commit.id))
                    .map_or(Link::Orphan, Link::CopyOf),
            };
            survey.links.insert(&number, &link);
        }
        drop(by_id);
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
        let stat = rustix::fs::fstat(&file).at(&item.path)?;
        let inode = system::inode(&stat);
        let name = Name { path: item.path, stored_path: item.stored_path };
        if let Some(index) = self.by_inode.get(&inode) {
            self.other_names.add(&(index, name));
            return Ok(None);
        }
        // A writer may be in the middle of the header.
        let disk = engine.disk(file.try_clone().at(&name.path)?);
        let read = || Commit::read_if_known(&disk).at(&name.path).transpose();
        let commit = read().or_else(read).transpose()?;
        let surveyed = SurveyedFile {
            names: vec![name],
            inode,
            length: stat.st_size as u64,
            commit,
            links_made: self.links_made,
            links_set_aside: 0,
        };
        let index = self.files.push(&surveyed);
        self.by_inode.insert(&inode, &index);
        if let Some(number) = surveyed.number() {
            self.by_number.get_or_insert(&number, index);
        }
        Ok(Some(file))
    }

    fn join_names(&mut self) {
        let other_names = std::mem::take(&mut self.other_names);
        for index in CompactSet::of(other_names.keys().map(|(index, _)| index)).keys() {
            self.files.change(&index, |SurveyedFile { names, .. }| {
                let first = names[0].clone();
                let others = other_names.under(&index).map(|(name, ())| name);
                names.extend(others.filter(|name| *name != first));
            });
        }
    }

    pub fn has_inode(&self, inode: (u64, u64)) -> bool {
        self.by_inode.contains(&inode)
    }

    pub fn numbered(&self, number: FileNumber) -> Option<SurveyedFile> {
        self.files.get(&self.by_number.get(&number)?)
    }

    /// Those of the links whose files were deleted.
    pub fn orphans(&self) -> impl Iterator<Item = FileNumber> {
        self.links.iter().filter_map(|(number, link)| (link == Link::Orphan).then_some(number))
    }

    /// The lengths of all files, offers and pins, each inode once.
    pub fn stored_bytes(&self, pins: &Pins) -> Result<u64> {
        Ok(self.files.values().map(|file| file.length).sum::<u64>() + self.unnamed_bytes(pins)?)
    }

    /// The lengths of the offers and pins that are files of their own.
    pub fn unnamed_bytes(&self, pins: &Pins) -> Result<u64> {
        let unnamed = self.links.iter().filter(|(_, link)| !matches!(link, Link::Same(_)));
        unnamed
            .map(|(number, _)| Ok(pins.links.stat(number)?.map_or(0, |stat| stat.st_size as u64)))
            .sum()
    }
}

/// About how many bytes of a file hold nothing of its text, if they are worth writing it afresh for:
/// they may hold deleted text, or they are over a sixteenth of the file.
pub fn wasted_bytes(file: &StoredFile) -> Result<Option<u64>> {
    const INDEX_BYTES_PER_SEGMENT: u64 = 24;
    let mut live = HEADER_BYTES + file.next_commit().root.length;
    let length = file.disk().length()?;
    for stored in file.segments() {
        live = live.saturating_add(stored?.entry.extent.length + INDEX_BYTES_PER_SEGMENT);
    }
    let dead = length.saturating_sub(live);
    Ok((file.has_retired_records() || dead > length / 16).then_some(dead))
}
