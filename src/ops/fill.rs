//! Fills a directory with the entries of a tree, for `import` and `export`.
//!
//! Every step goes from an open directory to one name in it, and follows no link. So no entry can
//! lead outside, whatever the tree or the directory holds.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use super::entries::{Copied, Tally, Textless};
use super::observer::Observer;
use super::tree::{Entry, FileId, Overview, Selection, Text};
use crate::error::{At, Error, IfPresent, Result};
use crate::store::backing::durability::Durability;
use crate::store::backing::metadata;
use crate::store::budget::Budget;

/// The extended attributes of the directories that are being filled wait in memory.
const MOST_WAITING_XATTR_BYTES: usize = 4 << 20;

/// How entries are kept in the directory that is filled.
pub trait Destination {
    fn durability(&self) -> &Durability;

    /// The path that an error about `entry` names.
    fn blamed(&self, entry: &Entry) -> PathBuf;

    /// Holds an entry that is there.
    fn find(&self, directory: &OwnedFd, name: &OsStr) -> Result<OwnedFd>;

    /// Opens a directory to fill, and makes it if need be.
    fn enter(&self, parent: &OwnedFd, name: &OsStr) -> Result<OwnedFd>;

    fn put_file(&mut self, directory: &OwnedFd, entry: &Entry, text: &Text) -> Result<Copied>;

    fn put_textless(
        &mut self,
        directory: &OwnedFd,
        entry: &Entry,
        what: &Textless,
    ) -> Result<Copied>;
}

/// A directory that is being filled.
struct Level {
    directory: OwnedFd,
    entry: Entry<'static>,
}

pub struct Filler<'a, D> {
    destination: D,
    top: &'a OwnedFd,
    observer: &'a dyn Observer,
    levels: Vec<Level>,
    /// Where each file went that has more names.
    first_names: HashMap<FileId, PathBuf>,
    /// The memory left for those of packs and archives. A stranger's may name any number.
    room_for_names: usize,
    tally: Tally,
}

fn xattr_bytes(entry: &Entry) -> usize {
    entry.attributes.xattrs.iter().map(|(name, value)| 128 + name.len() + value.len()).sum()
}

impl<'a, D: Destination> Filler<'a, D> {
    /// `top` keeps its own mode and times.
    pub fn new(destination: D, top: &'a OwnedFd, observer: &'a dyn Observer) -> Self {
        destination.durability().note_changed(top);
        Self {
            destination,
            top,
            observer,
            levels: Vec::new(),
            first_names: HashMap::new(),
            room_for_names: 0,
            tally: Tally::default(),
        }
    }

    /// An entry that fails is reported, and the others go on.
    pub fn fill(
        mut self,
        selection: &Selection,
        overview: &Overview,
        budget: Budget,
    ) -> Result<Tally> {
        self.observer.expect(overview.bytes);
        self.room_for_names = budget.inodes;
        self.tally.foreign = selection.visit(overview, budget, self.observer, &mut |entry| {
            self.observer.advance(0)?;
            self.tally.survive(entry, self.observer)?.map_or(Ok(()), |entry| self.take(entry))
        })?;
        while !self.levels.is_empty() {
            self.leave()?;
        }
        Ok(self.tally)
    }

    fn take(&mut self, entry: Entry) -> Result<()> {
        let parent = entry.path.parent().unwrap_or(Path::new(""));
        while self.levels.last().is_some_and(|level| !parent.starts_with(&level.entry.path)) {
            self.leave()?;
        }
        // A directory that could not be made has been reported, and that covers what it holds.
        if self.levels.last().map_or(Path::new(""), |level| &level.entry.path) != parent {
            return Ok(());
        }
        let blamed = self.destination.blamed(&entry);
        let taken =
            if entry.attributes.kind().is_dir() { self.enter(entry) } else { self.put(entry) };
        self.tally.survive(taken.at(blamed), self.observer).map(drop)
    }

    fn enter(&mut self, mut entry: Entry) -> Result<()> {
        let waiting: usize = self.levels.iter().map(|level| xattr_bytes(&level.entry)).sum();
        if waiting > MOST_WAITING_XATTR_BYTES {
            return Err(Error::unsupported(
                "the directories above it have too many extended attributes",
            ));
        }
        let parent = self.levels.last().map_or(self.top, |level| &level.directory);
        if entry.is_implied
            && let Some(old) = self.destination.find(parent, entry.name()).if_present()?
        {
            // A directory that is there keeps its owner and its mode.
            let modified = entry.attributes.modified;
            entry.attributes = metadata::read(&old, &rustix::fs::fstat(&old)?)?;
            entry.attributes.modified = modified;
        }
        let directory = self.destination.enter(parent, entry.name())?;
        self.levels.push(Level { directory, entry: entry.without_text() });
        Ok(())
    }

    /// A directory gets its mode and times last, once it is full.
    fn leave(&mut self) -> Result<()> {
        let Some(Level { directory, entry }) = self.levels.pop() else { return Ok(()) };
        let applied = metadata::apply(&entry.attributes, &entry.attributes.times(), &directory);
        self.destination.durability().note_changed(&directory);
        self.tally.survive(applied.at(self.destination.blamed(&entry)), self.observer).map(drop)
    }

    fn put(&mut self, entry: Entry) -> Result<()> {
        let directory = self.levels.last().map_or(self.top, |level| &level.directory);
        let first_name = entry.id.and_then(|id| self.first_names.get(&id));
        let copied = match (&entry.text, first_name) {
            (Some(text), Some(first_name)) => {
                self.observer.advance(text.source_size())?;
                let link = Textless::HardLink(self.hold(first_name)?);
                self.destination.put_textless(directory, &entry, &link)?
            }
            (Some(text), None) => {
                let copied = self.destination.put_file(directory, &entry, text)?;
                self.note_first_name(entry);
                copied
            }
            (None, _) => self.destination.put_textless(directory, &entry, &Textless::of(&entry))?,
        };
        self.tally.count(copied);
        Ok(())
    }

    fn note_first_name(&mut self, entry: Entry) {
        let Some(id) = entry.id else { return };
        if id.is_member {
            let needed = 160 + entry.path.as_os_str().len();
            if needed > self.room_for_names {
                let cause =
                    "its other names become copies, since the memory for hard links is used up";
                self.observer.report(&Error::unsupported(cause).at(entry.origin));
                self.tally.failed += 1;
                return;
            }
            self.room_for_names -= needed;
        }
        self.first_names.insert(id, entry.path);
    }

    fn hold(&self, path: &Path) -> Result<OwnedFd> {
        let mut held = self.top.try_clone()?;
        for name in path {
            held = self.destination.find(&held, name)?;
        }
        Ok(held)
    }
}
