//! The kernels in plain Rust. They define the results, and finish the tails of the AVX2 forms.

use std::hint::select_unpredictable;

use super::lanes::{
    CHUNK, Chunks, DecodingEntries, EncodingEntries, LOW, Row, SLOT_BITS, SLOTS, Tables, Words,
};
use super::windows::{BYTE_WINDOW, KMER, PROBE, SHIFTS, TAPS};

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

pub fn mark_cuts(codes: &[u8], marks: &mut [u8]) {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    for (index, mark) in marks.iter_mut().enumerate() {
        let rest = &codes[8 * index..];
        let window: [u8; 8 + KMER - 1] = rest
            .first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0)));
        let eight = |tap: usize| bytemuck::pod_read_unaligned::<u64>(&window[tap..tap + 8]).to_le();
        let [first, second, third] =
            TAPS.map(|[a, b, c, d]| eight(a) ^ eight(b) ^ eight(c) ^ eight(d));
        // The first two must be 1 and the third odd. A run of one base gives zeros, and is not cut.
        let cuts = first & second & third & !((first | second) >> 1) & ONES;
        let kmers = (rest.len() + 1 - KMER).min(8);
        *mark = (cuts.wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8 & 0xff >> (8 - kmers);
    }
}

pub fn first_cut(bytes: &[u8], limit: u8) -> Option<usize> {
    let hash = |window: &[u8]| window.iter().fold(1u8, |hash, byte| (hash ^ byte).wrapping_mul(5));
    bytes.windows(BYTE_WINDOW).position(|window| hash(window) < limit)
}

pub fn misses_by_shift(fixed: &[u8; PROBE], moved: &[u8; SHIFTS + PROBE]) -> [u8; SHIFTS] {
    let mut misses = [PROBE as u8; SHIFTS];
    for (&symbol, window) in fixed.iter().zip(moved[1..].windows(SHIFTS)) {
        for (count, &other) in misses.iter_mut().zip(window) {
            *count = count.wrapping_sub(u8::from(symbol == other));
        }
    }
    misses
}

pub fn remove_gaps(columns: &[u8], gap: u8, mask: &mut [u8], letters: &mut [u8]) -> usize {
    let mut count = 0;
    for (eight, bits) in columns.chunks(8).zip(mask) {
        *bits = 0;
        for (bit, &byte) in eight.iter().enumerate() {
            letters[count] = byte;
            count += usize::from(byte != gap);
            *bits |= u8::from(byte != gap) << bit;
        }
    }
    count
}

pub fn insert_gaps(letters: &[u8], gap: u8, mask: &[u8], columns: &mut [u8]) {
    let mut count = 0;
    columns.fill(gap);
    for (eight, mut bits) in columns.chunks_mut(8).zip(mask.iter().copied()) {
        while bits != 0 {
            eight[bits.trailing_zeros() as usize] = letters[count];
            (bits, count) = (bits & (bits - 1), count + 1);
        }
    }
}

/// Byte `at` of a lane, counted from the start of the row before its chunk.
fn lane_byte(chunks: &Chunks, lane: usize, at: usize) -> u32 {
    chunks[at / 4][lane] >> (at % 4 * 8) & 255
}

pub fn encode_lanes(
    entries: &EncodingEntries,
    tables: &Tables,
    coders: &mut Row,
    chunks: &Chunks,
    words: &mut Words,
) -> usize {
    let mut free = words.len();
    for at in (0..CHUNK).rev() {
        for (lane, coder) in coders.iter_mut().enumerate().rev() {
            let table = tables[at % 3][lane] + (lane_byte(chunks, lane, at + 3) >> 6);
            let index = table << 8 | lane_byte(chunks, lane, at + 4);
            let entry = entries[index as usize % entries.len()];
            let (first, count) = (entry & 0xffff, entry >> 16);
            let is_full = *coder >> (31 - SLOT_BITS) >= count;
            words[free - 2..free].copy_from_slice(&(*coder as u16).to_le_bytes());
            free -= 2 * usize::from(is_full);
            let kept = select_unpredictable(is_full, *coder >> 16, *coder);
            *coder = ((kept / count) << SLOT_BITS) + kept % count + first;
        }
    }
    words.len() - free
}

pub fn decode_lanes(
    entries: &DecodingEntries,
    tables: &Tables,
    coders: &mut Row,
    chunks: &mut Chunks,
    words: &Words,
) -> usize {
    let (words, mut fours, mut taken) = (words.as_chunks().0, chunks[0], 0);
    for at in 0..CHUNK {
        for ((coder, four), table) in coders.iter_mut().zip(&mut fours).zip(tables[at % 3]) {
            let index = (table + (*four >> 30)) as usize * SLOTS + *coder as usize % SLOTS;
            let entry = entries[index % entries.len()];
            *four = *four >> 8 | entry << 24;
            let left = (*coder >> SLOT_BITS) * (entry >> 22) + (entry >> 8) % SLOTS as u32;
            let refilled = left << 16 | u32::from(u16::from_le_bytes(words[taken]));
            *coder = select_unpredictable(left < LOW, refilled, left);
            taken += usize::from(left < LOW);
        }
        chunks[1 + at / 4] = fours;
    }
    2 * taken
}
