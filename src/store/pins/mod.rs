//! The links that keep sources alive, whatever happens to their names in the mount.
//!
//! A file that others may draw on gets a number and a hard link `.folcafs/offers/NUMBER`. Before
//! the first reference to it is written, the link moves to `.folcafs/sources/`: the file is *pinned*.
//! An offer goes with its file, but only `gc` removes a pin. Where the backing filesystem has no
//! links, an offer is an open descriptor and a pin is a copy.

mod copies;
mod counter;
mod durability;
mod links;

use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;
use parking_lot::Mutex;
use rustc_hash::FxHashSet;
use rustix::fs::Stat;

pub use self::counter::COUNTER;
use self::counter::Counter;
use self::durability::Unsynced;
pub use self::links::{Links, Standing};
use super::backing::Backing;
use super::parity::Parity;
use crate::error::{Error, IfSound, Result};
use crate::format::{Commit, Disk};
use crate::ids::FileNumber;
use crate::system;

/// Descriptors kept on sources, against opening one again for each read.
const OPEN_SOURCES: NonZeroUsize = NonZeroUsize::new(256).unwrap();
/// The most numbers that are remembered as pinned. Forgetting them costs a look at the disk each.
const KNOWN_PINS: usize = 1 << 16;

/// The offers and pins of one store.
pub struct Pins {
    backing: Arc<Backing>,
    /// Sources are read under it.
    parity: Arc<Parity>,
    pub links: Links,
    counter: Counter,
    open: Mutex<LruCache<FileNumber, Arc<Disk>>>,
    /// Offers without a link.
    unlinked: Mutex<LruCache<FileNumber, Arc<Disk>>>,
    /// Sources of which caches may know text that the disk lacks: a copy whose original is gone, or
    /// a file that could not be synced. Also those that `gc` is about to free. Nothing more may draw on them.
    /// Held while a copy is made, so that its file is not emptied meanwhile.
    barred: Mutex<FxHashSet<FileNumber>>,
    known_pinned: Mutex<FxHashSet<FileNumber>>,
    unsynced: Unsynced,
}

impl Pins {
    pub fn new(backing: Arc<Backing>, parity: Arc<Parity>) -> Result<Self> {
        let [open, unlinked] = [(); 2].map(|()| Mutex::new(LruCache::new(OPEN_SOURCES)));
        Ok(Self {
            links: Links::new(backing.clone())?,
            counter: Counter::new(&backing)?,
            open,
            unlinked,
            barred: Mutex::default(),
            known_pinned: Mutex::default(),
            unsynced: Unsynced::new(backing.was_interrupted()),
            backing,
            parity,
        })
    }

    /// The lowest number that was never given out.
    pub fn next_number(&self) -> Result<FileNumber> {
        self.counter.next(&self.links)
    }

    pub fn take_number(&self) -> Result<FileNumber> {
        self.counter.take(&self.links)
    }

    /// Comes before any link is removed, or its number could be given out again.
    pub fn secure_counter(&self) -> Result<()> {
        self.counter.secure(&self.links)
    }

    /// Writes the counter anew if it is damaged, and tells whether it was.
    pub fn mend_counter(&self) -> Result<bool> {
        self.counter.mend(&self.links)
    }

    pub fn open(&self, number: FileNumber) -> Result<Arc<Disk>> {
        let unlinked = self.unlinked.lock().get(&number).cloned();
        if let Some(disk) = unlinked.or_else(|| self.open.lock().get(&number).cloned()) {
            return Ok(disk);
        }
        let missing = || Error::damaged("it is missing from .folcafs/sources");
        let disk = Arc::new(self.parity.disk(self.links.open(number)?.ok_or_else(missing)?));
        self.open.lock().put(number, disk.clone());
        Ok(disk)
    }

    pub fn close_all(&self) {
        self.open.lock().clear();
    }

    /// Whether the file with this `stat` is the very one that `number` is linked to. In a copy of a
    /// store that did not keep hard links, it is not.
    pub fn is_linked(&self, number: FileNumber, stat: &Stat) -> Result<bool> {
        if stat.st_nlink == 0 {
            return Ok(false);
        }
        Ok(self.links.stat(number)?.is_some_and(|link| system::inode(&link) == system::inode(stat)))
    }

    pub fn offer(&self, number: FileNumber, disk: &Arc<Disk>) -> Result<()> {
        if !self.links.offer(number, disk.file())? {
            self.change_unlinked(|unlinked| unlinked.push(number, disk.clone()).map(|gone| gone.0));
        }
        Ok(())
    }

    /// Runs `change`, which gives the number of the offer that it removed. Tells whether it did.
    fn change_unlinked(
        &self,
        change: impl FnOnce(&mut LruCache<FileNumber, Arc<Disk>>) -> Option<FileNumber>,
    ) -> bool {
        let mut barred = self.barred.lock();
        let gone = change(&mut self.unlinked.lock());
        // In doubt it is barred, which costs only size.
        barred.extend(gone.filter(|&number| self.links.is_pinned(number).unwrap_or(true)));
        gone.is_some()
    }

    /// Takes back the offer that a file with this commit made, unless it has become a pin.
    pub fn withdraw(&self, commit: Commit) -> Result<bool> {
        let Some(number) = commit.number else { return Ok(false) };
        self.secure_counter()?;
        let was_unlinked = self.change_unlinked(|unlinked| unlinked.pop(&number).map(|_| number));
        let offered = self.links.open_in(Standing::Offered, number)?;
        let offered = offered.map(|file| Commit::read(&Disk::new(file)).if_sound()).transpose()?;
        // A file from another store may carry the number of one of ours.
        if offered.flatten().is_none_or(|offered| offered.id != commit.id) {
            return Ok(was_unlinked);
        }
        self.open.lock().pop(&number);
        Ok(self.links.remove(Standing::Offered, number)? || was_unlinked)
    }

    /// Keeps a file for its dependents. Gives `false` if its offer is gone.
    pub fn pin(&self, number: FileNumber) -> Result<bool> {
        let barred = self.barred.lock();
        if barred.contains(&number) {
            return Ok(false);
        }
        let unlinked = self.unlinked.lock().get(&number).cloned();
        if let Some(disk) = &unlinked {
            copies::catch_up(&self.links, number, disk)?;
        }
        drop(barred);
        let is_news = unlinked.is_some() || !self.known_pinned.lock().contains(&number);
        if is_news && !self.links.pin(number)? {
            return Ok(false);
        }
        self.unsynced.note_pin(number, is_news, unlinked.is_some());
        // Only now, since whoever finds it known counts on the next sync to cover it.
        let mut known = self.known_pinned.lock();
        if known.len() == KNOWN_PINS {
            known.clear();
        }
        known.insert(number);
        Ok(true)
    }

    /// Pins a file again whose pin has gone missing.
    pub fn restore(&self, number: FileNumber, file: std::fs::File) -> Result<()> {
        if !self.links.relink(number, &file)? {
            copies::catch_up(&self.links, number, &Disk::new(file))?;
        }
        self.unsynced.note_pin(number, true, true);
        self.sync_sources()
    }

    /// Nothing more may draw on these files.
    pub fn bar(&self, numbers: &[FileNumber]) {
        self.barred.lock().extend(numbers);
    }

    pub fn is_barred(&self, number: FileNumber) -> bool {
        self.barred.lock().contains(&number)
    }

    /// A shared record was written to the file with this number.
    pub fn note_written(&self, number: FileNumber, disk: &Arc<Disk>) {
        self.unsynced.note_written(number, disk);
    }

    /// All that was written to the file with this number is durable.
    pub fn note_synced(&self, number: FileNumber) {
        self.unsynced.note_synced(number);
    }

    /// The kernel reports a failed sync once, so a dependent's own sync would not learn of it.
    pub fn note_sync_failure(&self, number: FileNumber, error: &Error) {
        self.barred.lock().insert(number);
        self.unsynced.note_failure(number, error);
    }

    /// Makes every pin durable, and all that anything draws on.
    pub fn sync_sources(&self) -> Result<()> {
        self.unsynced.sync(&self.links)
    }

    /// Pins were removed or moved, so nothing that is remembered of them holds.
    pub fn forget_pins(&self) {
        self.close_all();
        self.known_pinned.lock().clear();
    }

    /// The writer is about to let go of the store.
    pub fn stop(&self) -> Result<()> {
        self.close_all();
        self.unlinked.lock().clear();
        self.counter.finish(&self.backing)?;
        if self.backing.durability.is_local() { Ok(()) } else { self.sync_sources() }
    }
}
