//! A group's file: its table, recovery shards for that table, and recovery shards for its strips.
//!
//! Each shard stands in a frame that says how the file is divided. So any frame can be lost.

use super::table::{GROUP, SECTOR, Table};
use crate::codec::reed_solomon;
use crate::error::{Error, IfSound, Result};
use crate::format::Disk;

/// Strips lie end to end, so a lost sector costs up to a shard more than its own size. Smaller shards
/// would waste less of that, and more on their frames.
pub const SHARD: usize = 1024;
const FRAME: usize = SHARD + 8;
/// The most shards or frames that one sector reaches into.
const PER_SECTOR: usize = SECTOR / SHARD + 1;
/// However small its percentage is, a group survives the loss of so many sectors of its strips, and
/// its table that of so many of its own. Together they take most of [`SMALL_STORE_BYTES`].
const LEAST_SECTORS: usize = 8;
const TABLE_SECTORS: usize = 3;
/// What parity may cost beside its percentage: a share of the data, and some bytes for the one group
/// that is not full.
const OVERHEAD_PERCENT: usize = 2;
const SMALL_STORE_BYTES: usize = 64 << 10;
/// No group has more frames: the longest table, and as many recovery shards as a group has data.
const MOST_FRAMES: usize = 4 * GROUP / SHARD;

/// A shard, unless it is lost.
pub type Shard = Option<Vec<u8>>;

/// `data` is a whole number of shards.
fn encode(data: &[u8], count: usize) -> Result<Vec<Shard>> {
    Ok(reed_solomon::encode(data, SHARD, count)?.into_iter().map(Some).collect())
}

/// Fills in the shards of `data` that are lost. Gives `false` if they are too many.
pub fn decode(data: &mut [u8], is_lost: &[bool], recovery: &[Shard]) -> Result<bool> {
    reed_solomon::decode(data, SHARD, is_lost, recovery)
}

/// How many frames each part of a file has.
#[derive(Clone, Copy, PartialEq)]
struct Parts {
    table: usize,
    recovery: usize,
}

impl Parts {
    fn table_recovery(self) -> usize {
        TABLE_SECTORS * PER_SECTOR + self.table / 32
    }

    fn recovery_start(self) -> usize {
        self.table + self.table_recovery()
    }

    fn frames(self) -> usize {
        self.recovery_start() + self.recovery
    }
}

fn frame_checksum(index: usize, content: &[u8]) -> [u8; 4] {
    (twox_hash::XxHash3_64::oneshot_with_seed(index as u64, content) as u32).to_le_bytes()
}

fn read_frame(disk: &Disk, index: usize) -> Result<Option<(Parts, Vec<u8>)>> {
    let frame = disk.read((index * FRAME) as u64, FRAME).if_sound()?;
    let is_sound =
        |frame: &Vec<u8>| frame[FRAME - 4..] == frame_checksum(index, &frame[..FRAME - 4]);
    Ok(frame.filter(is_sound).map(|mut frame| {
        let count = |at: usize| u16::from_le_bytes([frame[at], frame[at + 1]]).into();
        let parts = Parts { table: count(SHARD), recovery: count(SHARD + 2) };
        frame.truncate(SHARD);
        (parts, frame)
    }))
}

/// The bytes of the file of a new group. `data` is its strips, end to end.
pub fn make(table: &Table, data: &mut Vec<u8>) -> Result<Vec<u8>> {
    let stored = table.store()?;
    let percent = usize::from(table.percent);
    let parts = Parts { table: stored.len().div_ceil(SHARD), recovery: 0 };
    let extra = if table.is_full() { 0 } else { SMALL_STORE_BYTES };
    let allowed = (data.len() * (percent + OVERHEAD_PERCENT) / 100 + extra) / FRAME;
    data.resize(data.len().next_multiple_of(SHARD), 0);
    let shards = data.len() / SHARD;
    // The table of many tiny files takes from the recovery shards, of which each loss needs fewer.
    let count = (shards * percent).div_ceil(100).min(allowed.saturating_sub(parts.frames()));
    let least = (LEAST_SECTORS * PER_SECTOR).min(shards + PER_SECTOR);
    assemble(stored, &encode(data, count.max(least))?)
}

/// A recovery shard that is lost stays so.
fn assemble(mut table: Vec<u8>, recovery: &[Shard]) -> Result<Vec<u8>> {
    table.resize(table.len().next_multiple_of(SHARD), 0);
    let parts = Parts { table: table.len() / SHARD, recovery: recovery.len() };
    let table_recovery = encode(&table, parts.table_recovery())?;
    let coded = table_recovery.iter().chain(recovery).map(Option::as_deref);
    let mut bytes = Vec::with_capacity(parts.frames() * FRAME);
    for (index, shard) in table.chunks(SHARD).map(Some).chain(coded).enumerate() {
        if let Some(shard) = shard {
            bytes.extend(shard);
            bytes.extend(
                [parts.table, parts.recovery].map(|count| (count as u16).to_le_bytes()).concat(),
            );
            bytes.extend(frame_checksum(index, &bytes[index * FRAME..]));
        }
        bytes.resize((index + 1) * FRAME, 0);
    }
    Ok(bytes)
}

/// An open group.
pub struct Group {
    pub table: Table,
    disk: Disk,
    parts: Parts,
}

impl Group {
    pub fn open(file: std::fs::File) -> Result<Self> {
        let disk = Disk::new(file);
        let lost = || Error::damaged("its list of files is lost");
        let frames = (disk.length()? as usize / FRAME).min(MOST_FRAMES);
        let first = (0..frames).find_map(|index| read_frame(&disk, index).transpose());
        let (parts, _) = first
            .transpose()?
            .filter(|(parts, _)| parts.frames() <= MOST_FRAMES)
            .ok_or_else(lost)?;
        let mut group = Self { table: Table::default(), disk, parts };
        let shards = group.shards(0..parts.table)?;
        let is_lost: Vec<bool> = shards.iter().map(Option::is_none).collect();
        let shards: Vec<_> =
            shards.into_iter().map(|shard| shard.unwrap_or_else(|| vec![0; SHARD])).collect();
        let mut stored = shards.concat();
        if is_lost.contains(&true)
            && !decode(&mut stored, &is_lost, &group.shards(parts.table..parts.recovery_start())?)?
        {
            return Err(lost());
        }
        group.table = Table::load(&stored)?;
        Ok(group)
    }

    fn shards(&self, frames: std::ops::Range<usize>) -> Result<Vec<Shard>> {
        let shard = |index| {
            let frame = read_frame(&self.disk, index)?;
            Ok(frame.filter(|(parts, _)| *parts == self.parts).map(|(_, shard)| shard))
        };
        frames.map(shard).collect()
    }

    /// Those of its strips.
    pub fn recovery_shards(&self) -> Result<Vec<Shard>> {
        self.shards(self.parts.recovery_start()..self.parts.frames())
    }

    pub fn is_whole(&self) -> Result<bool> {
        Ok(self.shards(0..self.parts.frames())?.iter().all(Option::is_some))
    }

    /// The bytes of its file with the table as it is now, which lists the same bytes as before.
    pub fn with_new_table(&self) -> Result<Vec<u8>> {
        assemble(self.table.store()?, &self.recovery_shards()?)
    }
}
