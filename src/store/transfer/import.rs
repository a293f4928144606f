//! Copies files and trees into a store, without FUSE.
//!
//! A file gets its name only after it has been read back and found right. So an import can stop
//! anywhere, and the next one skips what is there.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{Mode, OFlags, Stat};
use rustix::io::Errno;

use super::blocks::{Digest, Packing, Text};
use super::entries::{self, Fate, Tally, Textless, inode, kind};
use super::sources::{self, Source, changed};
use crate::error::{At, Error, ErrorKind, Result};
use crate::format::{Commit, Disk};
use crate::store::draft::Draft;
use crate::store::names::{self, Found};
use crate::store::{Backing, Engine, Settings, StoredFile, Watch, metadata};
use crate::system;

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
    /// Compressed files that went in as they are.
    pub left_packed: u64,
}

impl Import<'_> {
    /// Returns once all is durable.
    pub fn run(&self, path: &Path, settings: Settings, watch: &dyn Watch) -> Result<Imported> {
        let sources = sources::list(self.sources, &Backing::open_to_read(path)?)?;
        let mut imported = Imported::default();
        // A mistyped command must not make a store of its last argument.
        if sources.iter().all(Result::is_err) {
            for source in sources {
                imported.tally.survive(source, watch)?;
            }
            return Ok(imported);
        }
        let backing = Backing::open_to_write(path).map_err(|error| {
            error.advise(ErrorKind::Busy, "if it is mounted, copy through the mount instead")
        })?;
        system::raise_file_limit();
        let engine = Engine::new(Some(backing), settings).at(path)?;
        let files = || sources.iter().flatten().filter(|source| kind(&source.stat).is_file());
        let sizes: HashMap<_, _> =
            files().map(|file| (inode(&file.stat), file.stat.st_size as u64)).collect();
        watch.expect(sizes.values().fold(0, |sum, size| size.saturating_add(sum)));
        let mut importer = Importer {
            request: self,
            engine: &engine,
            backing: &engine.store()?.backing,
            watch,
            unpacked: files()
                .filter(|file| self.packing(&file.path).is_some())
                .map(|file| inode(&file.stat))
                .collect(),
            first_names: HashMap::new(),
            claimed: HashSet::new(),
        };
        let copied = importer.copy_all(&sources, &mut imported);
        engine.stop(true).and(copied).map(|()| imported)
    }

    fn packing(&self, path: &Path) -> Option<Packing> {
        Packing::of(path).filter(|_| self.decompress)
    }
}

/// A directory of the store that is being filled.
struct Level<'a> {
    directory: OwnedFd,
    stored_path: PathBuf,
    /// `None` for the top, which keeps its own mode and times.
    source: Option<&'a Source>,
}

struct Importer<'a> {
    request: &'a Import<'a>,
    engine: &'a Arc<Engine>,
    backing: &'a Backing,
    watch: &'a dyn Watch,
    /// The inodes of the sources that lose their suffix.
    unpacked: HashSet<(u64, u64)>,
    /// The backing path of each source that has more names.
    first_names: HashMap<((u64, u64), Option<Packing>), PathBuf>,
    /// The backing paths of this import's files, which not even `force` replaces.
    claimed: HashSet<PathBuf>,
}

impl Importer<'_> {
    fn copy_all(&mut self, sources: &[Result<Source>], imported: &mut Imported) -> Result<()> {
        let (watch, tally) = (self.watch, &mut imported.tally);
        let directory = self.backing.root.try_clone()?;
        let mut levels = vec![Level { directory, stored_path: PathBuf::new(), source: None }];
        for source in sources {
            watch.advance(0)?;
            let Some(source) = tally.survive(source.as_ref().map_err(Error::clone), watch)? else {
                continue;
            };
            self.leave(&mut levels, source.depth + 1, tally)?;
            // A directory that could not be made has been reported, and that covers what it holds.
            let Some(level) = levels.get(source.depth) else { continue };
            if kind(&source.stat).is_dir() {
                let entered = enter(level, source).at(&source.path);
                levels.extend(tally.survive(entered, watch)?);
            } else if let Some(fate) =
                tally.survive(self.copy(level, source).at(&source.path), watch)?
            {
                tally.count(fate);
                let is_packed = kind(&source.stat).is_file() && Packing::of(&source.path).is_some();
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
            let copied =
                original.and_then(|(held, _)| metadata::copy(held, &source.stat, directory));
            tally.survive(copied.at(&source.path), self.watch)?;
        }
        Ok(())
    }

    fn copy(&mut self, level: &Level, source: &Source) -> Result<Fate> {
        let (is_file, is_link) = (kind(&source.stat).is_file(), kind(&source.stat).is_symlink());
        let (held, stat) = source.open(if is_file { OFlags::RDONLY } else { OFlags::PATH })?;
        let mut target = if is_link { entries::link_target(&held)? } else { PathBuf::new() };
        // A link follows its file when that loses its suffix.
        let follows = is_link
            && target.is_relative()
            && rustix::fs::stat(&source.path).is_ok_and(|to| self.unpacked.contains(&inode(&to)));
        if follows && Packing::of(&target).is_some() {
            target.set_extension("");
        }
        let packing = self.request.packing(&source.path).filter(|_| is_file || follows);
        let name = packing.and(source.path.file_stem()).unwrap_or(&source.name);
        let stored_path = level.stored_path.join(names::stored(name, false));
        let old = match names::find(&level.directory, name) {
            Err(Errno::NOENT) => None,
            found => Some(found?),
        };
        let place = Place {
            directory: &level.directory,
            name,
            old: old.as_ref(),
            is_claimed: self.claimed.contains(&stored_path),
        };
        let key = (inode(&stat), packing);
        let fate = match self.first_names.get(&key) {
            Some(first) => {
                let (parent, first) = self.backing.open_parent(first)?;
                self.make(&place, &Textless::HardLink(system::open_entry(parent, first)?))
            }
            None if is_file => self.copy_file(&place, &held.into(), &stat, packing),
            None if is_link => self.make(&place, &Textless::Symlink(&stat, &target)),
            None => self.make(&place, &Textless::Special(&stat, held)),
        }?;
        if let (Fate::Copied(_), Some(old)) = (fate, &old) {
            self.withdraw_if_nameless(old);
        }
        if is_file && stat.st_nlink > 1 {
            self.first_names.entry(key).or_insert_with(|| stored_path.clone());
        }
        self.claimed.insert(stored_path);
        Ok(fate)
    }

    fn require_free(&self, place: &Place) -> Result<()> {
        if place.is_claimed {
            return Err(Error::new(ErrorKind::Io, "another source has taken that name already"));
        }
        place.old.map_or(Ok(()), |old| entries::require_replaceable(&old.stat, self.request.force))
    }

    fn make(&self, place: &Place, entry: &Textless) -> Result<Fate> {
        if place.old.map_or(Ok(false), |old| entry.is(&old.held))? {
            return Ok(Fate::Present);
        }
        self.require_free(place)?;
        let stored = names::prepare(place.directory, place.name, false)?;
        let made = entry.make(&self.backing.home()?, place.directory, &stored);
        names::tidy(place.directory, &stored);
        made.map(|()| Fate::Copied(0))
    }

    fn copy_file(
        &self,
        place: &Place,
        file: &File,
        stat: &Stat,
        packing: Option<Packing>,
    ) -> Result<Fate> {
        let text = packing.map_or(Text::Plain(file), |packing| Text::Packed(file, packing));
        if let Some(old) = place.old.filter(|old| entries::looks_like(&old.stat, stat)) {
            let stored = system::reopen(&old.held, OFlags::RDONLY).map_err(Error::from);
            let stored = stored.and_then(|stored| self.read_back(stored));
            if stored.ok() == Some(text.digest(self.watch)?) {
                return self.watch.advance(stat.st_size as u64).map(|()| Fate::Present);
            }
        }
        self.require_free(place)?;
        let draft = Draft::new(self.engine, Mode::RUSR | Mode::WUSR)?;
        let (new, backing_file) = (&draft.file, draft.file.disk().file());
        // The owner decides which files this one may draw on.
        metadata::copy_owner(stat, backing_file)?;
        let digest = text.scan(self.watch, |offset, block| new.write(Some(offset), block))?;
        new.truncate(digest.size)?;
        // New names share one sync at the end, but an old file gives way only to a durable one.
        if place.old.is_some() { new.sync() } else { new.flush() }?;
        let now = rustix::fs::fstat(file)?;
        if !entries::looks_like(&now, stat) || now.st_size != stat.st_size {
            return Err(changed());
        }
        if self.read_back(backing_file.try_clone()?)? != digest {
            return Err(Error::damaged("its stored copy reads back differently"));
        }
        metadata::copy(file, stat, backing_file)?;
        draft.name(place.directory, place.name, place.old.is_some())?;
        Ok(Fate::Copied(digest.size))
    }

    /// Opens a stored file anew, so that its header, index and segments all come from the disk.
    fn read_back(&self, file: File) -> Result<Digest> {
        Text::Stored(&*StoredFile::open(self.engine, file)?).digest(self.watch)
    }

    /// Frees a file that was replaced, unless it has another name or another file draws on it.
    fn withdraw_if_nameless(&self, old: &Found) {
        if let Ok(stat) = rustix::fs::fstat(&old.held)
            && kind(&stat).is_file()
            && let Ok(file) = system::reopen(&old.held, OFlags::RDONLY)
            && let Ok(commit) = Commit::read(&Disk::new(file))
            && (stat.st_nlink == 0 || stat.st_nlink == 1 && self.engine.is_linked(commit, &stat))
        {
            self.engine.withdraw(commit);
        }
    }
}

/// Where an entry goes, and what is there now.
struct Place<'a> {
    directory: &'a OwnedFd,
    name: &'a OsStr,
    old: Option<&'a Found>,
    is_claimed: bool,
}

fn enter<'a>(parent: &Level, source: &'a Source) -> Result<Level<'a>> {
    if names::find(&parent.directory, &source.name).is_ok_and(|old| !kind(&old.stat).is_dir()) {
        return Err(entries::not_a_directory());
    }
    let stored = names::prepare(&parent.directory, &source.name, true)?;
    let directory = entries::enter_directory(&parent.directory, &stored)
        .inspect_err(|_| names::tidy(&parent.directory, &stored))?;
    Ok(Level { directory, stored_path: parent.stored_path.join(stored), source: Some(source) })
}
