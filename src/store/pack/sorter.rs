//! Puts any number of members in order of path, in bounded memory. What does not fit waits in a
//! scratch file, as sorted runs of small blocks.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};
use std::fs::File;

use crate::error::Result;
use crate::format::pack::{Member, compare_paths, decode_block, encode_block};
use crate::format::{Disk, Extent};
use crate::wire::{Put, Take};

/// The merge holds one block of each run. This bounds the weight of all its members but the last.
const BLOCK_WEIGHT: usize = 32 << 10;
const ZSTD_LEVEL: i32 = 1;

pub struct Sorter {
    members: Vec<Member>,
    weight: usize,
    memory: usize,
    scratch: Disk,
    runs: Vec<Extent>,
}

/// The members of a run that are still to come.
struct Run {
    at_hand: VecDeque<Member>,
    stored: Extent,
}

impl Sorter {
    pub fn new(scratch: File, memory: usize) -> Self {
        Self {
            members: Vec::new(),
            weight: 0,
            memory,
            scratch: Disk::new(scratch),
            runs: Vec::new(),
        }
    }

    /// Only the difference between a member's `number` and its `inode` is kept.
    pub fn push(&mut self, member: Member) -> Result<()> {
        self.weight += member.weight();
        self.members.push(member);
        // The list may have room for twice what it holds.
        if 2 * self.weight > self.memory { self.spill() } else { Ok(()) }
    }

    fn sort(&mut self) {
        self.members.sort_unstable_by(|one, other| compare_paths(&one.path, &other.path));
    }

    fn spill(&mut self) -> Result<()> {
        self.sort();
        let mut run = Extent { offset: self.runs.last().map_or(0, |last| last.end()), length: 0 };
        let mut rest = &self.members[..];
        while !rest.is_empty() {
            let mut count = 0;
            let mut weight = 0;
            while count < rest.len() && weight < BLOCK_WEIGHT {
                weight += rest[count].weight();
                count += 1;
            }
            let block = encode_block(&rest[..count], ZSTD_LEVEL);
            let mut framed = Vec::new();
            framed.put_u32(count as u32);
            framed.put_u32(block.len() as u32);
            framed.extend(block);
            self.scratch.write(run.end(), &framed)?;
            run.length += framed.len() as u64;
            rest = &rest[count..];
        }
        self.runs.push(run);
        self.members.clear();
        self.weight = 0;
        Ok(())
    }

    /// Hands over all members in order.
    pub fn finish(mut self, mut take: impl FnMut(Member) -> Result<()>) -> Result<()> {
        self.sort();
        let stored = self.runs.iter().map(|&stored| Run { at_hand: VecDeque::new(), stored });
        let last = Run { at_hand: self.members.into(), stored: Extent::default() };
        let mut runs = BinaryHeap::new();
        for run in stored.chain([last]) {
            runs.extend(run.refilled(&self.scratch)?);
        }
        while let Some(mut run) = runs.pop() {
            run.at_hand.pop_front().map_or(Ok(()), &mut take)?;
            runs.extend(run.refilled(&self.scratch)?);
        }
        Ok(())
    }
}

impl Run {
    /// The run with a member at hand, unless it has ended.
    fn refilled(mut self, scratch: &Disk) -> Result<Option<Self>> {
        if self.at_hand.is_empty() && self.stored.length > 0 {
            let mut frame = &scratch.read(self.stored.offset, 8)?[..];
            let count = frame.take_u32()? as usize;
            let length = frame.take_u32()? as usize;
            let block = scratch.read(self.stored.offset + 8, length)?;
            self.at_hand = decode_block(&block, 0, count)?.into();
            self.stored.offset += 8 + length as u64;
            self.stored.length = self.stored.length.saturating_sub(8 + length as u64);
        }
        Ok((!self.at_hand.is_empty()).then_some(self))
    }
}

/// The run with the first path is the greatest, since a heap gives that one.
impl Ord for Run {
    fn cmp(&self, other: &Self) -> Ordering {
        compare_paths(&other.at_hand[0].path, &self.at_hand[0].path)
    }
}

impl PartialOrd for Run {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Run {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Run {}
