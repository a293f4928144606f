//! Mends files with text from a copy that holds it in other records, as one from before a `gc` does.
//!
//! A block is taken only if a checksum of the store confirms it: that of the block, or the one by
//! which a file that `gc` wrote vouches for all its text. The file is then written afresh. A newer
//! file that the copy lacks is read through stand-ins for the damaged records that it draws on.

use std::fs::File;
use std::sync::Arc;

use rustix::fs::Mode;

use super::copy::{StoreCopy, reader_settings};
use crate::codec::{BLOCK, Method, span};
use crate::error::{IfSound, Result};
use crate::format::{Commit, Disk, HEADER_BYTES};
use crate::ids::{Address, RecordOffset, SegmentNumber};
use crate::ops::observer::Uncounted;
use crate::ops::renew::{Text, replace_text};
use crate::ops::rewrite::Successor;
use crate::ops::survey::SurveyedFile;
use crate::ops::upkeep::Upkeep;
use crate::ops::{set_aside, vanished};
use crate::store::backing::{TemporaryFile, metadata};
use crate::store::roster::{CommitSum, Listed};
use crate::store::segment;
use crate::store::{Backing, Engine, StoredFile};

pub struct TextMender<'a> {
    upkeep: Upkeep<'a>,
    copy: &'a StoreCopy,
    /// Reads the store with the stand-ins, which no encoder must ever draw on.
    reader: Arc<Engine>,
    /// The stand-ins, one after another.
    stand_ins: (TemporaryFile, Arc<Disk>),
}

/// A file whose checksums judge the copy's text: the damaged one, or its original that a repair has
/// set aside.
struct Witness {
    file: Arc<StoredFile>,
    /// The copy's file, if all of that is confirmed.
    confirmed: Option<Arc<StoredFile>>,
}

impl<'a> TextMender<'a> {
    pub fn new(upkeep: Upkeep<'a>, copy: &'a StoreCopy) -> Result<Self> {
        let backing = upkeep.engine.backing()?;
        let reader = Backing::open_to_read(&backing.path)?;
        let reader = Engine::new(Some(reader), reader_settings(upkeep.engine))?;
        let scratch = TemporaryFile::new(backing.home()?, Mode::RUSR | Mode::WUSR)?;
        let disk = Arc::new(Disk::new(scratch.file.try_clone()?));
        Ok(Self { upkeep, copy, reader, stand_ins: (scratch, disk) })
    }

    fn quiet(&self) -> Uncounted<'_> {
        Uncounted(self.upkeep.observer)
    }

    /// `listed` stands in for a header that is lost. Tells whether the file is whole now.
    pub fn mend(&self, file: &SurveyedFile, open: &File, listed: Option<&Listed>) -> Result<bool> {
        let Some(damaged) = StoredFile::open(&self.reader, open.try_clone()?).if_sound()? else {
            let listed = listed.filter(|listed| listed.is_current).map(|listed| listed.sum);
            let Some(sum) = file.commit.map(CommitSum::of).or(listed) else { return Ok(false) };
            let Some(text) = self.copy.confirmed_text(sum, &self.quiet())? else {
                return Ok(false);
            };
            // Without the index, only the place of the first segment is known.
            let first = text.read(0, text.segment_size() as usize)?;
            for number in file.linked_numbers(self.upkeep.engine.pins()?)? {
                let address = Address { file: number.into(), offset: RecordOffset(HEADER_BYTES) };
                self.add_stand_in(address, SegmentNumber(0), &first)?;
            }
            return self.replace(file, open, &Text { file: &text, like: &text, lost: &[] });
        };
        let witnesses = self.witnesses(&damaged)?;
        let scratch = TemporaryFile::new(self.reader.backing()?.home()?, Mode::RUSR | Mode::WUSR)?;
        let alone = Engine::new(None, self.reader.settings.clone())?;
        let text = StoredFile::create(&alone, scratch.file.try_clone()?)?;
        let is_whole = self.recover(&damaged, &witnesses, &text)?;
        let text = match &witnesses[0].confirmed {
            _ if is_whole => &text,
            // Its index is damaged.
            Some(confirmed) => confirmed,
            None => return Ok(false),
        };
        self.replace(file, open, &Text { file: text, like: &damaged, lost: &[] })
    }

    fn replace(&self, file: &SurveyedFile, open: &File, text: &Text) -> Result<bool> {
        let engine = self.upkeep.engine;
        let upkeep = Upkeep { observer: &self.quiet(), ..self.upkeep };
        if !replace_text(upkeep, file, open, text)? {
            return Ok(false);
        }
        // Its pin stays for the files that need only its sound records, and `fsck` must know why.
        for number in file.linked_numbers(self.upkeep.engine.pins()?)? {
            set_aside::keep_source(engine.backing()?, open, number)?;
        }
        engine.parity()?.note_change();
        Ok(true)
    }

    fn witnesses(&self, damaged: &Arc<StoredFile>) -> Result<Vec<Witness>> {
        let mut files = vec![damaged.clone()];
        set_aside::for_each(self.reader.backing()?, |file| {
            let commit = Commit::read_if_known(&Disk::new(file.try_clone()?))?;
            if commit.is_some_and(|original| damaged.next_commit().succeeds(original)) {
                files.extend(StoredFile::open(&self.reader, file).if_sound()?);
            }
            Ok(())
        })?;
        let witness = |file: Arc<StoredFile>| {
            let confirmed =
                self.copy.confirmed_text(CommitSum::of(file.next_commit()), &self.quiet())?;
            Ok(Witness { file, confirmed })
        };
        files.into_iter().map(witness).collect()
    }

    /// Writes to `text` all of `damaged` that can be had, and tells whether that is all of it.
    fn recover(
        &self,
        damaged: &StoredFile,
        witnesses: &[Witness],
        text: &Arc<StoredFile>,
    ) -> Result<bool> {
        let id = damaged.next_commit().stable_id();
        let mut candidates = Vec::new();
        for state in self.copy.states.iter().filter(|state| state.commit.stable_id() == id) {
            candidates.extend(self.copy.text(state)?);
        }
        let mut is_whole = true;
        for stored in damaged.segments() {
            let Some(stored) = stored.if_sound()? else { return Ok(false) };
            let start = stored.number.0 * damaged.segment_size();
            let end = damaged.size().min(start + stored.length);
            let mut was_damaged = false;
            let mut lacks_text = false;
            for offset in (start..end).step_by(BLOCK) {
                self.upkeep.observer.advance(0)?;
                let count = (end - offset).min(BLOCK as u64) as usize;
                if let Some(block) = damaged.read(offset, count).if_sound()? {
                    text.write(Some(offset), &block)?;
                    continue;
                }
                was_damaged = true;
                match find_block(witnesses, &candidates, offset, count)? {
                    Some(block) => text.write(Some(offset), &block)?,
                    None => lacks_text = true,
                }
            }
            is_whole &= !lacks_text;
            // A gap would shift every symbol after it.
            if was_damaged && !lacks_text && stored.entry.shared {
                let text = text.read(start, (end - start) as usize)?;
                self.add_stand_in(stored.address(), stored.number, &text)?;
            }
        }
        text.truncate(damaged.size())?;
        Ok(is_whole)
    }

    /// Content alone chooses a segment's symbols, so the same text gives dependents the same ones.
    fn add_stand_in(&self, address: Address, number: SegmentNumber, text: &[u8]) -> Result<()> {
        if text.is_empty() {
            return Ok(());
        }
        let mut encoder = span::Encoder::default();
        let (record, _) = segment::encode_alone(Method::Span, number, text, &mut encoder)?;
        let disk = &self.stand_ins.1;
        let offset = RecordOffset(disk.length()?);
        disk.write(offset.0, &record)?;
        self.reader.records.stand_in(address, disk.clone(), offset);
        // What is cached may hold on to the damaged record.
        self.reader.records.clear();
        Ok(())
    }

    /// Writes anew a file that has vanished. Tells whether the copy has its last text.
    pub fn put_back(&self, missing: &Listed) -> Result<bool> {
        if !missing.is_current {
            return Ok(false);
        }
        let Some(text) = self.copy.confirmed_text(missing.sum, &self.quiet())? else {
            return Ok(false);
        };
        let disk = text.disk();
        let attributes = metadata::read(disk.file(), &rustix::fs::fstat(disk.file())?)?;
        let new = Successor::of(self.upkeep.engine, &text, attributes)?;
        let new = new.write(&text, &[], &self.quiet())?;
        let file = new.file.try_clone()?;
        vanished::put_back(self.upkeep, missing, &file, |parent, name| {
            new.finish(parent, name, false)
        })?;
        Ok(true)
    }
}

fn find_block(
    witnesses: &[Witness],
    candidates: &[Arc<StoredFile>],
    offset: u64,
    count: usize,
) -> Result<Option<Vec<u8>>> {
    for Witness { file, confirmed } in witnesses {
        // An original may be readable by now, if only its sources were damaged.
        for text in confirmed.iter().chain([file]) {
            if let Some(block) = text.read(offset, count).if_sound()? {
                return Ok(Some(block.to_vec()));
            }
        }
        for candidate in candidates {
            if let Some(block) = candidate.read(offset, count).if_sound()?
                && confirms(file, offset, &block)?
            {
                return Ok(Some(block.to_vec()));
            }
        }
    }
    Ok(None)
}

/// Whether `block` has the checksum that `file` has for the block at `offset`.
fn confirms(file: &StoredFile, offset: u64, block: &[u8]) -> Result<bool> {
    let number = SegmentNumber(offset / file.segment_size());
    let index = offset % file.segment_size() / BLOCK as u64;
    let stored = file.next_stored(number).if_sound()?.flatten();
    let Some(stored) = stored.filter(|it| it.number == number && !it.entry.is_lost(index)) else {
        return Ok(false);
    };
    let decoder = file.decoder(&stored).if_sound()?.flatten();
    Ok(decoder.is_some_and(|decoder| decoder.confirms(index, block)))
}
