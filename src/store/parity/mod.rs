//! Reed-Solomon parity over the bytes of backing files. `docs/parity-format.md` gives what is stored.
//!
//! Files are cut into *strips*, and the strips of many files make a *group*. Parity is derived: an
//! *update* computes it behind the data, and none of its failures reaches a write. A read that meets
//! damage is given corrections in memory. Only an update writes them, if the data's own checksums agree.
//!
//! Start at `update`, which has the steps. The rest, from the disk upwards:
//!
//! | Modules | Say |
//! |---|---|
//! | `table`, `group`, `directory`, `health` | What is stored |
//! | `changes`, `files`, `scope`, `inventory` | What was written, what there is, and which file a group means |
//! | `contents`, `compare` | How a file differs from what it was |
//! | `proposals`, `check` | What a read, and what `scrub`, makes of that |
//! | `review`, `mender`, `repairs` | Which groups still hold, and what is written to damaged files |

mod changes;
mod check;
mod compare;
mod contents;
mod directory;
mod files;
mod group;
mod health;
mod inventory;
mod mender;
mod proposals;
mod repairs;
mod review;
mod scope;
mod table;
#[cfg(test)]
mod tests;
mod update;

use std::ffi::OsString;
use std::fs::File;
use std::ops::Range;
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use crossbeam_channel::Receiver;
use rustc_hash::FxHashSet;
use rustix::fs::{OFlags, Stat};
use rustix::io::Errno;

use self::changes::Changes;
use self::check::Check;
use self::directory::Directory;
pub use self::directory::{COMPLETE_MARK, PARITY};
use self::files::Inode;
pub use self::health::{HEALTH, Health, LastScrub};
use self::inventory::Inventory;
pub use self::mender::Checksums;
use self::proposals::Proposals;
use self::repairs::Listeners;
pub use self::repairs::{Remedy, Repair, Repairer};
use self::scope::Scope;
pub use self::update::Updated;
use self::update::{Suspects, Update};
use super::backing::names::{self, Listed, Meaning};
use super::backing::{Backing, backups};
use crate::error::{Error, ErrorKind, IfSound, Result};
use crate::format::{Disk, Extent, Proposal, Protection};
use crate::system;
use crate::system::locks::{Mutex, RwLockReadGuard, rank};

/// Updates in the background spend at most one part in so many of the time on finding out what
/// there is to do.
const STOCKTAKING_SHARE: u32 = 10;
/// Forgetting which damage was told of costs a second line in the log.
const MOST_TOLD: usize = 4096;

/// What a store's parity costs and covers.
pub struct Coverage {
    pub parity_bytes: u64,
    pub unprotected_bytes: u64,
}

/// The parity of one store.
pub struct Parity {
    directory: Arc<Directory>,
    percent: Option<u8>,
    is_mount: bool,
    changes: Changes,
    updating: Mutex<(), rank::Updating>,
    proposals: Mutex<Proposals, rank::Proposals>,
    suspects: Mutex<Suspects>,
    /// Each damage that a reader has told of, by its file and the end of its corrections.
    told: Mutex<FxHashSet<(Inode, u64)>, rank::Told>,
    listeners: Listeners,
}

impl Parity {
    /// Reads next to nothing, so that a large store mounts at once.
    pub fn new(backing: Arc<Backing>, percent: Option<u8>, is_mount: bool) -> Arc<Self> {
        let directory = Arc::new(Directory { backing });
        let changes = Changes::new(directory.clone());
        // A command may change names alone, and tells nobody of that.
        if percent.is_some() || !is_mount {
            changes.request_update(false);
        }
        Arc::new(Self {
            directory,
            percent,
            is_mount,
            changes,
            updating: Mutex::default(),
            proposals: Mutex::default(),
            suspects: Mutex::default(),
            told: Mutex::default(),
            listeners: Listeners::new(is_mount),
        })
    }

    /// A backing file whose reads are mended, and whose changes are noted.
    pub fn disk(self: &Arc<Self>, file: File) -> Disk {
        Disk::protected(file, Some(self.clone()))
    }

    /// A name has gone, or bytes were changed past a [`Self::disk`].
    pub fn note_change(&self) {
        self.changes.note_unknown();
    }

    /// Runs `rename`, which gives the entries with these `stats` a new name.
    pub fn renaming<T>(&self, stats: &[Stat], rename: impl FnOnce() -> T) -> T {
        let note = || stats.iter().for_each(|stat| self.changes.note_moved(system::inode(stat)));
        // Before, in case of a crash, and after, in case an update came between.
        note();
        let result = rename();
        note();
        result
    }

    /// Gives an entry its long name back, if its note is damaged and parity has it.
    pub fn name(self: &Arc<Self>, directory: impl AsFd, entry: &mut Listed) -> Result<()> {
        if entry.meaning != Meaning::Nameless {
            return Ok(());
        }
        let Some(note) = names::note_of(&entry.stored) else { return Ok(()) };
        let disk = match system::open_regular(directory, &note, OFlags::RDONLY) {
            Err(Errno::NOENT | Errno::INVAL) => return Ok(()),
            file => self.disk(file?),
        };
        let whole = Extent { offset: 0, length: names::NAME_MAX as u64 };
        let read = || {
            let name = OsString::from_vec(disk.read_up_to(0, names::NAME_MAX)?);
            match names::meaning_of(name, &entry.stored, entry.kind.is_dir()) {
                shown @ Meaning::Shown(_) => Ok(shown),
                _ => Err(disk.blame(whole, Error::damaged("a long name is lost"))),
            }
        };
        entry.meaning = disk.mending(read).if_sound()?.unwrap_or(Meaning::Nameless);
        Ok(())
    }

    /// Hears of each repair from now on.
    pub fn listen(&self) -> Receiver<Repair> {
        self.listeners.add()
    }

    /// Waits for any update to end. Only the store's writer may ask.
    pub fn repairer(&self) -> Repairer<'_> {
        let Self { directory, changes, listeners, .. } = self;
        Repairer {
            backing: &directory.backing,
            changes,
            listeners,
            _updating: self.updating.lock(),
        }
    }

    /// Afterwards the parity covers each file as it was at the start, and holds nothing else.
    pub fn update(&self, checksums: &dyn Checksums) -> Result<Updated> {
        let repairer = self.repairer();
        self.changes.request_update(false);
        self.update_with(&repairer, checksums)
    }

    fn update_with(&self, repairer: &Repairer, checksums: &dyn Checksums) -> Result<Updated> {
        if self.changes.is_stopped() {
            return Err(Error::new(ErrorKind::Interrupted, "the store is stopping"));
        }
        self.forget_proposals();
        let update = Update {
            directory: &self.directory,
            changes: &self.changes,
            repairer,
            checksums,
            percent: self.percent,
            reported: &self.suspects,
        };
        let updated = update.run();
        self.forget_proposals();
        updated
    }

    /// An update that may look only at what was written, with failures in the log. Gives the time
    /// before which the next one should not start.
    fn catch_up(&self, repairer: &Repairer, checksums: &dyn Checksums) -> Instant {
        let start = Instant::now();
        let update = std::panic::AssertUnwindSafe(|| self.update_with(repairer, checksums));
        let updated = std::panic::catch_unwind(update)
            .unwrap_or_else(|_| Err(Error::new(ErrorKind::Io, "it failed; please report this")));
        let stocktaking = match updated {
            Ok(updated) => {
                updated.failures.iter().for_each(|failure| log::warn!("{failure}"));
                updated.stocktaking
            }
            Err(error) => {
                log::warn!("the parity is not up to date: {error}");
                start.elapsed()
            }
        };
        Instant::now() + stocktaking * (STOCKTAKING_SHARE - 1)
    }

    /// Updates the parity whenever that is due, until [`Self::stop`] or [`Self::abandon`].
    pub fn keep_up(&self, checksums: &dyn Checksums) {
        let mut earliest = Instant::now();
        while self.changes.await_due(earliest, self.is_mount) {
            let repairer = self.repairer();
            if self.changes.is_due() && !self.changes.is_stopped() {
                earliest = self.catch_up(&repairer, checksums);
                system::trim_heap();
            }
        }
    }

    /// The last update. Nothing is written after it.
    pub fn stop(&self, checksums: &dyn Checksums) {
        let repairer = self.repairer();
        if self.changes.is_behind() && !self.changes.is_stopped() {
            self.catch_up(&repairer, checksums);
        }
        self.changes.stop();
    }

    /// Ends [`Self::keep_up`] without a last update.
    pub fn abandon(&self) {
        self.changes.stop();
    }

    pub fn forget_proposals(&self) {
        *self.proposals.lock() = Proposals::default();
    }

    /// Reads the groups that cover a file for which `is_wanted`, and all that they cover. The next
    /// update mends what differs. An error of `go_on` stops the work.
    pub fn check(
        &self,
        is_wanted: impl Fn(Inode, &Path) -> bool,
        go_on: impl Fn() -> Result<()>,
    ) -> Result<()> {
        if self.directory.groups()?.is_empty() {
            return Ok(());
        }
        let check = Check::new(&self.directory, |file| is_wanted(file.inode, &file.path))?;
        for &number in check.groups.iter().rev() {
            // If an update has replaced it meanwhile, the next looks again and reports what fails.
            if !check.is_sound(number).unwrap_or(false) {
                self.suspects.lock().groups.insert(number);
                self.changes.request_update(false);
            }
            go_on()?;
        }
        Ok(())
    }

    /// Whether a check or a read has met something that the next update will look into.
    pub fn has_suspects(&self) -> bool {
        !self.suspects.lock().is_empty()
    }

    /// Whether a store has any parity.
    pub fn has_groups(backing: Backing) -> Result<bool> {
        Ok(!Directory { backing: Arc::new(backing) }.groups()?.is_empty())
    }

    pub fn coverage(&self) -> Result<Coverage> {
        let scope = Scope::by_walk(&self.directory, |_| true)?;
        let unprotected_bytes = Inventory::of(&self.directory, scope)?.unprotected_bytes();
        Ok(Coverage { parity_bytes: self.directory.bytes()?, unprotected_bytes })
    }

    /// Gives `None` if the record of it is damaged.
    pub fn health(&self) -> Result<Option<Health>> {
        let _updating = self.updating.lock();
        Health::read(&self.directory.backing)
    }

    /// Notes that a scrub has just ended.
    pub fn record_scrub(&self, problems: u64) -> Result<()> {
        let _updating = self.updating.lock();
        let time = system::now().tv_sec as u64;
        Health::change(&self.directory.backing, |health| {
            health.last_scrub = Some(LastScrub { time, problems });
        })
    }
}

impl Protection for Parity {
    fn announce(&self, file: &File, inode: Inode, range: Range<u64>) -> RwLockReadGuard<'_, ()> {
        self.changes.note_write(file, inode, range)
    }

    fn is_being_copied(&self) -> bool {
        backups::is_copying(&self.directory.backing)
    }

    fn propose(&self, file: &File, range: &Range<u64>) -> Option<Arc<Proposal>> {
        let found = self.proposals.lock().get(&self.directory, &self.changes, file, range);
        // The read goes on to report its damage.
        found.inspect_err(|error| log::warn!("the parity cannot be used: {error}")).ok()?
    }

    fn confirm(&self, Proposal { inode, stored_path, corrections }: &Proposal) {
        if self.directory.backing.is_writer() {
            self.suspects.lock().files.insert(*inode);
            return self.changes.request_update(true);
        }
        let mut told = self.told.lock();
        if told.len() == MOST_TOLD {
            told.clear();
        }
        if told.insert((*inode, corrections.end())) {
            let stored_path = stored_path.clone();
            let bytes = corrections.bytes();
            self.listeners.tell(&Repair { stored_path, bytes, remedy: Remedy::ParityInMemory });
        }
    }
}
