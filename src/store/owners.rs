//! Keeps files readable whose sources are another user's: it finds the grants that they need.

use std::collections::{BTreeSet, HashSet};
use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use super::backing::walk::Walk;
use super::engine::Engine;
use super::pins::Draw;
use super::segment::{self, StoredSegment};
use crate::error::{At, ErrorKind, IfPresent, Result};
use crate::format::{Commit, Container, Disk, Entry, HEADER_BYTES};
use crate::ids::{FileNumber, SegmentNumber};
use crate::system;

impl Engine {
    /// Comes before a backing file goes from one owner to another. It keeps its sources, as far as
    /// it was allowed them, and its old owner's other files keep it as theirs.
    pub fn grant_for_handover(&self, file: File, old_owner: u32, new_owner: u32) -> Result<()> {
        let pins = self.pins()?;
        if !pins.keeps_grants()? {
            return Ok(());
        }
        let disk = Arc::new(self.disk(file));
        let mut allowed = Vec::new();
        for number in self.sources_of(&disk)? {
            if readable(pins.may_draw((old_owner, number)))? == Some(true) {
                allowed.push(number);
            }
        }
        pins.grant_if_foreign(new_owner, allowed)?;

        let own_number = Commit::read_if_known(&disk)?.and_then(|commit| commit.number);
        // A header can claim any number.
        if let Some(number) = own_number
            && old_owner != 0
            && pins.links.stat(number)?.is_some_and(|link| link.st_uid == old_owner)
        {
            pins.grant(&[(old_owner, number)])?;
        }
        Ok(())
    }

    /// Has a store keep grants, if it does not yet, and grants all that its files draw on now.
    /// Nothing may change the store meanwhile.
    pub fn start_grants(&self) -> Result<()> {
        let pins = self.pins()?;
        let links = &pins.links;
        if pins.keeps_grants()? {
            return Ok(());
        }
        let mut source_owners = HashSet::new();
        for number in links.all_numbers()? {
            source_owners.extend(links.stat(number)?.map(|source| source.st_uid));
        }
        let mut draws = BTreeSet::<Draw>::new();
        let mut note = |user: u32, open: &dyn Fn() -> Result<Option<Arc<Disk>>>| {
            let owns_all_sources = source_owners.iter().all(|&owner| owner == user);
            if user == 0 || owns_all_sources {
                return Ok(());
            }
            let Some(disk) = open()? else { return Ok(()) };
            for number in self.sources_of(&disk)? {
                if links.stat(number)?.is_some_and(|source| source.st_uid != user) {
                    draws.insert((user, number));
                }
            }
            Ok::<_, crate::Error>(())
        };
        let mut seen = HashSet::new();
        for number in links.all_numbers()? {
            let Some(stat) = links.stat(number)? else { continue };
            seen.insert(system::inode(&stat));
            note(stat.st_uid, &|| readable(pins.open(number)))?;
        }
        for item in Walk::new(self.backing()?) {
            let item = item?;
            let Some(stat) = item.stat().if_present()? else { continue };
            if item.is_stored_file() && !seen.contains(&system::inode(&stat)) {
                let open = || Ok(Some(Arc::new(self.disk(item.open()?))));
                note(stat.st_uid, &open).at(&item.path)?;
            }
        }
        pins.start_grants(&Vec::from_iter(draws))
    }

    /// The files that any record on `disk` draws on. Those that the index does not name count too:
    /// others may draw on them, or the index may be damaged.
    fn sources_of(&self, disk: &Arc<Disk>) -> Result<BTreeSet<FileNumber>> {
        let mut records = Vec::new();
        readable(list_indexed(disk, &mut records))?;
        for gap in gaps_between(&records, disk.length()?) {
            readable(segment::scan(disk, gap, |number, entry, _| records.push((number, entry))))?;
        }
        let file = self.private_key();
        let mut sources = BTreeSet::new();
        for (number, entry) in records {
            let stored = StoredSegment { disk: disk.clone(), file, number, entry, length: 0 };
            if let Some(decoder) = readable(segment::decoder(&self.records, &stored))? {
                sources.extend(segment::source_numbers(&*decoder, &stored));
            }
        }
        Ok(sources)
    }
}

fn list_indexed(disk: &Arc<Disk>, records: &mut Vec<(SegmentNumber, Entry)>) -> Result<()> {
    let mut container = Container::open(disk.clone())?;
    let mut from = SegmentNumber(0);
    while let Some((number, entry)) = container.next_entry(from)? {
        if entry.extent.length > 0 {
            records.push((number, entry));
        }
        from = number.next();
    }
    Ok(())
}

fn gaps_between(records: &[(SegmentNumber, Entry)], length: u64) -> Vec<Range<u64>> {
    let mut extents: Vec<_> = records.iter().map(|(_, entry)| entry.extent).collect();
    extents.sort_unstable_by_key(|extent| extent.offset);
    let mut gaps = Vec::new();
    let mut start = HEADER_BYTES;
    for extent in extents {
        gaps.push(start..extent.offset.min(length));
        start = start.max(extent.end());
    }
    gaps.push(start..length);
    gaps
}

/// What is damaged or too new cannot be read, so it needs no grant, and must stop nobody else.
fn readable<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.is_damage() || error.kind() == ErrorKind::Unsupported => Ok(None),
        other => other.map(Some),
    }
}
