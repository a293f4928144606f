//! Copies files and trees into a store, without FUSE.
//!
//! A file gets its name only after it has been read back and found right. So an import can stop
//! anywhere, and the next one skips what is there.

mod sources;

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{Mode, OFlags, Stat};
use rustix::io::Errno;
use twox_hash::XxHash3_64;

use self::sources::{Source, Sources, changed};
use super::entries::{self, Copied, Tally, Textless};
use super::observer::Observer;
use super::text::{Digest, Text};
use super::unpack::{self, Packing};
use crate::error::{At, Error, ErrorKind, IfPresent, IfSound, Result};

use crate::store::backing::metadata;
use crate::store::backing::names::{self, Found};
use crate::store::budget::Budget;
use crate::store::{Backing, Engine, Gzip, NewFile, Settings, StoredFile};
use crate::system::{self, inode, kind};

/// The window of `zstd -19`. It fits in the memory that a mount has for the kernel's requests.
const FREE_WINDOW: u64 = 8 << 20;

/// What to copy, and how.
pub struct Import<'a> {
    pub sources: &'a [PathBuf],
    /// Compressed files go in as their content.
    pub decompress: bool,
    /// Files that are there already are replaced.
    pub force: bool,
}

/// What an import did.
#[derive(Default)]
pub struct Imported {
    pub tally: Tally,
    /// Compressed files that went in as they are, and so share nothing.
    pub left_packed: u64,
}

/// What is learned of the sources before the work starts. Those that fail are reported in their turn.
#[derive(Default)]
struct Overview {
    has_any: bool,
    bytes: u64,
    /// The most memory that unpacking one of them takes.
    window: u64,
    /// The inodes of those that lose their suffix.
    unpacked: HashSet<(u64, u64)>,
}

impl Import<'_> {
    fn measure(&self, backing: &Backing) -> Result<Overview> {
        let (mut overview, mut linked) = (Overview::default(), HashSet::new());
        for source in Sources::new(self.sources, backing)?.flatten() {
            overview.has_any = true;
            let Source { stat, path, .. } = &source;
            if !kind(stat).is_file() {
                continue;
            }
            if stat.st_nlink == 1 || linked.insert(inode(stat)) {
                overview.bytes = overview.bytes.saturating_add(stat.st_size as u64);
            }
            if let Some(packing) = self.packing(path) {
                overview.unpacked.insert(inode(stat));
                let window = source
                    .open(OFlags::RDONLY)
                    .and_then(|(file, _)| unpack::window_bytes(&file.into(), packing));
                overview.window = window.into_iter().fold(overview.window, u64::max);
            }
        }
        Ok(overview)
    }

    /// Returns once all is durable.
    pub fn run(
        &self,
        path: &Path,
        mut settings: Settings,
        observer: &dyn Observer,
    ) -> Result<Imported> {
        let (reader, mut imported) = (Backing::open_to_read(path)?, Imported::default());
        let overview = self.measure(&reader)?;
        // A mistyped command must not make a store of its last argument.
        if !overview.has_any && Sources::new(self.sources, &reader)?.all(|source| source.is_err()) {
            for source in Sources::new(self.sources, &reader)? {
                imported.tally.survive(source.and(Err::<(), _>(changed())), observer)?;
            }
            return Ok(imported);
        }
        let reserved =
            overview.window.saturating_sub(FREE_WINDOW).min(Budget::spare_memory(&settings));
        settings.memory -= reserved;
        let backing = Backing::open_to_write(path).map_err(|error| {
            error.advise(ErrorKind::Busy, "if it is mounted, copy through the mount instead")
        })?;
        system::raise_file_limit();
        let engine = Engine::new(Some(backing), settings).at(path)?;
        observer.expect(overview.bytes);
        let mut importer = Importer {
            request: self,
            engine: &engine,
            backing: engine.backing()?,
            observer,
            window: FREE_WINDOW + reserved,
            unpacked: overview.unpacked,
            first_names: HashMap::new(),
            claimed: HashSet::new(),
        };
        let copied = importer.copy_all(&mut imported);
        engine.stop(true).and(copied).map(|()| imported)
    }

    fn packing(&self, path: &Path) -> Option<Packing> {
        Packing::of(path).filter(|_| self.decompress)
    }
}

/// A directory of the store that is being filled.
struct Level {
    directory: OwnedFd,
    stored_path: PathBuf,
    /// `None` for the top, which keeps its own mode and times.
    source: Option<Source>,
}

struct Importer<'a> {
    request: &'a Import<'a>,
    engine: &'a Arc<Engine>,
    backing: &'a Backing,
    observer: &'a dyn Observer,
    /// The most memory that unpacking may take.
    window: u64,
    /// The inodes of the sources that lose their suffix.
    unpacked: HashSet<(u64, u64)>,
    /// The backing path of each source that has more names.
    first_names: HashMap<((u64, u64), Option<Packing>), PathBuf>,
    /// Hashes of the backing paths of this import's files, which not even `force` replaces.
    claimed: HashSet<u64>,
}

impl Importer<'_> {
    fn copy_all(&mut self, imported: &mut Imported) -> Result<()> {
        let (observer, tally) = (self.observer, &mut imported.tally);
        let directory = self.backing.root.try_clone()?;
        let mut levels = vec![Level { directory, stored_path: PathBuf::new(), source: None }];
        self.backing.durability.note_changed(&self.backing.root);
        for source in Sources::new(self.request.sources, self.backing)? {
            observer.advance(0)?;
            let Some(source) = &tally.survive(source, observer)? else {
                continue;
            };
            self.leave(&mut levels, source.depth + 1, tally)?;
            // A directory that could not be made has been reported, and that covers what it holds.
            let Some(level) = levels.get(source.depth) else { continue };
            if kind(&source.stat).is_dir() {
                let entered = enter(level, source).at(&source.path);
                levels.extend(tally.survive(entered, observer)?);
            } else if let Some(copied) =
                tally.survive(self.copy(level, source).at(&source.path), observer)?
            {
                tally.count(copied);
                let is_rebuilt = |packing| {
                    (packing, self.engine.settings.gzip) == (Packing::Gzip, Gzip::Rebuild)
                };
                let is_packed = kind(&source.stat).is_file()
                    && Packing::of(&source.path).is_some_and(|packing| !is_rebuilt(packing));
                imported.left_packed += u64::from(is_packed && !self.request.decompress);
            }
        }
        self.leave(&mut levels, 1, tally)
    }

    /// Gives all but the first `kept` directories their modes and times.
    fn leave(&self, levels: &mut Vec<Level>, kept: usize, tally: &mut Tally) -> Result<()> {
        for Level { directory, source, .. } in levels.drain(kept.min(levels.len())..).rev() {
            let Some(source) = source else { continue };
            let original = source.open(OFlags::PATH);
            let copied = original.and_then(|(held, _)| {
                metadata::copy(held, &source.stat, &metadata::times(&source.stat), &directory)
            });
            self.backing.durability.note_changed(&directory);
            tally.survive(copied.at(&source.path), self.observer)?;
        }
        Ok(())
    }

    fn copy(&mut self, level: &Level, source: &Source) -> Result<Copied> {
        let (is_file, is_link) = (kind(&source.stat).is_file(), kind(&source.stat).is_symlink());
        let (held, stat) = source.open(if is_file { OFlags::RDONLY } else { OFlags::PATH })?;
        let mut target = if is_link { entries::link_target(&held)? } else { PathBuf::new() };
        // A link follows its file when that loses its suffix.
        let follows = is_link
            && target.is_relative()
            && !self.unpacked.is_empty()
            && match rustix::fs::stat(&source.path) {
                Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP | Errno::NAMETOOLONG) => false,
                to => self.unpacked.contains(&inode(&to?)),
            };
        if follows && Packing::of(&target).is_some() {
            target.set_extension("");
        }
        let packing = self.request.packing(&source.path).filter(|_| is_file || follows);
        let name = packing.and(source.path.file_stem()).unwrap_or(&source.name);
        let stored_path = level.stored_path.join(names::stored(name, false));
        let old = names::find(&level.directory, name).if_present()?;
        let claim = XxHash3_64::oneshot(stored_path.as_os_str().as_encoded_bytes());
        let place = Place {
            directory: &level.directory,
            name,
            old: old.as_ref(),
            is_claimed: self.claimed.contains(&claim),
        };
        let replaced = old
            .as_ref()
            .map_or(Ok(None), |old| self.engine.commit_if_last_name(&old.held, &old.stat))?;
        let key = (inode(&stat), packing);
        let copied = match self.first_names.get(&key) {
            Some(first) => {
                let (parent, first) = self.backing.open_parent(first)?;
                self.make(&place, &Textless::HardLink(system::open_entry(parent, first)?))
            }
            None if is_file => self.copy_file(&place, &held.into(), &stat, packing),
            None if is_link => self.make(&place, &Textless::Symlink(&stat, &target)),
            None => self.make(&place, &Textless::Special(&stat, held)),
        }?;
        if let (Copied::Now(_), Some(commit)) = (copied, replaced) {
            self.engine.withdraw_or_warn(commit);
        }
        if is_file && stat.st_nlink > 1 {
            self.first_names.entry(key).or_insert_with(|| stored_path.clone());
        }
        self.claimed.insert(claim);
        Ok(copied)
    }

    fn require_free(&self, place: &Place) -> Result<()> {
        if place.is_claimed {
            return Err(Error::new(ErrorKind::Io, "another source has taken that name already"));
        }
        place.old.map_or(Ok(()), |old| entries::require_replaceable(&old.stat, self.request.force))
    }

    fn make(&self, place: &Place, entry: &Textless) -> Result<Copied> {
        if place.old.map_or(Ok(false), |old| entry.is(&old.held))? {
            return Ok(Copied::Earlier);
        }
        self.require_free(place)?;
        let stored = names::prepare(place.directory, place.name, false)?;
        let made = entry.make(&self.backing.home()?, place.directory, &stored);
        names::tidy(place.directory, &stored);
        made.map(|()| Copied::Now(0))
    }

    fn copy_file(
        &self,
        place: &Place,
        file: &File,
        stat: &Stat,
        packing: Option<Packing>,
    ) -> Result<Copied> {
        let text =
            packing.map_or(Text::Plain(file), |packing| Text::Packed(file, packing, self.window));
        let modified = entries::modified(stat);
        if let Some(old) = place.old.filter(|old| kind(&old.stat).is_file())
            && let Some(stored) =
                StoredFile::open(self.engine, system::reopen(&old.held, OFlags::RDONLY)?)
                    .if_sound()?
            && entries::is_same_time(stored.commit().modified, modified)
            && Text::Stored(&stored).digest(self.observer).if_sound()?
                == Some(text.digest(self.observer)?)
        {
            // The run that wrote it may have been stopped before it was durable.
            if !self.backing.durability.is_local() {
                stored.disk().sync()?;
            }
            return self.observer.advance(stat.st_size as u64).map(|()| Copied::Earlier);
        }
        self.require_free(place)?;
        let new_file = NewFile::new(self.engine, Mode::RUSR | Mode::WUSR)?;
        let (new, disk) = (&new_file.file, new_file.file.disk());
        let backing_file = disk.file();
        // The owner decides which files this one may draw on.
        metadata::copy_owner(stat, backing_file)?;
        let digest = text.scan(self.observer, |offset, block| new.write(Some(offset), block))?;
        new.truncate(digest.size)?;
        new.set_modified(modified)?;
        // New names share one sync at the end, but an old file gives way only to a durable one.
        if place.old.is_some() {
            new.sync()?;
        }
        let now = rustix::fs::fstat(file)?;
        if entries::modified(&now) != modified || now.st_size != stat.st_size {
            return Err(changed());
        }
        if self.read_back(backing_file.try_clone()?)? != digest {
            return Err(Error::damaged("its stored copy reads back differently"));
        }
        metadata::copy(file, stat, &metadata::access_time(stat), backing_file)?;
        new_file.name(place.directory, place.name, place.old.is_some())?;
        Ok(Copied::Now(digest.size))
    }

    /// Opens a stored file anew, so that its header, index and segments all come from the disk.
    fn read_back(&self, file: File) -> Result<Digest> {
        Text::Stored(&*StoredFile::open(self.engine, file)?).digest(self.observer)
    }
}

/// Where an entry goes, and what is there now.
struct Place<'a> {
    directory: &'a OwnedFd,
    name: &'a OsStr,
    old: Option<&'a Found>,
    is_claimed: bool,
}

fn enter(parent: &Level, source: &Source) -> Result<Level> {
    if names::find(&parent.directory, &source.name)
        .if_present()?
        .is_some_and(|old| !kind(&old.stat).is_dir())
    {
        return Err(entries::not_a_directory());
    }
    let stored = names::prepare(&parent.directory, &source.name, true)?;
    let directory = entries::enter_directory(&parent.directory, &stored)
        .inspect_err(|_| names::tidy(&parent.directory, &stored))?;
    Ok(Level {
        directory,
        stored_path: parent.stored_path.join(stored),
        source: Some(source.clone()),
    })
}
