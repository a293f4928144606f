//! A pack's parity: one fixed Reed-Solomon code over each group of its sectors.
//!
//! A group's recovery sectors lie between two copies of its table, which has the checksum of every
//! sector and so tells which are lost.

use std::ops::Range;
use std::sync::Arc;

use super::header::Header;
use super::sectors::{Group, Layout, SECTOR};
use crate::codec::reed_solomon;
use crate::error::{IfSound, Result};
use crate::format::{Corrections, Disk, HEADER_BYTES, ReadAt};
use crate::wire::{Put, checksum};

/// In a table, the checksums follow the header and the group's number.
const CHECKSUMS: usize = HEADER_BYTES as usize + 4;

/// A sector's bytes, unless they are lost.
type Sector = Option<Vec<u8>>;

/// The bytes of a pack, which can tell what their damaged sectors should be.
pub struct Parity {
    bytes: Arc<dyn ReadAt>,
    header: Header,
    layout: Layout,
}

impl Parity {
    pub fn new(bytes: Arc<dyn ReadAt>, header: Header) -> Self {
        Self { bytes, header, layout: header.layout() }
    }

    pub fn groups(&self) -> u64 {
        self.layout.groups()
    }

    /// The bytes of the pack that a group protects.
    pub fn data_of(&self, group: u64) -> Range<u64> {
        let Range { start, end } = self.layout.group(group).data;
        start * SECTOR as u64..self.header.data_bytes.min(end * SECTOR as u64)
    }

    /// Writes a group's parity through `disk`, which is the same pack.
    pub fn write(&self, group: u64, disk: &Disk) -> Result<()> {
        let Range { start, end } = self.data_of(group);
        let mut data = disk.read(start, (end - start) as usize)?;
        data.resize(data.len().next_multiple_of(SECTOR), 0);
        disk.write(end, &data[(end - start) as usize..])?;
        let group = self.layout.group(group);
        let parity = self.encode(&group, &data)?;
        Ok(disk.write(group.tables()[0] * SECTOR as u64, &parity.concat())?)
    }

    /// A group's sectors of parity, in order.
    fn encode(&self, group: &Group, data: &[u8]) -> Result<Vec<Vec<u8>>> {
        let mut sectors = reed_solomon::encode(data, SECTOR, group.recovery.clone().count())?;
        let mut table = self.table_start(group);
        for sector in data.chunks(SECTOR).chain(sectors.iter().map(Vec::as_slice)) {
            table.put_u32(checksum(sector));
        }
        table.resize(SECTOR - 4, 0);
        table.put_u32(checksum(&table));
        sectors.insert(0, table.clone());
        sectors.push(table);
        Ok(sectors)
    }

    fn table_start(&self, group: &Group) -> Vec<u8> {
        let mut start = self.header.to_bytes();
        start.put_u32(group.number as u32);
        start
    }

    /// Each sector that can be read whole.
    fn read(&self, sectors: Range<u64>) -> Result<Vec<Sector>> {
        let count = sectors.clone().count();
        let all =
            self.bytes.read_up_to(sectors.start * SECTOR as u64, count * SECTOR).if_sound()?;
        let mut found: Vec<Sector> = match all {
            Some(all) => all.chunks_exact(SECTOR).map(|sector| Some(sector.to_vec())).collect(),
            None if count == 1 => Vec::new(),
            None => {
                let each = sectors.map(|sector| self.read(sector..sector + 1));
                each.collect::<Result<Vec<_>>>()?.concat()
            }
        };
        found.resize(count, None);
        Ok(found)
    }

    /// The checksums of a group's data and recovery sectors, unless both tables are lost.
    fn read_checksums(&self, group: &Group) -> Result<Option<Vec<u32>>> {
        for place in group.tables() {
            let Some(table) = self.read(place..place + 1)?.remove(0) else { continue };
            let (content, sum) = table.split_at(SECTOR - 4);
            if content.starts_with(&self.table_start(group))
                && sum == checksum(content).to_le_bytes()
            {
                let (sums, _) = content[CHECKSUMS..].as_chunks();
                return Ok(Some(sums.iter().copied().map(u32::from_le_bytes).collect()));
            }
        }
        Ok(None)
    }

    /// Those of the `sectors` that have these checksums.
    fn read_sound(&self, sectors: Range<u64>, checksums: &[u32]) -> Result<Vec<Sector>> {
        let mut sectors = self.read(sectors)?;
        for (sector, &sum) in sectors.iter_mut().zip(checksums) {
            if sector.as_ref().is_some_and(|sector| checksum(sector) != sum) {
                *sector = None;
            }
        }
        Ok(sectors)
    }

    /// Adds a group's lost data sectors to `corrections`, and gives all its data. Gives `None` if too
    /// much is lost.
    fn recover(&self, group: &Group, corrections: &mut Corrections) -> Result<Option<Vec<u8>>> {
        let Some(checksums) = self.read_checksums(group)? else { return Ok(None) };
        let sectors = self.read_sound(group.data.clone(), &checksums)?;
        let is_lost: Vec<bool> = sectors.iter().map(Option::is_none).collect();
        let mut data = Vec::with_capacity(sectors.len() * SECTOR);
        for sector in sectors {
            data.extend(sector.unwrap_or_else(|| vec![0; SECTOR]));
        }
        if !is_lost.contains(&true) {
            return Ok(Some(data));
        }
        let recovery = self.read_sound(group.recovery.clone(), &checksums[is_lost.len()..])?;
        let is_decoded = reed_solomon::decode(&mut data, SECTOR, &is_lost, &recovery)?;
        if !is_decoded
            || data.chunks(SECTOR).zip(checksums).any(|(sector, sum)| checksum(sector) != sum)
        {
            return Ok(None);
        }
        for ((place, sector), is_lost) in group.data.clone().zip(data.chunks(SECTOR)).zip(is_lost) {
            if is_lost {
                corrections.insert(place * SECTOR as u64, sector.to_vec());
            }
        }
        Ok(Some(data))
    }

    /// What makes a group whole, its parity included. Gives `None` if too much is lost.
    pub fn repairs(&self, group: u64) -> Result<Option<Corrections>> {
        let group = self.layout.group(group);
        let mut corrections = Corrections::default();
        let Some(data) = self.recover(&group, &mut corrections)? else { return Ok(None) };
        let [first, last] = group.tables();
        let stored = self.read(first..last + 1)?;
        for ((place, stored), due) in (first..).zip(stored).zip(self.encode(&group, &data)?) {
            if stored.as_ref() != Some(&due) {
                corrections.insert(place * SECTOR as u64, due);
            }
        }
        Ok(Some(corrections))
    }
}

impl ReadAt for Parity {
    fn length(&self) -> Result<u64> {
        self.bytes.length()
    }

    fn read_up_to(&self, offset: u64, count: usize) -> Result<Vec<u8>> {
        self.bytes.read_up_to(offset, count)
    }

    fn mend(&self, range: &Range<u64>) -> Result<Corrections> {
        let group_bytes = self.layout.group_size() * SECTOR as u64;
        let mut corrections = Corrections::default();
        for group in range.start / group_bytes..range.end.div_ceil(group_bytes).min(self.groups()) {
            self.recover(&self.layout.group(group), &mut corrections)?;
        }
        if !corrections.is_empty() {
            log::warn!("a damaged part of a pack was read from its parity; folcafs scrub mends it");
        }
        Ok(corrections)
    }
}
