//! The segment index: a radix tree from segment numbers to records, with holes left out.
//!
//! Nodes are read when needed and never changed in place. A commit writes only the nodes on the way
//! to what changed.

use std::collections::BTreeMap;
use std::ops::Range;

use super::space::Space;
use super::{Disk, Extent, MAX_SIZE};
use crate::error::{Error, Result};
use crate::ids::SegmentNumber;
use crate::wire::{Put, Take, checksum, passes};

const SLOT_BITS: u32 = 7;
const SLOTS: usize = 1 << SLOT_BITS;
const MAX_HEIGHT: u32 = 8;
const MAX_NODE_BYTES: u64 = 64 * SLOTS as u64;

const SHARED: u8 = 1;
const ADJACENT: u8 = 2;
const SHORT: u8 = 4;
const LOST: u8 = 8;

/// Where a segment's record lies. Above the leaves, where a node lies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Entry {
    pub extent: Extent,
    pub checksum: u32,
    /// How much of the record's text counts, if not a whole segment. Zeros follow.
    pub short: Option<u64>,
    /// Other segments may draw on this record, so its bytes never change.
    pub shared: bool,
    /// A bit for each of the first eight blocks that a repair gave up.
    pub lost: u8,
    /// No commit names the extent yet.
    pub uncommitted: bool,
}

impl Entry {
    pub fn record_offset(self) -> crate::ids::RecordOffset {
        crate::ids::RecordOffset(self.extent.offset)
    }

    /// Whether a repair gave up this block of the segment.
    pub fn is_lost(self, block: u64) -> bool {
        block < 8 && self.lost >> block & 1 == 1
    }

    fn dispose(self, space: &mut Space) {
        match (self.shared, self.uncommitted) {
            (true, _) => space.retire(self.extent),
            (false, true) => space.discard(self.extent),
            (false, false) => space.release(self.extent),
        }
    }
}

#[derive(Default)]
struct Slot {
    entry: Entry,
    child: Option<Box<Node>>,
}

#[derive(Default)]
struct Node {
    /// Leaves have height 0.
    height: u32,
    /// The lowest segment number that could lie under this node.
    first: u64,
    slots: BTreeMap<u8, Slot>,
    changed: bool,
}

/// What a walk down the tree needs.
struct Walk<'a> {
    disk: &'a Disk,
    loaded: &'a mut usize,
    unreadable: &'a mut Range<u64>,
}

impl Node {
    fn slot_of(&self, segment: u64) -> u64 {
        segment.saturating_sub(self.first) >> (SLOT_BITS * self.height)
    }

    fn first_of(&self, slot: u8) -> u64 {
        self.first + (u64::from(slot) << (SLOT_BITS * self.height))
    }

    fn store(&self, out: &mut Vec<u8>) {
        out.push(self.height as u8);
        out.put_number(self.first);
        let mut reached = super::HEADER_BYTES;
        for (&slot, Slot { entry, .. }) in &self.slots {
            let adjacent = entry.extent.offset == reached;
            let flags = [
                (entry.shared, SHARED),
                (adjacent, ADJACENT),
                (entry.short.is_some(), SHORT),
                (entry.lost != 0, LOST),
            ];
            out.extend([slot, flags.iter().filter(|flag| flag.0).map(|flag| flag.1).sum()]);
            if !adjacent {
                out.put_number(entry.extent.offset);
            }
            out.put_number(entry.extent.length);
            out.put_u32(entry.checksum);
            if let Some(short) = entry.short {
                out.put_number(short);
            }
            if entry.lost != 0 {
                out.push(entry.lost);
            }
            reached = entry.extent.end();
        }
    }

    fn parse(mut stored: &[u8]) -> Result<Self> {
        let height = stored.take_at_most(MAX_HEIGHT as usize)? as u32;
        let first = stored.take_number()?;
        let mut slots = BTreeMap::new();
        let mut reached = super::HEADER_BYTES;
        while !stored.is_empty() {
            let slot = stored.take_at_most(SLOTS - 1)? as u8;
            let flags = stored.take_at_most(15)? as u8;
            let offset = if flags & ADJACENT == 0 { stored.take_number()? } else { reached };
            let extent = Extent { offset, length: stored.take_number()? };
            let checksum = stored.take_u32()?;
            let short = if flags & SHORT == 0 { None } else { Some(stored.take_number()?) };
            let lost = if flags & LOST == 0 { 0 } else { stored.take_u8()? };
            reached = extent.end();
            if reached > MAX_SIZE {
                return Err(Error::damaged("the index points past the end of any file"));
            }
            let entry = Entry {
                extent,
                checksum,
                short,
                shared: flags & SHARED != 0,
                lost,
                uncommitted: false,
            };
            slots.insert(slot, Slot { entry, child: None });
        }
        Ok(Self { height, first, slots, changed: false })
    }

    /// The node under `slot`, read from the file if need be. An empty slot gets an empty node.
    fn child(&mut self, slot: u8, walk: &mut Walk) -> Result<&mut Self> {
        let height = self.height - 1;
        let first = self.first_of(slot);
        let Slot { entry, child } = self.slots.entry(slot).or_default();
        if let Some(child) = child {
            return Ok(child);
        }
        let mut node = Self { height, first, ..Self::default() };
        if entry.extent.length > 0 {
            *walk.unreadable = first..first + (1 << (SLOT_BITS * (height + 1)));
            let Extent { offset, length } = entry.extent;
            let check = |stored: Vec<u8>| {
                let fails = || {
                    Error::damaged(format!("the index node at byte {offset} fails its checksum"))
                };
                passes(&stored, entry.checksum).then_some(stored).ok_or_else(fails)
            };
            let count = length.min(MAX_NODE_BYTES) as usize;
            let stored = walk.disk.mending(|| walk.disk.read_checked(offset, count, check))?;
            node = Self::parse(&stored)?;
            if (node.height, node.first) != (height, first) {
                return Err(Error::damaged("an index node stands in the wrong place"));
            }
        }
        *walk.loaded += 1;
        Ok(child.insert(Box::new(node)))
    }

    /// The first entry in `from..=to`.
    fn find(
        &mut self,
        from: u64,
        to: u64,
        walk: &mut Walk,
    ) -> Result<Option<(SegmentNumber, Entry)>> {
        let mut lowest = self.slot_of(from).min(SLOTS as u64) as u8;
        while let Some((&slot, found)) =
            self.slots.range(lowest..).next().filter(|(slot, _)| self.first_of(**slot) <= to)
        {
            let found = match self.height {
                0 => Some((SegmentNumber(self.first_of(slot)), found.entry)),
                _ => self.child(slot, walk)?.find(from, to, walk)?,
            };
            if found.is_some() {
                return Ok(found);
            }
            lowest = slot + 1;
        }
        Ok(None)
    }

    /// Puts `entry`, or a hole, in place of what was there, and returns that.
    fn replace(
        &mut self,
        segment: u64,
        entry: Option<Entry>,
        walk: &mut Walk,
    ) -> Result<Option<Entry>> {
        let slot = self.slot_of(segment) as u8;
        self.changed = true;
        let old = match entry {
            _ if self.height > 0 => return self.child(slot, walk)?.replace(segment, entry, walk),
            Some(entry) => self.slots.insert(slot, Slot { entry, child: None }),
            None => self.slots.remove(&slot),
        };
        Ok(old.map(|slot| slot.entry))
    }

    /// Writes the changed nodes below this one, and drops the empty ones.
    fn write_children(&mut self, disk: &Disk, space: &mut Space) -> Result<()> {
        for Slot { entry, child } in self.slots.values_mut() {
            // From here on a commit may name it.
            entry.uncommitted = false;
            let Some(child) = child.as_mut().filter(|child| child.changed) else { continue };
            child.write_children(disk, space)?;
            let mut new = Entry::default();
            if !child.slots.is_empty() {
                let mut stored = Vec::new();
                child.store(&mut stored);
                new.extent = space.allocate(stored.len() as u64, disk)?;
                new.checksum = checksum(&stored);
                space.write(new.extent, &stored, disk)?;
            }
            space.release(std::mem::replace(entry, new).extent);
            child.changed = false;
        }
        if self.height > 0 {
            self.slots.retain(|_, slot| slot.entry.extent.length > 0);
        }
        Ok(())
    }
}

/// The index of one file.
#[derive(Default)]
pub struct Index {
    root: Node,
    /// Nodes in memory below the root.
    loaded: usize,
    /// The segments under the node that last failed to load.
    pub unreadable: Range<u64>,
    /// No node is written or dropped to save memory.
    pub stays_in_memory: bool,
}

impl Index {
    pub fn load(stored: &[u8]) -> Result<Self> {
        let root = Node::parse(stored)?;
        if root.first != 0 {
            return Err(Error::damaged("an index node stands in the wrong place"));
        }
        Ok(Self { root, ..Self::default() })
    }

    /// Writes all nodes that changed, and appends the root to `out`.
    pub fn store(&mut self, disk: &Disk, space: &mut Space, out: &mut Vec<u8>) -> Result<()> {
        self.root.write_children(disk, space)?;
        self.root.changed = false;
        self.root.store(out);
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.root.slots.is_empty()
    }

    /// The first entry from `from` to `to`, both included.
    pub fn find(
        &mut self,
        from: SegmentNumber,
        to: SegmentNumber,
        disk: &Disk,
    ) -> Result<Option<(SegmentNumber, Entry)>> {
        if !self.root.changed {
            self.unload();
        }
        self.root.find(
            from.0,
            to.0,
            &mut Walk { disk, loaded: &mut self.loaded, unreadable: &mut self.unreadable },
        )
    }

    /// Enters a record, or a hole. The extent of a record that this replaces goes back to `space`.
    pub fn set(
        &mut self,
        segment: SegmentNumber,
        entry: Option<Entry>,
        disk: &Disk,
        space: &mut Space,
    ) -> Result<()> {
        if self.is_crowded() {
            self.root.write_children(disk, space)?;
            self.unload();
        }
        while self.root.slot_of(segment.0) >= SLOTS as u64 {
            let lower = Node { changed: true, ..std::mem::take(&mut self.root) };
            self.root.height = lower.height + 1;
            self.root
                .slots
                .insert(0, Slot { entry: Entry::default(), child: Some(Box::new(lower)) });
        }
        let old = self.root.replace(
            segment.0,
            entry,
            &mut Walk { disk, loaded: &mut self.loaded, unreadable: &mut self.unreadable },
        )?;
        if let Some(old) = old.filter(|old| entry.is_none_or(|new| new.extent != old.extent)) {
            old.dispose(space);
        }
        Ok(())
    }

    /// A few nodes serve 4 GiB of text, and keep the memory of an open file small.
    fn is_crowded(&self) -> bool {
        self.loaded > 32 && !self.stays_in_memory
    }

    /// Drops the nodes in memory, which must all be written, if they are many.
    fn unload(&mut self) {
        if self.is_crowded() {
            self.root.slots.values_mut().for_each(|slot| slot.child = None);
            self.loaded = 0;
        }
    }
}
