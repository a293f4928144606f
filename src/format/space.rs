//! Which bytes of a file may be written.
//!
//! An extent that falls out of use is *released*, is *pending* once a commit no longer names it, and
//! is *free* once that commit is durable and no backup is running.
//! Bytes that no list names are never written again.

use std::collections::BTreeMap;

use super::{Disk, Extent, HEADER_BYTES, MAX_SIZE};
use crate::error::{Error, Result};
use crate::wire::{Put, Take};

/// The most extents that a commit lists. Smaller ones are given up.
const MAX_LISTED: usize = 1024;
/// Pending bytes that are worth a sync, to write into them and to give them back.
const WORTH_REUSING: u64 = 16 << 10;
const WORTH_RETURNING: u64 = 256 << 10;

/// Lengths by offset. Neighbours are merged.
#[derive(Clone, Default)]
struct Extents(BTreeMap<u64, u64>);

impl Extents {
    fn iter(&self) -> impl Iterator<Item = Extent> {
        self.0.iter().map(|(&offset, &length)| Extent { offset, length })
    }

    fn total(&self) -> u64 {
        self.0.values().sum()
    }

    fn add(&mut self, extent: Extent) {
        let mut start = extent.offset;
        let mut end = extent.end();
        while let Some((&offset, &length)) = self.0.range(..=end).next_back()
            && offset + length >= start
        {
            self.0.remove(&offset);
            start = start.min(offset);
            end = end.max(offset + length);
        }
        if start < end {
            self.0.insert(start, end - start);
        }
    }

    fn absorb(&mut self, other: &Self) {
        other.iter().for_each(|extent| self.add(extent));
    }

    fn carve(&mut self, taken: Extent) {
        if let Some((&offset, &length)) = self.0.range(..=taken.offset).next_back()
            && offset + length > taken.offset
        {
            self.0.remove(&offset);
            self.add(Extent { offset, length: taken.offset - offset });
            self.add(Extent {
                offset: taken.end(),
                length: (offset + length).saturating_sub(taken.end()),
            });
        }
    }

    fn first_fit(&self, length: u64) -> Option<Extent> {
        self.iter().find(|extent| extent.length >= length).map(|extent| Extent { length, ..extent })
    }
}

/// The free space of one file.
#[derive(Default)]
pub struct Space {
    /// Nothing at or past this offset is in use.
    end: u64,
    released: Extents,
    pending: Extents,
    free: Extents,
    /// Dead bytes that only `gc` can free, since other segments may draw on them.
    retired: u64,
    /// The most live bytes that the file had when it retired any.
    peak: u64,
}

impl Space {
    /// The space of a file of `length` bytes, none of which are known to be free.
    pub fn unknown(length: u64) -> Self {
        let end = length.max(HEADER_BYTES);
        Self { end, retired: end - HEADER_BYTES, peak: end - HEADER_BYTES, ..Self::default() }
    }

    /// Reads the list that lies in the extent `root` of a file of `length` bytes.
    pub fn load(stored: &mut &[u8], root: Extent, length: u64) -> Result<Self> {
        // A file that was cut must not grow into what its index still names.
        let end = stored.take_number()?.saturating_add(root.end()).max(length);
        let retired = stored.take_number()?;
        let peak = if retired > 0 { stored.take_number()? } else { 0 };
        let mut space = Self { end, retired, peak, ..Self::default() };
        let mut reached = HEADER_BYTES;
        for _ in 0..stored.take_at_most(MAX_LISTED)? {
            let extent =
                Extent { offset: reached + stored.take_number()?, length: stored.take_number()? };
            reached = extent.offset.saturating_add(extent.length);
            if reached > MAX_SIZE {
                break;
            }
            space.pending.add(extent);
        }
        if reached.max(end) > MAX_SIZE {
            return Err(Error::damaged("the list of free space reaches past the end of any file"));
        }
        space.end = end.max(reached);
        space.pending.carve(root);
        Ok(space)
    }

    /// The list for the next commit. It is made before its own extent is taken, which a reader
    /// takes out again.
    pub fn list(&self) -> Vec<u8> {
        let mut unused = self.free.clone();
        unused.absorb(&self.pending);
        unused.absorb(&self.released);
        let mut listed: Vec<Extent> = unused.iter().collect();
        listed.sort_by_key(|extent| !extent.length);
        listed.truncate(MAX_LISTED);
        listed.sort_by_key(|extent| extent.offset);
        let mut stored = Vec::new();
        stored.put_number(self.retired);
        if self.retired > 0 {
            stored.put_number(self.peak);
        }
        stored.put_number(listed.len() as u64);
        let mut reached = HEADER_BYTES;
        for extent in listed {
            stored.put_number(extent.offset - reached);
            stored.put_number(extent.length);
            reached = extent.end();
        }
        stored
    }

    /// Takes room for a root of `length` bytes and for the number that starts it: how far the used
    /// part of the file goes on past the root. Gives that number too.
    pub fn allocate_list(&mut self, length: u64) -> (Extent, Vec<u8>) {
        // The number depends on the place, so away from the end it is padded to its longest form.
        const PADDED: u64 = 9;
        let Some(extent) = self.free.first_fit(length + PADDED) else {
            return (self.append(length + 1), vec![0]);
        };
        self.free.carve(extent);
        let beyond = self.end - extent.end();
        let byte = |group| (beyond >> (7 * group)) as u8 & 0x7f | u8::from(group + 1 < PADDED) << 7;
        (extent, (0..PADDED).map(byte).collect())
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    /// Takes bytes that were never in use.
    pub fn append(&mut self, length: u64) -> Extent {
        self.end += length;
        Extent { offset: self.end - length, length }
    }

    /// Takes any bytes that may be written.
    pub fn allocate(&mut self, length: u64, disk: &Disk) -> Result<Extent> {
        if self.free.first_fit(length).is_none()
            && self.pending.total() >= WORTH_REUSING
            && !disk.is_being_copied()
        {
            // No earlier commit can come back, if none has reached the disk.
            if !crate::system::is_only_in_memory(disk.file()) {
                disk.sync()?;
            }
            self.free.absorb(&std::mem::take(&mut self.pending));
        }
        let Some(extent) = self.free.first_fit(length) else { return Ok(self.append(length)) };
        self.free.carve(extent);
        Ok(extent)
    }

    /// Takes back an extent that no commit has named.
    pub fn discard(&mut self, extent: Extent) {
        self.free.add(extent);
    }

    /// Fills an extent that was just taken, or else takes it back.
    pub fn write(&mut self, extent: Extent, bytes: &[u8], disk: &Disk) -> Result<()> {
        debug_assert_eq!(extent.length, bytes.len() as u64);
        debug_assert!(extent.offset >= HEADER_BYTES && extent.end() <= self.end);
        let Err(error) = disk.write(extent.offset, bytes) else { return Ok(()) };
        // A pin that is a copy may hold the part that landed, so no shared record may go there.
        let landed = disk.length().unwrap_or(u64::MAX).clamp(extent.offset, extent.end());
        if extent.end() == self.end {
            self.end = landed;
            self.discard(Extent { length: landed - extent.offset, ..extent });
        } else {
            self.discard(extent);
        }
        Err(error.into())
    }

    /// Takes back an extent that the present commit names.
    pub fn release(&mut self, extent: Extent) {
        if extent.offset >= HEADER_BYTES && extent.end() <= self.end {
            self.released.add(extent);
        }
    }

    fn live(&self) -> u64 {
        let dead = [self.retired, self.free.total(), self.pending.total(), self.released.total()];
        dead.into_iter().fold(self.end, u64::saturating_sub)
    }

    /// Gives up an extent that must stay as it is.
    pub fn retire(&mut self, extent: Extent) {
        self.peak = self.peak.max(self.live());
        self.retired = (self.retired + extent.length).min(self.end);
    }

    /// Whether more extents may be made that would have to be retired. This bounds dead space.
    pub fn may_share(&self) -> bool {
        self.retired / 3 <= self.peak.max(self.live())
    }

    pub fn has_retired(&self) -> bool {
        self.retired > 0
    }

    /// A commit has been written.
    pub fn committed(&mut self) {
        self.pending.absorb(&std::mem::take(&mut self.released));
    }

    /// Makes all that was written durable.
    pub fn sync(&mut self, disk: &Disk) -> Result<()> {
        disk.sync()?;
        if self.pending.total() > 0 && !disk.is_being_copied() {
            self.free.absorb(&std::mem::take(&mut self.pending));
        }
        Ok(())
    }

    /// Hands large dead extents back to the backing filesystem.
    pub fn give_back(&mut self, disk: &Disk) -> Result<()> {
        if self.pending.total() >= WORTH_RETURNING {
            let large: Vec<Extent> =
                self.pending.iter().filter(|extent| extent.length >= WORTH_REUSING).collect();
            self.sync(disk)?;
            // They are still pending while a backup runs.
            for extent in large.into_iter().filter(|_| self.pending.total() == 0) {
                disk.punch(extent);
            }
        }
        Ok(())
    }
}
