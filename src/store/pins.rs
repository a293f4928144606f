//! The links that keep sources alive, whatever happens to their names in the mount.
//!
//! A file that others may draw on gets a number and a hard link `.folcafs/offers/NUMBER`. Before
//! the first reference to it is written, the link moves to `.folcafs/sources/`: the file is *pinned*.
//! An offer goes with its file, but only `gc` removes a pin. Where the backing filesystem has no
//! links, an offer is an open descriptor and a pin is a copy.

use std::fs::File;
use std::io::Seek;
use std::num::NonZeroUsize;
use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

use lru::LruCache;
use parking_lot::Mutex;
use rustc_hash::FxHashSet;
use rustix::fs::{AtFlags, Mode, OFlags, Stat};
use rustix::io::Errno;

use super::backing::{Backing, read_line, write_line};
use crate::error::{Error, Result};
use crate::format::{Commit, Disk};
use crate::system;

pub const OFFERS: &str = "offers";
pub const SOURCES: &str = "sources";
pub const COUNTER: &str = "counter";

const OPEN_SOURCES: NonZeroUsize = NonZeroUsize::new(256).unwrap();
/// Past this many numbers, a set gives way to something coarser.
const REMEMBERED: usize = 1 << 16;

#[derive(Default)]
struct Unsynced {
    /// Files with shared records that are not known to be durable.
    written: FxHashSet<u32>,
    /// Those of them that something draws on.
    needed: FxHashSet<u32>,
    pins_changed: bool,
    /// Any file may be among them.
    unknown: bool,
}

/// The offers and pins of one store.
pub struct Pins {
    pub backing: Backing,
    offers: OnceLock<OwnedFd>,
    sources: OnceLock<OwnedFd>,
    /// The next number, and the file that keeps it.
    counter: Mutex<Option<(u32, File)>>,
    open: Mutex<LruCache<u32, Arc<Disk>>>,
    /// Offers without a link.
    loose: Mutex<LruCache<u32, Arc<Disk>>>,
    known_pinned: Mutex<FxHashSet<u32>>,
    unsynced: Mutex<Unsynced>,
    /// Held throughout a sync, so that no second caller returns while the first is at work.
    syncing: Mutex<()>,
}

impl Pins {
    pub fn new(backing: Backing) -> Result<Self> {
        let (offers, sources) = if backing.is_writer() {
            (backing.make_directory(OFFERS)?.into(), backing.make_directory(SOURCES)?.into())
        } else {
            Default::default()
        };
        let unsynced =
            Mutex::new(Unsynced { unknown: backing.was_interrupted, ..Unsynced::default() });
        let [open, loose] = [(); 2].map(|()| Mutex::new(LruCache::new(OPEN_SOURCES)));
        let (counter, known_pinned, syncing) = Default::default();
        Ok(Self { backing, offers, sources, counter, open, loose, known_pinned, unsynced, syncing })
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

    fn with_counter<T>(&self, action: impl FnOnce(&mut u32, &File) -> Result<T>) -> Result<T> {
        let mut counter = self.counter.lock();
        let (next, file) = match &mut *counter {
            Some(counter) => counter,
            unread => {
                let file = self.backing.own_file(COUNTER)?;
                let saved = read_line(&file)
                    .and_then(|line| line.parse::<u32>().ok())
                    .filter(|_| !self.backing.was_interrupted);
                let next = match saved {
                    Some(next) => next.max(1),
                    None => self.recount(&file)?,
                };
                unread.insert((next, file))
            }
        };
        action(next, file)
    }

    fn recount(&self, file: &File) -> Result<u32> {
        let saved = read_line(file).and_then(|line| line.parse().ok()).unwrap_or(1);
        let next = self.all_numbers()?.last().map_or(1, |last| last.saturating_add(1)).max(saved);
        if read_line(file).is_none() {
            file.set_len(0)?;
        }
        write_line(file, &format!("{next:010}"))?;
        Ok(next)
    }

    /// The lowest number that was never given out.
    pub fn next_number(&self) -> Result<u32> {
        self.with_counter(|next, _| Ok(*next))
    }

    pub fn take_number(&self) -> Result<u32> {
        self.with_counter(|next, file| {
            loop {
                let number = *next;
                *next = number
                    .checked_add(1)
                    .ok_or_else(|| Error::unsupported("the store has run out of source numbers"))?;
                if self.stat(number).err() == Some(Errno::NOENT) {
                    write_line(file, &format!("{next:010}"))?;
                    return Ok(number);
                }
            }
        })
    }

    pub fn offer(&self, number: u32, disk: &Arc<Disk>) -> Result<()> {
        let (path, offers) = (system::path_of(disk.file()), self.directory(OFFERS)?);
        match rustix::fs::linkat(
            rustix::fs::CWD,
            path,
            offers,
            number.to_string(),
            AtFlags::SYMLINK_FOLLOW,
        ) {
            Err(Errno::PERM | Errno::OPNOTSUPP | Errno::NOSYS | Errno::XDEV | Errno::MLINK) => {
                self.loose.lock().put(number, disk.clone());
                Ok(())
            }
            linked => Ok(linked?),
        }
    }

    /// Takes back the offer that a file with this commit made, unless it has become a pin.
    pub fn withdraw(&self, commit: Commit) -> bool {
        if commit.number == 0 {
            return false;
        }
        let was_loose = self.loose.lock().pop(&commit.number).is_some();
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
        let loose = self.loose.lock().get(&number).cloned();
        let is_news = loose.is_some() || !self.known_pinned.lock().contains(&number);
        if let Some(disk) = &loose {
            self.copy_to_sources(number, disk)?;
        } else if is_news {
            if !self.move_to_sources(number)? {
                return Ok(false);
            }
            let mut known = self.known_pinned.lock();
            if known.len() == REMEMBERED {
                known.clear();
            }
            known.insert(number);
        }
        let mut unsynced = self.unsynced.lock();
        unsynced.pins_changed |= is_news;
        if loose.is_some() || unsynced.written.contains(&number) {
            unsynced.needed.insert(number);
        }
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

    /// Shared records only ever go at a file's end, so a copy just has to catch up.
    fn copy_to_sources(&self, number: u32, disk: &Disk) -> Result<()> {
        let _one_at_a_time = self.syncing.lock();
        let flags =
            OFlags::WRONLY | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let mut copy = File::from(rustix::fs::openat(
            self.directory(SOURCES)?,
            number.to_string(),
            flags,
            Mode::RUSR | Mode::WUSR,
        )?);
        let mut original = system::reopen(disk.file(), OFlags::RDONLY)?;
        original.seek(std::io::SeekFrom::Start(copy.seek(std::io::SeekFrom::End(0))?))?;
        std::io::copy(&mut original, &mut copy)?;
        let _ = std::os::unix::fs::fchown(&copy, Some(rustix::fs::fstat(&original)?.st_uid), None);
        // The header lets a later mount find the copy's segments for its dictionary.
        let _ = Commit::read(disk).and_then(|commit| commit.write(&Disk::new(copy)));
        Ok(())
    }

    /// Makes a pin that is a copy into a link to `file`, which holds the same records.
    pub fn relink(&self, number: u32, file: &File) -> Result<()> {
        let (home, temporary) =
            (self.backing.home()?, format!("{}{number}", super::unfinished::PREFIX));
        rustix::fs::linkat(
            rustix::fs::CWD,
            system::path_of(file),
            &home,
            &temporary,
            AtFlags::SYMLINK_FOLLOW,
        )?;
        Ok(rustix::fs::renameat(&home, &temporary, self.directory(SOURCES)?, number.to_string())?)
    }

    /// Pins were removed or moved, so nothing that is remembered of them holds.
    pub fn forget_pins(&self) {
        self.close_all();
        self.known_pinned.lock().clear();
        *self.unsynced.lock() = Unsynced::default();
    }

    /// A shared record was written to the file with this number.
    pub fn note_written(&self, number: u32) {
        let mut unsynced = self.unsynced.lock();
        if unsynced.written.len() == REMEMBERED {
            *unsynced = Unsynced { unknown: true, ..Unsynced::default() };
        }
        unsynced.written.insert(number);
    }

    /// Makes every pin durable, and all that anything draws on.
    pub fn sync_sources(&self) -> Result<()> {
        let _syncing = self.syncing.lock();
        let (needed, pins_changed, unknown) = {
            let unsynced = &mut *self.unsynced.lock();
            unsynced.written.retain(|number| !unsynced.needed.contains(number));
            (
                std::mem::take(&mut unsynced.needed),
                std::mem::take(&mut unsynced.pins_changed),
                std::mem::take(&mut unsynced.unknown),
            )
        };
        let sync = || {
            let sources = self.directory(SOURCES)?;
            if unknown {
                rustix::fs::syncfs(sources)?;
            }
            for number in &needed {
                Disk::new(system::open_regular(sources, number.to_string(), OFlags::RDONLY)?)
                    .sync()?;
            }
            if pins_changed {
                rustix::fs::fsync(sources)?;
            }
            Ok(())
        };
        sync().inspect_err(|_: &Error| self.unsynced.lock().unknown = true)
    }
}
