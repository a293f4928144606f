//! Judges the copy of one file by the file's own checksums, which means decoding all its text, and
//! mends it from the store's parity.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use super::bytes;
use super::inodes::Inode;
use super::tree::{self, Checked, Quality};
use crate::compact::compact_fields;
use crate::error::{ErrorKind, IfPresent, IfSound, Result};
use crate::format::{Container, Corrections, Disk, HEADER_BYTES, Protection};
use crate::ids::{FileNumber, RecordOffset};
use crate::ops::fsck::{Findings, Ranges};
use crate::ops::observer::{Observer, Uncounted};
use crate::ops::references::DrawnOn;
use crate::ops::rewrite::add_range;
use crate::ops::set_aside;
use crate::store::backing::names;
use crate::store::backing::walk::{Item, Walk};
use crate::store::faults::Faults;
use crate::store::{Engine, StoredFile, segment};

pub struct Verdict {
    pub checked: Checked,
    /// What keeps it from being whole.
    pub cause: Option<String>,
    /// The other files that it draws on directly.
    pub sources: BTreeSet<FileNumber>,
    /// Parity has put bytes right that are wrong in the store.
    pub is_mended: bool,
}

compact_fields!(Verdict { is_mended, cause, sources, checked });

impl Verdict {
    fn whole() -> Self {
        let checked = Checked {
            quality: Quality::Whole,
            lost_bytes: 0,
            hash: 0,
            shared: vec![],
            shared_hash: 0,
        };
        Self { checked, cause: None, sources: BTreeSet::new(), is_mended: false }
    }

    pub fn condemn(&mut self, cause: String) {
        self.checked.quality = Quality::Damaged;
        self.cause.get_or_insert(cause);
    }
}

/// One file to judge.
pub struct Subject<'a> {
    pub inode: &'a Inode,
    pub is_stored: bool,
    /// In the store.
    pub original: &'a File,
    pub staged: &'a File,
    /// Of the state that the copy has pinned under the same number.
    pub pinned: Option<&'a Checked>,
}

/// Sources are read in the store, where `gc` is kept waiting.
pub struct Checker<'a> {
    engine: &'a Arc<Engine>,
    observer: &'a dyn Observer,
    /// Few files need it, and it takes the head of every record in the store.
    drawn_on: OnceCell<DrawnOn>,
}

impl<'a> Checker<'a> {
    pub fn new(engine: &'a Arc<Engine>, observer: &'a dyn Observer) -> Self {
        Self { engine, observer, drawn_on: OnceCell::new() }
    }

    /// For an earlier backup, whose files owe nothing to those that the copy has got since.
    pub fn of_history(engine: &'a Arc<Engine>, observer: &'a dyn Observer) -> Self {
        Self { engine, observer, drawn_on: DrawnOn::default().into() }
    }

    fn drawn_on(&self) -> Result<&DrawnOn> {
        if let Some(drawn_on) = self.drawn_on.get() {
            return Ok(drawn_on);
        }
        let drawn_on = DrawnOn::by_all(self.engine, self.observer)?;
        Ok(self.drawn_on.get_or_init(|| drawn_on))
    }

    /// Whether a file fails for want of the source with this `number`. One may reach it only through
    /// a record of which it needs other ranges.
    pub fn is_missed(&self, number: FileNumber) -> Result<bool> {
        if self.drawn_on()?.records_of(number).is_empty() {
            return Ok(false);
        }
        for item in Walk::new(self.engine.backing()?).flatten().filter(Item::is_stored_file) {
            let Some(file) = item.open().if_present()? else { continue };
            let mut drawn_on = DrawnOn::default();
            drawn_on.add(self.engine, file.try_clone()?)?;
            if drawn_on.records.contains_key(&number)
                && Findings::of_file(self.engine, file, &Uncounted(self.observer))?
                    .describe()
                    .is_some()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The verdict lacks its hash.
    pub fn check(&self, subject: &Subject) -> Result<Verdict> {
        let as_copied = self.judge(subject, &Corrections::default())?;
        if as_copied.checked.quality != Quality::Damaged {
            return Ok(as_copied);
        }
        let Some(corrections) = self.corrections(subject)? else { return Ok(as_copied) };
        let mended = self.judge(subject, &corrections)?;
        if mended.checked.quality == Quality::Damaged
            && mended.checked.lost_bytes >= as_copied.checked.lost_bytes
        {
            return Ok(as_copied);
        }
        let staged = Disk::new(subject.staged.try_clone()?);
        corrections.iter().try_for_each(|(offset, bytes)| staged.write(offset, bytes))?;
        Ok(Verdict { is_mended: true, ..mended })
    }

    /// What parity would change, but for the header, which the scan has had mended.
    fn corrections(&self, subject: &Subject) -> Result<Option<Corrections>> {
        let Some(proposal) = self.engine.parity()?.propose(subject.original, &(0..u64::MAX)) else {
            return Ok(None);
        };
        // The manifest knows a file by its length too, so one that is cut short is left to a scrub.
        if subject.inode.entry.file().is_some_and(|it| proposal.corrections.end() > it.length) {
            return Ok(None);
        }
        let start = if subject.is_stored { HEADER_BYTES } else { 0 };
        let mut corrections = Corrections::default();
        for (offset, bytes) in proposal.corrections.iter() {
            let skipped = start.saturating_sub(offset);
            if let Some(rest) = bytes.get(skipped as usize..).filter(|rest| !rest.is_empty()) {
                corrections.insert(offset + skipped, rest.to_vec());
            }
        }
        Ok(Some(corrections))
    }

    fn judge(&self, subject: &Subject, corrections: &Corrections) -> Result<Verdict> {
        let view = || Disk::corrected(subject.staged, corrections);
        let mut verdict = Verdict::whole();
        let name = subject.inode.path().file_name().unwrap_or_default();
        if names::entry_of_note(name).is_some()
            && !names::is_noted_by(&view()?.read_up_to(0, names::NAME_MAX)?, name)
        {
            verdict.condemn("the long name in it is damaged".into());
        }
        if !subject.is_stored {
            return Ok(verdict);
        }
        match self.judge_stored(subject, &view, &mut verdict) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
            Err(error) => {
                verdict.checked.lost_bytes = u64::MAX;
                verdict.condemn(format!("all bytes lost: {error}"));
            }
            Ok(()) => {}
        }
        // A repair has dealt with it, and with the files that needed what is lost.
        if verdict.checked.quality == Quality::Damaged
            && !tree::is_named(subject.inode.path())
            && let Some(number) = subject.inode.number()
            && set_aside::has_source(self.engine.backing()?, number)?
        {
            verdict.checked.quality = Quality::WithLosses;
        }
        Ok(verdict)
    }

    fn judge_stored(
        &self,
        subject: &Subject,
        view: &dyn Fn() -> Result<Disk>,
        verdict: &mut Verdict,
    ) -> Result<()> {
        let disk = Arc::new(view()?);
        let file = StoredFile::around(self.engine, Container::open(disk.clone())?, disk.clone())?;
        // Of a deleted file only that counts which others draw on: `gc` may have freed its sources.
        let is_named = tree::is_named(subject.inode.path());
        if is_named {
            self.judge_text(&file, verdict)?;
        }
        let Some(number) = subject.inode.number() else { return Ok(()) };
        let mut shared = indexed_shared_records(&file).if_sound()?.unwrap_or_default();
        if !is_named || file.has_retired_records() {
            let original = Disk::new(subject.original.try_clone()?);
            let drawn_on = self.drawn_on()?.records_of(number);
            let needed = without_later(drawn_on, &original, disk.length()?)?;
            if !Faults::of(&self.engine.records, view()?, |_| false, &needed)?.is_empty() {
                verdict.condemn("text that other files draw on is damaged".into());
            }
            shared.extend(extents(&disk, &needed)?);
        }
        if let Some(pinned) = subject.pinned {
            if bytes::read(&disk, &pinned.shared, |_, _| Ok(()))? as u32 != pinned.shared_hash {
                verdict.condemn("text that files of the copy draw on is damaged or gone".into());
            }
            shared.extend(pinned.shared.iter().cloned());
        }
        if verdict.checked.quality == Quality::Damaged {
            return Ok(());
        }
        shared.sort_by_key(|range| range.start);
        for range in shared {
            add_range(&mut verdict.checked.shared, range);
        }
        verdict.checked.shared_hash =
            bytes::read(&disk, &verdict.checked.shared, |_, _| Ok(()))? as u32;
        Ok(())
    }

    fn judge_text(&self, file: &StoredFile, verdict: &mut Verdict) -> Result<()> {
        let findings = Findings::of_text(self.engine, file, &Uncounted(self.observer))?;
        verdict.checked.lost_bytes =
            findings.lost.iter().map(|range| range.end - range.start).sum();
        if let Some(cause) = findings.describe() {
            verdict.condemn(cause);
        } else if !findings.lost.is_empty() {
            verdict.checked.quality = Quality::WithLosses;
            verdict.cause = Some(format!("{} were lost before a repair", Ranges(&findings.lost)));
        }
        verdict.sources = findings.sources;
        Ok(())
    }
}

fn indexed_shared_records(file: &StoredFile) -> Result<Vec<Range<u64>>> {
    let mut ranges = Vec::new();
    for stored in file.segments() {
        let entry = stored?.entry;
        if entry.shared {
            ranges.push(entry.extent.offset..entry.extent.end());
        }
    }
    Ok(ranges)
}

/// Leaves out the `records` that a writer has added since the file was seen. Only later files draw
/// on them. A file that was cut short lacks its last records in the store too.
fn without_later(
    mut records: BTreeSet<RecordOffset>,
    original: &Disk,
    seen_length: u64,
) -> Result<BTreeSet<RecordOffset>> {
    let added = seen_length + 1..=original.length()?;
    if !added.is_empty() {
        for extent in extents(original, &records)? {
            if added.contains(&extent.end) {
                records.remove(&RecordOffset(extent.start));
            }
        }
    }
    Ok(records)
}

/// Where those of the `records` lie whose heads are sound.
fn extents(disk: &Disk, records: &BTreeSet<RecordOffset>) -> Result<Vec<Range<u64>>> {
    let mut ranges = Vec::new();
    for offset in records {
        if let Some((_, entry, _)) = segment::entry_at(disk, offset.0)? {
            ranges.push(entry.extent.offset..entry.extent.end());
        }
    }
    Ok(ranges)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Settings;

    #[test]
    fn a_copy_need_not_have_records_that_came_later_but_must_have_those_that_were_cut_off() {
        let engine = Engine::new(None, Settings::default()).unwrap();
        let file = StoredFile::create(&engine, tempfile::tempfile().unwrap()).unwrap();
        let mut text = vec![0; 3 << 20];
        fastrand::Rng::with_seed(1).fill(&mut text);
        file.write(None, &text).unwrap();
        file.flush().unwrap();
        let offsets = file.segments().map(|it| RecordOffset(it.unwrap().entry.extent.offset));
        let all: BTreeSet<_> = offsets.collect();
        let within_second = all.iter().nth(1).unwrap().0 + 100_000;
        let needed = || without_later(all.clone(), &file.disk(), within_second).unwrap();

        assert_eq!(needed(), [*all.first().unwrap()].into());
        file.disk().cut(within_second + 1).unwrap();
        assert_eq!(needed(), all);
    }
}
