//! Goes through a backing directory, without following any link and without recursion.

use std::ffi::{OsStr, OsString};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{AtFlags, FileType, OFlags, Stat};

use super::directory::Backing;
use super::names::{self, Listed, Listing, Meaning};
use crate::compact::{CompactMap, compact_fields};
use crate::error::{At, Result};
use crate::system;

/// An entry of the tree.
pub struct Item {
    pub parent: Arc<OwnedFd>,
    pub stored: OsString,
    /// From the top of the mount. An entry without a name there goes by its backing name.
    pub path: PathBuf,
    /// From the top of the backing directory.
    pub stored_path: PathBuf,
    pub kind: FileType,
    /// [`Meaning::Internal`] only in [`Walk::everything`].
    pub meaning: Meaning,
}

impl Item {
    pub fn is_foreign(&self) -> bool {
        self.meaning == Meaning::Foreign
    }

    /// Whether it is a `.folca` file.
    pub fn is_stored_file(&self) -> bool {
        self.kind.is_file() && !self.is_foreign()
    }

    pub fn stat(&self) -> Result<Stat> {
        rustix::fs::statat(&self.parent, &self.stored, AtFlags::SYMLINK_NOFOLLOW).at(&self.path)
    }

    pub fn open(&self) -> Result<std::fs::File> {
        system::open_regular(&self.parent, &self.stored, OFlags::RDONLY).at(&self.path)
    }
}

/// Where a directory is, as in [`Item`].
#[derive(Clone, Default)]
struct Paths {
    shown: PathBuf,
    stored: PathBuf,
}

/// What a walk needs of an entry beside its backing name.
struct Unnamed {
    kind: u32,
    /// What its note holds, if it has a sound one.
    long_name: Option<OsString>,
}

compact_fields!(Unnamed { kind, long_name });

impl Unnamed {
    fn of(entry: &Listed) -> Self {
        let long_name = match &entry.meaning {
            Meaning::Shown(name) if names::note_of(&entry.stored).is_some() => Some(name.clone()),
            _ => None,
        };
        Self { kind: entry.kind.as_raw_mode(), long_name }
    }

    fn named(self, stored: OsString) -> Listed {
        let kind = FileType::from_raw_mode(self.kind);
        let meaning = names::meaning_by_name(&stored, kind.is_dir());
        let meaning = meaning.or(self.long_name.map(Meaning::Shown)).unwrap_or(Meaning::Nameless);
        Listed { stored, meaning, kind, inode: 0, next: 0 }
    }
}

/// A directory that the walk is in.
struct Level {
    directory: Arc<OwnedFd>,
    paths: Paths,
    entries: Box<dyn Iterator<Item = Result<Listed>>>,
}

/// Yields each directory before what it holds. After an error it goes on with the next directory.
#[derive(Default)]
pub struct Walk {
    levels: Vec<Level>,
    /// The directory that was yielded last, which is entered next.
    pending: Option<Pending>,
    amend: Option<Amend>,
    is_of_everything: bool,
}

/// Opens a directory, which is put off in case its contents are skipped.
type Pending = Box<dyn FnOnce() -> Result<(OwnedFd, Paths)>>;
type Amend = Box<dyn Fn(&OwnedFd, &mut Listed) -> Result<()>>;

impl Walk {
    /// What the mount shows and the foreign entries beside that, each directory's in order of name.
    pub fn new(backing: &Backing) -> Self {
        let root = system::open_directory(&backing.root, ".").at(&backing.path);
        Self { pending: Some(Box::new(|| Ok((root?, Paths::default())))), ..Self::default() }
    }

    /// Every entry below `top`, whose path is `path`. All go by their backing names, in no order, so
    /// that memory does not grow with the number of files.
    pub fn everything(top: OwnedFd, path: PathBuf) -> Self {
        let paths = Paths { shown: path.clone(), stored: path };
        Self {
            pending: Some(Box::new(|| Ok((top, paths)))),
            is_of_everything: true,
            ..Self::default()
        }
    }

    /// Lets `amend` change each entry of a directory before it counts.
    pub fn amending(self, amend: impl Fn(&OwnedFd, &mut Listed) -> Result<()> + 'static) -> Self {
        Self { amend: Some(Box::new(amend)), ..self }
    }

    /// Yields the entry at `path` in the mount and all below it, or nothing if it is gone.
    pub fn from(backing: &Backing, path: &Path) -> Self {
        let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else {
            return Self::new(backing);
        };
        match Level::of_one(backing, parent, name).at(path) {
            Ok(level) => Self { levels: vec![level], ..Self::default() },
            Err(error) if matches!(error.errno(), libc::ENOENT | libc::ENOTDIR) => Self::default(),
            Err(error) => Self { pending: Some(Box::new(|| Err(error))), ..Self::default() },
        }
    }

    /// Leaves out what the entry that was yielded last holds.
    pub fn skip_contents(&mut self) {
        self.pending = None;
    }

    fn enter_pending(&mut self) -> Result<()> {
        let Some(open) = self.pending.take() else { return Ok(()) };
        let (directory, paths) = open()?;
        let entries = self.list(&directory).at(&paths.shown)?;
        self.levels.push(Level { directory: Arc::new(directory), paths, entries });
        Ok(())
    }

    fn list(&self, directory: &OwnedFd) -> Result<Box<dyn Iterator<Item = Result<Listed>>>> {
        let listing = Listing::of(directory)?;
        if self.is_of_everything {
            let is_dot = |entry: &Listed| entry.stored == "." || entry.stored == "..";
            return Ok(Box::new(listing.filter(move |entry| !entry.as_ref().is_ok_and(is_dot))));
        }
        let mut sorted = CompactMap::<OsString, Unnamed>::default();
        for entry in listing {
            let mut entry = entry?;
            if entry.meaning == Meaning::Internal {
                continue;
            }
            if let Some(amend) = &self.amend {
                amend(directory, &mut entry)?;
            }
            sorted.insert(&entry.stored, &Unnamed::of(&entry));
        }
        Ok(Box::new(sorted.into_entries().map(|(stored, rest)| Ok(rest.named(stored)))))
    }

    fn next_item(&mut self) -> Result<Option<Item>> {
        self.enter_pending()?;
        while let Some(mut level) = self.levels.pop() {
            let Some(entry) = level.entries.next().transpose().at(&level.paths.shown)? else {
                continue;
            };
            let item = self.item(&level, entry);
            self.levels.push(level);
            if item.kind.is_dir() && (self.is_of_everything || !item.is_foreign()) {
                self.pending = Some(pending(&item));
            }
            return Ok(Some(item));
        }
        Ok(None)
    }

    fn item(&self, level: &Level, Listed { stored, meaning, kind, .. }: Listed) -> Item {
        let name = match &meaning {
            Meaning::Shown(name) if !self.is_of_everything => name,
            _ => &stored,
        };
        Item {
            parent: level.directory.clone(),
            path: level.paths.shown.join(name),
            stored_path: level.paths.stored.join(&stored),
            stored,
            kind,
            meaning,
        }
    }
}

fn pending(directory: &Item) -> Pending {
    let parent = directory.parent.clone();
    let name = directory.stored.clone();
    let paths = Paths { shown: directory.path.clone(), stored: directory.stored_path.clone() };
    Box::new(move || Ok((system::open_directory(parent, name).at(&paths.shown)?, paths)))
}

impl Iterator for Walk {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_item().transpose()
    }
}

impl Level {
    /// The directory at `parent` in the mount, as if it held nothing but `name`.
    fn of_one(backing: &Backing, parent: &Path, name: &OsStr) -> Result<Self> {
        let mut directory = backing.root.try_clone()?;
        let mut paths = Paths { shown: parent.into(), stored: PathBuf::new() };
        for name in parent {
            let found = names::find(directory, name)?;
            paths.stored.push(found.stored);
            directory = found.held;
        }
        let names::Found { stored, stat, .. } = names::find(&directory, name)?;
        let meaning = Meaning::Shown(name.to_owned());
        let kind = system::kind(&stat);
        let entry = Listed { stored, meaning, kind, inode: stat.st_ino, next: 0 };
        let entries = Box::new(std::iter::once(Ok(entry)));
        Ok(Self { directory: Arc::new(directory), paths, entries })
    }
}
