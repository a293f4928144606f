//! Writes the plain tree of a store or a pack back out, without FUSE. A file appears only once it
//! is whole.

use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};

use super::entries::{self, Copied, Tally, Textless};
use super::fill::{Destination, Filler};
use super::observer::Observer;
use super::tree::{Entry, Selection, Text, is_in_store};
use crate::error::{At, Error, ErrorKind, IfPresent, Result};
use crate::format::Attributes;
use crate::store::backing::durability::Durability;
use crate::store::backing::{TemporaryFile, metadata};
use crate::store::budget::Budget;
use crate::store::pack::PackPath;
use crate::store::{Backing, Settings};
use crate::system::{self, inode};

/// What to write out, and how.
pub struct Export<'a> {
    /// A store, a pack or a path in a pack.
    pub source: &'a Path,
    pub destination: &'a Path,
    /// Files that are there already are replaced.
    pub force: bool,
}

impl Export<'_> {
    /// Returns once all is durable.
    pub fn run(&self, settings: &Settings, observer: &dyn Observer) -> Result<Tally> {
        let backing = self.open_store()?;
        let _no_writers =
            backing.as_ref().map(Backing::exclude_writers).transpose().map_err(|error| {
                error.advise(ErrorKind::Busy, "unmount it first, or copy from the mount instead")
            })?;
        system::raise_file_limit();
        let sources = &[self.source.to_owned()];
        let selection = Selection { sources, takes_contents: true, ..Selection::default() };
        let budget = Budget::new(settings)?;
        let mut overview = selection.look(budget, observer)?;
        // A source that cannot be read makes no destination.
        if overview.entries == 0
            && let Some(failure) = overview.failure.take()
        {
            return Err(failure);
        }
        let top = open_destination(self.destination, backing.as_ref()).at(self.destination)?;
        let durability = Durability::new(&top).at(self.destination)?;
        let source = match PackPath::of(self.source)? {
            Some(path) if crate::url::is_url(&path.pack) => None,
            Some(path) => Some(rustix::fs::stat(&path.pack)?),
            None => Some(rustix::fs::stat(self.source)?),
        };
        let exporter = Exporter {
            request: self,
            source: source.as_ref().map(inode),
            durability: &durability,
            observer,
        };
        let tally = Filler::new(exporter, &top, observer).fill(&selection, &overview, budget)?;
        durability.sync_all().at(self.destination)?;
        Ok(tally)
    }

    /// Gives `None` for a pack.
    fn open_store(&self) -> Result<Option<Backing>> {
        if PackPath::of(self.source)?.is_some() {
            return Ok(None);
        }
        Backing::require_store(self.source)?;
        if !is_in_store(self.source)? {
            let cause = "not a backing directory: its .folcafs is empty";
            return Err(Error::new(ErrorKind::Io, cause).at(self.source));
        }
        Backing::open_to_read(self.source).map(Some)
    }
}

fn open_destination(path: &Path, backing: Option<&Backing>) -> Result<OwnedFd> {
    let absolute = std::path::absolute(path)?;
    let nearest = absolute
        .ancestors()
        .find_map(|ancestor| ancestor.canonicalize().if_present().transpose())
        .transpose()?;
    if nearest.zip(backing).is_some_and(|(nearest, backing)| nearest.starts_with(&backing.path)) {
        return Err(Error::usage("the destination must lie outside the backing directory"));
    }
    std::fs::create_dir_all(path)?;
    Ok(system::open_directory(rustix::fs::CWD, path.canonicalize()?)?)
}

struct Exporter<'a> {
    request: &'a Export<'a>,
    /// The inode of the backing directory or the pack that is read.
    source: Option<(u64, u64)>,
    durability: &'a Durability,
    observer: &'a dyn Observer,
}

impl Destination for Exporter<'_> {
    fn durability(&self) -> &Durability {
        self.durability
    }

    fn blamed(&self, entry: &Entry) -> PathBuf {
        self.request.destination.join(&entry.path)
    }

    fn find(&self, directory: &OwnedFd, name: &OsStr) -> Result<OwnedFd> {
        Ok(system::open_entry(directory, name)?)
    }

    fn enter(&self, parent: &OwnedFd, name: &OsStr) -> Result<OwnedFd> {
        let old = system::open_entry(parent, name).and_then(rustix::fs::fstat).if_present()?;
        if old.is_some_and(|old| Some(inode(&old)) == self.source) {
            return Err(Error::usage("this is the backing directory; export to another place"));
        }
        let entered = entries::enter_directory(parent, name)?;
        self.durability.note_filesystem(&entered)?;
        Ok(entered)
    }

    /// Damage is reported by the path of the source, and anything else by that of the copy.
    fn put_file(&mut self, directory: &OwnedFd, entry: &Entry, text: &Text) -> Result<Copied> {
        let old = system::open_entry(directory, entry.name()).if_present()?;
        if let Some(old) = &old {
            if self.is_there(old, entry, text)? {
                return self.observer.advance(text.source_size()).map(|()| Copied::Earlier);
            }
            self.require_replaceable(old)?;
        }
        let copy = TemporaryFile::new(directory, Mode::RUSR | Mode::WUSR)?;
        let target = self.blamed(entry);
        let write = |offset, block: &[u8]| copy.file.write_all_at(block, offset).at(&target);
        let size = text.scan(self.observer, write).at(&entry.origin)?;
        copy.file.set_len(size)?;
        system::check_close(&copy.file)?;
        metadata::apply(&entry.attributes, &entry.attributes.times(), &copy.file)?;
        // On a local disk new names share one sync at the end, but an old file gives way only to a durable one.
        let is_remote = !system::is_local(&copy.file)?;
        let written = copy.file.try_clone()?;
        if old.is_some() || is_remote {
            written.sync_all()?;
        }
        copy.finish(directory, entry.name(), old.is_some())?;
        if is_remote {
            written.sync_all()?;
        }
        Ok(Copied::Now(size))
    }

    fn put_textless(
        &mut self,
        directory: &OwnedFd,
        entry: &Entry,
        what: &Textless,
    ) -> Result<Copied> {
        if let Some(old) = system::open_entry(directory, entry.name()).if_present()? {
            if what.is(&old)? {
                return Ok(Copied::Earlier);
            }
            self.require_replaceable(&old)?;
        }
        what.make(directory, directory, entry.name()).map(|()| Copied::Now(0))
    }
}

impl Exporter<'_> {
    fn require_replaceable(&self, old: &OwnedFd) -> Result<()> {
        let old = rustix::fs::fstat(old)?;
        if Some(inode(&old)) == self.source {
            return Err(Error::usage(
                "this is the pack that is being read; export to another place",
            ));
        }
        entries::require_replaceable(&old, self.request.force)
    }

    /// Whether `old` has the time and the text of `entry`.
    fn is_there(&self, old: &OwnedFd, entry: &Entry, text: &Text) -> Result<bool> {
        let stat = rustix::fs::fstat(old)?;
        let looks_alike = system::kind(&stat).is_file()
            && entries::is_same_time(Attributes::of(&stat).modified, entry.attributes.modified)
            && stat.st_size as u64 == text.source_size()
            && (!self.request.force || stat.st_mode == entry.attributes.mode);
        if !looks_alike {
            return Ok(false);
        }
        let found = Text::plain(system::reopen(old, OFlags::RDONLY)?)?.digest(self.observer)?;
        Ok(found == text.digest(self.observer).at(&entry.origin)?)
    }
}
