//! The segments that the rule index points into, and which of them it holds all the rules of.

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashSet;

use crate::ids::{Address, FileKey};

/// The number by which entries name a segment.
pub type Slot = u32;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// It may lack rules.
    Thinned,
    Whole,
    /// Whole, and drawn on since its last turn to be thinned.
    Used,
}

#[derive(Default)]
pub struct Slots {
    addresses: Vec<Address>,
    states: Vec<State>,
    /// No entry names these.
    free: Vec<Slot>,
    forgotten: FxHashSet<FileKey>,
    by_file: BTreeSet<(FileKey, Slot)>,
    /// The whole slots in their order to be thinned, each with the count of its rules.
    whole: VecDeque<(Slot, u32)>,
    whole_rules: usize,
}

impl Slots {
    /// About the bytes that one takes.
    pub const BYTES: usize = 40;

    /// Those of a saved index, in which the `thinned` ones lack rules.
    pub fn saved(addresses: Vec<Address>, thinned: &[u64]) -> Self {
        let states = vec![State::Whole; addresses.len()];
        let mut slots = Self { addresses, states, ..Self::default() };
        for &slot in thinned {
            if let Some(state) = slots.states.get_mut(slot as usize) {
                *state = State::Thinned;
            }
        }
        for slot in 0..slots.addresses.len() as Slot {
            slots.by_file.insert((slots.addresses[slot as usize].file, slot));
            if slots.is_whole(slot) {
                slots.whole.push_back((slot, 0));
            }
        }
        slots
    }

    pub fn addresses(&self) -> &[Address] {
        &self.addresses
    }

    pub fn taken(&self) -> usize {
        self.addresses.len() - self.free.len()
    }

    /// Gives `None` if the segment's file is forgotten.
    #[inline]
    pub fn address(&self, slot: Slot) -> Option<Address> {
        let address = *self.addresses.get(slot as usize)?;
        let is_gone = address.file == FileKey::NONE || self.forgotten.contains(&address.file);
        (!is_gone).then_some(address)
    }

    /// A slot for `segment`, which starts as a thinned one.
    pub fn take(&mut self, segment: Address) -> Slot {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.addresses.push(segment);
            self.states.push(State::Thinned);
            self.addresses.len() as Slot - 1
        });
        self.addresses[slot as usize] = segment;
        self.by_file.insert((segment.file, slot));
        slot
    }

    /// Frees the slots that `is_free` holds true for. No entry may name them any more.
    pub fn release(&mut self, is_free: &[bool]) {
        self.by_file.retain(|&(_, slot)| !is_free[slot as usize]);
        self.whole.retain(|&(slot, _)| !is_free[slot as usize]);
        self.whole_rules = self.whole.iter().map(|&(_, rules)| rules as usize).sum();
        self.free.clear();
        for slot in (0..is_free.len()).filter(|&slot| is_free[slot]) {
            self.addresses[slot] = Address::default();
            self.states[slot] = State::Thinned;
            self.free.push(slot as Slot);
        }
    }

    #[inline]
    pub fn is_whole(&self, slot: Slot) -> bool {
        self.states.get(slot as usize).is_some_and(|&state| state != State::Thinned)
    }

    #[inline]
    pub fn note_used(&mut self, slot: Slot) {
        if self.is_whole(slot) {
            self.states[slot as usize] = State::Used;
        }
    }

    /// A thinned slot gets all its `rules`.
    pub fn note_whole(&mut self, slot: Slot, rules: usize) {
        self.states[slot as usize] = State::Whole;
        self.whole.push_back((slot, rules as u32));
        self.whole_rules += rules;
    }

    /// The rules of all whole slots.
    pub fn whole_rules(&self) -> usize {
        self.whole_rules
    }

    /// Gives up the slots that have gone unused the longest, until the whole ones have at most so
    /// many `rules`.
    pub fn thin_down_to(&mut self, rules: usize) {
        while self.whole_rules > rules
            && let Some((slot, count)) = self.whole.pop_front()
        {
            if self.states[slot as usize] == State::Used {
                self.states[slot as usize] = State::Whole;
                self.whole.push_back((slot, count));
            } else {
                self.states[slot as usize] = State::Thinned;
                self.whole_rules -= count as usize;
            }
        }
    }

    pub fn of_file(&self, file: FileKey) -> impl Iterator<Item = (Slot, Address)> {
        let slots = self.by_file.range((file, 0)..=(file, Slot::MAX));
        slots.filter_map(|&(_, slot)| Some((slot, self.address(slot)?)))
    }

    /// The slot of `segment`, if it may lack rules.
    pub fn thinned(&self, segment: Address) -> Option<Slot> {
        let (slot, _) = self.of_file(segment.file).find(|&(_, other)| other == segment)?;
        (!self.is_whole(slot)).then_some(slot)
    }

    /// Tells whether that is news.
    pub fn forget(&mut self, file: FileKey) -> bool {
        if self.forgotten.len() >= 4096 {
            self.keep_files(|_| true);
        }
        self.forgotten.insert(file)
    }

    /// Forgets all files but those that `keep` accepts.
    pub fn keep_files(&mut self, mut keep: impl FnMut(FileKey) -> bool) {
        let forgotten = std::mem::take(&mut self.forgotten);
        for address in &mut self.addresses {
            if forgotten.contains(&address.file) || !keep(address.file) {
                *address = Address::default();
            }
        }
    }
}
