//! Seeded genomes and their relatives.

use fastrand::Rng;

pub const MIB: usize = 1 << 20;

pub fn random_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn random_bases(seed: u64, length: usize) -> Vec<u8> {
    // Arithmetic in place of a table lets this run on vectors: A, C, G and T are 65, 67, 71 and 84.
    let letter = |byte: u8| 65 + (byte & 1) * 2 + (byte & 2) * 3 + u8::from(byte & 3 == 3) * 11;
    random_bytes(seed, length).into_iter().map(letter).collect()
}

/// A copy with a substitution or a short indel about every `spacing` bases.
pub fn mutated(bases: &[u8], seed: u64, spacing: usize) -> Vec<u8> {
    let (mut random, mut rest, mut copy) =
        (Rng::with_seed(seed), bases, Vec::with_capacity(bases.len()));
    while let Some(same) = rest.split_off(..random.usize(1..2 * spacing)) {
        copy.extend(same);
        let (removed, added) = match random.u8(..10) {
            0 => (random.usize(1..8), 0),
            1 => (0, random.usize(1..8)),
            _ => (1, 1),
        };
        // A variant lies within a soft-masked stretch or a run of N, and does not break it.
        let letters = match rest.first() {
            Some(b'N') => b"NNNN",
            Some(base) if base.is_ascii_lowercase() => b"acgt",
            _ => b"ACGT",
        };
        let other = letters.iter().position(|letter| Some(letter) == rest.first()).unwrap_or(0)
            + random.usize(1..4);
        rest = &rest[removed.min(rest.len())..];
        copy.extend(
            (0..added).map(|index| letters[if index == 0 { other % 4 } else { random.usize(..4) }]),
        );
    }
    copy.extend(rest);
    copy
}

pub fn reverse_complement(bases: &[u8]) -> Vec<u8> {
    let complement = |base: &u8| {
        b"ACGT".iter().position(|known| known == base).map_or(*base, |code| b"TGCA"[code])
    };
    bases.iter().rev().map(complement).collect()
}

pub fn wrapped(bases: &[u8], width: usize, ending: &str) -> Vec<u8> {
    let mut text = Vec::with_capacity(bases.len() + bases.len().div_ceil(width) * ending.len());
    for line in bases.chunks(width) {
        text.extend(line);
        ending.bytes().for_each(|byte| text.push(byte));
    }
    text
}

pub fn fasta(name: &str, bases: &[u8]) -> Vec<u8> {
    [format!(">{name}\n").into_bytes(), wrapped(bases, 60, "\n")].concat()
}

/// FASTA files of about `length` bases. Each differs from an earlier one once in 1,000 bases.
pub fn family(seed: u64, count: usize, length: usize) -> Vec<Vec<u8>> {
    let mut members = vec![random_bases(seed, length)];
    for index in 1..count {
        members.push(mutated(
            &members[index / 2],
            seed.wrapping_mul(1000).wrapping_add(index as u64),
            1000,
        ));
    }
    members
        .iter()
        .enumerate()
        .map(|(index, bases)| fasta(&format!("genome{index}"), bases))
        .collect()
}

pub fn genome(seed: u64, length: usize) -> Vec<u8> {
    family(seed, 1, length).remove(0)
}
