//! Step 2: cuts text into words, FOLCA's terminals. Content alone decides the cuts, and a word of
//! bases has the same name on both strands.

use super::Alphabet;
use crate::folca::fingerprint;
use crate::kernels::{self, KMER, KMER_PADDING};

/// Positions hashed at a time, so that their sums stay in the first-level cache.
const CHUNK: usize = 2048;

/// The words of one text.
#[derive(Default)]
pub struct Words {
    pub names: Vec<u64>,
    /// Where each word starts, and last the length of the text.
    pub starts: Vec<u32>,
    packed: Vec<u8>,
}

impl Words {
    /// Replaces the words with those of `symbols`. Equal words under another `salt` have other names.
    pub fn cut(&mut self, symbols: &[u8], alphabet: Alphabet, salt: u64) {
        self.names.clear();
        self.starts.clear();
        self.starts.push(0);
        match alphabet {
            Alphabet::Bases => self.cut_bases(symbols, salt),
            Alphabet::Bytes => self.cut_bytes(symbols, salt),
        }
    }

    /// A word that repeats the last one joins it, or a short tandem repeat would flood the parser.
    #[inline]
    fn push(&mut self, name: u64, end: usize) {
        if self.names.last() == Some(&name) {
            self.starts.pop();
        } else {
            self.names.push(name);
        }
        self.starts.push(end as u32);
    }

    /// Cuts fall in the middle of a k-mer. A name covers all k-mers from one cut's to the next's.
    fn cut_bases(&mut self, codes: &[u8], salt: u64) {
        let mut packed = std::mem::take(&mut self.packed);
        packed.resize(codes.len().next_multiple_of(CHUNK) / 4 + KMER_PADDING, 0);
        kernels::pack(codes, &mut packed);
        let kmers = codes.len().saturating_sub(KMER - 1);
        // `sums[i]` is the sum of all hashes before position `i` of the chunk.
        let (mut sums, mut cuts) = ([0u32; CHUNK + 1], [0u8; CHUNK / 8]);
        let (mut last_cut, mut sum_before, mut last_hash, mut total) = (0, 0u32, 0u32, 0);
        for first in (0..kmers).step_by(CHUNK) {
            sums[0] = total;
            kernels::hash_kmers(&packed[first / 4..], total, &mut sums[1..], &mut cuts);
            let count = CHUNK.min(kmers - first);
            total = sums[count];
            for (group, bits) in cuts.as_chunks::<8>().0.iter().enumerate() {
                let mut bits = u64::from_le_bytes(*bits);
                while bits != 0 {
                    let index = group * 64 + bits.trailing_zeros() as usize;
                    if index >= count {
                        break;
                    }
                    bits &= bits - 1;
                    let (cut, hash) =
                        (first + index + KMER / 2, sums[index + 1].wrapping_sub(sums[index]));
                    let (inside, ends) =
                        (sums[index + 1].wrapping_sub(sum_before), hash.wrapping_add(last_hash));
                    self.push(
                        fingerprint(
                            u64::from(inside) << 32 | u64::from(ends),
                            salt ^ (cut - last_cut) as u64,
                        ),
                        cut,
                    );
                    (last_cut, sum_before, last_hash) = (cut, sums[index], hash);
                }
            }
        }
        if last_cut < codes.len() {
            self.push(fingerprint(total.wrapping_sub(sum_before).into(), !salt), codes.len());
        }
        self.packed = packed;
    }

    /// zstd finds the short repeats of other text, so its words are longer: about 128 bytes.
    fn cut_bytes(&mut self, bytes: &[u8], salt: u64) {
        const SHORTEST: usize = 32;
        const ONE_IN: u64 = 96;
        let mut start = 0;
        while start < bytes.len() {
            let cuts = |window: &[u8]| {
                let eight = window.first_chunk().map_or(0, |eight| u64::from_le_bytes(*eight));
                (eight ^ eight >> 29).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15)
                    < u64::MAX / ONE_IN
            };
            let found =
                bytes.get(start + SHORTEST..).and_then(|rest| rest.windows(8).position(cuts));
            let end = found.map_or(bytes.len(), |found| start + SHORTEST + found);
            self.push(xxhash_rust::xxh3::xxh3_64_with_seed(&bytes[start..end], salt), end);
            start = end;
        }
    }
}
