//! Measures a store, a directory of one or a single file. It takes no lock, and decodes only the
//! first block of files that saved nothing.

mod unsaved;

use std::collections::{BTreeSet, HashSet};
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::io::Errno;

use self::unsaved::saves_nothing;
pub use self::unsaved::{Unsaved, UnsavedFile};
use super::survey::{Name, Survey, wasted_bytes};
use crate::codec::BLOCK;
use crate::error::{At, Error, IfPresent, IfSound, Result};
use crate::format::{Commit, Disk};
use crate::store::backing::names;
use crate::store::backing::walk::Walk;
use crate::store::dictionary::cache_file;
use crate::store::parity::{Coverage, Health};
use crate::store::{Backing, Engine, Settings, StoredFile, Window};
use crate::system;

/// An attribute of each file in a mount, which no listing shows: the length of its backing file, in
/// decimal. The kernel gives it to those who may read the file.
pub const STORED_SIZE: &str = "user.folcafs.stored_size";

/// The sizes of one file, whatever number of names it has.
pub struct FileStats {
    pub path: PathBuf,
    pub logical_bytes: u64,
    pub stored_bytes: u64,
}

/// What only a whole store has.
pub struct StoreStats {
    /// At most: files that draw on deleted text grow when `gc` encodes them afresh.
    pub reclaimable_bytes: u64,
    /// `None` if it cannot be looked at, as with the cache directory of another user.
    pub cache_bytes: Option<u64>,
    pub coverage: Coverage,
    /// `None` if the record of it is damaged.
    pub health: Option<Health>,
}

#[derive(Default)]
pub struct Stats {
    /// The one that costs most comes first.
    pub files: Vec<FileStats>,
    /// The lengths of the regular files, each inode once.
    pub stored_bytes: u64,
    /// The blocks of all entries, directories included.
    pub disk_bytes: u64,
    pub store: Option<StoreStats>,
    pub unsaved: Unsaved,
    /// What the figures leave out.
    pub failures: Vec<Error>,
    /// Entries of a mount that are left out because the caller may not read them.
    pub denied: u64,
}

impl Stats {
    pub fn logical_bytes(&self) -> u64 {
        self.files.iter().fold(0, |sum, file| sum.saturating_add(file.logical_bytes))
    }

    /// The stored bytes that are not parity.
    pub fn data_bytes(&self) -> u64 {
        let parity_bytes = self.store.as_ref().map_or(0, |store| store.coverage.parity_bytes);
        self.stored_bytes.saturating_sub(parity_bytes)
    }

    /// Measures `real`, which is at `path` in the mount of `backing`.
    pub fn in_mount(
        backing: &Path,
        path: &Path,
        real: &Path,
        cache: Option<&Path>,
    ) -> Result<Self> {
        if !may_read_store(backing)? {
            return Self::through_mount(path, real);
        }
        let mut stored_path = backing.to_owned();
        for name in path {
            let directory = system::open_entry(rustix::fs::CWD, &stored_path)?;
            stored_path.push(names::find(directory, name)?.stored);
        }
        if stored_path.metadata()?.is_dir() {
            Self::of(&stored_path, cache)
        } else {
            of_file(&stored_path, path)
        }
    }

    /// For a user who has only the mount, and so learns nothing that it would not tell.
    fn through_mount(path: &Path, top: &Path) -> Result<Self> {
        let mut stats = Self::default();
        let device = top.metadata()?.dev();
        let mut waiting = vec![(path.to_owned(), top.to_owned())];
        let mut seen = HashSet::new();
        while let Some((path, real)) = waiting.pop() {
            let mut add = || {
                let entry = real.symlink_metadata()?;
                if entry.dev() != device || !seen.insert(entry.ino()) {
                    return Ok(());
                }
                if entry.is_dir() {
                    let names = real.read_dir()?.map(|child| Ok(child?.file_name()));
                    // Of a file's names, the first in order stands for it.
                    for name in names.collect::<Result<BTreeSet<_>>>()?.into_iter().rev() {
                        waiting.push((path.join(&name), real.join(name)));
                    }
                } else if entry.is_file() {
                    let stored_bytes = stored_size(&real)?;
                    stats.stored_bytes += stored_bytes;
                    let logical_bytes = entry.len();
                    if saves_nothing(logical_bytes, stored_bytes) {
                        let mut start = Vec::new();
                        File::open(&real)?.take(BLOCK as u64).read_to_end(&mut start)?;
                        stats.unsaved.add(UnsavedFile::starting_with(&start, logical_bytes));
                    }
                    stats.files.push(FileStats { path: path.clone(), logical_bytes, stored_bytes });
                }
                stats.disk_bytes += entry.blocks() * 512;
                Ok::<_, Error>(())
            };
            match add() {
                Ok(()) => {}
                Err(error) if real == top => return Err(error),
                Err(error) if error.errno() == libc::EACCES => stats.denied += 1,
                Err(error) => stats.note(error.at(&real)),
            }
        }
        stats.files.sort_by_key(|file| std::cmp::Reverse(file.stored_bytes));
        Ok(stats)
    }

    /// Measures a `.folca` file, a backing directory or a directory within one.
    pub fn of(path: &Path, cache: Option<&Path>) -> Result<Self> {
        if !path.metadata()?.is_dir() {
            return of_file(path, path);
        }
        let directory = path.canonicalize()?;
        let is_top = Backing::is_store(&directory)?;
        let top = Backing::around(&directory)?.filter(|_| !is_top).unwrap_or(directory.clone());
        Backing::require_store(&top)?;
        let engine = Engine::new(Some(Backing::open_to_read(&top)?), Settings::default())?;
        let mut stats = Self::default();
        let mut survey = Survey::of(&engine)?;
        survey.failures.drain(..).for_each(|failure| stats.note(failure));
        let within = directory.strip_prefix(&top).unwrap_or(&directory);
        for file in survey.files.values() {
            let name = file.names.iter().find(|name| name.stored_path.starts_with(within));
            let Some(Name { path, .. }) = name else { continue };
            // Opening it again tells why its header could not be read.
            let size = file.commit.map(|commit| commit.size);
            match size.map_or_else(|| file.open(&engine).map(|open| open.size()), Ok) {
                Ok(logical_bytes) => {
                    let stored_bytes = file.length;
                    let sizes = FileStats { path: path.clone(), logical_bytes, stored_bytes };
                    stats.add_file(sizes, || file.open(&engine));
                }
                Err(error) => stats.note(error.at(path)),
            }
        }
        stats.files.sort_by_key(|file| std::cmp::Reverse(file.stored_bytes));
        if let Err(error) = stats.add_disk_use(directory) {
            stats.note(error);
        }
        if is_top {
            let backing = engine.backing()?;
            let dictionary = cache.map(|cache| cache_file(cache, backing));
            let dictionary =
                dictionary.map_or(Ok(None), |path| path.metadata().if_present().at(path));
            let dictionary =
                dictionary.inspect_err(|error| log::warn!("the cache is left out: {error}"));
            stats.store = Some(StoreStats {
                reclaimable_bytes: reclaimable_bytes(&engine, &survey)?,
                cache_bytes: dictionary.ok().map(|file| file.map_or(0, |file| file.len())),
                coverage: engine.parity()?.coverage()?,
                health: engine.parity()?.health()?,
            });
        }
        Ok(stats)
    }

    fn add_file(&mut self, sizes: FileStats, open: impl FnOnce() -> Result<Arc<StoredFile>>) {
        if saves_nothing(sizes.logical_bytes, sizes.stored_bytes) {
            match open().and_then(|file| UnsavedFile::find(&Window::whole(file))) {
                Ok(found) => self.unsaved.add(found),
                // Its sizes stand, and damage is for fsck to report.
                Err(error) => log::info!("not looked into: {}", error.at(&sizes.path)),
            }
        }
        self.files.push(sizes);
    }

    /// In a mounted store, files come and go meanwhile.
    fn note(&mut self, failure: Error) {
        if failure.errno() != libc::ENOENT {
            self.failures.push(failure);
        }
    }

    fn add_disk_use(&mut self, path: PathBuf) -> Result<()> {
        let top = system::open_directory(rustix::fs::CWD, &path).at(&path)?;
        let of_top = rustix::fs::fstat(&top).at(&path);
        let below = Walk::everything(top, path).map(|item| item?.stat());
        let mut seen = HashSet::new();
        for stat in std::iter::once(of_top).chain(below) {
            match stat {
                Err(error) => self.note(error),
                Ok(stat) if seen.insert(system::inode(&stat)) => {
                    self.disk_bytes += stat.st_blocks as u64 * 512;
                    if system::kind(&stat).is_file() {
                        self.stored_bytes += stat.st_size as u64;
                    }
                }
                Ok(_) => {}
            }
        }
        Ok(())
    }
}

/// The path of the backing directory may also lead nowhere, as in a container.
fn may_read_store(backing: &Path) -> Result<bool> {
    match Backing::open_to_read(backing) {
        Err(error) if matches!(error.errno(), libc::EACCES | libc::ENOENT) => Ok(false),
        backing => backing?.may_enter_home(),
    }
}

/// The length of the backing file of a file in a mount.
pub fn stored_size(path: &Path) -> Result<u64> {
    let outdated = || Error::unsupported("the daemon is of an older release; mount again");
    let mut digits = [0; 20];
    let length = match rustix::fs::lgetxattr(path, STORED_SIZE, &mut digits) {
        Err(Errno::NODATA) => return Err(outdated()),
        length => length?,
    };
    String::from_utf8_lossy(&digits[..length]).parse().map_err(|_| outdated())
}

fn of_file(stored_path: &Path, path: &Path) -> Result<Stats> {
    let metadata = stored_path.metadata()?;
    if !metadata.is_file() {
        return Err(Error::usage("not a file or a directory"));
    }
    let file = File::open(stored_path).at(stored_path)?;
    let logical_bytes = Commit::read(&Disk::new(file.try_clone()?))?.size;
    let stored_bytes = metadata.len();
    let mut stats = Stats { stored_bytes, disk_bytes: metadata.blocks() * 512, ..Stats::default() };
    // A file that saved nothing has next to no sources, so it is read without its store.
    let open = || StoredFile::open(&Engine::new(None, Settings::default())?, file);
    stats.add_file(FileStats { path: path.to_owned(), logical_bytes, stored_bytes }, open);
    Ok(stats)
}

/// The bytes of the records under `text`. It has its share, by length, of one that holds more.
pub fn record_bytes(text: &Window) -> Result<u64> {
    let mut sum = 0u64;
    for segment in text.segments() {
        let (stored, part, _) = segment?;
        let share = stored.entry.extent.length.saturating_mul(part.end - part.start);
        sum = sum.saturating_add(share / stored.length.max(1));
    }
    Ok(sum)
}

/// Deleted files, and the dead space of the files that `gc` would write afresh for it.
fn reclaimable_bytes(engine: &Arc<Engine>, survey: &Survey) -> Result<u64> {
    let mut bytes = survey.unnamed_bytes(engine.pins()?)?;
    for file in survey.files.values().filter(|file| file.commit.is_some()) {
        // In a mounted store files change meanwhile, and `gc` leaves a damaged file as it is.
        let wasted = file.open(engine).and_then(|open| wasted_bytes(&open)).if_sound().if_present();
        bytes += wasted.at(file.path())?.flatten().flatten().unwrap_or(0);
    }
    Ok(bytes)
}
