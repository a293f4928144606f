//! Goes through a backing directory, without following any link and without recursion.

use std::ffi::OsString;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{AtFlags, FileType, OFlags, Stat};
use rustix::io::Errno;

use super::names::{self, Listed, Listing, Meaning};
use crate::error::{At, Error, Result};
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
    /// Never [`Meaning::Internal`].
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

/// A directory's path in the mount, and in the backing directory.
type Paths = (PathBuf, PathBuf);

struct Level {
    directory: Arc<OwnedFd>,
    paths: Paths,
    /// The rest of its entries, the next one last.
    entries: Vec<Listed>,
}

/// Yields each directory before what it holds, and the entries of each in order of name.
pub struct Walk {
    levels: Vec<Level>,
    /// The directory that was yielded last, which is entered next.
    pending: Option<Result<(OwnedFd, Paths)>>,
    amend: Option<Amend>,
}

type Amend = Box<dyn Fn(&OwnedFd, &mut Listed) -> Result<()>>;

impl Walk {
    pub fn new(backing: &super::directory::Backing) -> Self {
        let root = system::open_directory(&backing.root, ".").at(&backing.path);
        let pending = Some(root.map(|root| (root, Paths::default())));
        Self { levels: Vec::new(), pending, amend: None }
    }

    /// Lets `amend` change each entry of a directory before it counts.
    pub fn amending(self, amend: impl Fn(&OwnedFd, &mut Listed) -> Result<()> + 'static) -> Self {
        Self { amend: Some(Box::new(amend)), ..self }
    }

    /// Yields the entry at `path` in the mount and all below it, or nothing if it is gone.
    pub fn from(backing: &super::directory::Backing, path: &Path) -> Self {
        let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else {
            return Self::new(backing);
        };
        let level = || {
            let (mut directory, mut stored_path) = (backing.root.try_clone()?, PathBuf::new());
            for name in parent {
                let found = names::find(directory, name)?;
                stored_path.push(found.stored);
                directory = found.held;
            }
            let names::Found { stored, stat, .. } = names::find(&directory, name)?;
            let (meaning, kind) = (Meaning::Shown(name.to_owned()), system::kind(&stat));
            let entries = vec![Listed { stored, meaning, kind, inode: stat.st_ino, next: 0 }];
            Ok::<_, Error>(Level {
                directory: Arc::new(directory),
                paths: (parent.into(), stored_path),
                entries,
            })
        };
        match level().at(path) {
            Ok(level) => Self { levels: vec![level], pending: None, amend: None },
            Err(error) => {
                let is_gone = matches!(error.errno(), libc::ENOENT | libc::ENOTDIR);
                Self { levels: Vec::new(), pending: (!is_gone).then_some(Err(error)), amend: None }
            }
        }
    }

    fn enter(&mut self, (directory, paths): (OwnedFd, Paths)) -> Result<()> {
        let mut entries = Listing::of(&directory)
            .and_then(Iterator::collect::<Result<Vec<Listed>>>)
            .at(&paths.0)?;
        entries.retain(|entry| entry.meaning != Meaning::Internal);
        if let Some(amend) = &self.amend {
            entries.iter_mut().try_for_each(|entry| amend(&directory, entry)).at(&paths.0)?;
        }
        entries.sort_unstable_by(|a, b| b.stored.cmp(&a.stored));
        self.levels.push(Level { directory: Arc::new(directory), paths, entries });
        Ok(())
    }
}

impl Iterator for Walk {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(Err(error)) = self.pending.take().map(|opened| self.enter(opened?)) {
            return Some(Err(error));
        }
        while self.levels.pop_if(|level| level.entries.is_empty()).is_some() {}
        let level = self.levels.last_mut()?;
        let Listed { stored, meaning, kind, .. } = level.entries.pop()?;
        let path =
            level.paths.0.join(if let Meaning::Shown(name) = &meaning { name } else { &stored });
        let stored_path = level.paths.1.join(&stored);
        if kind.is_dir() && meaning != Meaning::Foreign {
            let opened = system::open_directory(&level.directory, &stored).at(&path);
            self.pending =
                Some(opened.map(|directory| (directory, (path.clone(), stored_path.clone()))));
        }
        Some(Ok(Item { parent: level.directory.clone(), stored, path, stored_path, kind, meaning }))
    }
}

/// Calls `found` with each entry that folcafs did not put in a store. Unlike a [`Walk`] it holds one
/// listing open for each level, so its memory does not grow with the number of files.
pub fn find_foreign(root: &OwnedFd, mut found: impl FnMut(PathBuf)) -> Result<()> {
    let mut levels = vec![(Listing::of(root)?, PathBuf::new())];
    while let Some((listing, path)) = levels.last_mut() {
        let Some(entry) = listing.next().transpose().at(&path)? else {
            levels.pop();
            continue;
        };
        let path = path.join(&entry.stored);
        if entry.meaning == Meaning::Foreign {
            found(path);
        } else if entry.kind.is_dir() && entry.meaning != Meaning::Internal {
            match system::open_directory(listing.directory()?, &entry.stored) {
                // The mount is in use meanwhile, and has directories that nobody may list.
                Err(Errno::NOENT | Errno::ACCESS) => {}
                below => levels.push((Listing::of(below.at(&path)?)?, path)),
            }
        }
    }
    Ok(())
}
