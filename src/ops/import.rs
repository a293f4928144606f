//! Copies files, trees, packs and other stores into a store, without FUSE.
//!
//! A file gets its name only after it has been read back and found right. So an import can stop
//! anywhere, and the next one skips what is there.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{Mode, OFlags};
use twox_hash::XxHash3_64;

use super::census::{Census, IMPORT};
use super::entries::{self, Copied, Tally, Textless};
use super::fill::{Destination, Filler};
use super::observer::Observer;
use super::stats::{Unsaved, UnsavedFile};
use super::tree::{Entry, Readers, Selection, Text};
use super::unpack::Unpacking;
use crate::error::{At, Error, ErrorKind, IfPresent, IfSound, Result};
use crate::store::backing::durability::Durability;
use crate::store::backing::metadata;
use crate::store::backing::names::{self, Found};
use crate::store::budget::Budget;
use crate::store::{Backing, Engine, NewFile, Settings, StoredFile, Window};
use crate::system::{self, inode, kind};

/// What to copy, and how.
pub struct Import<'a> {
    pub sources: &'a [PathBuf],
    pub unpacking: Unpacking,
    /// Files that are there already are replaced.
    pub force: bool,
}

/// What an import did.
#[derive(Default)]
pub struct Imported {
    pub tally: Tally,
    pub unsaved: Unsaved,
}

impl Import<'_> {
    /// Returns once all is durable.
    pub fn run(
        &self,
        path: &Path,
        mut settings: Settings,
        observer: &dyn Observer,
    ) -> Result<Imported> {
        let reader = Backing::open_to_read(path)?;
        let selection = Selection {
            sources: self.sources,
            unpacking: self.unpacking,
            takes_contents: false,
            destination: Some(&reader.path),
            left_out: &[inode(&rustix::fs::fstat(&reader.root)?)],
        };
        system::raise_file_limit();
        let mut overview = selection.look(Budget::new(&settings)?, observer)?;
        if settings.parity != Some(0) {
            let census = Census::of(path, observer)?.with_names(overview.entries);
            overview.parity_bytes = census.lists(&IMPORT, &settings, observer).at(path)?;
        }
        let budget = overview.divide_memory(&mut settings)?;
        // A mistyped command must not make a store of its last argument.
        if overview.entries == 0 {
            let mut tally = Tally::default();
            for listed in selection.list(Readers::within(budget)) {
                tally.survive(listed.and(Err::<(), _>(super::tree::changed())), observer)?;
            }
            return Ok(Imported { tally, unsaved: Unsaved::default() });
        }
        let backing = crate::store::open_to_write(path).map_err(|error| {
            error.advise(ErrorKind::Busy, "if it is mounted, copy through the mount instead")
        })?;
        let engine = Engine::build(Some(backing), budget, settings, false).at(path)?;
        let backing = engine.backing()?;
        let may_clash = self.sources.len() > 1 || self.unpacking != Unpacking::Nothing;
        let mut unsaved = Unsaved::default();
        let importer = Importer {
            engine: &engine,
            backing,
            observer,
            force: self.force,
            claimed: may_clash.then(HashSet::new),
            unsaved: &mut unsaved,
        };
        let filled =
            Filler::new(importer, &backing.root, observer).fill(&selection, &overview, budget);
        engine.stop(true).and(filled).map(|tally| Imported { tally, unsaved })
    }
}

struct Importer<'a> {
    engine: &'a Arc<Engine>,
    backing: &'a Backing,
    observer: &'a dyn Observer,
    force: bool,
    /// Hashes of the paths of this import's files, which not even `force` replaces. It is kept only
    /// if two entries can have one path.
    claimed: Option<HashSet<u64>>,
    unsaved: &'a mut Unsaved,
}

fn claim_of(entry: &Entry) -> u64 {
    XxHash3_64::oneshot(entry.path.as_os_str().as_encoded_bytes())
}

impl Destination for Importer<'_> {
    fn durability(&self) -> &Durability {
        &self.backing.durability
    }

    fn blamed(&self, entry: &Entry) -> PathBuf {
        entry.origin.clone()
    }

    fn find(&self, directory: &OwnedFd, name: &OsStr) -> Result<OwnedFd> {
        Ok(names::find(directory, name)?.held)
    }

    fn enter(&self, parent: &OwnedFd, name: &OsStr) -> Result<OwnedFd> {
        if names::find(parent, name).if_present()?.is_some_and(|old| !kind(&old.stat).is_dir()) {
            return Err(entries::not_a_directory());
        }
        let stored = names::prepare(parent, name, true)?;
        entries::enter_directory(parent, &stored).inspect_err(|_| names::tidy(parent, &stored))
    }

    fn put_file(&mut self, directory: &OwnedFd, entry: &Entry, text: &Text) -> Result<Copied> {
        let old = names::find(directory, entry.name()).if_present()?;
        if old.as_ref().map_or(Ok(false), |old| self.is_there(old, entry, text))? {
            self.observer.advance(text.source_size())?;
            return Ok(self.claim(entry, Copied::Earlier));
        }
        let write = || self.write_file(directory, entry, text, old.is_some());
        let (size, unsaved) = self.replacing(entry, old.as_ref(), write)?;
        self.unsaved.add(unsaved);
        Ok(self.claim(entry, Copied::Now(size)))
    }

    fn put_textless(
        &mut self,
        directory: &OwnedFd,
        entry: &Entry,
        what: &Textless,
    ) -> Result<Copied> {
        let old = names::find(directory, entry.name()).if_present()?;
        if old.as_ref().map_or(Ok(false), |old| what.is(&old.held))? {
            return Ok(self.claim(entry, Copied::Earlier));
        }
        self.replacing(entry, old.as_ref(), || {
            let stored = names::prepare(directory, entry.name(), false)?;
            let made = what.make(&self.backing.home()?, directory, &stored);
            names::tidy(directory, &stored);
            made
        })?;
        Ok(self.claim(entry, Copied::Now(0)))
    }
}

impl Importer<'_> {
    fn claim(&mut self, entry: &Entry, copied: Copied) -> Copied {
        if let Some(claimed) = &mut self.claimed {
            claimed.insert(claim_of(entry));
        }
        copied
    }

    /// Runs `make`, if `entry` may take the place of `old`, and then frees that.
    fn replacing<T>(
        &self,
        entry: &Entry,
        old: Option<&Found>,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if self.claimed.as_ref().is_some_and(|claimed| claimed.contains(&claim_of(entry))) {
            return Err(Error::new(ErrorKind::Io, "another source has taken that name already"));
        }
        self.engine.roster()?.begin_change()?;
        let Some(old) = old else { return make() };
        entries::require_replaceable(&old.stat, self.force)?;
        let removal = self.engine.begin_removal(&old.held, &old.stat)?;
        let made = make()?;
        self.engine.note_removed(removal);
        if let Some(commit) = removal.last_name() {
            self.engine.withdraw_or_warn(commit);
        }
        Ok(made)
    }

    /// Whether `old` has the time and the text of `entry`.
    fn is_there(&self, old: &Found, entry: &Entry, text: &Text) -> Result<bool> {
        // Comparing would use up a text that may then have to be written.
        if !kind(&old.stat).is_file() || (self.force && !text.can_be_read_twice()) {
            return Ok(false);
        }
        if self.force && old.stat.st_mode != entry.attributes.mode {
            return Ok(false);
        }
        let file = system::reopen(&old.held, OFlags::RDONLY)?;
        let Some(stored) = StoredFile::open(self.engine, file).if_sound()? else {
            return Ok(false);
        };
        if !entries::is_same_time(stored.next_commit().modified, entry.attributes.modified) {
            return Ok(false);
        }
        let found = Text::Stored(Window::whole(stored.clone())).digest(self.observer).if_sound()?;
        if found != Some(text.digest(self.observer)?) {
            return Ok(false);
        }
        // The run that wrote it may have been stopped before it was durable.
        if !self.backing.durability.is_local() {
            stored.disk().sync()?;
        }
        Ok(true)
    }

    /// A crash before the last step leaves no name. Gives the size, and the file if it saved nothing.
    fn write_file(
        &self,
        directory: &OwnedFd,
        entry: &Entry,
        text: &Text,
        replaces: bool,
    ) -> Result<(u64, Option<UnsavedFile>)> {
        let attributes = &entry.attributes;
        let new = NewFile::new(self.engine, Mode::RUSR | Mode::WUSR)?;
        let disk = new.file.disk();
        // The owner decides which files this one may draw on.
        metadata::set_owner(attributes, disk.file())?;
        let digest = text
            .scan_and_digest(self.observer, |offset, block| new.file.write(Some(offset), block))?;
        new.file.truncate(digest.size)?;
        new.file.set_modified(attributes.modified)?;
        // New names share one sync at the end, but an old file gives way only to a durable one.
        if replaces {
            new.file.sync()?;
        }
        // Opened anew, so that its header, index and segments all come from the disk.
        let stored = Window::whole(StoredFile::open(self.engine, disk.file().try_clone()?)?);
        let unsaved = UnsavedFile::find(&stored)?;
        if Text::Stored(stored).digest(self.observer)? != digest {
            return Err(Error::damaged("its stored copy reads back differently"));
        }
        metadata::apply(attributes, &metadata::only_access_time(attributes.accessed), disk.file())?;
        new.name(directory, entry.name(), replaces)?;
        Ok((digest.size, unsaved))
    }
}
