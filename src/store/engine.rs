//! What all open files of a store share: its records, the dictionary, buffers and threads.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use rustix::fs::{OFlags, Stat};

use super::backing::Backing;
use super::budget::Budget;
use super::dictionary::Dictionary;
use super::directory::StoreDirectory;
use super::parity::{Parity, Updated};
use super::pins::Pins;
use super::read::Prefetcher;
use super::roster::{Note, PathHash, Roster};
use super::segment::Records;
use super::settings::{Settings, Share};
use super::write::{Barrier, Buffers, Encoders};
use crate::error::{Error, Result};
use crate::format::{Commit, Disk};
use crate::ids::FileKey;

/// How long the writers of a mount wait for the dictionary to be rebuilt. That trades the size of
/// their first segments against a pause that a person notices. The oldest files are indexed first,
/// and they matter most.
const PATIENCE: Duration = Duration::from_millis(500);

/// What goes with a name.
#[derive(Clone, Copy)]
pub enum Removal {
    /// No text.
    Name,
    /// One of a file's links. The others may lie outside the mount, as in a snapshot by `cp -al`.
    Link(Commit, Option<PathHash>),
    File(Commit),
    UnreadableFile(Option<PathHash>),
}

impl Removal {
    /// The commit of a file that has no other name.
    pub fn last_name(self) -> Option<Commit> {
        match self {
            Self::File(commit) => Some(commit),
            _ => None,
        }
    }
}

/// The machinery of one store, or of one file that stands alone.
pub struct Engine {
    pub settings: Settings,
    pub budget: Budget,
    /// `None` for a file that stands alone.
    pub(super) directory: Option<StoreDirectory>,
    pub records: Arc<Records>,
    pub dictionary: Arc<Dictionary>,
    pub buffers: Buffers,
    pub(super) encoders: Encoders,
    pub(super) prefetcher: Prefetcher,
    next_private_key: AtomicU64,
    was_busy: AtomicBool,
}

impl Engine {
    /// The engine of a mount, which keeps to its budget whatever it reads.
    pub fn for_mount(backing: Backing, settings: Settings) -> Result<Arc<Self>> {
        Self::build(Some(backing), Budget::new(&settings)?, settings, true)
    }

    /// The engine of a command, which lets the paper's methods take the memory that a file needs,
    /// and waits for the whole dictionary.
    pub fn new(backing: Option<Backing>, settings: Settings) -> Result<Arc<Self>> {
        Self::build(backing, Budget::new(&settings)?, settings, false)
    }

    /// Tells whether `settings` can work, before anything is touched.
    pub fn check(settings: &Settings) -> Result<()> {
        Budget::new(settings).map(drop)
    }

    pub fn build(
        backing: Option<Backing>,
        budget: Budget,
        settings: Settings,
        is_mount: bool,
    ) -> Result<Arc<Self>> {
        let directory = backing
            .map(|backing| StoreDirectory::new(backing, settings.parity, is_mount))
            .transpose()?;
        let sources = directory.as_ref().map(|directory| directory.pins.clone());
        let records = Arc::new(Records::new(sources, budget, is_mount));
        let written = directory.clone().filter(|directory| directory.backing.is_writer());
        if let Some(written) = &written {
            let parity = written.parity.clone();
            let records = records.clone();
            let keep_up = move || parity.keep_up(&*records);
            std::thread::Builder::new().name("parity".into()).spawn(keep_up)?;
        }
        let patience = is_mount.then_some(PATIENCE);
        let dictionary =
            Arc::new(Dictionary::new(records.clone(), written.clone(), &settings, patience));
        let engine = Self {
            buffers: Buffers::new(&budget, written.map(|written| written.backing)),
            encoders: Encoders::new(settings.method, records.clone(), dictionary.clone()),
            directory,
            prefetcher: Prefetcher::new(records.clone()),
            next_private_key: AtomicU64::new(1 << 32),
            was_busy: AtomicBool::new(false),
            settings,
            budget,
            records,
            dictionary,
        };
        // Otherwise `gc` would write out the text that a planted file points at.
        if engine.written_directory().is_some() {
            engine.enforce_grants()?;
        }
        Ok(Arc::new(engine))
    }

    /// From now on a file's spans lead only into the sources that its owner may draw on.
    pub fn enforce_grants(&self) -> Result<()> {
        if self.settings.share != Share::All {
            self.pins()?.enforce_grants();
        }
        Ok(())
    }

    pub(super) fn private_key(&self) -> FileKey {
        FileKey(self.next_private_key.fetch_add(1, Relaxed))
    }

    /// For work that makes sense only on a store.
    fn require_directory(&self) -> Result<&StoreDirectory> {
        self.directory.as_ref().ok_or_else(|| Error::usage("this needs a backing directory"))
    }

    /// The store's directory, if this process is its writer.
    pub(super) fn written_directory(&self) -> Option<&StoreDirectory> {
        self.directory.as_ref().filter(|directory| directory.backing.is_writer())
    }

    /// The pins, if this process is the store's writer.
    pub(super) fn writable_pins(&self) -> Option<&Pins> {
        Some(&self.written_directory()?.pins)
    }

    pub fn pins(&self) -> Result<&Pins> {
        Ok(&self.require_directory()?.pins)
    }

    pub fn roster(&self) -> Result<&Roster> {
        Ok(&self.require_directory()?.roster)
    }

    pub fn barrier(&self) -> &Barrier {
        &self.encoders.barrier
    }

    pub fn backing(&self) -> Result<&Backing> {
        Ok(&self.require_directory()?.backing)
    }

    pub fn parity(&self) -> Result<&Arc<Parity>> {
        Ok(&self.require_directory()?.parity)
    }

    /// A backing file, under the store's parity.
    pub fn disk(&self, file: std::fs::File) -> Disk {
        match &self.directory {
            Some(directory) => directory.parity.disk(file),
            None => Disk::new(file),
        }
    }

    /// Brings the parity up to date, and writes the repairs that are due. Afterwards nothing can be had
    /// from it that the store had lost before. Programs may use the store meanwhile.
    pub fn update_parity(&self) -> Result<Updated> {
        let directory = self.written_directory().ok_or(rustix::io::Errno::ROFS)?;
        directory.parity.update(&*self.records)
    }

    /// Whether one of a file's links is its offer or its pin.
    pub fn is_linked(&self, commit: Commit, stat: &Stat) -> Result<bool> {
        match (&self.directory, commit.number) {
            (Some(directory), Some(number)) => directory.pins.is_linked(number, stat),
            _ => Ok(false),
        }
    }

    /// How many names the file with this `stat` has in the mount.
    pub fn count_names(&self, commit: Commit, stat: &Stat) -> Result<u32> {
        Ok((stat.st_nlink as u32).saturating_sub(self.is_linked(commit, stat)?.into()))
    }

    /// Comes before the entry `held` loses a name: a network filesystem may then refuse to open the
    /// file, or keep a name for it. [`Self::note_removed`] follows once the name has gone.
    pub fn begin_removal(&self, held: impl AsFd, stat: &Stat) -> Result<Removal> {
        if !crate::system::kind(stat).is_file() {
            return Ok(Removal::Name);
        }
        let disk = self.disk(crate::system::reopen(&held, OFlags::RDONLY)?);
        let roster = self.roster()?;
        let path = || roster.path_of(&held).map(|path| PathHash::of(&path));
        let removal = match Commit::read_if_known(&disk)? {
            None => Removal::UnreadableFile(path()),
            Some(commit) if self.count_names(commit, stat)? <= 1 => Removal::File(commit),
            Some(commit) => Removal::Link(commit, path()),
        };
        roster.begin_removal()?;
        Ok(removal)
    }

    pub fn note_removed(&self, removal: Removal) {
        let Some(directory) = &self.directory else { return };
        match removal {
            Removal::Name => {}
            Removal::File(commit) => directory.roster.note(Note::Removed(commit.stable_id())),
            Removal::Link(commit, path) => {
                directory.roster.note_unlinked(Some(commit.stable_id()), path);
            }
            Removal::UnreadableFile(path) => directory.roster.note_unlinked(None, path),
        }
    }

    /// The last name of a file is gone. Unless something draws on it, so is its space.
    pub fn withdraw(&self, commit: Commit) -> Result<()> {
        if let (Some(pins), Some(number)) = (self.writable_pins(), commit.number)
            && pins.withdraw(commit)?
        {
            self.dictionary.forget(number.into());
        }
        Ok(())
    }

    /// As [`Self::withdraw`], where the work is done and a failure only leaves space for `gc`.
    pub fn withdraw_or_warn(&self, commit: Commit) {
        if let Err(error) = self.withdraw(commit) {
            log::warn!("a removed file keeps its space until the next gc: {error}");
        }
    }

    pub(super) fn note_work(&self) {
        if !self.was_busy.load(Relaxed) {
            self.was_busy.store(true, Relaxed);
        }
    }

    /// Gives back nearly all memory, if nothing was read or written since the last call.
    pub fn rest(&self) {
        if !self.was_busy.load(Relaxed)
            && let Some(directory) = self.written_directory()
            && let Err(error) = directory.roster.checkpoint()
        {
            log::warn!("the list of files is behind: {error}");
        }
        if !self.was_busy.swap(false, Relaxed) && self.dictionary.unload() {
            self.records.clear();
            if let Some(directory) = &self.directory {
                directory.parity.forget_proposals();
            }
            crate::system::trim_heap();
        }
    }

    /// Saves the dictionary, completes the parity, makes the store durable and lets the next writer in.
    pub fn stop(&self, in_order: bool) -> Result<()> {
        let Some(StoreDirectory { backing, parity, pins, roster }) = self.written_directory()
        else {
            return Ok(());
        };
        backing.announce_stop();
        self.dictionary.stop();
        // The parity's memory takes the place of these.
        self.dictionary.unload();
        self.records.clear();
        crate::system::trim_heap();
        parity.stop(&*self.records);
        let stopped = pins.stop().and_then(|()| roster.stop());
        backing.release(in_order && stopped.is_ok()).and(stopped)
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if let Some(directory) = &self.directory {
            directory.parity.abandon();
        }
    }
}
