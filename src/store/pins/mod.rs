//! The links that keep sources alive, whatever happens to their names in the mount.
//!
//! A file that others may draw on gets a number and a hard link `.folcafs/offers/NUMBER`. Before
//! the first reference to it is written, the link moves to `.folcafs/sources/`: the file is *pinned*.
//! An offer goes with its file, but only `gc` removes a pin. Where the backing filesystem has no
//! links, an offer is an open descriptor and a pin is a copy.
//!
//! Start at [`Pins::pin`] and [`Pins::withdraw`]. `links` and `copies` make their changes on the disk,
//! `durability` syncs them, and `counter` gives out the numbers.

mod copies;
mod counter;
mod durability;
mod grants;
mod links;

use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;
use rustc_hash::FxHashSet;
use rustix::fs::Stat;

use self::counter::Counter;
pub use self::counter::{COUNTER, NUMBERS_SKIPPED};
use self::durability::Unsynced;
pub use self::grants::Draw;
use self::grants::Grants;
pub use self::links::{Links, Standing};
use super::backing::Backing;
use super::parity::Parity;
use crate::error::{Error, IfSound, Result};
use crate::format::{Commit, Disk};
use crate::ids::FileNumber;
use crate::system;
use crate::system::locks::{Mutex, rank};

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
    grants: Grants,
    open: Mutex<LruCache<FileNumber, Arc<Disk>>>,
    /// Offers without a link.
    unlinked: Mutex<LruCache<FileNumber, Arc<Disk>>>,
    /// Sources of which caches may know text that the disk lacks: a copy whose original is gone, or
    /// a file that could not be synced. Also those that `gc` is about to free. Nothing more may draw on them.
    /// Held while a copy is made, so that its file is not emptied meanwhile.
    barred: Mutex<FxHashSet<FileNumber>, rank::Barred>,
    known_pinned: Mutex<FxHashSet<FileNumber>>,
    unsynced: Unsynced,
}

impl Pins {
    pub fn new(backing: Arc<Backing>, parity: Arc<Parity>) -> Result<Self> {
        Ok(Self {
            links: Links::new(backing.clone())?,
            counter: Counter::new(&backing)?,
            grants: Grants::default(),
            open: Mutex::new(LruCache::new(OPEN_SOURCES)),
            unlinked: Mutex::new(LruCache::new(OPEN_SOURCES)),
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
        debug_assert!(self.backing.is_writer());
        if !self.links.offer(number, disk.file())? {
            let mut barred = self.barred.lock();
            let oldest = self.unlinked.lock().push(number, disk.clone());
            if let Some((oldest, _)) = oldest {
                self.bar_if_copied(oldest, &mut barred);
            }
        }
        Ok(())
    }

    /// An offer without a link is gone, so its copy can no longer catch up.
    fn bar_if_copied(&self, number: FileNumber, barred: &mut FxHashSet<FileNumber>) {
        // In doubt it is barred, which costs only size.
        if self.links.is_pinned(number).unwrap_or(true) {
            barred.insert(number);
        }
    }

    /// Takes back the offer that a file with this commit made, unless it has become a pin.
    pub fn withdraw(&self, commit: Commit) -> Result<bool> {
        let Some(number) = commit.number else { return Ok(false) };
        // Step 1. A crash leaves the offer, and a counter that is past its number.
        self.secure_counter()?;
        // Step 2 changes only memory.
        let was_unlinked = self.withdraw_unlinked(number);
        // Step 3. A crash leaves the link or none. It never removes a pin, which has moved away.
        let was_linked = self.withdraw_link(number, commit)?;
        Ok(was_linked || was_unlinked)
    }

    fn withdraw_unlinked(&self, number: FileNumber) -> bool {
        let mut barred = self.barred.lock();
        let was_offered = self.unlinked.lock().pop(&number).is_some();
        if was_offered {
            self.bar_if_copied(number, &mut barred);
        }
        was_offered
    }

    fn withdraw_link(&self, number: FileNumber, commit: Commit) -> Result<bool> {
        let Some(file) = self.links.open_in(Standing::Offered, number)? else { return Ok(false) };
        let offered = Commit::read(&Disk::new(file)).if_sound()?;
        // A file from another store may carry the number of one of ours.
        if offered.is_none_or(|offered| offered.id != commit.id) {
            return Ok(false);
        }
        self.open.lock().pop(&number);
        self.links.remove(Standing::Offered, number)
    }

    /// Keeps a file for its dependents. Gives `false` if its offer is gone.
    ///
    /// Nothing here is durable before [`Self::sync_sources`], which an ordered commit waits for.
    pub fn pin(&self, number: FileNumber) -> Result<bool> {
        debug_assert!(self.backing.is_writer());
        let barred = self.barred.lock();
        if barred.contains(&number) {
            return Ok(false);
        }
        // Step 1, without links. A crash leaves a copy that may stop short of what nothing needs yet.
        let is_copy = self.copy_if_unlinked(number)?;
        drop(barred);
        // Step 2 is one rename. A crash leaves the link as an offer or a pin, and readers find either.
        let is_news = is_copy || !self.known_pinned.lock().contains(&number);
        if is_news && !self.links.pin(number)? {
            return Ok(false);
        }
        // Step 3 changes only memory. Whoever finds a pin known counts on the next sync to cover it.
        self.unsynced.note_pin(number, is_news, is_copy);
        self.remember_pinned(number);
        Ok(true)
    }

    /// Tells whether the offer has no link.
    fn copy_if_unlinked(&self, number: FileNumber) -> Result<bool> {
        debug_assert!(self.barred.is_locked(), "the file could be emptied meanwhile");
        let Some(disk) = self.unlinked.lock().get(&number).cloned() else { return Ok(false) };
        copies::catch_up(&self.links, number, &disk)?;
        self.parity.note_change();
        Ok(true)
    }

    fn remember_pinned(&self, number: FileNumber) {
        let mut known = self.known_pinned.lock();
        if known.len() == KNOWN_PINS {
            known.clear();
        }
        known.insert(number);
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
