//! From the caller's paths to the files under them, in order, each with the way to its text.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{CWD, FileType};

use super::plan::Plan;
use super::store::OpenStore;
use crate::error::{At, IfPresent, Result};
use crate::input::{Place, has_stored_name, pack_path, real_file};
use crate::store::Window;
use crate::store::backing::names::{self, Listing, Meaning};
use crate::store::pack::{Member, Pack, PackPath, Packs};
use crate::{system, url};

pub const STANDARD_INPUT: &str = "/dev/stdin";

/// What to search, and what to call its files.
pub enum Scope<'a> {
    /// Each file has a path that starts with one of these.
    Paths(Box<dyn Iterator<Item = PathBuf> + 'a>),
    /// A backing directory or a pack. Each file has the path that it has in a mount of that.
    Collection(&'a Path),
}

/// A file to search.
pub struct Target {
    /// What the caller is told.
    pub path: PathBuf,
    /// Whether a listing named it, and not the caller.
    pub is_listed: bool,
    pub way: Way,
}

/// Its paths are absolute, and free of links.
pub enum Way {
    /// It is no regular file, or lies in a backing directory and is not part of the store.
    Skip,
    Plain(PathBuf),
    /// A pipe or a device that the caller has named.
    Stream(Arc<OpenStore>),
    Stored(Arc<OpenStore>, PathBuf),
    /// A file of a mount, and the file of the backing directory that holds it.
    Mounted {
        store: Arc<OpenStore>,
        shown: PathBuf,
        stored: PathBuf,
    },
    Member(Arc<OpenStore>, Window),
}

impl Way {
    pub fn store(&self) -> Option<&Arc<OpenStore>> {
        match self {
            Self::Skip | Self::Plain(_) => None,
            Self::Stream(store)
            | Self::Stored(store, _)
            | Self::Mounted { store, .. }
            | Self::Member(store, _) => Some(store),
        }
    }
}

/// A directory that is being gone through.
struct Level {
    path: PathBuf,
    real: PathBuf,
    place: Place,
    /// The rest of its entries, the next one last.
    entries: Vec<Listed>,
}

struct Listed {
    /// In a backing directory this is the name that it has in the mount.
    shown: OsString,
    name: OsString,
    kind: FileType,
}

/// A pack that is being gone through.
struct Members {
    /// What stands for the pack's top in the paths of its files.
    top: PathBuf,
    store: Arc<OpenStore>,
    pack: Arc<Pack>,
    rest: Box<dyn Iterator<Item = Result<Member>>>,
}

impl Members {
    fn target(&self, member: &Member) -> Result<Option<Target>> {
        let way = match member.kind() {
            FileType::Directory => return Ok(None),
            FileType::RegularFile => Way::Member(self.store.clone(), self.pack.text(member)?),
            _ => Way::Skip,
        };
        Ok(Some(Target { path: self.top.join(&member.path), is_listed: false, way }))
    }
}

/// Symbolic links are followed in the caller's paths, and not below them.
pub struct Walk<'a> {
    paths: Box<dyn Iterator<Item = PathBuf> + 'a>,
    is_collection: bool,
    plan: &'a Arc<Plan>,
    levels: Vec<Level>,
    members: Option<Members>,
    /// The files that a shell lists have one parent, and the table of mounts is slow to read.
    last_parent: Option<(PathBuf, Place)>,
    /// One store is kept open, since each may take all of the memory.
    last_store: Option<(Option<PathBuf>, Result<Arc<OpenStore>>)>,
    last_pack: Option<(PathBuf, Arc<Pack>)>,
}

impl<'a> Walk<'a> {
    pub fn new(scope: Scope<'a>, plan: &'a Arc<Plan>) -> Self {
        Self {
            is_collection: matches!(scope, Scope::Collection(_)),
            paths: match scope {
                Scope::Paths(paths) => paths,
                Scope::Collection(path) => Box::new(std::iter::once(path.to_owned())),
            },
            plan,
            levels: Vec::new(),
            members: None,
            last_parent: None,
            last_store: None,
            last_pack: None,
        }
    }

    fn start(&mut self, path: &Path) -> Result<Option<Target>> {
        if path.is_dir() {
            let top = if self.is_collection { "".as_ref() } else { path };
            return self.enter(top, path.canonicalize()?).map(|()| None);
        }
        let real = real_file(path);
        let place = real.as_deref().and_then(Path::parent).map(|it| self.place(it)).transpose()?;
        if let Some(inside) = pack_path(path, place.as_ref())? {
            return self.enter_pack(&inside).map(|()| None);
        }
        let way = match (real, place) {
            (Some(real), Some(place)) => self.way(&place, real, FileType::RegularFile)?,
            _ => Way::Stream(self.store(None)?),
        };
        Ok(Some(Target { path: path.to_owned(), is_listed: false, way }))
    }

    fn place(&mut self, parent: &Path) -> Result<Place> {
        let place = match self.last_parent.take() {
            Some((last, place)) if last == parent => place,
            _ => Place::of(parent)?,
        };
        self.last_parent = Some((parent.to_owned(), place.clone()));
        Ok(place)
    }

    fn enter_pack(&mut self, inside: &PackPath) -> Result<()> {
        let store = self.store(None)?;
        let pack = match self.last_pack.take() {
            Some((last, pack)) if last == inside.pack => pack,
            _ => Packs::around(store.engine.clone()).open_path(inside)?,
        };
        self.last_pack = Some((inside.pack.clone(), pack.clone()));
        let rest = Box::new(pack.walk(&pack.find(&inside.inner)?));
        let top = if self.is_collection { PathBuf::new() } else { url::shown(&inside.pack).into() };
        self.members = Some(Members { top, store, pack, rest });
        Ok(())
    }

    fn enter(&mut self, path: &Path, real: PathBuf) -> Result<()> {
        let place = Place::of(&real)?;
        let mut entries = Vec::new();
        for entry in Listing::of(system::open_entry(CWD, &real)?)? {
            let entry = entry?;
            let shown = match (entry.meaning, &place) {
                (Meaning::Internal, Place::Store(_)) => continue,
                _ if entry.stored == "." || entry.stored == ".." => continue,
                (Meaning::Shown(name), Place::Store(_)) => name,
                (Meaning::Foreign, _) if self.is_collection => continue,
                _ => entry.stored.clone(),
            };
            entries.push(Listed { shown, name: entry.stored, kind: entry.kind });
        }
        entries.sort_unstable_by(|a, b| b.shown.cmp(&a.shown));
        self.levels.push(Level { path: path.to_owned(), real, place, entries });
        Ok(())
    }

    fn way(&mut self, place: &Place, real: PathBuf, kind: FileType) -> Result<Way> {
        let Some(name) = real.file_name().filter(|_| kind.is_file()) else { return Ok(Way::Skip) };
        let is_stored = has_stored_name(name);
        Ok(match place {
            Place::Elsewhere if is_stored => Way::Stored(self.store(None)?, real),
            Place::Elsewhere | Place::PackMount => Way::Plain(real),
            Place::Store(backing) if is_stored => Way::Stored(self.store(Some(backing))?, real),
            Place::Store(_) => Way::Skip,
            // Whoever cannot open the backing directory can still read through the mount.
            Place::Mount { backing, stored } => match self.store(Some(backing)) {
                Ok(store) if store.has_sources => {
                    let stored = stored.join(names::stored(name, false));
                    Way::Mounted { store, shown: real, stored }
                }
                _ => Way::Plain(real),
            },
        })
    }

    fn store(&mut self, backing: Option<&Path>) -> Result<Arc<OpenStore>> {
        if let Some((last, store)) = &self.last_store
            && last.as_deref() == backing
        {
            return store.clone();
        }
        self.last_pack = None;
        let store = OpenStore::new(backing, self.plan).map(Arc::new);
        self.last_store = Some((backing.map(Path::to_owned), store.clone()));
        store
    }

    /// Gives `None` at the end, and `Ok(None)` after a step that has met no file.
    fn step(&mut self) -> Option<Result<Option<Target>>> {
        if let Some(members) = &mut self.members {
            let Some(member) = members.rest.next() else {
                self.members = None;
                return Some(Ok(None));
            };
            return Some(member.and_then(|member| members.target(&member)).at(&members.top));
        }
        while self.levels.pop_if(|level| level.entries.is_empty()).is_some() {}
        let Some(level) = self.levels.last_mut() else {
            let path = self.paths.next()?;
            return Some(self.start(&path).at(path));
        };
        let Listed { shown, name, kind } = level.entries.pop()?;
        let path = level.path.join(if self.is_collection { &shown } else { &name });
        let real = level.real.join(&name);
        if kind.is_dir() {
            return Some(self.enter(&path, real).if_present().map(|_| None).at(path));
        }
        let place = level.place.clone();
        Some(match self.way(&place, real, kind) {
            Ok(way) => Ok(Some(Target { path, is_listed: true, way })),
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
