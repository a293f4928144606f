//! What `gc`, `fsck` and `scrub` work on: a store that programs may be using meanwhile.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::observer::Observer;
use crate::error::{ErrorKind, Result};
use crate::store::backing::backups;
use crate::store::backing::walk::Walk;
use crate::store::{Engine, StoredFile};
use crate::system;

/// How often a wait for a backup looks whether it should stop. `flock` has no time limit.
const RETRY: Duration = Duration::from_millis(50);

/// A wait of half a second needs no word.
const SILENT_TRIES: usize = 10;

/// The programs that use a store.
pub trait Users {
    fn open_files(&self) -> Vec<Arc<StoredFile>>;

    /// Calls `visit` with the top of the mount, and then with each path that an entry was moved or
    /// linked to meanwhile. So a walk of all of them misses no file that keeps a name.
    fn visit_all(&self, visit: &mut dyn FnMut(&Path) -> Result<()>) -> Result<()>;

    /// How many hard links have been made so far.
    fn links_made(&self) -> u64;

    /// Waits for the changes of names that are under way.
    fn await_name_changes(&self);

    /// Runs `work` while nobody opens or writes the backing file `file`.
    fn exclusively(
        &self,
        file: &File,
        work: &mut dyn FnMut(&dyn Exclusive) -> Result<()>,
    ) -> Result<()>;
}

/// A file that nobody opens or writes for now.
pub trait Exclusive {
    /// The file as programs have it open, with what they have yet to commit.
    fn open_file(&self) -> Option<&StoredFile>;

    /// Whether a program is in the middle of changing it.
    fn is_changing(&self) -> bool;

    /// Runs `change` while no name or attribute changes. If it gives `true`, it has put `new`, which
    /// has the same text, in the file's place.
    fn change_names(
        &self,
        new: Option<&File>,
        change: &mut dyn FnMut() -> Result<bool>,
    ) -> Result<bool>;
}

/// The users of a store that is not mounted.
pub struct Nobody;

impl Users for Nobody {
    fn open_files(&self) -> Vec<Arc<StoredFile>> {
        Vec::new()
    }

    fn visit_all(&self, visit: &mut dyn FnMut(&Path) -> Result<()>) -> Result<()> {
        visit(Path::new(""))
    }

    fn links_made(&self) -> u64 {
        0
    }

    fn await_name_changes(&self) {}

    fn exclusively(
        &self,
        _: &File,
        work: &mut dyn FnMut(&dyn Exclusive) -> Result<()>,
    ) -> Result<()> {
        work(self)
    }
}

impl Exclusive for Nobody {
    fn open_file(&self) -> Option<&StoredFile> {
        None
    }
    fn is_changing(&self) -> bool {
        false
    }

    fn change_names(
        &self,
        _: Option<&File>,
        change: &mut dyn FnMut() -> Result<bool>,
    ) -> Result<bool> {
        change()
    }
}

/// One run of a command over a store.
#[derive(Clone, Copy)]
pub struct Upkeep<'a> {
    pub engine: &'a Arc<Engine>,
    pub users: &'a dyn Users,
    pub observer: &'a dyn Observer,
    /// Takes a line of the command's result.
    pub say: &'a dyn Fn(&str),
}

impl Upkeep<'_> {
    /// The result of `work` while nobody writes `file`. Gives `None` if the file has been removed.
    pub fn at_rest<T>(
        &self,
        file: &File,
        mut work: impl FnMut(&dyn Exclusive) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut result = None;
        self.users.exclusively(file, &mut |exclusive| {
            if rustix::fs::fstat(file)?.st_nlink > 0 {
                result = Some(work(exclusive)?);
            }
            Ok(())
        })?;
        Ok(result)
    }

    /// Runs `look` on a file. One that is being written may seem damaged, and so gets a second look.
    pub fn look_at<T>(
        &self,
        file: &File,
        mut look: impl FnMut(&Arc<StoredFile>) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut look = || look(&StoredFile::open(self.engine, file.try_clone()?)?);
        match look() {
            Err(error) if error.is_damage() => self.at_rest(file, |_| look()),
            seen => seen.map(Some),
        }
    }

    /// Mends the files that share a group of parity with one that `is_wanted`, by its inode and its
    /// backing path. Once that one is gone, the group can no longer do so.
    pub fn mend_from_parity(&self, is_wanted: impl Fn((u64, u64), &Path) -> bool) -> Result<()> {
        let parity = self.engine.parity()?;
        parity.check(is_wanted, || self.observer.advance(0))?;
        if parity.has_suspects() { self.update_parity() } else { Ok(()) }
    }

    /// A full disk is only reported: what was out of date has been removed by then.
    pub fn update_parity(&self) -> Result<()> {
        let updated = self.engine.update_parity();
        match updated.map_err(|error| error.during("the parity is not up to date")) {
            Ok(updated) => {
                updated.failures.iter().for_each(|failure| self.observer.report(failure));
            }
            Err(full) if matches!(full.errno(), libc::ENOSPC | libc::EDQUOT) => {
                self.observer.report(&full);
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    /// Makes the next read of each backing file come from the disk, and not from what this process
    /// or the kernel remembers of it.
    pub fn forget_cached_bytes(&self) -> Result<()> {
        let backing = self.engine.backing()?;
        // The kernel keeps the pages that it has yet to write.
        backing.durability.sync_all()?;
        for item in Walk::everything(backing.root.try_clone()?, PathBuf::new()) {
            self.observer.advance(0)?;
            // What cannot be opened is reported when its turn comes to be read.
            if let Ok(item) = item
                && item.kind.is_file()
                && let Ok(file) = item.open()
            {
                system::drop_cached_pages(&file)?;
            }
        }
        self.engine.records.clear();
        Ok(())
    }

    /// Waits for the backups that are running, and keeps new ones waiting while the result lives.
    pub fn exclude_backups(&self) -> Result<Option<File>> {
        let mut tries = 0;
        loop {
            match backups::exclude(self.engine.backing()?) {
                Err(error) if error.kind() == ErrorKind::Busy => {
                    tries += 1;
                    if tries == SILENT_TRIES {
                        self.observer.report(&error);
                    }
                }
                held => return held,
            }
            self.observer.advance(0)?;
            std::thread::sleep(RETRY);
        }
    }
}
