//! Writes a file's text afresh, beside the old file, and proves the copy before it counts.

use std::ops::Range;
use std::sync::Arc;

use rustix::fs::{Mode, Stat};

use super::observer::Observer;
use crate::codec::{BLOCK, Method};
use crate::error::{Error, ErrorKind, IfSound, Result};
use crate::store::backing::{TemporaryFile, metadata};
use crate::store::segment::source_numbers;
use crate::store::{Engine, Settings, StoredFile};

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
    let new = StoredFile::create(&engine_for(engine, old)?, temporary.file.try_clone()?)?;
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
