//! The span method's reverse dictionary: from a rule's name to the place where its text is stored.
//!
//! It takes 8 bytes a rule, and doubles in place up to a fixed size. Then a part of it holds all the
//! rules of the segments in use, and the rest those that are worth most of every other segment.
//! It only gives hints: a caller compares the text at a place before it trusts it.

use std::io;

use memmap2::{Advice, MmapMut};

use super::slots::{Slot, Slots};
use crate::ids::{Address, FileKey, SymbolPosition};
use crate::kernels;
use crate::system::locks::{RwLock, rank};

pub type LockedRules = RwLock<RuleIndex, rank::Rules>;

/// A position in the symbols of a stored segment.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub segment: Address,
    pub position: SymbolPosition,
}

/// A rule's name, with its worth in the lowest four bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key(u64);

/// In place of a worth, this marks a sample. It is worth 1.
const SAMPLE: u64 = 15;
/// The least worth of the rules with which new text enters thinned: an eighth of its words, and the
/// rules of about a thousand bases and more.
const THINNED_WORTH: u64 = 4;

impl Key {
    /// `worth` is at least 1, and says how long the rule should outlast others.
    #[inline]
    pub fn new(name: u64, worth: u32) -> Self {
        Self(name & !15 | u64::from(worth).min(SAMPLE - 1))
    }

    /// A key that is not saved, because its segment can give it again.
    #[inline]
    pub fn of_sample(name: u64) -> Self {
        Self(name | SAMPLE)
    }

    /// Whether a segment that enters thinned has this key. About one in ten is.
    #[inline]
    pub fn outlasts_thinning(self) -> bool {
        worth(self.0 & 15) >= THINNED_WORTH
    }

    /// Bits for a hash table of keys.
    #[inline]
    pub fn spread(self) -> usize {
        (self.0 >> 4) as usize
    }
}

// An entry, from its lowest bit: worth (4), tag (19), used (1), position (20), segment slot (20).
const LABEL_BITS: u32 = 23;
const LABEL: u64 = (1 << LABEL_BITS) - 1;
const USED: u64 = 1 << LABEL_BITS;
const POSITION_SHIFT: u32 = 24;
const POSITION_BITS: u32 = 20;
const SLOT_SHIFT: u32 = POSITION_SHIFT + POSITION_BITS;
const MAX_SLOTS: usize = 1 << 20;
/// Each doubling turns a bit of the tag into a bit of the bucket's number. So more of them would
/// let a small store touch less memory, and leave a full table fewer than 13 bits against false hits.
const DOUBLINGS: u32 = 6;
/// Buckets that are fetched ahead of the one in hand: about the misses that a core keeps in flight.
const LOOKAHEAD: usize = 16;

/// A table of up to so many rules is saved whole, in about 4 MB.
const FEW_RULES: usize = 1 << 19;
/// Of a larger one, the rules that were used are saved, and so many sixteenths of the others. With a
/// quarter, a draft assembly that was added later cost 1% more than with all.
const SAVED_SIXTEENTHS: u64 = 3;

/// Once a table that cannot grow has so many entries to a bucket, segments begin to lose rules.
const CROWDED: usize = 6;
/// The whole segments then have so many entries to a bucket, on average.
const WHOLE_WAYS: usize = 4;
/// They never push out the last so many entries of thinned segments, unless theirs are worth more.
const THINNED_WAYS: usize = 3;

/// Restoring is frequent once it has run 64 segments ahead of one for every 16 that are stored.
const STORED_PER_RESTORED: usize = 16;
const MOST_DEBT: usize = 64 * STORED_PER_RESTORED;

/// One cache line. Entries fill it from the front, and zero is no entry.
pub type Bucket = [u64; 8];

/// The dictionary.
pub struct RuleIndex {
    memory: MmapMut,
    /// The bucket count starts at `1 << first_bits` and is `1 << bits` now.
    first_bits: u32,
    bits: u32,
    rules: usize,
    slots: Slots,
    slot_limit: usize,
    /// Rises with each segment that is restored, and falls with each that is stored.
    restoring_debt: usize,
}

impl RuleIndex {
    /// A dictionary whose table takes at most `budget` bytes, and whose slots an eighth more.
    pub fn new(budget: usize) -> io::Result<Self> {
        let last_bits = (budget / size_of::<Bucket>()).max(1).ilog2();
        let memory = MmapMut::map_anon(size_of::<Bucket>() << last_bits)?;
        // Buckets are touched at random, so small pages would cost a fault and a TLB miss each.
        let _ = memory.advise(Advice::HugePage);
        let first_bits = last_bits.saturating_sub(DOUBLINGS);
        let slot_limit = (budget / 8 / Slots::BYTES).clamp(1024, MAX_SLOTS);
        Ok(Self {
            memory,
            first_bits,
            bits: first_bits,
            rules: 0,
            slots: Slots::default(),
            slot_limit,
            restoring_debt: 0,
        })
    }

    fn buckets(&self) -> &[Bucket] {
        &bytemuck::cast_slice(&self.memory)[..1 << self.bits]
    }

    fn all_buckets_mut(&mut self) -> &mut [Bucket] {
        bytemuck::cast_slice_mut(&mut self.memory)
    }

    /// The key's bucket, and the label that its entry has.
    #[inline]
    fn locate(&self, Key(key): Key) -> (usize, u64) {
        let name = key >> 4;
        (
            (name & ((1 << self.bits) - 1)) as usize,
            ((name >> self.first_bits) << 4 | key & 15) & LABEL,
        )
    }

    #[inline]
    fn prefetch(&self, key: Option<Key>) {
        if let Some(key) = key {
            kernels::prefetch(&self.buckets()[self.locate(key).0]);
        }
    }

    #[inline]
    fn place(&self, entry: u64) -> Option<Place> {
        let position = (entry >> POSITION_SHIFT) as u32 & ((1 << POSITION_BITS) - 1);
        let segment = self.slots.address(slot_of(entry))?;
        Some(Place { segment, position: SymbolPosition(position) })
    }

    /// Whether it has outgrown the processor's caches, and would be saved thinned.
    pub fn has_many_rules(&self) -> bool {
        self.rules > FEW_RULES.min(self.most_buckets() * WHOLE_WAYS)
    }

    /// Whether it cannot grow, and segments have begun to lose rules.
    pub fn is_crowded(&self) -> bool {
        self.rules > self.most_buckets() * CROWDED
    }

    fn most_buckets(&self) -> usize {
        self.memory.len() / size_of::<Bucket>()
    }

    /// Calls `found` with the index and the place of each key that is known, in order.
    pub fn find(&self, keys: &[Key], mut found: impl FnMut(usize, Place)) {
        for (index, &key) in keys.iter().enumerate() {
            self.prefetch(keys.get(index + LOOKAHEAD).copied());
            let (bucket, label) = self.locate(key);
            let bucket = &self.buckets()[bucket];
            if let Some(place) =
                bucket.get(first_match(bucket, LABEL, label)).and_then(|&entry| self.place(entry))
            {
                found(index, place);
            }
        }
    }

    /// Favours the rules with these keys, and their segments.
    pub fn note_used(&mut self, keys: &[Key]) {
        for (index, &key) in keys.iter().enumerate() {
            self.prefetch(keys.get(index + LOOKAHEAD).copied());
            let (bucket, label) = self.locate(key);
            let bucket = &mut self.all_buckets_mut()[bucket];
            let way = first_match(bucket, LABEL, label);
            if let Some(entry) = bucket.get_mut(way) {
                *entry |= USED;
                let slot = slot_of(*entry);
                self.slots.note_used(slot);
            }
        }
    }

    /// Enters all new `rules` of a stored segment, each with its position. A rule that is known
    /// already keeps its first place.
    pub fn insert_whole(&mut self, segment: Address, rules: &[(Key, SymbolPosition)]) {
        if !rules.is_empty() {
            let slot = self.take_slot(segment);
            self.make_whole(slot, rules);
        }
    }

    /// The same for some of them. [`Self::restore_rules`] takes the rest.
    pub fn insert_thinned(&mut self, segment: Address, rules: &[(Key, SymbolPosition)]) {
        let slot = self.take_slot(segment);
        self.insert_all(slot, rules);
    }

    fn make_whole(&mut self, slot: Slot, rules: &[(Key, SymbolPosition)]) {
        if self.is_crowded() {
            self.slots.thin_down_to((self.most_buckets() * WHOLE_WAYS).saturating_sub(rules.len()));
        }
        self.slots.note_whole(slot, rules.len());
        self.insert_all(slot, rules);
    }

    fn insert_all(&mut self, slot: Slot, rules: &[(Key, SymbolPosition)]) {
        // At five entries in eight, few buckets are full.
        while self.rules + rules.len() > 5 << self.bits && self.double() {}
        let slot = u64::from(slot) << SLOT_SHIFT;
        for (index, &(key, position)) in rules.iter().enumerate() {
            self.prefetch(rules.get(index + LOOKAHEAD).map(|rule| rule.0));
            let (bucket, label) = self.locate(key);
            self.insert(bucket, slot | u64::from(position.0) << POSITION_SHIFT | label);
        }
    }

    #[inline]
    fn insert(&mut self, index: usize, entry: u64) {
        let bucket = &self.buckets()[index];
        let (known, free) = (first_match(bucket, LABEL, entry & LABEL), first_match(bucket, !0, 0));
        let way = if let Some(&old) = bucket.get(known) {
            if self.place(old).is_some() {
                return;
            }
            known
        } else if free < bucket.len() {
            self.rules += 1;
            free
        } else {
            let Some(way) = self.way_to_evict(bucket, entry) else { return };
            way
        };
        self.all_buckets_mut()[index][way] = entry;
    }

    /// The way of a full bucket that `entry` may take, if any.
    fn way_to_evict(&self, bucket: &Bucket, entry: u64) -> Option<usize> {
        const ABOVE_ALL: u64 = 32;
        let is_whole = |entry| self.slots.is_whole(slot_of(entry));
        let thinned = bucket.iter().filter(|&&entry| !is_whole(entry)).count();
        let lead = if thinned > THINNED_WAYS { ABOVE_ALL } else { 0 };
        let rank = |entry| worth(entry) + if is_whole(entry) { lead } else { 0 };
        // Starting the search at a way that the tag picks spreads evictions among equals.
        let ways = (0..bucket.len()).map(|way| (way + (entry >> 20) as usize) % bucket.len());
        let weakest = ways.min_by_key(|&way| rank(bucket[way]))?;
        (rank(bucket[weakest]) <= rank(entry)).then_some(weakest)
    }

    fn double(&mut self) -> bool {
        let count = 1 << self.bits;
        let split_bit = 4 + self.bits - self.first_bits;
        let Some((low, high)) =
            self.all_buckets_mut().get_mut(..2 * count).map(|both| both.split_at_mut(count))
        else {
            return false;
        };
        for (low, high) in low.iter_mut().zip(high) {
            let (mut halves, mut counts) = ([[0; 8]; 2], [0; 2]);
            for &entry in &*low {
                let half = (entry >> split_bit & 1) as usize;
                halves[half][counts[half] % 8] = entry;
                counts[half] += usize::from(entry != 0);
            }
            [*low, *high] = halves;
        }
        self.bits += 1;
        true
    }

    fn take_slot(&mut self, segment: Address) -> Slot {
        self.restoring_debt = self.restoring_debt.saturating_sub(1);
        if self.slots.taken() == self.slot_limit {
            self.free_slots();
        }
        self.slots.take(segment)
    }

    /// Drops the eighth of all segments that the fewest entries point into. Those are close relatives
    /// of others, which brought little new text.
    #[cold]
    fn free_slots(&mut self) {
        let mut weights = vec![0u32; self.slot_limit];
        for &entry in self.buckets().as_flattened() {
            if entry != 0 && self.place(entry).is_some() {
                weights[slot_of(entry) as usize] += if entry & USED == 0 { 1 } else { 8 };
            }
        }
        let mut slots: Vec<_> = (0..self.slot_limit as Slot).collect();
        let count = self.slot_limit / 8;
        let (lightest, ..) =
            slots.select_nth_unstable_by_key(count, |&slot| weights[slot as usize]);
        let mut is_free = vec![false; self.slot_limit];
        for &slot in &*lightest {
            is_free[slot as usize] = true;
        }
        self.rules = 0;
        for index in 0..1 << self.bits {
            let bucket = std::mem::take(&mut self.all_buckets_mut()[index]);
            let is_kept =
                |&entry: &u64| entry != 0 && is_free.get(slot_of(entry) as usize) == Some(&false);
            for (way, entry) in bucket.into_iter().filter(is_kept).enumerate() {
                self.all_buckets_mut()[index][way] = entry;
                self.rules += 1;
            }
        }
        self.slots.release(&is_free);
    }

    /// Stops pointing into a file. Tells whether that is news.
    pub fn forget(&mut self, file: FileKey) -> bool {
        self.slots.forget(file)
    }

    /// Stops pointing into all files but those that `keep` accepts.
    pub fn keep_files(&mut self, keep: impl FnMut(FileKey) -> bool) {
        self.slots.keep_files(keep);
    }

    /// The segments of `file` that have brought rules.
    pub fn segments_of(&self, file: FileKey) -> impl Iterator<Item = Address> {
        self.slots.of_file(file).map(|(_, segment)| segment)
    }

    /// Whether `segment` may lack rules.
    pub fn is_thinned(&self, segment: Address) -> bool {
        self.slots.thinned(segment).is_some()
    }

    /// Gives such a segment its rules back.
    pub fn restore_rules(&mut self, segment: Address, rules: &[(Key, SymbolPosition)]) {
        if let Some(slot) = self.slots.thinned(segment) {
            self.make_whole(slot, rules);
            self.restoring_debt = (self.restoring_debt + STORED_PER_RESTORED).min(2 * MOST_DEBT);
        }
    }

    /// Whether segments are restored again and again, since they do not all fit.
    pub fn restores_often(&self) -> bool {
        self.is_crowded() && self.restoring_debt > MOST_DEBT
    }

    /// The whole segments were of no help to a text, so they get less room.
    pub fn shrink_whole_part(&mut self) {
        self.slots.thin_down_to(self.slots.whole_rules() * 7 / 8);
    }

    /// Calls `save` with what is worth saving of each bucket. Gives the slots that then lack rules.
    pub fn save(&self, mut save: impl FnMut(&[u64]) -> io::Result<()>) -> io::Result<Vec<u64>> {
        let is_whole = self.rules <= FEW_RULES;
        for bucket in self.buckets() {
            let mut kept = Bucket::default();
            let mut count = 0;
            for &entry in bucket {
                let is_drawn = entry >> (LABEL_BITS - 4) & 15 < SAVED_SIXTEENTHS;
                let is_wanted = entry & 15 != SAMPLE && (is_drawn || entry & USED != 0);
                kept[count] = entry;
                count += usize::from(entry != 0 && (is_whole || is_wanted));
            }
            save(&kept[..count])?;
        }
        let slots = 0..self.slots().len() as Slot;
        Ok(slots.filter(|&slot| !is_whole || !self.slots.is_whole(slot)).map(u64::from).collect())
    }

    /// The same table with fewer slots.
    #[cfg(test)]
    pub fn with_slot_limit(self, slot_limit: usize) -> Self {
        Self { slot_limit, ..self }
    }

    /// What saving and loading would make of a table with many rules.
    #[cfg(test)]
    pub fn thinned_copy(&mut self, budget: usize) -> Self {
        self.rules = usize::MAX;
        let mut buckets = Vec::new();
        let keep = |kept: &[u64]| {
            buckets.push(std::array::from_fn(|way| kept.get(way).map_or(0, |entry| *entry)));
            Ok(())
        };
        let (thinned, mut copy) = (self.save(keep).unwrap(), Self::new(budget).unwrap());
        let mut buckets = buckets.into_iter();
        copy.restore(self.geometry(), self.slots().to_vec(), || Ok(buckets.next().unwrap()))
            .unwrap();
        copy.note_thinned(&thinned);
        copy
    }

    /// Takes what [`Self::save`] gave.
    pub fn note_thinned(&mut self, slots: &[u64]) {
        self.slots = Slots::saved(self.slots().to_vec(), slots);
    }

    /// The low bytes of an entry that can be other than zero, among so many slots.
    pub fn entry_bytes(slots: usize) -> usize {
        (SLOT_SHIFT + slots.min(MAX_SLOTS).next_power_of_two().ilog2()).div_ceil(8) as usize
    }

    pub fn slots(&self) -> &[Address] {
        self.slots.addresses()
    }

    /// The bucket counts at the start and now, as powers of two.
    pub fn geometry(&self) -> [u32; 2] {
        [self.first_bits, self.bits]
    }

    /// Fills a new dictionary with the slots and buckets of a saved one.
    pub fn restore(
        &mut self,
        [first_bits, bits]: [u32; 2],
        slots: Vec<Address>,
        mut next_bucket: impl FnMut() -> io::Result<Bucket>,
    ) -> io::Result<()> {
        let fits = (first_bits..=self.all_buckets_mut().len().ilog2()).contains(&bits);
        if first_bits != self.first_bits || !fits || slots.len() > self.slot_limit {
            return Err(io::Error::other("it was saved with another --memory"));
        }
        self.bits = bits;
        self.slots = Slots::saved(slots, &[]);
        for index in 0..1 << bits {
            let bucket = next_bucket()?;
            self.rules += first_match(&bucket, !0, 0);
            self.all_buckets_mut()[index] = bucket;
        }
        Ok(())
    }
}

#[inline]
fn slot_of(entry: u64) -> Slot {
    (entry >> SLOT_SHIFT) as Slot
}

/// How long an entry should outlast others.
#[inline]
fn worth(entry: u64) -> u64 {
    let used = if entry & USED == 0 { 0 } else { 2 };
    used + if entry & 15 == SAMPLE { 1 } else { entry & 15 }
}

/// The first way whose entry has `wanted` under `mask`, or 8. It takes no branch.
#[inline]
fn first_match(bucket: &Bucket, mask: u64, wanted: u64) -> usize {
    let ways = bucket
        .iter()
        .enumerate()
        .fold(1u32 << 8, |ways, (way, entry)| ways | u32::from(entry & mask == wanted) << way);
    ways.trailing_zeros() as usize
}

#[cfg(test)]
mod tests;
