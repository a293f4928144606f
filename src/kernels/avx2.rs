//! The kernels on 32 bytes at a time. Every load and store goes through a checked slice.

#![allow(clippy::wildcard_imports)]

use std::arch::x86_64::*;

use bytemuck::cast;

pub use super::avx2_rans::{decode_lanes, encode_lanes};
use super::portable;
use super::windows::{BYTE_WINDOW, KMER, PROBE, SHIFTS, TAPS};

const LANES: usize = 32;

#[inline]
fn load(bytes: &[u8], at: usize) -> __m256i {
    cast(bytes[at..at + LANES].as_chunks::<LANES>().0[0])
}

#[inline]
fn store(bytes: &mut [u8], at: usize, vector: __m256i) {
    bytes[at..at + LANES].copy_from_slice(&cast::<_, [u8; LANES]>(vector));
}

/// A table for `_mm256_shuffle_epi8`, which looks up each half on its own.
#[inline]
fn table(entries: [u8; 16]) -> __m256i {
    cast([entries, entries])
}

/// Codes 32 letters, and gives a bit for each that is not among `letters`.
#[inline]
#[target_feature(enable = "avx2")]
fn code_letters(text: __m256i, letters: [u8; 4]) -> (__m256i, u32) {
    let bits = _mm256_xor_si256(_mm256_srli_epi16::<1>(text), _mm256_srli_epi16::<2>(text));
    let codes = _mm256_and_si256(bits, _mm256_set1_epi8(3));
    let expected = _mm256_shuffle_epi8(_mm256_set1_epi32(i32::from_le_bytes(letters)), codes);
    (codes, !_mm256_movemask_epi8(_mm256_cmpeq_epi8(text, expected)) as u32)
}

#[inline]
#[target_feature(enable = "avx2")]
pub fn read_bases(text: &[u8], letters: [u8; 4], codes: &mut [u8]) -> usize {
    let mut at = 0;
    while at + LANES <= text.len() {
        let (coded, others) = code_letters(load(text, at), letters);
        store(codes, at, coded);
        if others != 0 {
            return at + others.trailing_zeros() as usize;
        }
        at += LANES;
    }
    at + portable::read_bases(&text[at..], letters, &mut codes[at..])
}

#[target_feature(enable = "avx2")]
pub fn read_lines(
    text: &[u8],
    letters: [u8; 4],
    width: usize,
    ending: &[u8],
    codes: &mut [u8],
) -> usize {
    let stride = width + ending.len();
    let (first, last) = (ending[0], ending[ending.len() - 1]);
    let (mut lines, mut at) = (0, 0);
    while at + stride <= text.len()
        && text[at + width] == first
        && text[at + stride - 1] == last
        && read_bases(&text[at..], letters, &mut codes[lines * width..]) == width
    {
        lines += 1;
        at += stride;
    }
    lines
}

#[target_feature(enable = "avx2")]
pub fn write_lines(residues: &[u8], width: usize, ending: &[u8], text: &mut [u8]) {
    let stride = width + ending.len();
    let (first, last) = (ending[0], ending[ending.len() - 1]);
    let (mut from, mut to) = (0, 0);
    // A line's last vector spills into the next line, which then overwrites it.
    while from + width + 2 * LANES <= residues.len() && to + stride + 2 * LANES <= text.len() {
        let mut column = 0;
        while column < width {
            store(text, to + column, load(residues, from + column));
            store(text, to + column + LANES, load(residues, from + column + LANES));
            column += 2 * LANES;
        }
        text[to + width] = first;
        text[to + stride - 1] = last;
        from += width;
        to += stride;
    }
    portable::write_lines(&residues[from..], width, ending, &mut text[to..]);
}

#[target_feature(enable = "avx2")]
pub fn spell(codes: &mut [u8]) {
    let letters = _mm256_set1_epi32(i32::from_le_bytes(*b"ACGT"));
    let (vectors, tail) = codes.as_chunks_mut::<LANES>();
    for vector in vectors {
        *vector = cast(_mm256_shuffle_epi8(letters, cast(*vector)));
    }
    portable::spell(tail);
}

#[target_feature(enable = "avx2")]
pub fn pack(codes: &[u8], packed: &mut [u8]) {
    let (vectors, tail) = codes.as_chunks::<LANES>();
    let (whole, rest) = packed.split_at_mut(vectors.len() * 8);
    for (vector, bytes) in vectors.iter().zip(whole.as_chunks_mut::<8>().0) {
        let pairs = _mm256_maddubs_epi16(cast(*vector), _mm256_set1_epi16(0x0401));
        let fours = _mm256_madd_epi16(pairs, _mm256_set1_epi32(0x0010_0001));
        let halves: [u32; 8] = cast(_mm256_shuffle_epi8(fours, _mm256_set1_epi32(0x0c08_0400)));
        *bytes = cast([halves[0], halves[4]]);
    }
    portable::pack(tail, rest);
}

/// The 32 bases that are packed in `bits`.
#[inline]
#[target_feature(enable = "avx2")]
fn spread(bits: i64) -> [u8; LANES] {
    let fours: [u32; 8] = std::array::from_fn(|byte| 0x0101_0101 * byte as u32);
    let bytes = _mm256_shuffle_epi8(_mm256_set1_epi64x(bits), cast(fours));
    let fields = _mm256_and_si256(bytes, _mm256_set1_epi32(0xc030_0c03_u32 as i32));
    let nibbles = _mm256_and_si256(
        _mm256_or_si256(fields, _mm256_srli_epi16::<4>(fields)),
        _mm256_set1_epi8(15),
    );
    cast(_mm256_shuffle_epi8(table([0, 1, 2, 3, 1, 0, 0, 0, 2, 0, 0, 0, 3, 0, 0, 0]), nibbles))
}

/// The bits of the 32 bases from number `first` on. Bases past the end of `packed` read as zero.
#[inline]
fn bits_at(packed: &[u8], first: usize) -> i64 {
    let rest = &packed[first / 4..];
    let bytes = rest.first_chunk::<16>().copied().unwrap_or_else(|| {
        let mut padded = [0; 16];
        padded[..rest.len()].copy_from_slice(rest);
        padded
    });
    (u128::from_le_bytes(bytes) >> (first % 4 * 2)) as i64
}

#[target_feature(enable = "avx2")]
pub fn unpack(packed: &[u8], first: usize, codes: &mut [u8]) {
    let start = spread(bits_at(packed, first));
    let Some(last) = codes.len().checked_sub(LANES) else {
        return codes.copy_from_slice(&start[..codes.len()]);
    };
    // The two ends overlap the middle, which starts on a whole byte and so needs no shifts.
    codes[..LANES].copy_from_slice(&start);
    let middle = codes[first.wrapping_neg() % 4..].as_chunks_mut::<LANES>().0;
    for (vector, bytes) in middle.iter_mut().zip(packed[first.div_ceil(4)..].as_chunks::<8>().0) {
        *vector = spread(i64::from_le_bytes(*bytes));
    }
    codes[last..].copy_from_slice(&spread(bits_at(packed, first + last)));
}

#[target_feature(enable = "avx2")]
pub fn reverse_complement(codes: &mut [u8]) {
    let flip = |vector| {
        let mirrored = _mm256_shuffle_epi8(
            vector,
            table([15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0]),
        );
        _mm256_xor_si256(_mm256_permute4x64_epi64::<0x4e>(mirrored), _mm256_set1_epi8(3))
    };
    let (mut low, mut high) = (0, codes.len());
    // The last two vectors may overlap: both are read before either is written.
    while low + LANES <= high {
        let (front, back) = (load(codes, low), load(codes, high - LANES));
        store(codes, low, flip(back));
        store(codes, high - LANES, flip(front));
        low += LANES;
        high -= LANES;
    }
    if low < high {
        portable::reverse_complement(&mut codes[low..high]);
    }
}

#[target_feature(enable = "avx2")]
pub fn common_prefix(left: &[u8], right: &[u8]) -> usize {
    let mut at = 0;
    for (a, b) in left.as_chunks::<LANES>().0.iter().zip(right.as_chunks::<LANES>().0) {
        let different = !_mm256_movemask_epi8(_mm256_cmpeq_epi8(cast(*a), cast(*b)));
        if different != 0 {
            return at + different.trailing_zeros() as usize;
        }
        at += LANES;
    }
    at + portable::common_prefix(&left[at..], &right[at..])
}

#[target_feature(enable = "avx2")]
pub fn mark_cuts(codes: &[u8], marks: &mut [u8]) {
    let mut whole = 0;
    for marks in marks.as_chunks_mut::<4>().0 {
        // A window of a known length takes one check, and not one for each load.
        let Some(window) = codes[whole * LANES..].first_chunk::<{ LANES + KMER - 1 }>() else {
            break;
        };
        whole += 1;
        let pair = |a, b| _mm256_xor_si256(load(window, a), load(window, b));
        let hash = |[a, b, c, d]: [usize; 4]| _mm256_xor_si256(pair(a, b), pair(c, d));
        let (first, second, third) = (hash(TAPS[0]), hash(TAPS[1]), hash(TAPS[2]));
        let odd = _mm256_and_si256(_mm256_and_si256(first, second), third);
        let high = _mm256_srli_epi16::<1>(_mm256_or_si256(first, second));
        let cuts = _mm256_slli_epi16::<7>(_mm256_andnot_si256(high, odd));
        *marks = _mm256_movemask_epi8(cuts).to_le_bytes();
    }
    portable::mark_cuts(&codes[whole * LANES..], &mut marks[whole * 4..]);
}

#[target_feature(enable = "avx2")]
pub fn first_cut(bytes: &[u8], limit: u8) -> Option<usize> {
    let mut at = 0;
    while let Some(window) = bytes[at..].first_chunk::<{ LANES + BYTE_WINDOW - 1 }>() {
        let mut hash = _mm256_set1_epi8(1);
        for byte in 0..BYTE_WINDOW {
            hash = _mm256_xor_si256(hash, load(window, byte));
            let twice = _mm256_add_epi8(hash, hash);
            hash = _mm256_add_epi8(hash, _mm256_add_epi8(twice, twice));
        }
        let capped = _mm256_min_epu8(hash, _mm256_set1_epi8((limit - 1) as i8));
        let cuts = _mm256_movemask_epi8(_mm256_cmpeq_epi8(hash, capped));
        if cuts != 0 {
            return Some(at + cuts.trailing_zeros() as usize);
        }
        at += LANES;
    }
    portable::first_cut(&bytes[at..], limit).map(|found| at + found)
}

#[target_feature(enable = "avx2")]
pub fn misses_by_shift(fixed: &[u8; PROBE], moved: &[u8; SHIFTS + PROBE]) -> [u8; SHIFTS] {
    let mut misses = _mm256_set1_epi8(PROBE as i8);
    for (at, &symbol) in fixed.iter().enumerate() {
        let equal = _mm256_cmpeq_epi8(_mm256_set1_epi8(symbol as i8), load(moved, at + 1));
        misses = _mm256_add_epi8(misses, equal);
    }
    cast(misses)
}

/// What a byte of a gap mask does to eight columns.
#[derive(Clone, Copy)]
struct GapShuffle {
    /// For each letter, its column.
    remove: [u8; 8],
    /// For each column, its letter, or 8 for a gap.
    insert: [u8; 8],
    letters: u8,
}

static GAP_SHUFFLES: [GapShuffle; 256] = {
    let mut shuffles = [GapShuffle { remove: [0; 8], insert: [8; 8], letters: 0 }; 256];
    let mut step = 0;
    while step < 256 * 8 {
        let (bits, column) = (step / 8, step % 8);
        if bits >> column & 1 == 1 {
            let shuffle = &mut shuffles[bits];
            shuffle.remove[shuffle.letters as usize] = column as u8;
            shuffle.insert[column] = shuffle.letters;
            shuffle.letters += 1;
        }
        step += 1;
    }
    shuffles
};

/// Picks from `bytes` by `order`, in which 8 stands for `gap`.
#[inline]
#[target_feature(enable = "avx2")]
fn pick(bytes: [u8; 8], gap: u8, order: [u8; 8]) -> [u8; 8] {
    let from = _mm_set_epi64x(gap.into(), i64::from_le_bytes(bytes));
    let picked = _mm_shuffle_epi8(from, _mm_cvtsi64_si128(i64::from_le_bytes(order)));
    _mm_cvtsi128_si64(picked).to_le_bytes()
}

#[target_feature(enable = "avx2")]
pub fn remove_gaps(columns: &[u8], gap: u8, mask: &mut [u8], letters: &mut [u8]) -> usize {
    let ((vectors, tail), mut count) = (columns.as_chunks::<LANES>(), 0);
    let (whole, rest) = mask.split_at_mut(vectors.len() * 4);
    for (vector, bits) in vectors.iter().zip(whole.as_chunks_mut::<4>().0) {
        let gaps = _mm256_cmpeq_epi8(cast(*vector), _mm256_set1_epi8(gap as i8));
        *bits = (!_mm256_movemask_epi8(gaps)).to_le_bytes();
        for (eight, bits) in vector.as_chunks().0.iter().zip(*bits) {
            let shuffle = &GAP_SHUFFLES[usize::from(bits)];
            letters[count..count + 8].copy_from_slice(&pick(*eight, gap, shuffle.remove));
            count += usize::from(shuffle.letters);
        }
    }
    count + portable::remove_gaps(tail, gap, rest, &mut letters[count..])
}

#[target_feature(enable = "avx2")]
pub fn insert_gaps(mut letters: &[u8], gap: u8, mask: &[u8], columns: &mut [u8]) {
    let mut done = 0;
    for (eight, &bits) in columns.as_chunks_mut().0.iter_mut().zip(mask) {
        let Some(next) = letters.first_chunk() else { break };
        let shuffle = &GAP_SHUFFLES[usize::from(bits)];
        *eight = pick(*next, gap, shuffle.insert);
        (letters, done) = (&letters[usize::from(shuffle.letters)..], done + 1);
    }
    portable::insert_gaps(letters, gap, &mask[done..], &mut columns[8 * done..]);
}
