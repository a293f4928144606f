//! Writes a file's text afresh, beside the old file, and proves the copy before it counts.

use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{Mode, Stat};

use super::observer::Observer;
use super::survey::SurveyedFile;
use super::upkeep::Upkeep;
use crate::codec::{BLOCK, Method};
use crate::error::{Error, ErrorKind, IfPresent, IfSound, Result};
use crate::format::Commit;
use crate::store::backing::metadata::{self, Snapshot};
use crate::store::backing::{TemporaryFile, replace};
use crate::store::segment::source_numbers;
use crate::store::{Backing, Engine, Settings, StoredFile};
use crate::system;

/// The ranges of a file that an earlier repair gave up.
pub fn known_losses(file: &StoredFile) -> Result<Vec<Range<u64>>> {
    let mut lost = Vec::new();
    for stored in file.segments() {
        let stored = stored?;
        for block in (0..8)
            .filter(|&block| stored.entry.is_lost(block) && block * (BLOCK as u64) < stored.length)
        {
            let first = stored.number.0 * file.segment_size();
            let end = first + stored.length.min((block + 1) * BLOCK as u64);
            add_range(&mut lost, first + block * BLOCK as u64..end.min(file.size()));
        }
    }
    Ok(lost)
}

/// Adds a range that starts no earlier than the last.
pub fn add_range(ranges: &mut Vec<Range<u64>>, range: Range<u64>) {
    match ranges.last_mut() {
        Some(last) if last.end >= range.start => last.end = last.end.max(range.end),
        _ if range.is_empty() => {}
        _ => ranges.push(range),
    }
}

/// A file that stood alone still does afterwards, and keeps its method.
fn engine_for(engine: &Arc<Engine>, old: &StoredFile) -> Result<Arc<Engine>> {
    let (mut method, mut shares) = (Method::Span, old.commit().number.is_some());
    for stored in old.segments() {
        let loaded = stored.and_then(|stored| Ok((old.decoder(&stored)?, stored)));
        if let Some((Some(decoder), stored)) = loaded.if_sound()? {
            method = decoder.method();
            shares |= !source_numbers(&*decoder, &stored).is_empty();
        }
    }
    if shares {
        Ok(engine.clone())
    } else {
        Engine::new(None, Settings { method, ..engine.settings.clone() })
    }
}

/// Calls `each` with every piece of text in `range`, outside the holes.
fn pieces(
    file: &StoredFile,
    range: Range<u64>,
    mut each: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let (mut offset, mut ahead) = (range.start, crate::store::ReadAhead::default());
    while offset < range.end {
        let start = match file.next_data(offset) {
            Ok(Some(start)) if start < range.end => start,
            Ok(_) => break,
            // The search ran into the damaged node that ends the range.
            Err(error)
                if error.is_damage()
                    && file.unreadable_segments().start * file.segment_size() >= range.end =>
            {
                break;
            }
            Err(error) => return Err(error),
        };
        let piece = file.read_piece(start, (range.end - start).min(BLOCK as u64) as usize)?;
        file.read_ahead(&mut ahead, start, piece.len());
        each(start, &piece)?;
        offset = start + piece.len() as u64;
    }
    Ok(())
}

/// A durable copy of `old` with the attributes in `stat`. Its `lost` ranges read as errors.
pub fn rewrite(
    engine: &Arc<Engine>,
    old: &StoredFile,
    stat: &Stat,
    lost: &[Range<u64>],
    observer: &dyn Observer,
) -> Result<TemporaryFile> {
    let temporary = TemporaryFile::new(engine.backing()?.home()?, Mode::RUSR | Mode::WUSR)?;
    if !metadata::copy_owner(stat, &temporary.file)? {
        return Err(Error::new(ErrorKind::Io, "its owner cannot be kept; run this as root"));
    }
    let disk = engine.disk(temporary.file.try_clone()?);
    disk.announce_new()?;
    old.commit().of_successor().write(&disk)?;
    let new = StoredFile::open(&engine_for(engine, old)?, temporary.file.try_clone()?)?;
    let (mut blocks, size) = (Vec::new(), old.size());
    for range in lost {
        add_range(
            &mut blocks,
            range.start / BLOCK as u64 * BLOCK as u64
                ..range.end.next_multiple_of(BLOCK as u64).min(size),
        );
    }
    // Each readable range, with the lost one that follows it.
    let starts = std::iter::once(0).chain(blocks.iter().map(|gap| gap.end));
    let gaps = blocks.iter().cloned().chain(std::iter::once(size..size));
    let ranges: Vec<_> = starts.zip(gaps).map(|(start, gap)| (start..gap.start, gap)).collect();
    let write = || {
        for (readable, gap) in &ranges {
            pieces(old, readable.clone(), |offset, piece| {
                new.write(Some(offset), piece).and_then(|()| observer.advance(piece.len() as u64))
            })?;
            if !gap.is_empty() {
                // Past a segment's text lie zeros, so its text has to reach over what is lost.
                let end = gap.end.min((gap.start + 1).next_multiple_of(new.segment_size()));
                new.write(Some(end - 1), &[0])?;
            }
        }
        new.truncate(size)?;
        let step = BLOCK.min(new.segment_size() as usize);
        for offset in blocks.iter().flat_map(|gap| gap.clone().step_by(step)) {
            new.mark_lost(offset).and_then(|()| observer.advance(0))?;
        }
        new.set_modified(old.commit().modified)?;
        new.sync()?;
        for (readable, _) in &ranges {
            pieces(old, readable.clone(), |offset, piece| {
                if *new.read(offset, piece.len())? == *piece {
                    observer.advance(0)
                } else {
                    Err(Error::damaged("its new copy differs"))
                }
            })?;
        }
        metadata::copy(old.disk().file(), stat, &metadata::access_time(stat), &temporary.file)?;
        // A file that stands alone was written by an engine that knows nothing of the store.
        engine.backing()?.stamp(&temporary.file)?;
        Ok(temporary.file.sync_all()?)
    };
    write().inspect_err(|_| new.discard()).map(|()| temporary)
}

fn leads_to(backing: &Backing, stored_path: &Path, file: &File) -> Result<bool> {
    let found = backing
        .open_parent(stored_path)
        .and_then(|(parent, name)| Ok(rustix::fs::fstat(system::open_entry(parent, name)?)?));
    let wanted = system::inode(&rustix::fs::fstat(file)?);
    Ok(found.if_present()?.is_some_and(|found| system::inode(&found) == wanted))
}

/// Whether `file` still has the names that it was surveyed with, and no others.
pub fn has_same_names(backing: &Backing, surveyed: &SurveyedFile, file: &File) -> Result<bool> {
    for path in surveyed.stored_paths() {
        if !leads_to(backing, path, file)? {
            return Ok(false);
        }
    }
    Ok(rustix::fs::fstat(file)?.st_nlink <= surveyed.stat.st_nlink)
}

/// Writes `file` afresh and puts the result in its place. Gives `false` if it changed meanwhile.
pub fn renew(
    upkeep: Upkeep,
    surveyed: &SurveyedFile,
    file: &File,
    lost: &[Range<u64>],
) -> Result<bool> {
    let (engine, backing) = (upkeep.engine, upkeep.engine.backing()?);
    let open = upkeep.at_rest(file, |exclusive| {
        (!exclusive.is_changing()).then(|| StoredFile::open(engine, file.try_clone()?)).transpose()
    });
    let Some(old) = open?.flatten().filter(|old| Some(old.commit()) == surveyed.commit) else {
        return Ok(false);
    };
    let (attributes, stat) = Snapshot::of(file)?;
    let rewritten = rewrite(engine, &old, &stat, lost, upkeep.observer);
    let (mut is_replaced, mut temporary) = (false, None);
    let new = rewritten.and_then(|new| Ok(temporary.insert(new).file.try_clone()?));
    let replaced = upkeep.at_rest(file, |exclusive| {
        // A change explains a failure to read it, too.
        if exclusive.is_changing() || Commit::read(&old.disk())? != old.commit() {
            return Ok(());
        }
        let (new, mut unsynced) = (new.as_ref().map_err(Error::clone)?, Ok(None));
        let is_unchanged = || {
            Ok::<_, Error>(
                has_same_names(backing, surveyed, file)? && Snapshot::of(file)?.0 == attributes,
            )
        };
        exclusive.change_names(Some(new), &mut || {
            unsynced = is_unchanged().and_then(|is_unchanged| {
                let Some(temporary) = temporary.take_if(|_| is_unchanged) else { return Ok(None) };
                let replaced = replace::replace(backing, temporary, &surveyed.stored_paths());
                is_replaced = replaced.is_ok() || {
                    replace::abandon(backing).unwrap_or_else(|error| log::error!("{error}"));
                    leads_to(backing, &surveyed.names[0].1, new)?
                };
                replaced
            });
            is_replaced
        })?;
        // Before any write to the new file can be synced.
        unsynced?.map_or(Ok(()), |directory| Ok(rustix::fs::fsync(directory)?))
    });
    if let (Some(unused), Ok(new)) = (temporary, new) {
        StoredFile::open(engine, new).inspect(|new| new.discard()).ok();
        drop(unused);
    }
    replaced?;
    if is_replaced {
        engine.withdraw(old.commit())?;
    }
    Ok(is_replaced)
}
