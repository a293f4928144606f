//! Goes through what the paths on a command line stand for, without opening any file.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{FileType, Stat};

use super::entry::Entry;
use super::plain::{Plain, PlainWalk};
use super::stored::StorePath;
use super::{packed, stored};
use crate::error::{At, Error, Result};
use crate::ops::vanished;
use crate::store::backing::names::Meaning;
use crate::store::backing::walk::Item;
use crate::store::budget::Budget;
use crate::store::pack::{Member, Pack, PackPath, Packs};
use crate::store::{Backing, Engine, Settings};
use crate::{system, url};

/// An entry that is not open yet.
pub struct Listed {
    /// Where it comes from, for messages.
    pub origin: PathBuf,
    /// Its place in the copy.
    pub path: PathBuf,
    place: Place,
}

enum Place {
    Plain(Plain),
    StoreTop(Arc<Engine>),
    Stored(Arc<Engine>, Item),
    Packed(Arc<Pack>, Member),
}

impl Place {
    fn kind(&self) -> FileType {
        match self {
            Self::Plain(plain) => system::kind(&plain.stat),
            Self::StoreTop(_) => FileType::Directory,
            Self::Stored(_, item) => item.kind,
            Self::Packed(_, member) => member.kind(),
        }
    }
}

impl Listed {
    pub fn kind(&self) -> FileType {
        self.place.kind()
    }

    /// That of an ordinary entry, which lies in no store and no pack.
    pub fn plain_stat(&self) -> Option<&Stat> {
        match &self.place {
            Place::Plain(plain) => Some(&plain.stat),
            _ => None,
        }
    }

    pub fn open(&self) -> Result<Entry<'static>> {
        let entry = match &self.place {
            Place::Plain(plain) => plain.open(),
            Place::StoreTop(engine) => stored::open_top(engine),
            Place::Stored(engine, item) => stored::open(engine, item),
            Place::Packed(pack, member) => packed::open(pack, member),
        };
        Ok(Entry {
            origin: self.origin.clone(),
            path: self.path.clone(),
            ..entry.at(&self.origin)?
        })
    }
}

/// Entries of a backing directory that folcafs did not put there, and that no listing yields.
#[derive(Default)]
pub struct Foreign {
    pub count: u64,
    pub example: Option<PathBuf>,
}

/// Opens stores and packs to read. It keeps the last one open, since sources often lie together.
pub struct Readers {
    budget: Budget,
    store: Option<Arc<Engine>>,
    packs: Option<Arc<Packs>>,
    pack: Option<(PathBuf, Arc<Pack>)>,
}

impl Readers {
    pub fn within(budget: Budget) -> Self {
        Self { budget, store: None, packs: None, pack: None }
    }

    pub fn with_default_memory() -> Result<Self> {
        Budget::new(&Settings::default()).map(Self::within)
    }

    fn store(&mut self, path: &Path) -> Result<Arc<Engine>> {
        if let Some(engine) = self.store.take()
            && engine.backing()?.path == path
        {
            return Ok(self.store.insert(engine).clone());
        }
        if let Some(packs) = &self.packs {
            packs.engine.records.clear();
        }
        let backing = Backing::open_to_read(path)?;
        let engine = Engine::build(Some(backing), self.budget, Settings::default(), false)?;
        Ok(self.store.insert(engine).clone())
    }

    fn pack(&mut self, path: &PackPath) -> Result<Arc<Pack>> {
        self.store = None;
        if let Some((_, pack)) = self.pack.as_ref().filter(|(last, _)| *last == path.pack) {
            return Ok(pack.clone());
        }
        let packs = match &self.packs {
            Some(packs) => packs,
            None => self.packs.insert(Packs::within(self.budget, Settings::default())?),
        };
        let pack = packs.open_path(path)?;
        self.pack = Some((path.pack.clone(), pack.clone()));
        Ok(pack)
    }
}

/// The entries of one source, with their paths from its top. The top itself comes first.
type Entries = Box<dyn Iterator<Item = Result<(PathBuf, Place)>>>;

/// The source that is being gone through.
struct Source<'a> {
    given: &'a Path,
    /// What its top is called in the copy, unless only what that holds is wanted.
    name: Option<OsString>,
    entries: Entries,
}

/// Yields the entries of each source in turn. As with `cp -r`, `DIR/.` stands for what `DIR` holds.
pub struct Listing<'a> {
    given: std::slice::Iter<'a, PathBuf>,
    readers: Readers,
    source: Option<Source<'a>>,
    /// Every directory that is given stands for what it holds.
    pub takes_contents: bool,
    /// The backing directory that is being filled.
    pub destination: Option<&'a Path>,
    /// The inodes of what is being written.
    pub left_out: &'a [(u64, u64)],
    pub foreign: Foreign,
}

fn below(top: &Path, path: &Path) -> PathBuf {
    path.strip_prefix(top).unwrap_or(path).to_owned()
}

/// Unlike `join`, this adds no slash for an empty path.
fn joined(top: &Path, below: &Path) -> PathBuf {
    if below.as_os_str().is_empty() { top.to_owned() } else { top.join(below) }
}

impl<'a> Listing<'a> {
    pub fn new(sources: &'a [PathBuf], readers: Readers) -> Self {
        Self {
            given: sources.iter(),
            readers,
            source: None,
            takes_contents: false,
            destination: None,
            left_out: &[],
            foreign: Foreign::default(),
        }
    }

    fn start(&mut self, given: &'a Path) -> Result<Source<'a>> {
        let bytes = given.as_os_str().as_bytes();
        let has_dot = bytes.ends_with(b"/.") || bytes.ends_with(b"/./");
        let mut name = given.file_name().map(OsString::from);
        let entries = if let Some(path) = PackPath::of(given)? {
            name = Some(path.inner.file_name().unwrap_or(path.name()).to_owned());
            self.pack_entries(&path)?
        } else if let Some(path) = self.in_store(given)? {
            let is_renamed = name.is_some() && !given.is_symlink();
            if let (Some(shown), true) = (path.inner.file_name(), is_renamed) {
                name = Some(shown.to_owned());
            }
            self.store_entries(path)?
        } else {
            let top = given.to_owned();
            let walk = PlainWalk::new(given, self.left_out)?;
            Box::new(
                walk.map(move |plain| plain.map(|it| (below(&top, &it.path), Place::Plain(it)))),
            )
        };
        Ok(Source { given, name: name.filter(|_| !has_dot), entries })
    }

    fn in_store(&self, given: &Path) -> Result<Option<StorePath>> {
        let path = StorePath::of(given)?;
        if let Some(destination) = self.destination {
            let is_in_it = match &path {
                Some(path) => path.store.starts_with(destination),
                None => given.canonicalize()?.starts_with(destination),
            };
            if is_in_it {
                return Err(Error::usage("it lies in the backing directory; move it out first"));
            }
        }
        Ok(path)
    }

    fn pack_entries(&mut self, path: &PackPath) -> Result<Entries> {
        let pack = self.readers.pack(path)?;
        let top = pack.find(&path.inner)?;
        Ok(Box::new(pack.walk(&top).map(move |member| {
            member.map(|it| (below(&top.path, &it.path), Place::Packed(pack.clone(), it)))
        })))
    }

    fn store_entries(&mut self, path: StorePath) -> Result<Entries> {
        let engine = self.readers.store(&path.store)?;
        let is_whole = path.inner.as_os_str().is_empty();
        let top = is_whole.then(|| Ok((PathBuf::new(), Place::StoreTop(engine.clone()))));
        let missing = vanished::below(&engine, &path.inner)?.into_iter();
        let missing = missing.map(|listed| Err(Error::damaged(vanished::describe(&listed))));
        let items = path.walk(&engine)?.flat_map(move |item| {
            let nameless = item.as_ref().ok().filter(|item| item.meaning == Meaning::Nameless);
            let lost = nameless.map(|item| {
                Err(Error::damaged("its long name is lost, so it goes by this one").at(&item.path))
            });
            let entry =
                item.map(|it| (below(&path.inner, &it.path), Place::Stored(engine.clone(), it)));
            lost.into_iter().chain([entry])
        });
        Ok(Box::new(top.into_iter().chain(items).chain(missing)))
    }

    /// The next entry of the present source.
    fn go_on(&mut self) -> Option<Result<Listed>> {
        let source = self.source.as_mut()?;
        loop {
            let (inner, place) = match source.entries.next()?.at(source.given) {
                Ok(entry) => entry,
                Err(error) => return Some(Err(error)),
            };
            let origin = joined(url::shown(source.given).components().as_path(), &inner);
            if matches!(&place, Place::Stored(_, item) if item.is_foreign()) {
                self.foreign.count += 1;
                self.foreign.example.get_or_insert(origin);
                continue;
            }
            let is_top = inner.as_os_str().is_empty();
            if is_top && self.takes_contents && place.kind().is_dir() {
                source.name = None;
            }
            let path = match &source.name {
                Some(name) => joined(name.as_ref(), &inner),
                None if !is_top => inner,
                None if place.kind().is_dir() => continue,
                None => return Some(Err(Error::from(rustix::io::Errno::NOTDIR).at(origin))),
            };
            return Some(Ok(Listed { origin, path, place }));
        }
    }
}

impl Iterator for Listing<'_> {
    type Item = Result<Listed>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(listed) = self.go_on() {
                return Some(listed);
            }
            self.source = None;
            let given = self.given.next()?;
            match self.start(given).at(given) {
                Ok(source) => self.source = Some(source),
                Err(error) => return Some(Err(error)),
            }
        }
    }
}
