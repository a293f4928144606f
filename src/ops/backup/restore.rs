//! The way back: the backups that a copy holds, one file of one, or all of one as a new store.

use std::collections::HashSet;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::check::Checker;
use super::destination::{Destination, Step};
use super::history::{BackupTime, History, Listed};
use super::holdings::Holdings;
use super::inodes::Inodes;
use super::local::Local;
use super::manifest::Manifest;
use super::moment::Moment;
use super::publish::Publication;
use super::scan::{Scan, Scanner, Seen};
use super::staging::{Original, Staging};
use super::target::Choice;
use super::tree::{self, Checked, Entry, StateKey};
use super::{Refresh, Report, bytes, refusals};
use crate::compact::CompactMap;
use crate::error::{At, Error, ErrorKind, Escaped, Result};
use crate::format::Disk;
use crate::ops::Observer;
use crate::ops::observer::Uncounted;
use crate::store::backing::own_files::{HISTORY, HOME};
use crate::store::backing::{backups, names};
use crate::store::parity::COMPLETE_MARK;
use crate::store::pins::COUNTER;
use crate::store::roster::FileList;
use crate::store::{Backing, Engine, Settings};

/// One backup in a list of them.
pub struct Summary {
    pub time: BackupTime,
    /// `None` if its manifest is damaged.
    pub contents: Option<Contents>,
}

pub struct Contents {
    /// The paths of its regular files in the mount.
    pub files: Vec<PathBuf>,
    pub stored_bytes: u64,
    pub is_clean: bool,
}

/// The backups that were finished, the oldest first. Each is read in its turn.
pub fn summaries(copy: &dyn Destination) -> Result<impl Iterator<Item = Result<Summary>>> {
    let finished: Vec<_> = require_history(copy)?.finished().collect();
    Ok(finished.into_iter().map(|backup| summary(copy, backup)))
}

pub fn summary(copy: &dyn Destination, backup: Listed) -> Result<Summary> {
    let contents = backup.read_if_sound(copy)?.map(|manifest| {
        let files = manifest.tree.iter().filter(|(path, entry)| {
            let is_note = path.file_name().and_then(names::entry_of_note).is_some();
            tree::is_named(path) && entry.file().is_some() && !is_note
        });
        Contents {
            files: files.map(|(path, _)| names::shown_path(&path)).collect(),
            stored_bytes: Inodes::of(&manifest.tree).bytes(),
            is_clean: manifest.is_clean,
        }
    });
    Ok(Summary { time: backup.time, contents })
}

fn require_history(copy: &dyn Destination) -> Result<History> {
    let history = History::read(copy)?;
    if history.finished().next().is_none() {
        return Err(Error::new(ErrorKind::Io, "it holds no finished backup").at(copy.name()));
    }
    Ok(history)
}

/// The last backup whose name starts with `time`, or the last of all.
pub fn find_backup(copy: &dyn Destination, time: Option<&str>) -> Result<Listed> {
    let time = time.unwrap_or_default();
    let history = require_history(copy)?;
    let found = history.finished().rfind(|backup| backup.time.to_string().starts_with(time));
    let cause =
        format!("it holds no backup of {}; folcafs history lists them", time.escape_debug());
    found.ok_or_else(|| Error::usage(cause).at(copy.name()))
}

/// Every file of a copy, in its tree or in its history.
struct Archive<'a> {
    backing: &'a Backing,
    /// Each with a count, so that those of the tree come first.
    places: CompactMap<(StateKey, usize), (PathBuf, Seen)>,
    counter: Option<Entry>,
}

impl<'a> Archive<'a> {
    fn read(engine: &'a Engine, observer: &dyn Observer) -> Result<Self> {
        let backing = engine.backing()?;
        let disk = &|file| engine.disk(file);
        let scanner = Scanner { backing, disk, observer, earlier: None, drops_cache: false };
        let mut archive = Self { backing, places: CompactMap::default(), counter: None };
        for top in [PathBuf::new(), tree::in_home(HISTORY)] {
            let scan = scanner.scan_below(&top)?;
            for (path, entry) in scan.tree.into_entries() {
                let Some(key) = entry.key() else { continue };
                if path == tree::in_home(COUNTER) {
                    archive.counter = Some(entry.clone());
                }
                let count = archive.places.len();
                archive.places.insert(&(key, count), &(path, scan.seen.at(&entry.inode)));
            }
        }
        Ok(archive)
    }

    /// A file in the state of `entry`: one that is intact if there is any.
    fn find(
        &self,
        entry: &Entry,
        checked: Option<&Checked>,
        observer: &dyn Observer,
    ) -> Result<Option<(PathBuf, Seen)>> {
        let Some(state) = entry.file() else { return Ok(None) };
        let places = || self.places.under(&state.key).map(|(_, place)| place);
        if let Some(checked) = checked.filter(|_| places().nth(1).is_some()) {
            for (path, seen) in places() {
                let disk = Disk::new(self.open(&path)?);
                if bytes::hash(&disk, state.length, &Uncounted(observer))? == checked.hash {
                    return Ok(Some((path, seen)));
                }
            }
        }
        Ok(places().next())
    }

    fn open(&self, path: &Path) -> Result<File> {
        let file = self.backing.open_file(path)?.ok_or(rustix::io::Errno::NOENT);
        file.at(self.backing.path.join(path))
    }
}

fn open_copy(path: &Path) -> Result<(Local, Arc<Engine>, Option<File>)> {
    Backing::require_store(path)?;
    let backing = Backing::open_to_read(path)?;
    let no_refresh = backing.exclude_writers()?;
    Ok((Local::open(path)?, Engine::new(Some(backing), Settings::default())?, no_refresh))
}

fn read_to_restore(backup: Listed, copy: &Local, observer: &dyn Observer) -> Result<Manifest> {
    let manifest = backup.read(copy)?;
    if !manifest.is_clean {
        let cause = "met problems or was not checked, so some files may have an earlier text, or be missing";
        observer.report(&Error::damaged(format!("the backup of {} {cause}", backup.time)));
    }
    Ok(manifest)
}

/// Where the `.folca` file lies that had `path` in the mount at the time of a backup.
/// The copy is not refreshed while the last result lives.
pub fn find_file(
    copy_path: &Path,
    time: Option<&str>,
    path: &Path,
    observer: &dyn Observer,
) -> Result<(PathBuf, Option<File>)> {
    let (copy, engine, no_refresh) = open_copy(copy_path)?;
    let backup = find_backup(&copy, time)?;
    let manifest = read_to_restore(backup, &copy, observer)?;
    let missing = |cause: &str| {
        Error::new(ErrorKind::Io, format!("the backup of {} {cause}", backup.time)).at(path)
    };
    let entry = manifest.tree.get(&names::stored_path(path)).filter(|it| it.file().is_some());
    let entry = entry.ok_or_else(|| missing("has no such file"))?;
    let archive = Archive::read(&engine, observer)?;
    let checked = entry.key().and_then(|key| manifest.checked.get(&key));
    let found = archive.find(&entry, checked.as_ref(), observer)?;
    let (place, _) = found.ok_or_else(|| missing("lists it, but the copy has lost it"))?;
    Ok((copy_path.join(place), no_refresh))
}

/// Makes a store at `to` of one backup. It is a backup itself, from the copy, that leaves no history.
pub fn restore(
    copy_path: &Path,
    time: Option<&str>,
    to: &mut dyn Destination,
    observer: &dyn Observer,
    report: &mut Report,
) -> Result<(BackupTime, usize)> {
    let (copy, engine, _no_refresh) = open_copy(copy_path)?;
    let _no_gc = backups::hold(engine.backing()?, || ())?;
    let backup = find_backup(&copy, time)?;
    let manifest = read_to_restore(backup, &copy, observer)?;
    to.lock()?;
    let history = History::read(to)?;
    let was_interrupted = !history.backups.is_empty() && history.finished().next().is_none();
    if !was_interrupted && !is_unused(to, observer)? {
        let cause = "it is not empty, and a restore makes a new store";
        return Err(Error::new(ErrorKind::Io, cause).at(to.name()));
    }
    refusals::require_older_copy(to, engine.backing()?)?;
    let holdings = Holdings::read(to, false, observer)?;
    let archive = Archive::read(&engine, observer)?;
    let (scan, places) = locate(manifest, &archive, observer, report)?;

    let directory = to.begin()?;
    let refresh = Refresh { engine: &engine, copy: to, observer };
    let mut staging = Staging::new(to, directory, observer)?;
    let inodes = Inodes::of(&scan.tree);
    observer.expect(2 * inodes.bytes());
    let originals = inodes.iter().filter_map(|inode| {
        let file = archive.open(&places.get(&inode.entry.inode)?);
        let seen = scan.seen.at(&inode.entry.inode);
        Some(file.map(|file| Original { inode, seen, file }))
    });
    staging.add_files(originals, &Checker::of_history(&engine, observer), &holdings)?;
    let moment = Moment { scan, is_complete: true, was_paused: false };
    let choice = Choice::new(refresh, &holdings, &moment, report);
    let target = choice.make(&mut staging, &FileList::default())?;
    Publication::new(to, &holdings, &target).run(&mut staging, engine.backing()?.id)?;
    to.run(&[Step::Remove(tree::in_home(HISTORY))])?;
    Ok((backup.time, super::count_files(&target.manifest.tree)))
}

/// Whether it holds no more than a restore leaves that is interrupted before its first manifest.
fn is_unused(to: &dyn Destination, observer: &dyn Observer) -> Result<bool> {
    let scan = to.scan(&[], false, observer)?;
    Ok(scan.tree.keys().all(|path| path.as_os_str().is_empty() || path == Path::new(HOME)))
}

/// Where each file of a manifest lies in the copy, by its inode in that manifest.
type Places = CompactMap<(u64, u64), PathBuf>;

/// The entries of a manifest that the copy still has.
fn locate(
    mut manifest: Manifest,
    archive: &Archive,
    observer: &dyn Observer,
    report: &mut Report,
) -> Result<(Scan, Places)> {
    // The store has given out more numbers since.
    if let Some(counter) = &archive.counter {
        manifest.tree.insert(&tree::in_home(COUNTER), counter);
    }
    let mut scan = Scan::default();
    let mut places = CompactMap::default();
    let mut missing = HashSet::new();
    for inode in Inodes::of(&manifest.tree).iter() {
        let Some(key) = inode.entry.key() else { continue };
        if let Some((place, seen)) =
            archive.find(&inode.entry, manifest.checked.get(&key).as_ref(), observer)?
        {
            places.insert(&inode.entry.inode, &place);
            scan.seen.insert(&inode.entry.inode, &seen);
            continue;
        }
        missing.insert(inode.entry.inode);
        // Parity is not kept in the history, and a missing source shows in the files that need it.
        if tree::is_named(inode.path()) {
            let name = names::shown_path(inode.path());
            report.problem(format!(
                "{}: the backup lists it, but the copy has lost it",
                Escaped(&name)
            ));
        }
    }
    if !missing.is_empty() {
        manifest.tree.remove(&tree::in_home(COMPLETE_MARK));
    }
    manifest.tree.retain(|_, entry| !missing.contains(&entry.inode));
    scan.tree = manifest.tree;
    Ok((scan, places))
}
