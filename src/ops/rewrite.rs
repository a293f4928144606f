//! Writes a file's text afresh, beside the old file, and proves the copy before it counts.

use std::hash::Hasher;
use std::ops::Range;
use std::sync::Arc;

use rustix::fs::Mode;
use twox_hash::XxHash3_64;

use super::observer::Observer;
use crate::codec::{BLOCK, Method};
use crate::error::{Error, ErrorKind, IfSound, Result};
use crate::format::{Attributes, Commit, Disk};
use crate::store::backing::{TemporaryFile, metadata};
use crate::store::segment::source_numbers;
use crate::store::write::is_zero;
use crate::store::{Engine, ReadAhead, Settings, StoredFile};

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
    let mut method = Method::Span;
    let mut shares = old.next_commit().number.is_some();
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
        let effort = engine.dictionary.effort();
        Engine::new(None, Settings { method, effort, ..engine.settings.clone() })
    }
}

/// Calls `each` with every block of text in `range`, outside the holes. The range starts a block.
fn for_each_block(
    file: &StoredFile,
    range: Range<u64>,
    mut each: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let mut ahead = ReadAhead::default();
    let mut offset = range.start;
    while offset < range.end {
        let start = match file.next_data(offset) {
            Ok(Some(start)) if start < range.end => start - start % BLOCK as u64,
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
        let block = file.read(start, (range.end - start).min(BLOCK as u64) as usize)?;
        file.read_ahead(&mut ahead, start, block.len());
        each(start, &block)?;
        offset = start + block.len() as u64;
    }
    Ok(())
}

/// A hash of a text, wherever its holes are.
struct TextHash(XxHash3_64);

impl TextHash {
    fn new(size: u64) -> Self {
        Self(XxHash3_64::with_seed(size))
    }

    fn add(&mut self, offset: u64, block: &[u8]) {
        if !is_zero(block) {
            self.0.write(&offset.to_le_bytes());
            self.0.write(block);
        }
    }
}

/// The hash by which a file that was written afresh vouches for its text. See [`Commit::vouching_for`].
pub fn text_hash(file: &StoredFile, observer: &dyn Observer) -> Result<u64> {
    let mut hash = TextHash::new(file.size());
    for_each_block(file, 0..file.size(), |offset, block| {
        hash.add(offset, block);
        observer.advance(0)
    })?;
    Ok(hash.0.finish())
}

/// A text as whole blocks that can be read, each run of them with the lost run that follows it.
fn split_at_losses(size: u64, lost: &[Range<u64>]) -> Vec<(Range<u64>, Range<u64>)> {
    let mut gaps = Vec::new();
    for range in lost {
        let start = range.start - range.start % BLOCK as u64;
        add_range(&mut gaps, start..range.end.next_multiple_of(BLOCK as u64).min(size));
    }
    gaps.push(size..size);
    let starts = std::iter::once(0).chain(gaps.iter().map(|gap| gap.end));
    starts.zip(&gaps).map(|(start, gap)| (start..gap.start, gap.clone())).collect()
}

/// A file that is to take another's place.
pub struct Successor<'a> {
    store: &'a Arc<Engine>,
    /// The store's, unless the file stands alone.
    encoder: Arc<Engine>,
    predecessor: Commit,
    attributes: Attributes,
}

impl<'a> Successor<'a> {
    pub fn of(store: &'a Arc<Engine>, old: &StoredFile, attributes: Attributes) -> Result<Self> {
        let encoder = engine_for(store, old)?;
        Ok(Self { store, encoder, predecessor: old.next_commit(), attributes })
    }

    /// A durable file without a name, whose records have been decoded again. Its `lost` ranges read as errors.
    pub fn write(
        &self,
        text: &StoredFile,
        lost: &[Range<u64>],
        observer: &dyn Observer,
    ) -> Result<TemporaryFile> {
        let temporary = TemporaryFile::new(self.store.backing()?.home()?, Mode::RUSR | Mode::WUSR)?;
        // The owner decides which files it may draw on.
        if !metadata::set_owner(&self.attributes, &temporary.file)? {
            return Err(Error::new(ErrorKind::Io, "its owner cannot be kept; run this as root"));
        }
        self.store.roster()?.begin_move()?;
        let disk = self.store.disk(temporary.file.try_clone()?);
        disk.announce_new()?;
        self.predecessor.of_successor().write(&disk)?;
        let new = StoredFile::open(&self.encoder, temporary.file.try_clone()?)?;
        let runs = split_at_losses(text.size(), lost);
        let fill = || {
            let hash = copy_text(text, &new, &runs, observer)?;
            new.set_modified(self.predecessor.modified)?;
            new.sync()?;
            compare(text, &new, &runs, observer)?;
            self.seal(&disk, new.next_commit().vouching_for(hash))
        };
        fill().inspect_err(|_| new.discard())?;
        Ok(temporary)
    }

    fn seal(&self, disk: &Disk, commit: Commit) -> Result<()> {
        commit.write(disk)?;
        let times = metadata::only_access_time(self.attributes.accessed);
        metadata::apply(&self.attributes, &times, disk.file())?;
        // A file that stands alone was written by an engine that knows nothing of the store.
        self.store.backing()?.stamp(disk.file())?;
        disk.sync()?;
        self.store.roster()?.note_state(commit);
        Ok(())
    }
}

/// Gives the hash of all that could be read.
fn copy_text(
    text: &StoredFile,
    new: &Arc<StoredFile>,
    runs: &[(Range<u64>, Range<u64>)],
    observer: &dyn Observer,
) -> Result<u64> {
    let mut hash = TextHash::new(text.size());
    for (readable, gap) in runs {
        for_each_block(text, readable.clone(), |offset, block| {
            hash.add(offset, block);
            new.write(Some(offset), block)?;
            observer.advance(block.len() as u64)
        })?;
        if !gap.is_empty() {
            // Past a segment's text lie zeros, so its text has to reach over what is lost.
            let end = gap.end.min((gap.start + 1).next_multiple_of(new.segment_size()));
            new.write(Some(end - 1), &[0])?;
        }
    }
    new.truncate(text.size())?;
    let step = BLOCK.min(new.segment_size() as usize);
    for offset in runs.iter().flat_map(|(_, gap)| gap.clone().step_by(step)) {
        new.mark_lost(offset)?;
        observer.advance(0)?;
    }
    Ok(hash.0.finish())
}

fn compare(
    text: &StoredFile,
    new: &StoredFile,
    runs: &[(Range<u64>, Range<u64>)],
    observer: &dyn Observer,
) -> Result<()> {
    for (readable, _) in runs {
        for_each_block(text, readable.clone(), |offset, block| {
            if *new.read(offset, block.len())? != *block {
                return Err(Error::damaged("its new copy differs"));
            }
            observer.advance(0)
        })?;
    }
    Ok(())
}
