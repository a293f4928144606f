//! Writes a store's plain tree back out, without FUSE. A file appears only once it is whole.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{Mode, OFlags, Stat};
use rustix::io::Errno;

use super::blocks::Text;
use super::entries::{self, Fate, Tally, Textless, inode};
use crate::error::{At, Error, ErrorKind, Result};
use crate::format::{Commit, Disk};
use crate::store::names::Meaning;
use crate::store::walk::{Item, Walk};
use crate::store::{Backing, Engine, Settings, StoredFile, Unfinished, Watch, metadata};
use crate::system;

/// What an export did.
#[derive(Default)]
pub struct Exported {
    pub tally: Tally,
    /// The backing paths of entries that folcafs did not put in the store, and so did not export.
    pub foreign: Vec<PathBuf>,
}

/// Exports the store at `path`, and returns once all is durable. With `force` it replaces files.
pub fn export(path: &Path, destination: &Path, force: bool, watch: &dyn Watch) -> Result<Exported> {
    Backing::require_store(path)?;
    let backing = Backing::open_to_read(path)?;
    let _no_writers = backing.exclude_writers().map_err(|error| {
        error.advise(ErrorKind::Busy, "unmount it first, or copy from the mount instead")
    })?;
    let top = open_destination(destination, &backing).at(destination)?;
    system::raise_file_limit();
    let engine = Engine::new(Some(backing), Settings::default())?;
    let backing = &engine.store()?.backing;
    watch.expect(logical_bytes(backing));
    let mut exporter =
        Exporter { engine: &engine, destination, top, force, watch, first_names: HashMap::new() };
    let exported = exporter.copy_all(Walk::new(backing))?;
    rustix::fs::syncfs(&exporter.top).at(destination)?;
    Ok(exported)
}

fn open_destination(path: &Path, backing: &Backing) -> Result<OwnedFd> {
    let absolute = std::path::absolute(path)?;
    let nearest = absolute.ancestors().find_map(|ancestor| ancestor.canonicalize().ok());
    if nearest.is_some_and(|nearest| nearest.starts_with(&backing.path)) {
        return Err(Error::usage("the destination must lie outside the backing directory"));
    }
    std::fs::create_dir_all(path)?;
    Ok(system::open_directory(rustix::fs::CWD, path.canonicalize()?)?)
}

/// What cannot be read here is reported when its turn comes.
fn logical_bytes(backing: &Backing) -> u64 {
    let sizes = Walk::new(backing).flatten().filter(Item::is_stored_file).filter_map(|item| {
        Some((inode(&item.stat().ok()?), Commit::read(&Disk::new(item.open().ok()?)).ok()?.size))
    });
    sizes.collect::<HashMap<_, _>>().values().fold(0, |sum, size| size.saturating_add(sum))
}

/// A directory of the destination that is being filled.
struct Level {
    directory: OwnedFd,
    original: (OwnedFd, Stat),
    path: PathBuf,
}

struct Exporter<'a> {
    engine: &'a Arc<Engine>,
    destination: &'a Path,
    top: OwnedFd,
    force: bool,
    watch: &'a dyn Watch,
    /// Where each file went that may have more names.
    first_names: HashMap<(u64, u64), PathBuf>,
}

impl Exporter<'_> {
    fn copy_all(&mut self, walk: Walk) -> Result<Exported> {
        let (mut exported, mut levels, watch) = (Exported::default(), Vec::new(), self.watch);
        let tally = &mut exported.tally;
        for item in walk {
            watch.advance(0)?;
            let Some(item) = tally.survive(item, watch)? else { continue };
            if item.is_foreign() {
                exported.foreign.push(item.stored_path);
                continue;
            }
            if item.meaning == Meaning::Nameless {
                let lost = Error::damaged("its long name is lost, so it goes by this one");
                tally.survive::<()>(Err(lost.at(&item.path)), watch)?;
            }
            let depth = item.path.components().count() - 1;
            self.leave(&mut levels, depth, tally)?;
            // A directory that could not be made has been reported, and that covers what it holds.
            if levels.len() < depth {
                continue;
            }
            let parent = levels.last().map_or(&self.top, |level: &Level| &level.directory);
            let target = self.destination.join(&item.path);
            if item.kind.is_dir() {
                let entered = self.enter(parent, &item).at(target);
                levels.extend(tally.survive(entered, watch)?);
            } else if let Some((fate, stat)) =
                tally.survive(self.copy(parent, &item).at(target), watch)?
            {
                tally.count(fate);
                if item.kind.is_file() && stat.st_nlink > 1 {
                    self.first_names.entry(inode(&stat)).or_insert(item.path);
                }
            }
        }
        self.leave(&mut levels, 0, tally)?;
        Ok(exported)
    }

    fn enter(&self, parent: &OwnedFd, item: &Item) -> Result<Level> {
        let name = item.path.file_name().unwrap_or_default();
        let store = rustix::fs::fstat(&self.engine.store()?.backing.root)?;
        let old = system::open_entry(parent, name).and_then(rustix::fs::fstat);
        if old.is_ok_and(|old| inode(&old) == inode(&store)) {
            return Err(Error::usage("this is the backing directory; export to another place"));
        }
        Ok(Level {
            original: (system::open_entry(&item.parent, &item.stored)?, item.stat()?),
            directory: entries::enter_directory(parent, name)?,
            path: self.destination.join(&item.path),
        })
    }

    /// Gives all but the first `kept` directories their modes and times.
    fn leave(&self, levels: &mut Vec<Level>, kept: usize, tally: &mut Tally) -> Result<()> {
        for level in levels.drain(kept.min(levels.len())..).rev() {
            let (held, stat) = level.original;
            tally
                .survive(metadata::copy(held, &stat, level.directory).at(level.path), self.watch)?;
        }
        Ok(())
    }

    fn copy(&self, parent: &OwnedFd, item: &Item) -> Result<(Fate, Stat)> {
        let (name, stat) = (item.path.file_name().unwrap_or_default(), item.stat()?);
        let old = match system::open_entry(parent, name) {
            Err(Errno::NOENT) => None,
            held => Some(held?),
        };
        let held = system::open_entry(&item.parent, &item.stored).at(&item.path)?;
        let target;
        let entry = match self.first_names.get(&inode(&stat)) {
            Some(first) => Textless::HardLink(system::open_entry(&self.top, first)?),
            None if item.kind.is_file() => {
                return Ok((self.copy_file(item, &stat, (parent, name), old.as_ref())?, stat));
            }
            None if item.kind.is_symlink() => {
                target = entries::link_target(held)?;
                Textless::Symlink(&stat, &target)
            }
            None => Textless::Special(&stat, held),
        };
        if let Some(old) = old {
            if entry.is(&old)? {
                return Ok((Fate::Present, stat));
            }
            entries::require_replaceable(&rustix::fs::fstat(old)?, self.force)?;
        }
        entry.make(parent, parent, name).map(|()| (Fate::Copied(0), stat))
    }

    /// Damage is reported by the path in the mount, and anything else by that of the copy.
    fn copy_file(
        &self,
        item: &Item,
        stat: &Stat,
        (parent, name): (&OwnedFd, &OsStr),
        old: Option<&OwnedFd>,
    ) -> Result<Fate> {
        let file = StoredFile::open(self.engine, item.open()?).at(&item.path)?;
        let (text, target) = (Text::Stored(&file), self.destination.join(&item.path));
        if let Some(old) = old {
            let old_stat = rustix::fs::fstat(old)?;
            if entries::looks_like(&old_stat, stat)
                && old_stat.st_size as u64 == file.size()
                && Text::Plain(&system::reopen(old, OFlags::RDONLY)?).digest(self.watch)?
                    == text.digest(self.watch).at(&item.path)?
            {
                return self.watch.advance(file.size()).map(|()| Fate::Present);
            }
            entries::require_replaceable(&old_stat, self.force)?;
        }
        let copy = Unfinished::new(parent, Mode::RUSR | Mode::WUSR)?;
        text.scan(self.watch, |offset, block| copy.file.write_all_at(block, offset).at(&target))
            .at(&item.path)?;
        copy.file.set_len(file.size())?;
        metadata::copy(file.disk().file(), stat, &copy.file)?;
        // New names share one sync at the end, but an old file gives way only to a durable one.
        if old.is_some() {
            copy.file.sync_all()?;
        }
        copy.finish(parent, name, old.is_some()).map(|()| Fate::Copied(file.size()))
    }
}
