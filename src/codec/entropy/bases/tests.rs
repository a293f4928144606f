//! Any bytes come back, genes are found in all six frames, and damage gives an error or some bytes.

use fastrand::Rng;

use super::{Compressor, Model, decompress};
use crate::kernels;

/// Checks that `packed` comes back, and gives its stored size.
fn round_trip(packed: &[u8]) -> usize {
    let blocks: Vec<&[u8]> = packed.chunks(16 << 10).collect();
    let compressor = Compressor::new(&blocks);
    let model = Model::take(&mut compressor.model.bytes()).unwrap();
    let size = |(number, block): (usize, &&[u8])| {
        let Some(stored) = compressor.compress(number) else { return block.len() };
        assert!(decompress(&model, &stored, block.len()).unwrap() == *block);
        stored.len()
    };
    blocks.iter().enumerate().map(size).sum()
}

fn pack(bases: &[u8]) -> Vec<u8> {
    let mut packed = vec![0; bases.len().div_ceil(4)];
    kernels::pack(bases, &mut packed);
    packed
}

/// Genes on either strand and in any frame, each of 16 codons that are equally common.
fn genes(random: &mut Rng, length: usize) -> Vec<u8> {
    let codons = [(); 16].map(|()| [(); 3].map(|()| random.u8(..4)));
    let mut bases = Vec::new();
    while bases.len() < length {
        let start = bases.len();
        for _ in 0..random.usize(300..900) {
            bases.extend(codons[random.usize(..16)]);
        }
        bases.extend((0..random.usize(..30)).map(|_| random.u8(..4)));
        if random.bool() {
            kernels::reverse_complement(&mut bases[start..]);
        }
    }
    pack(&bases)
}

#[test]
fn bases_of_any_composition_and_length_come_back() {
    let mut shrunk = 0;
    for seed in 0..60 {
        let (mut random, mut bases) = (Rng::with_seed(seed), Vec::new());
        for _ in 0..random.usize(1..5) {
            let common: Vec<u8> = (0..random.usize(1..9)).map(|_| random.u8(..4)).collect();
            let (rarity, is_periodic) = (1 << random.u32(..12), random.bool());
            for at in 0..random.usize(..40_000) {
                let which =
                    if is_periodic { at % common.len() } else { random.usize(..common.len()) };
                bases.push(if random.u32(..rarity) == 0 { random.u8(..4) } else { common[which] });
            }
        }
        shrunk += usize::from(round_trip(&pack(&bases)) < bases.len() / 4);
    }
    assert!(shrunk > 50, "{shrunk}");
}

#[test]
fn genes_cost_little_more_than_their_codons() {
    for seed in 0..4 {
        let packed = genes(&mut Rng::with_seed(seed), 400_000);
        // The codons take two thirds of the packed bytes. A model that misses the frames needs more.
        let size = round_trip(&packed);
        assert!(size < packed.len() * 80 / 100, "{size} of {}", packed.len());
    }
}

#[test]
fn damage_to_a_block_or_its_model_is_mostly_noticed_and_never_fatal() {
    let (mut random, mut refused) = (Rng::with_seed(1), 0);
    let packed = genes(&mut random, 8000);
    let blocks = [&packed[..]];
    let compressor = Compressor::new(&blocks);
    for round in 0..300 {
        let (mut model, mut stored) = (compressor.model.clone(), compressor.compress(0).unwrap());
        let at = random.usize(..stored.len());
        match round % 3 {
            0 => stored[at] ^= random.u8(1..),
            1 => stored.truncate(at),
            _ => model.0.as_flattened_mut().fill_with(|| [0, 255][random.usize(..2)]),
        }
        match decompress(&model, &stored, packed.len()) {
            Ok(back) => assert_eq!(back.len(), packed.len()),
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 250, "{refused}");
}
