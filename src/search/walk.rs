//! From the caller's paths to the files under them, in order, each with the way to its text.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{CWD, FileType};

use super::plan::Plan;
use super::store::OpenStore;
use crate::error::{At, IfPresent, Result};
use crate::mount_table::mount_of;
use crate::store::Backing;
use crate::store::backing::names::{self, Listing, Meaning};
use crate::system;

/// A file to search.
pub struct Target {
    /// As the caller gave it, or under the directory that the caller gave.
    pub path: PathBuf,
    /// Absolute, and free of links.
    pub real: PathBuf,
    /// Whether a listing named it, and not the caller.
    pub is_listed: bool,
    pub way: Way,
}

pub enum Way {
    /// It is no regular file, or lies in a backing directory and is not part of the store.
    Skip,
    Plain,
    Stored(Arc<OpenStore>),
    /// A file of a mount, and the file of the backing directory that holds it.
    Mounted {
        store: Arc<OpenStore>,
        stored: PathBuf,
    },
}

impl Way {
    pub fn store(&self) -> Option<&Arc<OpenStore>> {
        match self {
            Self::Skip | Self::Plain => None,
            Self::Stored(store) | Self::Mounted { store, .. } => Some(store),
        }
    }
}

/// What a directory is part of.
#[derive(Clone)]
enum Place {
    Elsewhere,
    /// The backing directory with this path.
    Store(PathBuf),
    /// A mount, with its backing directory and this directory's place in that.
    Mount {
        backing: PathBuf,
        stored: PathBuf,
    },
}

impl Place {
    fn of(directory: &Path) -> Result<Self> {
        if let Some(mounted) = mount_of(directory)? {
            let inside =
                mounted.root.join(directory.strip_prefix(&mounted.mountpoint).unwrap_or(directory));
            let mut stored = mounted.backing.clone();
            stored.extend(inside.iter().skip(1).map(|name| names::stored(name, true)));
            return Ok(Self::Mount { backing: mounted.backing, stored });
        }
        if Backing::is_store(directory)? {
            return Ok(Self::Store(directory.to_owned()));
        }
        Ok(Backing::around(directory)?.map_or(Self::Elsewhere, Self::Store))
    }
}

struct Level {
    path: PathBuf,
    real: PathBuf,
    place: Place,
    /// The rest of its entries, the next one last.
    entries: Vec<(OsString, FileType)>,
}

/// Symbolic links are followed in the caller's paths, and not below them.
pub struct Walk<'a> {
    paths: &'a mut dyn Iterator<Item = PathBuf>,
    plan: &'a Arc<Plan>,
    levels: Vec<Level>,
    /// The files that a shell lists have one parent, and the table of mounts is slow to read.
    last_parent: Option<(PathBuf, Place)>,
    /// One store is kept open, since each may take all of the memory.
    last_store: Option<(Option<PathBuf>, Result<Arc<OpenStore>>)>,
}

impl<'a> Walk<'a> {
    pub fn new(paths: &'a mut dyn Iterator<Item = PathBuf>, plan: &'a Arc<Plan>) -> Self {
        Self { paths, plan, levels: Vec::new(), last_parent: None, last_store: None }
    }

    fn start(&mut self, path: &Path) -> Result<Option<Target>> {
        let real = path.canonicalize()?;
        let kind = system::kind(&rustix::fs::stat(&real)?);
        let Some(parent) = real.parent().filter(|_| !kind.is_dir()) else {
            return self.enter(path, real).map(|()| None);
        };
        let place = match self.last_parent.take() {
            Some((last, place)) if last == parent => place,
            _ => Place::of(parent)?,
        };
        self.last_parent = Some((parent.to_owned(), place.clone()));
        let way = self.way(&place, &real, kind)?;
        Ok(Some(Target { path: path.to_owned(), real, is_listed: false, way }))
    }

    fn enter(&mut self, path: &Path, real: PathBuf) -> Result<()> {
        let (place, mut entries) = (Place::of(&real)?, Vec::new());
        for entry in Listing::of(system::open_entry(CWD, &real)?)? {
            let entry = entry?;
            // A backing directory goes in the order of the mount.
            let order = match (entry.meaning, &place) {
                (Meaning::Internal, Place::Store(_)) => continue,
                _ if entry.stored == "." || entry.stored == ".." => continue,
                (Meaning::Shown(name), Place::Store(_)) => name,
                _ => entry.stored.clone(),
            };
            entries.push((order, entry.stored, entry.kind));
        }
        entries.sort_unstable_by(|a, b| b.0.cmp(&a.0));
        let entries = entries.into_iter().map(|(_, name, kind)| (name, kind)).collect();
        self.levels.push(Level { path: path.to_owned(), real, place, entries });
        Ok(())
    }

    fn way(&mut self, place: &Place, real: &Path, kind: FileType) -> Result<Way> {
        let name = real.file_name().filter(|_| kind.is_file());
        let Some(name) = name else { return Ok(Way::Skip) };
        let is_stored = name.as_encoded_bytes().ends_with(names::SUFFIX.as_bytes())
            || names::note_of(name).is_some();
        Ok(match place {
            Place::Elsewhere if is_stored => Way::Stored(self.store(None)?),
            Place::Elsewhere => Way::Plain,
            Place::Store(backing) if is_stored => Way::Stored(self.store(Some(backing))?),
            Place::Store(_) => Way::Skip,
            // Whoever cannot open the backing directory can still read through the mount.
            Place::Mount { backing, stored } => match self.store(Some(backing)) {
                Ok(store) if store.has_sources => {
                    Way::Mounted { store, stored: stored.join(names::stored(name, false)) }
                }
                _ => Way::Plain,
            },
        })
    }

    fn store(&mut self, backing: Option<&Path>) -> Result<Arc<OpenStore>> {
        self.last_store.take_if(|(last, _)| last.as_deref() != backing);
        let open =
            || (backing.map(Path::to_owned), OpenStore::new(backing, self.plan).map(Arc::new));
        self.last_store.get_or_insert_with(open).1.clone()
    }

    fn step(&mut self) -> Option<Result<Option<Target>>> {
        while self.levels.pop_if(|level| level.entries.is_empty()).is_some() {}
        let Some(level) = self.levels.last_mut() else {
            let path = self.paths.next()?;
            return Some(self.start(&path).at(path));
        };
        let (name, kind) = level.entries.pop()?;
        let (path, real, place) =
            (level.path.join(&name), level.real.join(&name), level.place.clone());
        if kind.is_dir() {
            return Some(self.enter(&path, real).if_present().map(|_| None).at(path));
        }
        Some(match self.way(&place, &real, kind) {
            Ok(way) => Ok(Some(Target { path, real, is_listed: true, way })),
            Err(error) => Err(error.at(path)),
        })
    }
}

impl Iterator for Walk<'_> {
    type Item = Result<Target>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(target) = self.step()?.transpose() {
                return Some(target);
            }
        }
    }
}
