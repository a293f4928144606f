//! The links that keep sources alive, whatever happens to their names in the mount.
//!
//! A file that others may draw on gets a number and a hard link `.folcafs/offers/NUMBER`. Before
//! the first reference to it is written, the link moves to `.folcafs/sources/`: the file is *pinned*.
//! An offer goes with its file, but only `gc` removes a pin. Where the backing filesystem has no
//! links, an offer is an open descriptor and a pin is a copy.

mod copies;
mod counter;
mod durability;

use std::fs::File;
use std::num::NonZeroUsize;
use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

use lru::LruCache;
use parking_lot::Mutex;
use rustc_hash::FxHashSet;
use rustix::fs::{AtFlags, OFlags, Stat};
use rustix::io::Errno;

use self::counter::Counter;
use self::durability::Unsynced;
use super::backing::Backing;
use crate::error::{Error, Result};
#[cfg(test)]
use crate::format::faults::{Call, intercept};
use crate::format::{Commit, Disk};
use crate::system;

pub const OFFERS: &str = "offers";
pub const SOURCES: &str = "sources";
pub const COUNTER: &str = "counter";

const OPEN_SOURCES: NonZeroUsize = NonZeroUsize::new(256).unwrap();
/// Past this many numbers, a set gives way to something coarser.
const REMEMBERED: usize = 1 << 16;

/// The offers and pins of one store.
pub struct Pins {
    pub backing: Backing,
    offers: OnceLock<OwnedFd>,
    sources: OnceLock<OwnedFd>,
    counter: Counter,
    open: Mutex<LruCache<u32, Arc<Disk>>>,
    /// Offers without a link.
    loose: Mutex<LruCache<u32, Arc<Disk>>>,
    /// Sources of which caches may know text that the disk lacks: a copy whose original is gone, or
    /// a file that could not be synced. Nothing more may draw on them.
    /// Held while a copy is made, so that its file is not emptied meanwhile.
    lapsed: Mutex<FxHashSet<u32>>,
    known_pinned: Mutex<FxHashSet<u32>>,
    unsynced: Mutex<Unsynced>,
    /// Why a source could not be synced. A second try would succeed without its bytes.
    /// Held throughout a sync, so that no second caller returns while the first is at work.
    sync_failure: Mutex<Option<Error>>,
}

impl Pins {
    pub fn new(backing: Backing) -> Result<Self> {
        let (offers, sources) = if backing.is_writer() {
            (backing.make_directory(OFFERS)?.into(), backing.make_directory(SOURCES)?.into())
        } else {
            Default::default()
        };
        let unsynced = Mutex::new(Unsynced::at_start(backing.was_interrupted));
        let [open, loose] = [(); 2].map(|()| Mutex::new(LruCache::new(OPEN_SOURCES)));
        let (counter, lapsed, known_pinned, sync_failure) = Default::default();
        let pins = Self {
            backing,
            offers,
            sources,
            counter,
            open,
            loose,
            lapsed,
            known_pinned,
            unsynced,
            sync_failure,
        };
        // Otherwise each write would fail later, with no word of why.
        if pins.backing.is_writer()
            && system::open_regular(pins.backing.home()?, COUNTER, OFlags::RDONLY).err()
                == Some(Errno::INVAL)
        {
            let path = pins.backing.path.join(super::backing::HOME).join(COUNTER);
            return Err(Error::damaged("not a regular file; remove it").at(path));
        }
        Ok(pins)
    }

    /// [`OFFERS`] or [`SOURCES`]. A reader may have come before the writer made them.
    pub fn directory(&self, name: &str) -> Result<&OwnedFd, Errno> {
        let slot = if name == OFFERS { &self.offers } else { &self.sources };
        if let Some(directory) = slot.get() {
            return Ok(directory);
        }
        let directory = system::open_directory(self.backing.home()?, name)?;
        Ok(slot.get_or_init(|| directory))
    }

    /// Tries `action` on a number's link. The link may move from offers to sources meanwhile.
    fn with_link<T>(
        &self,
        number: u32,
        action: impl Fn(&OwnedFd, &str) -> Result<T, Errno>,
    ) -> Result<T, Errno> {
        let name = number.to_string();
        let mut tries = [SOURCES, OFFERS, SOURCES]
            .into_iter()
            .map(|directory| action(self.directory(directory)?, &name));
        tries.find(|result| !matches!(result, Err(Errno::NOENT))).unwrap_or(Err(Errno::NOENT))
    }

    /// [`SOURCES`] for a pin, and else [`OFFERS`].
    pub fn directory_of(&self, number: u32) -> &'static str {
        let pin = self
            .directory(SOURCES)
            .and_then(|sources| system::open_entry(sources, number.to_string()));
        if pin.is_ok() { SOURCES } else { OFFERS }
    }

    pub fn stat(&self, number: u32) -> Result<Stat, Errno> {
        self.with_link(number, |directory, name| {
            rustix::fs::statat(directory, name, AtFlags::SYMLINK_NOFOLLOW)
        })
    }

    /// The numbers in [`OFFERS`] or [`SOURCES`], in order.
    pub fn numbers(&self, directory: &str) -> Result<Vec<u32>> {
        let directory = match self.directory(directory) {
            Err(Errno::NOENT) => return Ok(Vec::new()),
            directory => directory?,
        };
        let mut numbers = Vec::new();
        for entry in rustix::fs::Dir::read_from(directory)? {
            numbers
                .extend(entry?.file_name().to_str().ok().and_then(|name| name.parse::<u32>().ok()));
        }
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// The numbers of all offers and pins, in order.
    pub fn all_numbers(&self) -> Result<Vec<u32>> {
        let mut numbers = [self.numbers(OFFERS)?, self.numbers(SOURCES)?].concat();
        numbers.sort_unstable();
        numbers.dedup();
        Ok(numbers)
    }

    pub fn open(&self, number: u32) -> Result<Arc<Disk>> {
        if let Some(disk) = self
            .loose
            .lock()
            .get(&number)
            .cloned()
            .or_else(|| self.open.lock().get(&number).cloned())
        {
            return Ok(disk);
        }
        let disk = match self.with_link(number, |directory, name| {
            system::open_regular(directory, name, OFlags::RDONLY)
        }) {
            Err(Errno::NOENT | Errno::INVAL | Errno::NOTDIR) => {
                return Err(Error::damaged("it is missing from .folcafs/sources"));
            }
            file => Arc::new(Disk::new(file?)),
        };
        self.open.lock().put(number, disk.clone());
        Ok(disk)
    }

    pub fn close_all(&self) {
        self.open.lock().clear();
    }

    /// Whether the file with this `stat` is the very one that `number` is linked to. In a copy of a
    /// store that did not keep hard links, it is not.
    pub fn is_linked(&self, number: u32, stat: &Stat) -> bool {
        number != 0
            && stat.st_nlink > 0
            && self
                .stat(number)
                .is_ok_and(|link| (link.st_dev, link.st_ino) == (stat.st_dev, stat.st_ino))
    }

    pub fn offer(&self, number: u32, disk: &Arc<Disk>) -> Result<()> {
        match link(disk.file(), self.directory(OFFERS)?, &number.to_string()) {
            Err(Errno::PERM | Errno::OPNOTSUPP | Errno::NOSYS | Errno::XDEV | Errno::MLINK) => {
                self.change_loose(|loose| loose.push(number, disk.clone()).map(|gone| gone.0));
                Ok(())
            }
            linked => Ok(linked?),
        }
    }

    /// Runs `change`, which gives the number of the offer that it removed. Tells whether it did.
    fn change_loose(
        &self,
        change: impl FnOnce(&mut LruCache<u32, Arc<Disk>>) -> Option<u32>,
    ) -> bool {
        let mut lapsed = self.lapsed.lock();
        let gone = change(&mut self.loose.lock());
        lapsed.extend(gone.filter(|&number| self.directory_of(number) == SOURCES));
        gone.is_some()
    }

    /// Takes back the offer that a file with this commit made, unless it has become a pin.
    pub fn withdraw(&self, commit: Commit) -> bool {
        if commit.number == 0 {
            return false;
        }
        self.catch_up();
        let was_loose = self.change_loose(|loose| loose.pop(&commit.number).map(|_| commit.number));
        let unlink = || {
            let (offers, name) = (self.directory(OFFERS).ok()?, commit.number.to_string());
            // A file from another store may carry the number of one of ours.
            let offered =
                Commit::read(&Disk::new(system::open_regular(offers, &name, OFlags::RDONLY).ok()?));
            (offered.ok()?.id == commit.id)
                .then(|| rustix::fs::unlinkat(offers, name, AtFlags::empty()).ok())?
        };
        let withdrawn = unlink().is_some() || was_loose;
        if withdrawn {
            self.open.lock().pop(&commit.number);
        }
        withdrawn
    }

    /// Keeps a file for its dependents. Gives `false` if its offer is gone.
    pub fn pin(&self, number: u32) -> Result<bool> {
        let lapsed = self.lapsed.lock();
        if lapsed.contains(&number) {
            return Ok(false);
        }
        let loose = self.loose.lock().get(&number).cloned();
        if let Some(disk) = &loose {
            copies::catch_up(self.directory(SOURCES)?, number, disk)?;
        }
        drop(lapsed);
        let is_news = loose.is_some() || !self.known_pinned.lock().contains(&number);
        if is_news && !self.move_to_sources(number)? {
            return Ok(false);
        }
        let mut unsynced = self.unsynced.lock();
        unsynced.note_pin(number, is_news, loose.is_some());
        // Only now, since whoever finds it known counts on the next sync to cover it.
        let mut known = self.known_pinned.lock();
        if known.len() == REMEMBERED {
            known.clear();
        }
        known.insert(number);
        Ok(true)
    }

    fn move_to_sources(&self, number: u32) -> Result<bool> {
        let (name, sources) = (number.to_string(), self.directory(SOURCES)?);
        // A backup that was refreshed may hold an old offer beside the pin, which must not replace it.
        let is_pinned = || self.directory_of(number) == SOURCES;
        if is_pinned() {
            return Ok(true);
        }
        match rustix::fs::renameat(self.directory(OFFERS)?, &name, sources, &name) {
            Err(Errno::NOENT) => Ok(is_pinned()),
            moved => Ok(moved.map(|()| true)?),
        }
    }

    /// Makes a pin that is a copy into a link to `file`, which holds the same records.
    pub fn relink(&self, number: u32, file: &File) -> Result<()> {
        let (home, temporary) =
            (self.backing.home()?, format!("{}{number}", super::unfinished::PREFIX));
        // A run that was killed may have left one.
        let _ = rustix::fs::unlinkat(&home, &temporary, AtFlags::empty());
        link(file, &home, &temporary)?;
        Ok(rustix::fs::renameat(&home, &temporary, self.directory(SOURCES)?, number.to_string())?)
    }

    /// Pins were removed or moved, so nothing that is remembered of them holds.
    pub fn forget_pins(&self) {
        self.close_all();
        self.known_pinned.lock().clear();
        *self.unsynced.lock() = Unsynced::default();
    }
}

fn link(file: &File, directory: &OwnedFd, name: &str) -> Result<(), Errno> {
    #[cfg(test)]
    intercept(directory, Call::Link).map_err(|error| Errno::from_io_error(&error).unwrap())?;
    let path = system::path_of(file);
    rustix::fs::linkat(rustix::fs::CWD, path, directory, name, AtFlags::SYMLINK_FOLLOW)
}
