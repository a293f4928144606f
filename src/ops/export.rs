//! Writes a store's plain tree back out, without FUSE. A file appears only once it is whole.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{Mode, OFlags, Stat, Timestamps};

use super::entries::{self, Copied, Tally, Textless};
use super::observer::Observer;
use super::text::Text;
use crate::error::{At, Error, ErrorKind, IfPresent, Result};
use crate::format::{Commit, Disk};
use crate::store::backing::durability::Durability;
use crate::store::backing::names::Meaning;
use crate::store::backing::walk::{Item, Walk};
use crate::store::backing::{TemporaryFile, metadata};
use crate::store::{Backing, Engine, Settings, StoredFile};
use crate::system::{self, inode};

/// What an export did.
#[derive(Default)]
pub struct Exported {
    pub tally: Tally,
    /// The backing paths of entries that folcafs did not put in the store, and so did not export.
    pub foreign: Vec<PathBuf>,
}

/// Exports the store at `path`, and returns once all is durable. With `force` it replaces files.
pub fn export(
    path: &Path,
    destination: &Path,
    force: bool,
    observer: &dyn Observer,
) -> Result<Exported> {
    Backing::require_store(path)?;
    let backing = Backing::open_to_read(path)?;
    let _no_writers = backing.exclude_writers().map_err(|error| {
        error.advise(ErrorKind::Busy, "unmount it first, or copy from the mount instead")
    })?;
    let top = open_destination(destination, &backing).at(destination)?;
    system::raise_file_limit();
    let engine = Engine::new(Some(backing), Settings::default())?;
    let backing = engine.backing()?;
    observer.expect(logical_bytes(backing));
    let durability = Durability::new(&top).at(destination)?;
    durability.note_changed(&top);
    let mut exporter = Exporter {
        engine: &engine,
        destination,
        top,
        durability,
        force,
        observer,
        first_names: HashMap::new(),
    };
    let parity = engine.parity()?.clone();
    let walk = Walk::new(backing).amending(move |directory, entry| parity.name(directory, entry));
    let exported = exporter.copy_all(walk)?;
    exporter.durability.sync_all().at(destination)?;
    Ok(exported)
}

fn open_destination(path: &Path, backing: &Backing) -> Result<OwnedFd> {
    let absolute = std::path::absolute(path)?;
    let nearest = absolute
        .ancestors()
        .find_map(|ancestor| ancestor.canonicalize().if_present().transpose())
        .transpose()?;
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
    durability: Durability,
    force: bool,
    observer: &'a dyn Observer,
    /// Where each file went that may have more names.
    first_names: HashMap<(u64, u64), PathBuf>,
}

impl Exporter<'_> {
    fn copy_all(&mut self, walk: Walk) -> Result<Exported> {
        let (mut exported, mut levels, observer) = (Exported::default(), Vec::new(), self.observer);
        let tally = &mut exported.tally;
        for item in walk {
            observer.advance(0)?;
            let Some(item) = tally.survive(item, observer)? else { continue };
            if item.is_foreign() {
                exported.foreign.push(item.stored_path);
                continue;
            }
            if item.meaning == Meaning::Nameless {
                let lost = Error::damaged("its long name is lost, so it goes by this one");
                tally.survive::<()>(Err(lost.at(&item.path)), observer)?;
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
                levels.extend(tally.survive(entered, observer)?);
            } else if let Some((copied, stat)) =
                tally.survive(self.copy(parent, &item).at(target), observer)?
            {
                tally.count(copied);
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
        let store = rustix::fs::fstat(&self.engine.backing()?.root)?;
        let old = system::open_entry(parent, name).and_then(rustix::fs::fstat).if_present()?;
        if old.is_some_and(|old| inode(&old) == inode(&store)) {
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
            let copied = metadata::copy(held, &stat, &metadata::times(&stat), &level.directory);
            self.durability.note_changed(&level.directory);
            tally.survive(copied.at(level.path), self.observer)?;
        }
        Ok(())
    }

    fn copy(&self, parent: &OwnedFd, item: &Item) -> Result<(Copied, Stat)> {
        let (name, stat) = (item.path.file_name().unwrap_or_default(), item.stat()?);
        let old = system::open_entry(parent, name).if_present()?;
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
                return Ok((Copied::Earlier, stat));
            }
            entries::require_replaceable(&rustix::fs::fstat(old)?, self.force)?;
        }
        entry.make(parent, parent, name).map(|()| (Copied::Now(0), stat))
    }

    /// Damage is reported by the path in the mount, and anything else by that of the copy.
    fn copy_file(
        &self,
        item: &Item,
        stat: &Stat,
        (parent, name): (&OwnedFd, &OsStr),
        old: Option<&OwnedFd>,
    ) -> Result<Copied> {
        let file = StoredFile::open(self.engine, item.open()?).at(&item.path)?;
        let (text, target) = (Text::Stored(&file), self.destination.join(&item.path));
        let modified = file.commit().modified;
        if let Some(old) = old {
            let old_stat = rustix::fs::fstat(old)?;
            if system::kind(&old_stat).is_file()
                && entries::is_same_time(entries::modified(&old_stat), modified)
                && old_stat.st_size as u64 == file.size()
                && Text::Plain(&system::reopen(old, OFlags::RDONLY)?).digest(self.observer)?
                    == text.digest(self.observer).at(&item.path)?
            {
                return self.observer.advance(file.size()).map(|()| Copied::Earlier);
            }
            entries::require_replaceable(&old_stat, self.force)?;
        }
        let copy = TemporaryFile::new(parent, Mode::RUSR | Mode::WUSR)?;
        text.scan(self.observer, |offset, block| copy.file.write_all_at(block, offset).at(&target))
            .at(&item.path)?;
        copy.file.set_len(file.size())?;
        let times = Timestamps { last_modification: modified, ..metadata::times(stat) };
        system::check_close(&copy.file)?;
        metadata::copy(file.disk().file(), stat, &times, &copy.file)?;
        // On a local disk new names share one sync at the end, but an old file gives way only to a durable one.
        let (is_remote, written) = (!system::is_local(&copy.file)?, copy.file.try_clone()?);
        if old.is_some() || is_remote {
            written.sync_all()?;
        }
        copy.finish(parent, name, old.is_some())?;
        if is_remote {
            written.sync_all()?;
        }
        Ok(Copied::Now(file.size()))
    }
}
