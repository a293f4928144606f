//! Codes a block of packed bases with rANS. The block is cut into lanes, each with a coder of its
//! own, so that the processor works on all of them at once.

use std::cell::RefCell;
use std::hint::select_unpredictable;

use super::model::{CHUNK, Model, SLOT_BITS, STATES, Slots, after};
use super::train::train;
use crate::error::{Error, Result};
use crate::wire::Take;

/// As many as the registers hold. Each costs about six bytes a block.
const LANES: usize = 4;
/// Between codons of bytes, a lane's coder lies from this up to 2⁶³.
const LOW: u64 = 1 << 31;
const SLOTS: usize = 1 << SLOT_BITS;
/// A byte tells a state and, in five bits, for how many chunks it holds.
const LONGEST_RUN: usize = 32;

type Chunk = [u8; CHUNK];

/// The whole chunks that the lanes share evenly. The bytes after them are stored as they are.
fn chunk_count(length: usize) -> usize {
    length / (LANES * CHUNK) * LANES
}

/// The first of the four tables of a chunk's bytes, by their place modulo 3.
#[inline]
fn tables_of(state: u8) -> [usize; 3] {
    const TABLES: [[u8; 3]; STATES] =
        [[0; 3], [1; 3], [2, 3, 4], [3, 4, 2], [4, 2, 3], [5, 6, 7], [6, 7, 5], [7, 5, 6]];
    debug_assert_eq!(usize::from(TABLES[usize::from(state)][1]), after(state.into(), 1));
    TABLES[usize::from(state) % STATES].map(|state| 4 * usize::from(state))
}

/// For a count of slots, what divides by it: a multiplier and a shift.
static RECIPROCALS: [(u64, u32); SLOTS] = {
    let (mut reciprocals, mut count) = ([(0, 0); SLOTS], 1);
    while count < SLOTS {
        let shift = count.next_power_of_two().ilog2();
        reciprocals[count] = ((1u128 << (63 + shift)).div_ceil(count as u128) as u64, shift);
        count += 1;
    }
    reciprocals
};

/// Codes some blocks under a model that is fitted to them.
pub struct Compressor<'a> {
    pub model: Model,
    blocks: &'a [&'a [u8]],
    states: Vec<Vec<u8>>,
    slots: Vec<[Slots; 256]>,
}

impl<'a> Compressor<'a> {
    pub fn new(blocks: &'a [&'a [u8]]) -> Self {
        let chunks = |block: &&'a [u8]| &block.as_chunks().0[..chunk_count(block.len())];
        let (model, states) = train(&blocks.iter().map(chunks).collect::<Vec<_>>());
        let mut slots = vec![[Slots::default(); 256]; 4 * STATES];
        model.for_each_table(|table, shares| slots[table] = *shares);
        Self { model, blocks, states, slots }
    }

    /// The stored form of a block, unless it would be no shorter than the block.
    pub fn compress(&self, number: usize) -> Option<Vec<u8>> {
        let (block, states) = (self.blocks[number], &self.states[number]);
        let (coded, rest) = block.split_at(states.len() * CHUNK);
        let mut stored = Vec::with_capacity(block.len());
        for run in states.chunk_by(u8::eq).flat_map(|run| run.chunks(LONGEST_RUN)) {
            stored.push(run[0] | (run.len() as u8 - 1) << 3);
        }
        stored.extend(rest);
        let (coders, words) = self.code(coded.as_chunks().0, states);
        stored.extend(coders.map(u64::to_le_bytes).as_flattened());
        stored.extend_from_slice(words.as_flattened());
        (stored.len() < block.len()).then_some(stored)
    }

    /// Takes the decoder's steps backwards.
    fn code(&self, chunks: &[Chunk], states: &[u8]) -> ([u64; LANES], Vec<[u8; 4]>) {
        let (mut coders, length) = ([LOW; LANES], chunks.len() / LANES);
        let mut words = vec![[0; 4]; chunks.len() * CHUNK / 3 + 1];
        let (mut free, all_slots) = (words.len() - 1, &self.slots[..4 * STATES]);
        for step in (0..length).rev() {
            let mut slots = [[Slots::default(); CHUNK]; LANES];
            for (lane, slots) in slots.iter_mut().enumerate() {
                let index = lane * length + step;
                let tables = tables_of(states[index]);
                let mut before = if step == 0 { 0 } else { chunks[index - 1][CHUNK - 1] >> 6 };
                let threes = slots.as_chunks_mut::<3>().0.iter_mut();
                for (slots, bytes) in threes.zip(chunks[index].as_chunks::<3>().0) {
                    for place in 0..3 {
                        let table = (tables[place] + usize::from(before)) % (4 * STATES);
                        slots[place] = all_slots[table][usize::from(bytes[place])];
                        before = bytes[place] >> 6;
                    }
                }
            }
            for at in (0..CHUNK / 3).rev() {
                for (coder, slots) in coders.iter_mut().zip(&slots).rev() {
                    let three = &slots[3 * at..][..3];
                    let product: u64 = three.iter().map(|slots| u64::from(slots.count)).product();
                    let is_full = *coder >= product << (63 - 3 * SLOT_BITS);
                    words[free] = (*coder as u32).to_le_bytes();
                    free -= usize::from(is_full);
                    *coder = select_unpredictable(is_full, *coder >> 32, *coder);
                    for &Slots { first, count } in three.iter().rev() {
                        let (multiplier, shift) = RECIPROCALS[usize::from(count) % SLOTS];
                        let high = (u128::from(*coder << 1) * u128::from(multiplier)) >> 64;
                        let others = SLOTS as u64 - u64::from(count);
                        *coder += u64::from(first) + (high as u64 >> shift) * others;
                    }
                }
            }
        }
        words.drain(..=free);
        (coders, words)
    }
}

/// For each table and slot, from the lowest bit: the byte (8), which of its slots this is (10), and
/// after four spare bits their count (10).
type Entries = [u32; 4 * STATES * SLOTS];

/// The entries of the model that was last used. A segment's blocks tend to be read together.
struct Tables {
    model: Option<Model>,
    entries: Vec<u32>,
}

thread_local! {
    static TABLES: RefCell<Tables> = const { RefCell::new(Tables { model: None, entries: Vec::new() }) };
}

impl Tables {
    fn of(&mut self, model: &Model) -> Option<&Entries> {
        /// Slots that are filled for every byte, which saves a branch. The next byte writes over them.
        const AT_ONCE: usize = 8;
        if self.model.as_ref() != Some(model) {
            self.entries.resize(4 * STATES * SLOTS + AT_ONCE, 0);
            model.for_each_table(|table, shares| {
                for (byte, &Slots { first, count }) in (0..).zip(shares) {
                    for done in (0..u32::from(count)).step_by(AT_ONCE) {
                        let entry = byte | done << 8 | u32::from(count) << 22;
                        let at = table * SLOTS + usize::from(first) + done as usize;
                        let some: [u32; AT_ONCE] =
                            std::array::from_fn(|slot| entry + ((slot as u32) << 8));
                        self.entries[at..at + AT_ONCE].copy_from_slice(&some);
                    }
                }
            });
            self.model = Some(model.clone());
        }
        self.entries.first_chunk()
    }
}

fn misfit() -> Error {
    Error::damaged("a block of literals does not fit its model")
}

/// The `length` packed bytes of a stored block.
pub fn decompress(model: &Model, mut stored: &[u8], length: usize) -> Result<Vec<u8>> {
    let (count, mut states) = (chunk_count(length), Vec::with_capacity(length / CHUNK + 32));
    while states.len() < count {
        let run = stored.take_u8()?;
        states.resize(states.len() + usize::from(run >> 3) + 1, run & 7);
    }
    let mut packed = vec![0; length];
    let (coded, rest) = packed.split_at_mut(count * CHUNK);
    rest.copy_from_slice(stored.take_bytes(rest.len())?);
    let mut coders = [0; LANES];
    for coder in &mut coders {
        *coder = u64::from_le_bytes(stored.take_array()?);
    }
    let is_whole = TABLES.with_borrow_mut(|tables| {
        let entries = tables.of(model).ok_or_else(misfit)?;
        Ok::<_, Error>(decode(entries, &states, coders, stored, coded.as_chunks_mut().0))
    })?;
    if is_whole && states.len() == count { Ok(packed) } else { Err(misfit()) }
}

/// Tells whether the coders and their words end as they must.
fn decode(
    entries: &Entries,
    states: &[u8],
    mut coders: [u64; LANES],
    stored: &[u8],
    chunks: &mut [Chunk],
) -> bool {
    const MOST_WORDS: usize = LANES * CHUNK / 3;
    let (words, length) = (stored.as_chunks::<4>().0, chunks.len() / LANES);
    let (mut befores, mut taken, mut padded) = ([0; LANES], 0, [[0; 4]; MOST_WORDS]);
    for step in 0..length {
        let Some(rest) = words.get(taken..) else { return false };
        let ahead = rest.first_chunk().unwrap_or_else(|| {
            padded[..rest.len()].copy_from_slice(rest);
            &padded
        });
        let tables: [_; LANES] = std::array::from_fn(|lane| {
            tables_of(states[lane * length + step]).map(|table| table * SLOTS)
        });
        let (mut bytes, mut next) = ([[0; CHUNK]; LANES], 0);
        for at in 0..CHUNK / 3 {
            for place in 0..3 {
                for lane in 0..LANES {
                    let slot = coders[lane] as usize % SLOTS;
                    let entry =
                        entries[(tables[lane][place] + befores[lane] + slot) % entries.len()];
                    let whole = (coders[lane] >> SLOT_BITS) * u64::from(entry >> 22);
                    coders[lane] = whole + u64::from(entry >> 8) % SLOTS as u64;
                    befores[lane] = (entry as usize & 0xc0) << (SLOT_BITS - 6);
                    bytes[lane][3 * at + place] = entry as u8;
                }
            }
            for coder in &mut coders {
                let (is_low, word) = (*coder < LOW, u32::from_le_bytes(ahead[next % MOST_WORDS]));
                *coder = select_unpredictable(is_low, *coder << 32 | u64::from(word), *coder);
                next += usize::from(is_low);
            }
        }
        taken += next;
        for (lane, bytes) in bytes.into_iter().enumerate() {
            chunks[lane * length + step] = bytes;
        }
    }
    coders == [LOW; LANES] && 4 * taken == stored.len()
}
