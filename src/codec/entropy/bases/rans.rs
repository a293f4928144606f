//! Codes a block of packed bases with rANS. The block is cut into lanes, each with a coder of its
//! own, so that the processor works on all of them at once.

use std::num::NonZero;
use std::sync::{Arc, LazyLock};

use lru::LruCache;

use super::model::{Model, STATES, Slots, after};
use super::train::train;
use crate::error::{Error, Result};
use crate::kernels::lanes::{
    CHUNK, Chunks, DecodingEntries, EncodingEntries, LANES, LOW, Row, SLOTS, TABLES, Tables, Words,
};
use crate::kernels::{decode_lanes, encode_lanes};
use crate::system::locks::Mutex;
use crate::wire::Take;

/// A byte tells a state and, in five bits, for how many chunks it holds.
const LONGEST_RUN: usize = 32;
/// An encoder must start from some 16 bits, so each starts from two of the block's last bytes.
const CARRIED: usize = 2 * LANES;
/// It starts from this plus those bytes.
const FIRST_CODER: u32 = 1 << 16;
/// Half of all coders end below this, and are stored in three bytes.
const SHORT_CODERS: u32 = 1 << 23;

/// The whole chunks that the lanes share evenly. The bytes after them are not coded.
fn chunk_count(length: usize) -> usize {
    length.saturating_sub(CARRIED) / (LANES * CHUNK) * LANES
}

/// The tables of chunk `step` of each lane, from the states of all chunks.
fn tables_at(states: &[u8], step: usize) -> Tables {
    const BY_STATE: [[u32; STATES]; 3] = {
        let mut tables = [[0; STATES]; 3];
        let mut index = 0;
        while index < 3 * STATES {
            tables[index % 3][index / 3] = 4 * after(index / 3, index % 3) as u32;
            index += 1;
        }
        tables
    };
    let mut tables = Tables::default();
    for lane in 0..LANES {
        let state = usize::from(states[lane * (states.len() / LANES) + step]) % STATES;
        (0..3).for_each(|place| tables[place][lane] = BY_STATE[place][state]);
    }
    tables
}

/// Codes some blocks under a model that is fitted to them.
pub struct Compressor<'a> {
    pub model: Model,
    blocks: &'a [&'a [u8]],
    states: Vec<Vec<u8>>,
    entries: Vec<u32>,
}

impl<'a> Compressor<'a> {
    pub fn new(blocks: &'a [&'a [u8]]) -> Self {
        let chunks = |block: &&'a [u8]| &block.as_chunks().0[..chunk_count(block.len())];
        let (model, states) = train(&blocks.iter().map(chunks).collect::<Vec<_>>());
        let mut entries = Vec::with_capacity(TABLES * 256);
        let entry = |slots: &Slots| u32::from(slots.first) | u32::from(slots.count) << 16;
        model.for_each_table(|_, shares| entries.extend(shares.iter().map(entry)));
        Self { model, blocks, states, entries }
    }

    /// The stored form of a block, unless it would be no shorter than the block.
    pub fn compress(&self, number: usize) -> Option<Vec<u8>> {
        let (block, states) = (self.blocks[number], &self.states[number]);
        let (coded, rest) = block.split_at(states.len() * CHUNK);
        let (rest, carried) = rest.split_last_chunk::<CARRIED>()?;
        let mut coders = bytemuck::cast::<_, [[u8; 2]; LANES]>(*carried)
            .map(|two| FIRST_CODER + u32::from(u16::from_le_bytes(two)));
        let words = encode(self.entries.first_chunk()?, states, &mut coders, coded);
        let mut stored = Vec::with_capacity(block.len());
        for run in states.chunk_by(u8::eq).flat_map(|run| run.chunks(LONGEST_RUN)) {
            stored.push(run[0] | (run.len() as u8 - 1) << 3);
        }
        stored.extend(rest);
        for coder in coders {
            let is_long = coder >= SHORT_CODERS;
            stored.extend(
                &(coder << 1 | u32::from(is_long)).to_le_bytes()[..3 + usize::from(is_long)],
            );
        }
        stored.extend(words);
        (stored.len() < block.len()).then_some(stored)
    }
}

/// Takes the decoder's steps backwards, and gives the words.
fn encode(entries: &EncodingEntries, states: &[u8], coders: &mut Row, coded: &[u8]) -> Vec<u8> {
    const ROWS: usize = CHUNK / 4;
    let fours = coded.as_chunks::<4>().0;
    let steps = states.len() / LANES;
    let mut words = vec![0; steps * size_of::<Words>()];
    let mut free = words.len();
    let mut chunks = Chunks::default();
    for step in (0..steps).rev() {
        for lane in 0..LANES {
            let first = (lane * steps + step) * ROWS;
            chunks[0][lane] = if step == 0 { 0 } else { u32::from_le_bytes(fours[first - 1]) };
            for (row, four) in chunks[1..].iter_mut().zip(&fours[first..first + ROWS]) {
                row[lane] = u32::from_le_bytes(*four);
            }
        }
        let room = words[..free].last_chunk_mut().expect("each step has room of its own");
        free -= encode_lanes(entries, &tables_at(states, step), coders, &chunks, room);
    }
    words.drain(..free);
    words
}

fn decoding_entries(model: &Model) -> Vec<u32> {
    /// Slots that are filled for every byte, which saves a branch. The next byte writes over them.
    const AT_ONCE: usize = 8;
    let mut entries = vec![0; TABLES * SLOTS + AT_ONCE];
    model.for_each_table(|table, shares| {
        let entries = &mut entries[table * SLOTS..][..SLOTS + AT_ONCE];
        for (byte, &Slots { first, count }) in (0..).zip(shares) {
            let mut fill = |done: u16| {
                let entry = byte | u32::from(done) << 8 | u32::from(count) << 22;
                let some: [u32; AT_ONCE] = std::array::from_fn(|slot| entry + ((slot as u32) << 8));
                entries[usize::from(first + done) % SLOTS..][..AT_ONCE].copy_from_slice(&some);
            };
            fill(0);
            if count > AT_ONCE as u16 {
                (AT_ONCE as u16..count).step_by(AT_ONCE).for_each(fill);
            }
        }
    });
    entries
}

/// Making the entries takes as long as decoding three blocks, and a read goes to and fro between a
/// segment and its sources. So those of the latest models are kept, in 2 MiB.
fn recent_entries(model: &Model) -> Arc<Vec<u32>> {
    static RECENT: LazyLock<Mutex<LruCache<Model, Arc<Vec<u32>>>>> =
        LazyLock::new(|| Mutex::new(LruCache::new(const { NonZero::new(16).unwrap() })));
    if let Some(entries) = RECENT.lock().get(model) {
        return entries.clone();
    }
    let entries = Arc::new(decoding_entries(model));
    RECENT.lock().put(model.clone(), entries.clone());
    entries
}

fn misfit() -> Error {
    Error::damaged("a block of literals does not fit its model")
}

/// The `length` packed bytes of a stored block.
pub fn decompress(model: &Model, mut stored: &[u8], length: usize) -> Result<Vec<u8>> {
    let count = chunk_count(length);
    let mut states = Vec::with_capacity(length / CHUNK + 32);
    while states.len() < count {
        let run = stored.take_u8()?;
        states.resize(states.len() + usize::from(run >> 3) + 1, run & 7);
    }
    let mut packed = vec![0; length];
    let (coded, rest) = packed.split_at_mut(count * CHUNK);
    let (rest, carried) = rest.split_last_chunk_mut::<CARRIED>().ok_or_else(misfit)?;
    rest.copy_from_slice(stored.take_bytes(rest.len())?);
    let mut coders = Row::default();
    for coder in &mut coders {
        let length = 3 + stored.first().map_or(0, |first| usize::from(first & 1));
        let bytes = stored.take_bytes(length)?.iter().rev();
        *coder = bytes.fold(0, |value, &byte| value << 8 | u32::from(byte)) >> 1;
    }
    if states.len() != count || coders.iter().any(|&coder| coder < LOW) {
        return Err(misfit());
    }
    let entries = recent_entries(model);
    let taken =
        decode(entries.first_chunk().ok_or_else(misfit)?, &states, &mut coders, stored, coded);
    if taken != Some(stored.len()) || coders.iter().any(|coder| coder & !0xffff != FIRST_CODER) {
        return Err(misfit());
    }
    carried.copy_from_slice(coders.map(|coder| (coder as u16).to_le_bytes()).as_flattened());
    Ok(packed)
}

/// Fills `coded`, and counts the bytes of `words` that it took, unless they ran out.
fn decode(
    entries: &DecodingEntries,
    states: &[u8],
    coders: &mut Row,
    words: &[u8],
    coded: &mut [u8],
) -> Option<usize> {
    let coded = coded.as_chunks_mut::<CHUNK>().0;
    let steps = states.len() / LANES;
    let mut taken = 0;
    let mut chunks = Chunks::default();
    let mut padded = [0; size_of::<Words>()];
    for step in 0..steps {
        let rest = words.get(taken..)?;
        let ahead = rest.first_chunk().unwrap_or_else(|| {
            padded[..rest.len()].copy_from_slice(rest);
            &padded
        });
        taken += decode_lanes(entries, &tables_at(states, step), coders, &mut chunks, ahead);
        for lane in 0..LANES {
            for (four, row) in
                coded[lane * steps + step].as_chunks_mut().0.iter_mut().zip(&chunks[1..])
            {
                *four = row[lane].to_le_bytes();
            }
        }
        chunks[0] = chunks[CHUNK / 4];
    }
    Some(taken)
}
