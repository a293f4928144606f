//! The span method's reverse dictionary: from a rule's name to the place where its text is stored.
//!
//! It takes 8 bytes a rule, doubles in place up to a fixed size, and then keeps the rules worth
//! most. It only gives hints: a caller compares the text at a place before it trusts it.

use std::io;

use memmap2::{Advice, MmapMut};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::ids::{Address, FileKey, SymbolPosition};
use crate::kernels;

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

/// One cache line. Entries fill it from the front, and zero is no entry.
pub type Bucket = [u64; 8];

/// The dictionary.
pub struct RuleIndex {
    memory: MmapMut,
    /// The bucket count starts at `1 << first_bits` and is `1 << bits` now.
    first_bits: u32,
    bits: u32,
    rules: usize,
    /// The segments that entries point into.
    slots: Vec<Address>,
    slot_limit: usize,
    /// Counts the slots that were given out again, once all were taken.
    recycled: usize,
    forgotten: FxHashSet<FileKey>,
    /// For each file, the slots that lost rules when the table was saved, and have not got them back.
    thinned: FxHashMap<FileKey, Vec<u32>>,
}

impl RuleIndex {
    /// A dictionary whose table takes at most `budget` bytes, and whose slots an eighth more.
    pub fn new(budget: usize) -> io::Result<Self> {
        let last_bits = (budget / size_of::<Bucket>()).max(1).ilog2();
        let memory = MmapMut::map_anon(size_of::<Bucket>() << last_bits)?;
        // Buckets are touched at random, so small pages would cost a fault and a TLB miss each.
        let _ = memory.advise(Advice::HugePage);
        let first_bits = last_bits.saturating_sub(DOUBLINGS);
        let slot_limit = (budget / 8 / size_of::<Address>()).clamp(1024, MAX_SLOTS);
        Ok(Self {
            memory,
            first_bits,
            bits: first_bits,
            rules: 0,
            slots: Vec::new(),
            slot_limit,
            recycled: 0,
            forgotten: FxHashSet::default(),
            thinned: FxHashMap::default(),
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
        let segment = *self.slots.get((entry >> SLOT_SHIFT) as usize)?;
        let position = (entry >> POSITION_SHIFT) as u32 & ((1 << POSITION_BITS) - 1);
        (segment.file != FileKey::NONE && !self.forgotten.contains(&segment.file))
            .then_some(Place { segment, position: SymbolPosition(position) })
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

    /// Enters the `rules` of a stored segment, each with its position, and favours the `used` ones.
    /// A rule that is known already keeps its first place.
    pub fn insert_rules(
        &mut self,
        segment: Address,
        rules: &[(Key, SymbolPosition)],
        used: &[Key],
    ) {
        for &key in used {
            let (bucket, label) = self.locate(key);
            let bucket = &mut self.all_buckets_mut()[bucket];
            let way = first_match(bucket, LABEL, label);
            if let Some(entry) = bucket.get_mut(way) {
                *entry |= USED;
            }
        }
        if !rules.is_empty() {
            let slot = self.take_slot(segment);
            self.insert_all(slot, rules);
        }
    }

    fn insert_all(&mut self, slot: u64, rules: &[(Key, SymbolPosition)]) {
        // At five entries in eight, few buckets are full.
        while self.rules + rules.len() > 5 << self.bits && self.double() {}
        let slot = slot << SLOT_SHIFT;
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
            // Starting the search at a way that the tag picks spreads evictions among equals.
            let ways = (0..bucket.len()).map(|way| (way + (entry >> 20) as usize) % bucket.len());
            let weakest = ways.min_by_key(|&way| worth(bucket[way])).unwrap_or(0);
            if worth(bucket[weakest]) > worth(entry) {
                return;
            }
            weakest
        };
        self.all_buckets_mut()[index][way] = entry;
    }

    fn double(&mut self) -> bool {
        let (count, split_bit) = (1 << self.bits, 4 + self.bits - self.first_bits);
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

    fn take_slot(&mut self, segment: Address) -> u64 {
        if self.slots.len() < self.slot_limit {
            self.slots.push(segment);
            return self.slots.len() as u64 - 1;
        }
        // The older half holds the genomes that all later ones draw on, so it stays.
        let slot = self.slot_limit - 1 - self.recycled % (self.slot_limit / 2);
        self.recycled += 1;
        self.slots[slot] = segment;
        slot as u64
    }

    /// Stops pointing into a file. Tells whether that is news.
    pub fn forget(&mut self, file: FileKey) -> bool {
        if self.forgotten.len() >= 4096 {
            self.keep_files(|_| true);
        }
        self.forgotten.insert(file)
    }

    /// Stops pointing into all files but those that `keep` accepts.
    pub fn keep_files(&mut self, mut keep: impl FnMut(FileKey) -> bool) {
        let forgotten = std::mem::take(&mut self.forgotten);
        for slot in &mut self.slots {
            if forgotten.contains(&slot.file) || !keep(slot.file) {
                *slot = Address::default();
            }
        }
    }

    /// The segments of `file` that lack rules since the table was saved.
    pub fn thinned(&self, file: FileKey) -> Vec<Address> {
        let slots = self.thinned.get(&file).into_iter().flatten();
        let segments = slots.map(|&slot| self.slots[slot as usize]);
        segments.filter(|segment| segment.file == file).collect()
    }

    /// Gives one of those its rules back.
    pub fn restore_rules(&mut self, segment: Address, rules: &[(Key, SymbolPosition)]) {
        let Some(slots) = self.thinned.get_mut(&segment.file) else { return };
        let is_its = |&slot: &u32| self.slots[slot as usize] == segment;
        if let Some(slot) = slots.iter().position(is_its).map(|at| slots.remove(at)) {
            self.insert_all(slot.into(), rules);
        }
    }

    /// Calls `save` with what is worth saving of each bucket. Gives the slots that then lack rules.
    pub fn save(&self, mut save: impl FnMut(&[u64]) -> io::Result<()>) -> io::Result<Vec<u64>> {
        let is_whole = self.rules <= FEW_RULES;
        for bucket in self.buckets() {
            let (mut kept, mut count) = (Bucket::default(), 0);
            for &entry in bucket {
                let is_drawn = entry >> (LABEL_BITS - 4) & 15 < SAVED_SIXTEENTHS;
                let is_wanted = entry & 15 != SAMPLE && (is_drawn || entry & USED != 0);
                kept[count] = entry;
                count += usize::from(entry != 0 && (is_whole || is_wanted));
            }
            save(&kept[..count])?;
        }
        Ok(if is_whole {
            self.thinned.values().flatten().map(|&slot| slot.into()).collect()
        } else {
            (0..self.slots.len() as u64).collect()
        })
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
        copy.restore(self.geometry(), self.slots.clone(), || Ok(buckets.next().unwrap())).unwrap();
        copy.note_thinned(&thinned);
        copy
    }

    /// Takes what [`Self::save`] gave.
    pub fn note_thinned(&mut self, slots: &[u64]) {
        for &slot in slots {
            if let Some(segment) = self.slots.get(slot as usize) {
                self.thinned.entry(segment.file).or_default().push(slot as u32);
            }
        }
    }

    /// The low bytes of an entry that can be other than zero, among so many slots.
    pub fn entry_bytes(slots: usize) -> usize {
        (SLOT_SHIFT + slots.min(MAX_SLOTS).next_power_of_two().ilog2()).div_ceil(8) as usize
    }

    pub fn slots(&self) -> &[Address] {
        &self.slots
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
        (self.bits, self.slots) = (bits, slots);
        for index in 0..1 << bits {
            let bucket = next_bucket()?;
            self.rules += first_match(&bucket, !0, 0);
            self.all_buckets_mut()[index] = bucket;
        }
        Ok(())
    }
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
mod tests {
    use super::*;
    use crate::folca::fingerprint;

    const SEGMENT: Address = Address { file: FileKey(7), offset: crate::ids::RecordOffset(96) };

    fn rules(names: std::ops::Range<u32>, worth: u32) -> Vec<(Key, SymbolPosition)> {
        names
            .map(|name| (Key::new(fingerprint(name.into(), 0), worth), SymbolPosition(name)))
            .collect()
    }

    fn count_right(index: &RuleIndex, rules: &[(Key, SymbolPosition)]) -> usize {
        let (keys, mut right) = (rules.iter().map(|rule| rule.0).collect::<Vec<_>>(), 0);
        index.find(&keys, |at, place| right += usize::from(place.position == rules[at].1));
        right
    }

    #[test]
    fn rules_survive_doubling() {
        let mut index = RuleIndex::new(1 << 20).unwrap();
        let rules = rules(0..20_000, 1);
        rules.chunks(100).for_each(|some| index.insert_rules(SEGMENT, some, &[]));
        assert!(index.bits >= index.first_bits + 4);
        assert!(count_right(&index, &rules) > 19_000);
    }

    #[test]
    fn a_full_table_keeps_the_rules_worth_most() {
        let mut index = RuleIndex::new(64 << 10).unwrap();
        let high = rules(0..1000, 9);
        index.insert_rules(SEGMENT, &high, &[]);
        index.insert_rules(SEGMENT, &rules(1000..200_000, 1), &[]);
        assert!(count_right(&index, &high) > 970);
    }

    #[test]
    fn thinning_keeps_the_used_rules_a_fifth_of_the_others_and_no_sample() {
        let mut index = RuleIndex::new(1 << 20).unwrap();
        let (used, others) = (rules(0..1000, 1), rules(1000..11_000, 5));
        let as_sample = |&(Key(name), position): &_| (Key::of_sample(name), position);
        let samples: Vec<_> = rules(11_000..12_000, 1).iter().map(as_sample).collect();
        index.insert_rules(SEGMENT, &[&used[..], &others, &samples].concat(), &[]);
        index.insert_rules(SEGMENT, &[], &used.iter().map(|rule| rule.0).collect::<Vec<_>>());
        let mut copy = index.thinned_copy(1 << 20);
        assert_eq!(count_right(&copy, &used), count_right(&index, &used));
        assert!((1600..2100).contains(&count_right(&copy, &others)));
        assert_eq!((count_right(&copy, &samples), copy.thinned(SEGMENT.file)), (0, vec![SEGMENT]));
        copy.restore_rules(SEGMENT, &samples);
        assert!(count_right(&copy, &samples) > 990 && copy.thinned(SEGMENT.file).is_empty());
    }

    #[test]
    fn a_forgotten_file_gives_way_to_the_next() {
        let mut index = RuleIndex::new(1 << 20).unwrap();
        let rules = rules(0..100, 1);
        index.insert_rules(SEGMENT, &rules, &[]);
        assert!(index.forget(SEGMENT.file));
        assert_eq!(count_right(&index, &rules), 0);
        index.insert_rules(Address { file: FileKey(8), ..SEGMENT }, &rules, &[]);
        assert_eq!(count_right(&index, &rules), 100);
    }
}
