//! A list of a store's files, and of what its offers and pins stand for.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{OFlags, Stat};

use crate::error::{At, Error, Result};
use crate::format::{Commit, Disk, HEADER_BYTES};
use crate::store::names::Meaning;
use crate::store::pins::Pins;
use crate::store::walk::Walk;
use crate::store::{Engine, StoredFile};
use crate::system;

/// One inode that has names in the mount.
pub struct Surveyed {
    /// Each name's path in the mount, and in the backing directory.
    pub names: Vec<(PathBuf, PathBuf)>,
    pub stat: Stat,
    /// `None` if the header is unreadable.
    pub commit: Option<Commit>,
}

impl Surveyed {
    pub fn path(&self) -> &Path {
        &self.names[0].0
    }

    pub fn number(&self) -> u32 {
        self.commit.map_or(0, |commit| commit.number)
    }

    pub(super) fn reopen(&self, engine: &Engine, access: OFlags) -> Result<std::fs::File> {
        let (parent, name) = engine.store()?.backing.open_parent(&self.names[0].1)?;
        Ok(system::open_regular(parent, name, access)?)
    }

    pub fn open(&self, engine: &Arc<Engine>) -> Result<Arc<StoredFile>> {
        StoredFile::open(engine, self.reopen(engine, OFlags::RDONLY)?)
    }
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

pub struct Survey {
    pub files: Vec<Surveyed>,
    pub links: BTreeMap<u32, Link>,
    /// Entries with a long name that cannot be read, by their backing paths.
    pub nameless: Vec<PathBuf>,
    /// Directories and files that could not be looked at.
    pub failures: Vec<Error>,
}

impl Survey {
    pub fn of(engine: &Engine) -> Result<Self> {
        let pins = engine.store()?;
        let mut survey = Self {
            files: Vec::new(),
            links: BTreeMap::new(),
            nameless: Vec::new(),
            failures: Vec::new(),
        };
        let mut by_inode = HashMap::new();
        for item in Walk::new(&pins.backing) {
            let added = item.and_then(|item| {
                if item.meaning == Meaning::Nameless {
                    survey.nameless.push(item.stored_path.clone());
                }
                if item.is_stored_file() {
                    let (stat, commit) =
                        (item.stat()?, Commit::read(&Disk::new(item.open()?)).ok());
                    let index =
                        *by_inode.entry((stat.st_dev, stat.st_ino)).or_insert(survey.files.len());
                    survey.files.extend((index == survey.files.len()).then(|| Surveyed {
                        names: Vec::new(),
                        stat,
                        commit,
                    }));
                    survey.files[index].names.push((item.path, item.stored_path));
                }
                Ok(())
            });
            survey.failures.extend(added.err());
        }
        let by_id: HashMap<_, _> = survey
            .files
            .iter()
            .enumerate()
            .filter_map(|(index, file)| Some((file.commit?.id, index)))
            .collect();
        for number in pins.all_numbers().at(&pins.backing.path)? {
            let same =
                pins.stat(number).ok().and_then(|stat| by_inode.get(&(stat.st_dev, stat.st_ino)));
            let copy = || by_id.get(&Commit::read(&*pins.open(number).ok()?).ok()?.id);
            let link = same
                .map(|&index| Link::Same(index))
                .or_else(|| copy().map(|&index| Link::CopyOf(index)));
            survey.links.insert(number, link.unwrap_or(Link::Orphan));
        }
        Ok(survey)
    }

    /// The lengths of the offers and pins that are files of their own.
    pub fn unnamed_bytes(&self, pins: &Pins) -> u64 {
        let unnamed = self.links.iter().filter(|(_, link)| !matches!(link, Link::Same(_)));
        unnamed
            .filter_map(|(&number, _)| pins.stat(number).ok())
            .map(|stat| stat.st_size as u64)
            .sum()
    }

    /// About how many bytes of a file hold nothing of its text.
    pub fn dead_bytes(file: &StoredFile) -> Result<u64> {
        const INDEX_BYTES_PER_SEGMENT: u64 = 24;
        let mut live = HEADER_BYTES + file.status().0.root.length;
        for stored in file.segments() {
            live = live.saturating_add(stored?.entry.extent.length + INDEX_BYTES_PER_SEGMENT);
        }
        Ok(file.disk().length()?.saturating_sub(live))
    }
}
