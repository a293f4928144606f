//! The kernels in plain Rust. They define the results, and finish the tails of the AVX2 forms.

use super::{CUT_SHIFT, KMER, KMER_MASK, KMER_MULTIPLIER, KMER_OFFSET};

pub fn read_bases(text: &[u8], letters: [u8; 4], codes: &mut [u8]) -> usize {
    for (count, (&letter, slot)) in text.iter().zip(codes).enumerate() {
        // These two bits tell A, C, G and T or U apart in either case.
        let code = (letter >> 1 ^ letter >> 2) & 3;
        if letters[usize::from(code)] != letter {
            return count;
        }
        *slot = code;
    }
    text.len()
}

pub fn read_lines(
    text: &[u8],
    letters: [u8; 4],
    width: usize,
    ending: &[u8],
    codes: &mut [u8],
) -> usize {
    text.chunks_exact(width + ending.len())
        .zip(codes.chunks_exact_mut(width))
        .map(|(line, codes)| {
            line.ends_with(ending) && read_bases(&line[..width], letters, codes) == width
        })
        .take_while(|&regular| regular)
        .count()
}

pub fn write_lines(residues: &[u8], width: usize, ending: &[u8], text: &mut [u8]) {
    for (line, residues) in
        text.chunks_exact_mut(width + ending.len()).zip(residues.chunks_exact(width))
    {
        line[..width].copy_from_slice(residues);
        line[width..].copy_from_slice(ending);
    }
}

pub fn spell(codes: &mut [u8]) {
    for code in codes {
        *code = b"ACGT"[usize::from(*code & 3)];
    }
}

pub fn pack(codes: &[u8], packed: &mut [u8]) {
    for (four, byte) in codes.chunks(4).zip(packed) {
        *byte = four.iter().rev().fold(0, |bits, code| bits << 2 | code);
    }
}

pub fn unpack(packed: &[u8], first: usize, codes: &mut [u8]) {
    for (position, code) in (first..).zip(codes) {
        *code = packed[position / 4] >> (position % 4 * 2) & 3;
    }
}

pub fn reverse_complement(codes: &mut [u8]) {
    codes.reverse();
    for code in codes {
        *code ^= 3;
    }
}

pub fn common_prefix(left: &[u8], right: &[u8]) -> usize {
    let (left_words, right_words) = (left.as_chunks::<8>().0, right.as_chunks::<8>().0);
    let equal = 8 * left_words.iter().zip(right_words).take_while(|(a, b)| a == b).count();
    equal + left[equal..].iter().zip(&right[equal..]).take_while(|(a, b)| a == b).count()
}

pub fn hash_kmers(packed: &[u8], start: u32, sums: &mut [u32], cuts: &mut [u8]) {
    let (mut forward, mut reverse, mut sum) = (0u32, 0u32, start);
    cuts.fill(0);
    for end in 0..cuts.len() * 8 + KMER - 1 {
        let code = u32::from(packed[end / 4] >> (end % 4 * 2) & 3);
        forward = forward >> 2 | code << (2 * KMER - 2);
        reverse = (reverse << 2 | code ^ 3) & KMER_MASK;
        if let Some(position) = end.checked_sub(KMER - 1) {
            let hash = (forward.min(reverse) + KMER_OFFSET).wrapping_mul(KMER_MULTIPLIER);
            sum = sum.wrapping_add(hash ^ hash >> 15);
            sums[position] = sum;
            cuts[position / 8] |= u8::from(hash >> CUT_SHIFT == 0) << (position % 8);
        }
    }
}
