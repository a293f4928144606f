//! Fits a model to some bases. It chooses each chunk's state under the model so far, counts the
//! trimers of each state, and starts again from those counts.

use super::model::{Model, STATES, STORED_STATES, after, stored_place};
use crate::kernels::lanes::CHUNK;

/// Rounds on a sample, before the last on all bases. Twice as many saved under 0.02%.
const ROUNDS: usize = 4;
/// The sample is so many stretches of so many chunks: enough for a gene or two in each.
const STRETCHES: usize = 32;
const STRETCH: usize = 32;
/// Costs are counted in sixteenths of a bit. A change of state takes a byte.
const BIT: f32 = 16.0;
const CHANGE: i16 = 8 * BIT as i16;

type Chunk = [u8; CHUNK];
type Counts = [[u32; 64]; STORED_STATES];
/// By a byte's place in its chunk, modulo 3, what it costs in a chunk of each state.
type Costs = [[[i16; STATES]; 256]; 3];

/// The model, and the state of each chunk of each block.
pub fn train(blocks: &[&[Chunk]]) -> (Model, Vec<Vec<u8>>) {
    let stretches: Vec<_> = blocks.iter().flat_map(|block| block.chunks(STRETCH)).collect();
    let step = (stretches.len() / STRETCHES).max(1);
    let sample: Vec<_> = stretches.into_iter().step_by(step).collect();
    let mut model = first_guess(&sample);
    for _ in 0..ROUNDS {
        model = improve(&model, &sample).0;
    }
    improve(&model, blocks)
}

/// The text's own trimers, leaning to A and T, to C and G, and to a G and no T at a codon's start.
fn first_guess(parts: &[&[Chunk]]) -> Model {
    const LEANINGS: [[u32; 4]; STORED_STATES] =
        [[9, 7, 7, 9], [7, 9, 9, 7], [8, 7, 11, 6], [9, 8, 6, 9], [7, 9, 7, 9]];
    let mut trimers = [0; 64];
    for byte in parts.iter().flat_map(|part| part.as_flattened()) {
        trimers[usize::from(byte & 63)] += 1;
    }
    model_of(&LEANINGS.map(|bases| {
        let lean = |trimer: usize| bases[trimer >> 4];
        std::array::from_fn(|trimer| trimers[trimer] * lean(trimer))
    }))
}

fn model_of(counts: &Counts) -> Model {
    Model(counts.map(|counts| {
        let most = counts.iter().fold(1, |most, &count| count.max(most));
        counts.map(|count| ((512 * u64::from(count) / u64::from(most)).saturating_sub(1) / 2) as u8)
    }))
}

fn improve(model: &Model, parts: &[&[Chunk]]) -> (Model, Vec<Vec<u8>>) {
    let costs = costs_under(model);
    let states: Vec<_> = parts.iter().map(|part| choose_states(&costs, part)).collect();
    let mut bytes = vec![[[0u32; 256]; 3]; STATES];
    for (part, states) in parts.iter().zip(&states) {
        for (chunk, &state) in part.iter().zip(states) {
            let bytes = &mut bytes[usize::from(state)];
            for three in chunk.as_chunks::<3>().0 {
                for (bytes, &byte) in bytes.iter_mut().zip(three) {
                    bytes[usize::from(byte)] += 1;
                }
            }
        }
    }
    let mut counts = [[0; 64]; STORED_STATES];
    for (index, bytes) in bytes.as_flattened().iter().enumerate() {
        let [third, fourth] = [2, 3].map(|base| after(index / 3, index % 3 + base));
        for trimer in 0..64 {
            let (state, stored) = stored_place(third, trimer);
            counts[state][stored] += bytes[trimer..].iter().step_by(64).sum::<u32>();
            let (state, stored) = stored_place(fourth, trimer);
            counts[state][stored] += bytes[4 * trimer..][..4].iter().sum::<u32>();
        }
    }
    (model_of(&counts), states)
}

/// The base before a byte is left out, which keeps the table in the first-level cache.
fn costs_under(model: &Model) -> Costs {
    let mut costs = [[[0; STATES]; 256]; 3];
    let bits = |part: u32, whole: u32| BIT * (whole as f32 / part as f32).log2();
    let by_byte: [[i16; 256]; STATES] = std::array::from_fn(|state| {
        let [third, fourth] = [2, 3].map(|base| model.weights(after(state, base)));
        let all = third.iter().sum();
        let trimers = third.map(|weight| bits(weight, all));
        let lasts: [f32; 64] = std::array::from_fn(|trimer| {
            bits(fourth[trimer], fourth[trimer & 15..].iter().step_by(16).sum())
        });
        std::array::from_fn(|byte| (trimers[byte & 63] + lasts[byte >> 2] + 0.5) as i16)
    });
    for (place, costs) in costs.iter_mut().enumerate() {
        for state in 0..STATES {
            for (costs, &cost) in costs.iter_mut().zip(&by_byte[after(state, place)]) {
                costs[state] = cost;
            }
        }
    }
    costs
}

/// The cheapest states for the chunks, changes included, by Viterbi's algorithm.
fn choose_states(costs: &Costs, chunks: &[Chunk]) -> Vec<u8> {
    // For each chunk and state, how far the best way to it is behind the best of all.
    let mut behind = Vec::with_capacity(chunks.len());
    let mut last = [0; STATES];
    for chunk in chunks {
        let mut sums = last.map(|cost: i16| cost.min(CHANGE));
        for three in chunk.as_chunks::<3>().0 {
            for (costs, &byte) in costs.iter().zip(three) {
                sums = std::array::from_fn(|state| sums[state] + costs[usize::from(byte)][state]);
            }
        }
        let least = sums.into_iter().fold(i16::MAX, i16::min);
        last = sums.map(|sum| sum - least);
        behind.push(last);
    }
    let mut states = vec![0; chunks.len()];
    let mut state = 0;
    for (chosen, behind) in states.iter_mut().zip(&behind).rev() {
        if behind[state] > CHANGE {
            state = behind.iter().position(|&cost| cost == 0).unwrap_or(0);
        }
        *chosen = state as u8;
    }
    states
}
