//! The bytes that a group was computed from: read from its files, and decoded where they differ.

use std::fs::File;
use std::ops::Range;

use super::group::{self, Group, SHARD};
use super::inventory::{Inventory, PathHash};
use super::table::{SECTOR, Sum, sum};
use crate::error::{IfSound, Result};
use crate::format::Disk;
use crate::store::backing::Backing;

/// Each sector of a range that starts at one.
pub fn sectors(range: &Range<u64>) -> impl Iterator<Item = Range<u64>> + use<> {
    let end = range.end;
    range.clone().step_by(SECTOR).map(move |start| start..end.min(start + SECTOR as u64))
}

/// What a file has of each sector in `range`. One that the disk cannot read is empty.
pub fn read_sectors(file: &File, range: &Range<u64>) -> Result<Vec<Vec<u8>>> {
    let disk = Disk::new(file.try_clone()?);
    let read = |range: &Range<u64>| {
        disk.read_up_to(range.start, (range.end - range.start) as usize).if_sound()
    };
    let Some(whole) = read(range)? else {
        return sectors(range).map(|sector| Ok(read(&sector)?.unwrap_or_default())).collect();
    };
    let mut found = whole.chunks(SECTOR);
    Ok(sectors(range).map(|_| found.next().unwrap_or_default().to_vec()).collect())
}

/// An open group, and where each of its pieces starts among its bytes and its sectors.
pub struct Contents {
    pub group: Group,
    starts: Vec<(usize, usize)>,
    /// The pieces, end to end, once they are read.
    bytes: Vec<u8>,
    is_lost: Vec<bool>,
    is_decoded: bool,
}

impl Contents {
    pub fn new(group: Group) -> Self {
        let starts = group.table.pieces.iter().scan((0, 0), |next, piece| {
            let after = (next.0 + piece.length(), next.1 + piece.length().div_ceil(SECTOR));
            Some(std::mem::replace(next, after))
        });
        let (bytes, is_lost) = Default::default();
        Self { starts: starts.collect(), group, bytes, is_lost, is_decoded: false }
    }

    /// Each sector of the piece at `place` in the table, with its checksum.
    pub fn sectors(&self, place: usize) -> impl Iterator<Item = (Range<u64>, Sum)> {
        let table = &self.group.table;
        sectors(&table.pieces[place].range).zip(table.sums[self.starts[place].1..].iter().copied())
    }

    /// Where a sector of that piece lies in `bytes`.
    fn locate(&self, place: usize, sector: &Range<u64>) -> Range<usize> {
        let start = self.starts[place].0
            + (sector.start - self.group.table.pieces[place].range.start) as usize;
        start..start + (sector.end - sector.start) as usize
    }

    fn read(&mut self, inventory: &Inventory, backing: &Backing) -> Result<()> {
        let shards = self.group.table.data_bytes().div_ceil(SHARD);
        let (mut bytes, mut is_lost) = (vec![0; shards * SHARD], vec![false; shards]);
        for (place, piece) in self.group.table.pieces.iter().enumerate() {
            let pair = inventory.pair_at(PathHash::of(&piece.path));
            let file = pair.map(|(_, file)| file.open(backing)).transpose()?.flatten();
            let found = file.map(|file| read_sectors(&file, &piece.range)).transpose()?;
            let mut found = found.into_iter().flatten();
            for (sector, expected) in self.sectors(place) {
                let at = self.locate(place, &sector);
                match found.next().filter(|found| found.len() == at.len() && sum(found) == expected)
                {
                    Some(found) => bytes[at].copy_from_slice(&found),
                    None => is_lost[at.start / SHARD..at.end.div_ceil(SHARD)].fill(true),
                }
            }
        }
        (self.bytes, self.is_lost) = (bytes, is_lost);
        Ok(())
    }

    /// What a sector held when the group was made, if that can be had.
    pub fn original(
        &mut self,
        place: usize,
        (sector, expected): &(Range<u64>, Sum),
        (inventory, backing): (&Inventory, &Backing),
    ) -> Result<Option<&[u8]>> {
        if self.bytes.is_empty() {
            self.read(inventory, backing)?;
        }
        let at = self.locate(place, sector);
        if !self.is_decoded && sum(&self.bytes[at.clone()]) != *expected {
            group::decode(&mut self.bytes, &self.is_lost, &self.group.recovery_shards()?)?;
            self.is_decoded = true;
        }
        Ok(Some(&self.bytes[at]).filter(|original| sum(original) == *expected))
    }
}
