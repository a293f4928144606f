//! The rANS kernels on eight lanes at a time.

#![allow(clippy::wildcard_imports)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::lanes::*;

const VECTORS: usize = LANES / 8;
type Vectors = [__m256i; VECTORS];

/// What a mask of the lanes that move a word does to eight lanes.
#[derive(Clone, Copy)]
struct WordShuffle {
    /// Puts the next words into those lanes, and zero into the others.
    spread: [u8; 32],
    /// Puts the words of those lanes at the end of 16 bytes.
    collect: [u8; 16],
    bytes: u8,
}

static WORD_SHUFFLES: [WordShuffle; 256] = {
    let mut shuffles = [WordShuffle { spread: [0x80; 32], collect: [0x80; 16], bytes: 0 }; 256];
    let mut step = 0;
    while step < 256 * 16 {
        let (mask, lane, half) = (step / 16, step % 16 / 2, step % 2);
        if mask >> lane & 1 == 1 {
            let (shuffle, unused) = (&mut shuffles[mask], 16 - 2 * mask.count_ones() as usize);
            shuffle.spread[4 * lane + half] = shuffle.bytes;
            shuffle.collect[unused + shuffle.bytes as usize] = (2 * lane + half) as u8;
            shuffle.bytes += 1;
        }
        step += 1;
    }
    shuffles
};

#[inline]
#[target_feature(enable = "avx2")]
fn shuffle_for(lanes: __m256i) -> &'static WordShuffle {
    &WORD_SHUFFLES[usize::from(_mm256_movemask_ps(cast(lanes)) as u8)]
}

#[inline]
#[target_feature(enable = "avx2")]
fn masked(vector: __m256i, mask: usize) -> __m256i {
    _mm256_and_si256(vector, _mm256_set1_epi32(mask as i32))
}

/// Eight loads, since the gather instruction would read through an unchecked pointer.
#[inline]
#[target_feature(enable = "avx2")]
fn look_up<const N: usize>(entries: &[u32; N], indices: __m256i) -> __m256i {
    let pairs: [u64; 4] = cast(indices);
    let entry = |index: u64| _mm256_set1_epi32(entries[index as usize % N] as i32);
    let pair = |at: usize| _mm256_blend_epi32::<0xaa>(entry(pairs[at]), entry(pairs[at] >> 32));
    let four = |at: usize| _mm256_blend_epi32::<0xcc>(pair(at), pair(at + 1));
    _mm256_blend_epi32::<0xf0>(four(0), four(2))
}

#[target_feature(enable = "avx2")]
pub fn encode_lanes(
    entries: &EncodingEntries,
    tables: &Tables,
    coders: &mut Row,
    chunks: &Chunks,
    words: &mut Words,
) -> usize {
    let (mut all, tables, chunks): (Vectors, [Vectors; 3], [Vectors; 1 + CHUNK / 4]) =
        (cast(*coders), cast(*tables), cast(*chunks));
    let (mut free, one) = (words.len(), _mm256_set1_epi32(1));
    for at in (0..CHUNK).rev() {
        let shift = |at: usize, bit: usize| _mm_cvtsi32_si128((at % 4 * 8 + bit) as i32);
        for (vector, coder) in all.iter_mut().enumerate().rev() {
            let byte = masked(_mm256_srl_epi32(chunks[1 + at / 4][vector], shift(at, 0)), 255);
            let before = _mm256_srl_epi32(chunks[at.div_ceil(4)][vector], shift(at + 3, 6));
            let table = _mm256_add_epi32(tables[at % 3][vector], masked(before, 3));
            let entry = look_up(entries, _mm256_or_si256(_mm256_slli_epi32::<8>(table), byte));
            let count = _mm256_srli_epi32::<16>(entry);

            let top = _mm256_srli_epi32::<{ 31 - SLOT_BITS as i32 }>(*coder);
            let is_full = _mm256_cmpgt_epi32(top, _mm256_sub_epi32(count, one));
            let (shuffle, lows) = (shuffle_for(is_full), masked(*coder, 0xffff));
            let [front, back]: [__m128i; 2] = cast(lows);
            let collected = _mm_shuffle_epi8(_mm_packus_epi32(front, back), cast(shuffle.collect));
            words[free - 16..free].copy_from_slice(&cast::<_, [u8; 16]>(collected));
            free -= usize::from(shuffle.bytes);
            let kept = _mm256_srlv_epi32(*coder, masked(is_full, 16));

            // The quotient is below 2²¹, so the nearest whole number to that of floats is at most one over.
            let rough = _mm256_div_ps(_mm256_cvtepi32_ps(kept), _mm256_cvtepi32_ps(count));
            let rough = _mm256_cvttps_epi32(_mm256_add_ps(rough, _mm256_set1_ps(0.5)));
            let rest = _mm256_sub_epi32(kept, _mm256_mullo_epi32(rough, count));
            let is_over = _mm256_srai_epi32::<31>(rest);
            let whole = _mm256_slli_epi32::<{ SLOT_BITS as i32 }>(_mm256_add_epi32(rough, is_over));
            let rest = _mm256_add_epi32(rest, _mm256_and_si256(is_over, count));
            *coder = _mm256_add_epi32(whole, _mm256_add_epi32(rest, masked(entry, 0xffff)));
        }
    }
    *coders = cast(all);
    words.len() - free
}

#[target_feature(enable = "avx2")]
pub fn decode_lanes(
    entries: &DecodingEntries,
    tables: &Tables,
    coders: &mut Row,
    chunks: &mut Chunks,
    words: &Words,
) -> usize {
    let (mut all, tables, mut fours): (Vectors, [Vectors; 3], Vectors) =
        (cast(*coders), cast(*tables), cast(chunks[0]));
    let mut taken = 0;
    for at in 0..CHUNK {
        let found: Vectors = std::array::from_fn(|vector| {
            let before = _mm256_srli_epi32::<30>(fours[vector]);
            let table = _mm256_add_epi32(tables[at % 3][vector], before);
            let first = _mm256_slli_epi32::<{ SLOT_BITS as i32 }>(table);
            look_up(entries, _mm256_or_si256(first, masked(all[vector], SLOTS - 1)))
        });
        for ((coder, four), entry) in all.iter_mut().zip(&mut fours).zip(found) {
            *four = _mm256_or_si256(_mm256_srli_epi32::<8>(*four), _mm256_slli_epi32::<24>(entry));
            let whole = _mm256_srli_epi32::<{ SLOT_BITS as i32 }>(*coder);
            let whole = _mm256_mullo_epi32(whole, _mm256_srli_epi32::<22>(entry));
            let left = _mm256_add_epi32(whole, masked(_mm256_srli_epi32::<8>(entry), SLOTS - 1));

            let is_low = _mm256_cmpgt_epi32(_mm256_set1_epi32(LOW as i32), left);
            let (shuffle, next) = (shuffle_for(is_low), words[taken..taken + 16].as_chunks::<16>());
            let next = _mm256_broadcastsi128_si256(cast(next.0[0]));
            let next = _mm256_shuffle_epi8(next, cast(shuffle.spread));
            *coder = _mm256_or_si256(_mm256_sllv_epi32(left, masked(is_low, 16)), next);
            taken += usize::from(shuffle.bytes);
        }
        chunks[1 + at / 4] = cast(fours);
    }
    *coders = cast(all);
    taken
}
