//! The bytes that a group was computed from: read from its files, and decoded where they differ.

use std::fs::File;
use std::ops::Range;

use super::files::PathHash;
use super::group::{self, Group, SHARD};
use super::inventory::Inventory;
use super::table::{SECTOR, Sum, sum};
use crate::error::{IfSound, Result};
use crate::format::Disk;
use crate::store::backing::Backing;

/// Each sector of a range that starts at one.
fn sectors(range: &Range<u64>) -> impl Iterator<Item = Range<u64>> + use<> {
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

/// A sector of a strip.
pub struct Sector {
    /// Where it lies in its file.
    pub range: Range<u64>,
    pub sum: Sum,
    /// Where it lies among its group's bytes.
    in_group: Range<usize>,
}

/// Where a strip starts among its group's bytes and among its sectors.
#[derive(Clone, Copy, Default)]
struct Start {
    byte: usize,
    sector: usize,
}

/// An open group.
pub struct Contents {
    pub group: Group,
    starts: Vec<Start>,
    /// The strips, end to end, once they are read.
    bytes: Vec<u8>,
    /// For each shard of `bytes`.
    is_lost: Vec<bool>,
    is_decoded: bool,
}

impl Contents {
    pub fn new(group: Group) -> Self {
        let mut starts = Vec::with_capacity(group.table.strips.len());
        let mut next = Start::default();
        for strip in &group.table.strips {
            starts.push(next);
            next.byte += strip.length();
            next.sector += strip.length().div_ceil(SECTOR);
        }
        Self { group, starts, bytes: Vec::new(), is_lost: Vec::new(), is_decoded: false }
    }

    /// Those of the strip with this index in the table.
    pub fn sectors(&self, strip: usize) -> impl Iterator<Item = Sector> {
        let table = &self.group.table;
        let start = self.starts[strip];
        let sums = &table.sums[start.sector..];
        sectors(&table.strips[strip].range).zip(sums).enumerate().map(
            move |(index, (range, &sum))| {
                let at = start.byte + index * SECTOR;
                Sector { in_group: at..at + (range.end - range.start) as usize, range, sum }
            },
        )
    }

    /// Whether `file` holds that strip as it was.
    pub fn is_same(&self, file: &File, strip: usize) -> Result<bool> {
        let found = read_sectors(file, &self.group.table.strips[strip].range)?;
        Ok(self.sectors(strip).zip(found).all(|(sector, found)| sum(&found) == sector.sum))
    }

    fn read(&mut self, inventory: &Inventory, backing: &Backing) -> Result<()> {
        let shards = self.group.table.data_bytes().div_ceil(SHARD);
        let mut bytes = vec![0; shards * SHARD];
        let mut is_lost = vec![false; shards];
        for (index, strip) in self.group.table.strips.iter().enumerate() {
            let mut found = Vec::new();
            if let Some((_, present)) = inventory.pair_at(PathHash::of(&strip.path))
                && let Some(file) = present.open(backing)?
            {
                found = read_sectors(&file, &strip.range)?;
            }
            let mut found = found.into_iter();
            for Sector { in_group, sum: expected, .. } in self.sectors(index) {
                let found = found.next().unwrap_or_default();
                if found.len() == in_group.len() && sum(&found) == expected {
                    bytes[in_group].copy_from_slice(&found);
                } else {
                    is_lost[in_group.start / SHARD..in_group.end.div_ceil(SHARD)].fill(true);
                }
            }
        }
        self.bytes = bytes;
        self.is_lost = is_lost;
        Ok(())
    }

    /// What a sector held when the group was made, if that can be had.
    pub fn original(
        &mut self,
        sector: &Sector,
        inventory: &Inventory,
        backing: &Backing,
    ) -> Result<Option<&[u8]>> {
        if self.bytes.is_empty() {
            self.read(inventory, backing)?;
        }
        if !self.is_decoded && sum(&self.bytes[sector.in_group.clone()]) != sector.sum {
            group::decode(&mut self.bytes, &self.is_lost, &self.group.recovery_shards()?)?;
            self.is_decoded = true;
        }
        let original = &self.bytes[sector.in_group.clone()];
        Ok((sum(original) == sector.sum).then_some(original))
    }
}
