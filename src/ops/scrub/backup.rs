//! Mends files with bytes from a copy of the store, which may be older, or damaged in other places.
//!
//! Of the runs of bytes in which a file and its copy differ, only those are taken that a checksum
//! needs.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::File;
use std::ops::Range;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{Mode, OFlags};

use super::reopen;
use crate::codec::span::SegmentLoader;
use crate::error::{At, Error, ErrorKind, IfPresent, IfSound, Result};
use crate::format::{Commit, Corrections, Disk, HEADER_BYTES};
use crate::ids::{Address, FileNumber, RecordOffset};
use crate::ops::observer::Observer;
use crate::ops::survey::SurveyedFile;
use crate::store::backing::own_files::{HOME, OFFERS, SOURCES};
use crate::store::backing::{TemporaryFile, metadata, names, replace};
use crate::store::faults::Faults;
use crate::store::parity::Remedy;
use crate::store::pins::Standing;
use crate::store::segment::FileLoader;
use crate::store::{Backing, Engine, StoredFile};
use crate::system;

/// The unit in which the two are read, so that a disk that cannot read a sector costs only that.
const SECTOR: usize = 4096;
/// Fewer equal bytes than this between two differences are chance, and do not end a run.
const LEAST_GAP: usize = 16;
/// The most bytes of runs that are judged together.
const BATCH: usize = 8 << 20;

pub fn open(path: &Path, engine: &Engine) -> Result<Backing> {
    Backing::require_store(path)?;
    let backup = Backing::open_to_read(path)?;
    if backup.path == engine.backing()?.path {
        return Err(Error::usage("this is the store itself; give a copy of it").at(path));
    }
    Ok(backup)
}

fn open_file(backing: &Backing, stored_path: &Path) -> Result<Option<File>> {
    let open = |(parent, name)| Ok(system::open_regular(parent, name, OFlags::RDONLY)?);
    match backing.open_parent(stored_path).and_then(open) {
        Err(error) if [libc::ENOTDIR, libc::EINVAL].contains(&error.errno()) => Ok(None),
        file => file.if_present().at(backing.path.join(stored_path)),
    }
}

fn link_paths(number: FileNumber) -> [PathBuf; 2] {
    [SOURCES, OFFERS].map(|directory| Path::new(HOME).join(directory).join(number.to_string()))
}

/// The first of `paths` that is a file.
fn first_file(backing: &Backing, paths: &[PathBuf]) -> Result<Option<(File, PathBuf)>> {
    let open = |path: &PathBuf| Ok(open_file(backing, path)?.map(|file| (file, path.clone())));
    paths.iter().find_map(|path| open(path).transpose()).transpose()
}

/// Mends `faulty` files and their sources. Each repair may show what else they draw on.
pub fn restore(
    engine: &Arc<Engine>,
    backup: &Backing,
    faulty: &[&SurveyedFile],
    observer: &dyn Observer,
) -> Result<()> {
    let (backing, mut has_mended) = (engine.backing()?, true);
    while std::mem::take(&mut has_mended) {
        let mut note = |result: Result<bool>, path: &Path| match result {
            Ok(is_mended) => {
                has_mended |= is_mended;
                observer.advance(0)
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => Err(error),
            Err(error) => {
                observer.report(&error.during("not mended from the backup").at(path));
                observer.advance(0)
            }
        };
        for (number, records) in sources(engine, faulty)? {
            let paths = link_paths(number);
            let mend = || match (first_file(backing, &paths)?, first_file(backup, &paths)?) {
                (Some((file, path)), Some((copy, _))) => {
                    restore_file(engine, (&file, &path), copy, &records)
                }
                (None, Some((copy, _))) => restore_pin(engine, number, copy),
                (_, None) => Ok(false),
            };
            note(mend(), &paths[0])?;
        }
        for file in faulty {
            let mend = || {
                let Some(open) = reopen(engine, file)? else { return Ok(false) };
                // It may have had another name when the backup was made.
                let names = file.names.iter().map(|name| name.1.clone());
                let links = file.number().into_iter().flat_map(link_paths);
                for path in names.chain(links) {
                    if let Some(copy) = open_file(backup, &path)?
                        && restore_file(engine, (&open, &file.names[0].1), copy, &BTreeSet::new())?
                    {
                        return Ok(true);
                    }
                }
                Ok(false)
            };
            note(mend(), file.path())?;
        }
        engine.records.clear();
    }
    Ok(())
}

/// The records of other files that `faulty` ones draw on, as far as their damage lets that be seen.
fn sources(
    engine: &Arc<Engine>,
    faulty: &[&SurveyedFile],
) -> Result<BTreeMap<FileNumber, BTreeSet<RecordOffset>>> {
    let mut seen = BTreeSet::<Address>::new();
    for file in faulty {
        let open = reopen(engine, file)?.map(|open| StoredFile::open(engine, open).if_sound());
        let Some(open) = open.transpose()?.flatten() else { continue };
        for stored in open.segments() {
            let decoder = stored.and_then(|stored| Ok((open.decoder(&stored)?, stored)));
            let Some((Some(decoder), stored)) = decoder.if_sound()? else { continue };
            let loader = FileLoader::reading(&engine.records, &stored);
            let mut waiting = decoder.sources();
            while let Some(address) = waiting.pop() {
                if seen.insert(address)
                    && let Some(source) = loader.segment(address).if_sound()?
                {
                    waiting.extend(source.sources());
                }
            }
        }
    }
    let mut sources = BTreeMap::<_, BTreeSet<_>>::new();
    for Address { file, offset } in seen {
        if let Some(number) = file.number() {
            sources.entry(number).or_default().insert(offset);
        }
    }
    Ok(sources)
}

/// Puts back a source whose link is gone. The checksums of its dependents' text tell if it is wrong.
fn restore_pin(engine: &Engine, number: FileNumber, mut copy: File) -> Result<bool> {
    let pins = engine.pins()?;
    let commit = Commit::read_if_known(&Disk::new(copy.try_clone()?))?;
    if commit.and_then(|commit| commit.number) != Some(number) {
        return Ok(false);
    }
    let mut new = TemporaryFile::new(engine.backing()?.home()?, Mode::RUSR | Mode::WUSR)?;
    let bytes = std::io::copy(&mut copy, &mut new.file)? as usize;
    metadata::copy_owner(&rustix::fs::fstat(copy)?, &new.file)?;
    engine.backing()?.stamp(&new.file)?;
    new.file.sync_all()?;
    let sources = pins.links.directory(Standing::Pinned)?;
    new.finish(sources, number.to_string().as_ref(), false)?;
    engine.backing()?.durability.note_changed(sources);
    engine.parity()?.repairer().record(&link_paths(number)[0], bytes, Remedy::Backup);
    Ok(true)
}

/// Where the comparison starts, unless `copy` is of another file.
fn first_byte(engine: &Engine, file: &Disk, copy: &Disk) -> Result<Option<u64>> {
    let Some(theirs) = Commit::read_if_known(copy)? else { return Ok(None) };
    if let Some(ours) = Commit::read(file).if_sound()? {
        return Ok((ours.id == theirs.id).then_some(HEADER_BYTES));
    }
    // Without a header nothing tells the file's age but its length, and nothing its sources' but a pin.
    let (stat, pins) = (rustix::fs::fstat(file.file())?, engine.pins()?);
    let mut is_same = copy.length()? >= file.length()?;
    if is_same && stat.st_nlink > 1 && !engine.is_linked(theirs, &stat)? {
        for number in pins.links.numbers(Standing::Pinned)? {
            is_same &= !pins.is_linked(number, &stat)?;
        }
    }
    Ok(is_same.then_some(0))
}

/// The runs in which `copy` differs from `file`, from `offset` on, and where the search stopped.
fn differences(file: &Disk, copy: &Disk, mut offset: u64) -> Result<(Corrections, u64)> {
    let (mut runs, mut bytes, length) = (Vec::<(u64, Vec<u8>)>::new(), 0, copy.length()?);
    while offset < length && bytes < BATCH {
        let count = SECTOR - offset as usize % SECTOR;
        let [ours, theirs] = [file, copy].map(|disk| disk.read_up_to(offset, count).if_sound());
        let (ours, theirs) = (ours?.unwrap_or_default(), theirs?.unwrap_or_default());
        let differing = (0..theirs.len()).filter(|&at| ours.get(at) != theirs.get(at));
        for at in differing.take(if ours == theirs { 0 } else { SECTOR }) {
            let place = offset + at as u64;
            match runs.last_mut() {
                Some((start, run))
                    if place - *start - run.len() as u64 <= LEAST_GAP.min(at) as u64 =>
                {
                    run.extend(&theirs[at + run.len() - (place - *start) as usize..=at]);
                }
                _ => runs.push((place, vec![theirs[at]])),
            }
            bytes += 1;
        }
        offset += count as u64;
    }
    let mut corrections = Corrections::default();
    for (start, run) in runs {
        corrections.insert(start, run);
    }
    Ok((corrections, offset))
}

/// `drawn_on` are records that others need, whether the file's index names them or not.
fn restore_file(
    engine: &Engine,
    (file, stored_path): (&File, &Path),
    copy: File,
    drawn_on: &BTreeSet<RecordOffset>,
) -> Result<bool> {
    let repairer = engine.parity()?.repairer();
    let (disk, copy) = (Disk::new(file.try_clone()?), Disk::new(copy));
    let Some(mut offset) = first_byte(engine, &disk, &copy)? else { return Ok(false) };
    let remedy = if offset == 0 { Remedy::BackupWithHeader } else { Remedy::Backup };
    let mut is_mended = false;
    while offset < copy.length()? {
        let mut corrections;
        (corrections, offset) = differences(&disk, &copy, offset)?;
        if corrections.is_empty() {
            break;
        }
        // No batch can be judged without the root, wherever that lies.
        if let Some(Commit { root, .. }) =
            Commit::read_if_known(&Disk::corrected(file, &corrections)?)?
            && root.end() > offset
        {
            let start = root.offset.max(offset);
            let rest = copy.read_up_to(start, (root.end() - start) as usize).if_sound()?;
            if let Some(rest) = rest.filter(|rest| !rest.is_empty()) {
                corrections.insert(start, rest);
            }
        }
        let faults = |corrections: &Corrections, near: &Corrections| {
            let is_near = |record: &Range<u64>| near.first_in(record).is_some();
            Faults::of(&engine.records, Disk::corrected(file, corrections)?, is_near, drawn_on)
        };
        // First those go that do harm, since they hide the use of others. Then those that do nothing.
        for is_idle_dropped in [false, true] {
            for (start, run) in corrections.clone().iter() {
                let (mut others, mut alone) = (corrections.clone(), Corrections::default());
                others.remove(&(start..start + 1));
                alone.insert(start, run.to_vec());
                let (with, without) = (faults(&corrections, &alone)?, faults(&others, &alone)?);
                if without.are_fewer_than(&with) || (is_idle_dropped && without == with) {
                    corrections = others;
                }
            }
        }
        if !corrections.is_empty()
            && faults(&corrections, &corrections)?
                .are_fewer_than(&faults(&Corrections::default(), &corrections)?)
        {
            repairer.write((file, stored_path), &corrections, remedy)?;
            is_mended = true;
        }
    }
    Ok(is_mended)
}

/// The name that the note of the entry at `stored_path` holds, if that is sound.
pub fn long_name(backing: &Backing, stored_path: &Path) -> Result<Option<OsString>> {
    let Some(note) = stored_path.file_name().and_then(names::note_of) else { return Ok(None) };
    let Some(file) = open_file(backing, &stored_path.with_file_name(&note))? else {
        return Ok(None);
    };
    let name = Disk::new(file).read_up_to(0, names::NAME_MAX).if_sound()?;
    Ok(name.filter(|name| names::is_noted_by(name, &note)).map(OsString::from_vec))
}

pub fn restore_name(engine: &Engine, backup: &Backing, stored_path: &Path) -> Result<bool> {
    let Some(name) = long_name(backup, stored_path)? else { return Ok(false) };
    replace::quietly(engine.backing()?, stored_path, |parent, stored| {
        let is_directory =
            system::kind(&rustix::fs::fstat(system::open_entry(parent, stored)?)?).is_dir();
        names::prepare(parent, &name, is_directory).map(drop)
    })?;
    engine.parity()?.note_change();
    Ok(true)
}
