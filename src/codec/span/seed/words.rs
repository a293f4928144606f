//! Cuts text into words, FOLCA's terminals. Content alone decides the cuts, and a word of
//! bases has the same name on both strands.

use std::ops::Range;

use crate::codec::layout::Alphabet;
use crate::folca::fingerprint;
use crate::kernels::{self, BYTE_WINDOW, KMER};

/// A cut depends on no symbol further from it than this.
pub const CUT_REACH: u32 = BYTE_WINDOW as u32;
/// K-mers marked at a time, so that their bases stay in the first-level cache.
const CHUNK: usize = 4096;
/// Cuts that are listed from each 64 k-mers whether they exist or not, which saves a branch on each.
const SPARE: usize = 4;
/// The bases that eight packed bytes hold, wherever in a byte they start.
const AT_ONCE: usize = 29;

#[derive(Clone, Copy)]
struct WordLength {
    shortest: usize,
    mean: usize,
}

/// zstd finds the short repeats of bytes, so their words are long, and few to parse and index.
const BYTE_WORD: WordLength = WordLength { shortest: 32, mean: 128 };
/// A word must fit between the substitutions of a protein. Words of twice this length made
/// flat files 3% larger and proteins 9%; shorter ones gained nothing.
const ANNOTATION_WORD: WordLength = WordLength { shortest: 16, mean: 32 };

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
            Alphabet::Bytes => self.cut_bytes(symbols, BYTE_WORD, salt),
            Alphabet::Annotation => self.cut_bytes(symbols, ANNOTATION_WORD, salt),
        }
    }

    /// Tells the two strands of some of the bases apart.
    pub fn is_flipped(&self, bases: &Range<u32>) -> bool {
        let [forward, backward] =
            both_ends(&self.packed, &(bases.start as usize..bases.end as usize));
        forward > backward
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

    /// Cuts fall in the middle of a k-mer. A name covers all from one cut's k-mer to the next's.
    fn cut_bases(&mut self, codes: &[u8], salt: u64) {
        let mut packed = std::mem::take(&mut self.packed);
        packed.resize(codes.len().div_ceil(4) + size_of::<u64>(), 0);
        let mut kmers = [0; CHUNK + SPARE];
        let mut names = vec![0; CHUNK];
        let mut last = 0;
        for first in (0..codes.len()).step_by(CHUNK) {
            let chunk = &codes[first..codes.len().min(first + CHUNK + KMER - 1)];
            kernels::pack(chunk, &mut packed[first / 4..]);
            let kmers = cutting_kmers(chunk, &mut kmers);
            name_all(&packed, last, first, kmers, salt, &mut names);
            for (&kmer, &name) in kmers.iter().zip(&names) {
                last = first + usize::from(kmer);
                self.push(name, last + KMER / 2);
            }
        }
        if !codes.is_empty() {
            self.push(name(&packed, last..codes.len(), salt), codes.len());
        }
        self.packed = packed;
    }

    /// A word ends where the hash of the next eight bytes is low.
    fn cut_bytes(&mut self, bytes: &[u8], WordLength { shortest, mean }: WordLength, salt: u64) {
        let mut start = 0;
        let limit = 256usize.div_ceil(mean - shortest) as u8;
        while start < bytes.len() {
            let found =
                bytes.get(start + shortest..).and_then(|rest| kernels::first_cut(rest, limit));
            let end = found.map_or(bytes.len(), |found| start + shortest + found);
            self.push(twox_hash::XxHash3_64::oneshot_with_seed(salt, &bytes[start..end]), end);
            start = end;
        }
    }
}

/// Lists where the k-mers start that end a word.
fn cutting_kmers<'a>(chunk: &[u8], list: &'a mut [u16; CHUNK + SPARE]) -> &'a [u16] {
    let mut marks = [0; CHUNK / 8];
    let mut count = 0;
    let kmers = (chunk.len() + 1).saturating_sub(KMER);
    kernels::mark_cuts(chunk, &mut marks[..kmers.div_ceil(8)]);
    for (group, marks) in marks.as_chunks().0.iter().take(kmers.div_ceil(64)).enumerate() {
        let mut bits = u64::from_le_bytes(*marks);
        loop {
            for _ in 0..SPARE {
                list[count] = (64 * group) as u16 + bits.trailing_zeros() as u16;
                count += usize::from(bits != 0);
                bits &= bits.wrapping_sub(1);
            }
            if bits == 0 {
                break;
            }
        }
    }
    &list[..count]
}

/// Reads the first half of the `bases` on each strand, so both strands give the same name.
#[inline]
fn name(packed: &[u8], bases: Range<usize>, salt: u64) -> u64 {
    fold_in(packed, bases.clone(), salt ^ bases.len() as u64)
}

/// The [`name`] of each word from the k-mer at `start` to the last of `kmers`, which count from
/// `offset`. Whether a word is long cannot be predicted, so the long ones are finished afterwards.
fn name_all(
    packed: &[u8],
    start: usize,
    offset: usize,
    kmers: &[u16],
    salt: u64,
    names: &mut [u64],
) {
    // A long word takes more than `AT_ONCE` k-mers of the chunk, unless it is the first.
    let mut long = [(0, 0); CHUNK / AT_ONCE + 2];
    let mut count = 0;
    let mut start = start;
    for (index, (&kmer, name)) in kmers.iter().zip(&mut *names).enumerate() {
        let bases = start..offset + usize::from(kmer) + KMER;
        *name = fold_ends(packed, &bases, salt ^ bases.len() as u64);
        long[count] = (index, start);
        count += usize::from(bases.len() > 2 * AT_ONCE);
        start = bases.end - KMER;
    }
    for &(index, start) in &long[..count] {
        let end = offset + usize::from(kmers[index]) + KMER;
        names[index] = fold_in(packed, start + AT_ONCE..end - AT_ONCE, names[index]);
    }
}

/// Folds `bases` into `name`, from both ends inwards.
#[inline]
fn fold_in(packed: &[u8], mut bases: Range<usize>, mut name: u64) -> u64 {
    while !bases.is_empty() {
        name = fold_ends(packed, &bases, name);
        bases = bases.start + AT_ONCE..bases.end.saturating_sub(AT_ONCE);
    }
    name
}

#[inline]
fn fold_ends(packed: &[u8], bases: &Range<usize>, name: u64) -> u64 {
    let [forward, backward] = both_ends(packed, bases);
    fingerprint(fingerprint(forward.min(backward), forward.max(backward)), name)
}

/// The first of the `bases` on this strand and on the other, up to [`AT_ONCE`] of each.
#[inline]
fn both_ends(packed: &[u8], bases: &Range<usize>) -> [u64; 2] {
    const NIBBLES: u64 = u64::MAX / 17;
    const PAIRS: u64 = u64::MAX / 5;
    let read = |first: usize| {
        u64::from_le_bytes(packed[first / 4..first / 4 + 8].as_chunks().0[0]) >> (first % 4 * 2)
    };
    let count = bases.len().min(AT_ONCE);
    let last = read(bases.end - count);
    let last = (last >> 4 & NIBBLES) | (last & NIBBLES) << 4;
    let mirrored = !((last >> 2 & PAIRS) | (last & PAIRS) << 2).swap_bytes();
    let unused = 64 - 2 * count;
    [read(bases.start) << unused, mirrored >> unused << unused]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(codes: &[u8]) -> Vec<u64> {
        let mut words = Words::default();
        words.cut(codes, Alphabet::Bases, 0);
        words.names
    }

    #[test]
    fn names_are_alike_on_both_strands_and_depend_on_every_base() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut codes: Vec<u8> = (0..2 * CHUNK + 777).map(|_| random.u8(..4)).collect();
        codes[1000..1500].fill(0);
        let (forward, mut other) = (names(&codes), codes.clone());
        kernels::reverse_complement(&mut other);
        assert!(names(&other).iter().rev().eq(&forward));
        for at in (0..1600).chain(CHUNK - 50..CHUNK + 50) {
            let mut changed = codes.clone();
            changed[at] ^= random.u8(1..4);
            assert!(names(&changed) != forward, "base {at}");
        }
    }
}
