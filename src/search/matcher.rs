//! Finds any number of patterns in a run of residues, by a sample of its q-grams.
//!
//! A match with `m` mismatches holds one of `m + 1` pieces of its pattern unchanged: a *seed*. If
//! all q-grams of the seeds are in an index, then one q-gram of the text in every `seed - q + 1`
//! is enough to look up. Each place that the index suggests is then compared in full.

use std::collections::BTreeMap;
use std::ops::Range;

use super::letters::{Comparison, Molecule};
use crate::error::{Error, Result};

/// A key has four bits for each letter.
const LONGEST_GRAM: usize = 16;
/// At this length the look-ups already cost less than getting the residues.
const LONGEST_SEED: usize = 32;
/// The most spellings of a degenerate seed. More would allow longer seeds, for a larger index.
const MOST_SPELLINGS: usize = 64;
/// A comparison, with its mispredicted branches, is estimated to cost as much as so many look-ups.
const COMPARISON_COST: f64 = 24.0;
/// A q-gram in the index, with the most that it adds to the filter and the buckets.
const GRAM_BYTES: usize = 40;
/// Hits wait to be put in order. Where there are more than these, the range is halved.
const MOST_HITS: usize = 1 << 17;

/// A pattern on one strand.
pub struct Needle {
    pub pattern: usize,
    pub reverse: bool,
    /// In the order of the written strand.
    pub letters: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Hit {
    pub start: u32,
    needle: u32,
}

/// Four bits of a letter, which tell the bases apart but not the cases, nor T from U.
fn class(letter: u8) -> u8 {
    letter >> 1 & 15
}

/// The classes of 16 letters.
#[inline]
fn key(letters: [u8; LONGEST_GRAM]) -> u64 {
    const BITS: u64 = u64::from_le_bytes([0x1e; 8]);
    let both = u128::from_le_bytes(letters);
    (both as u64 & BITS) >> 1 | ((both >> 64) as u64 & BITS) << 3
}

/// Where [`key`] puts the class of a letter.
fn shift(place: usize) -> usize {
    place % 8 * 8 + place / 8 * 4
}

/// No two keys have the same hash.
#[inline]
fn hash(key: u64) -> u64 {
    key.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// The classes of the residues that each letter may accept on each strand, a bit for each.
struct Classes([[u16; 256]; 2]);

impl Classes {
    fn new(degenerate: bool) -> Self {
        let mut classes = [[0; 256]; 2];
        for molecule in [Molecule::Dna, Molecule::Rna] {
            let comparison = Comparison::new(molecule, degenerate, true);
            for (reverse, classes) in [false, true].into_iter().zip(&mut classes) {
                for (letter, set) in (0..=b'z').zip(classes) {
                    comparison
                        .residues_for(letter, reverse)
                        .for_each(|seen| *set |= 1 << class(seen));
                }
            }
        }
        Self(classes)
    }

    fn of(&self, needle: &Needle, at: usize) -> u16 {
        self.0[usize::from(needle.reverse)][usize::from(needle.letters[at])]
    }

    fn count(&self, needle: &Needle, at: usize) -> usize {
        self.of(needle, at).count_ones() as usize
    }

    /// The longest part of a needle that has few spellings.
    fn longest_seed(&self, needle: &Needle) -> Range<usize> {
        let mut best = 0..0;
        let mut start = 0;
        let mut spellings = 1;
        for end in 1..=needle.letters.len() {
            spellings *= self.count(needle, end - 1);
            while spellings > MOST_SPELLINGS || end - start > LONGEST_SEED {
                spellings /= self.count(needle, start);
                start += 1;
            }
            if end - start > best.len() {
                best = start..end;
            }
        }
        best
    }

    /// Calls `each` with the key of every spelling of a part of a needle.
    fn spell(&self, needle: &Needle, part: Range<usize>, mut each: impl FnMut(u64)) {
        let spellings: usize = part.clone().map(|at| self.count(needle, at)).product();
        for mut number in 0..spellings {
            let mut key = 0;
            for (place, at) in part.clone().enumerate() {
                let mut set = self.of(needle, at);
                if !set.is_power_of_two() {
                    let count = set.count_ones() as usize;
                    (0..number % count).for_each(|_| set &= set - 1);
                    number /= count;
                }
                key |= u64::from(set.trailing_zeros()) << shift(place);
            }
            each(key);
        }
    }
}

/// The seeds of one length, as a needle's number and an offset in it.
#[derive(Default)]
struct Seeds {
    places: Vec<(u32, u32)>,
    spellings: usize,
}

struct Gram {
    hash: u64,
    needle: u32,
    /// Where the q-gram lies in the needle.
    offset: u32,
}

/// The q-grams of the seeds of one length.
struct Index {
    stride: usize,
    /// The bits of a key that belong to a q-gram.
    mask: u64,
    furthest_offset: usize,
    /// A bit for each value of a hash's top bits. It is nearly empty, so its branch is predicted.
    filter: Vec<u64>,
    filter_shift: u32,
    /// The first q-gram for each value of a hash's top bits.
    buckets: Vec<u32>,
    bucket_shift: u32,
    grams: Vec<Gram>,
}

impl Index {
    fn new(
        length: usize,
        seeds: &Seeds,
        most_stride: usize,
        needles: &[Needle],
        classes: &Classes,
    ) -> Self {
        let stride_of = |q: usize| (length - q + 1).min(most_stride);
        let cost = |&q: &usize| {
            let comparisons = seeds.spellings as f64 / 4f64.powi(q as i32);
            1.0 / stride_of(q) as f64 + COMPARISON_COST * comparisons
        };
        let lengths = 0..=length.min(LONGEST_GRAM);
        let q = lengths.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(0);
        let stride = stride_of(q);
        let mut grams = Vec::with_capacity(seeds.spellings * stride);
        for &(needle, start) in &seeds.places {
            for offset in start..start + stride as u32 {
                let part = offset as usize..offset as usize + q;
                classes.spell(&needles[needle as usize], part, |key| {
                    grams.push(Gram { hash: hash(key), needle, offset });
                });
            }
        }
        grams.sort_unstable_by_key(|gram| gram.hash);
        let bucket_bits = grams.len().next_power_of_two().ilog2().max(10);
        let (bucket_shift, filter_shift) = (64 - bucket_bits, 64 - bucket_bits - 6);
        let (mut filter, mut buckets) = (vec![0; 1 << bucket_bits], vec![0; 1 << bucket_bits]);
        for (number, gram) in grams.iter().enumerate().rev() {
            let bit = gram.hash >> filter_shift;
            filter[bit as usize / 64] |= 1 << (bit % 64);
            buckets[(gram.hash >> bucket_shift) as usize] = number as u32;
        }
        Self {
            stride,
            mask: (0..q).fold(0, |mask, place| mask | 15 << shift(place)),
            furthest_offset: grams.iter().map(|gram| gram.offset as usize).max().unwrap_or(0),
            filter,
            filter_shift,
            buckets,
            bucket_shift,
            grams,
        }
    }

    /// The next sampled place from `at` and before `end` whose q-gram passes the filter, and its hash.
    #[inline]
    fn next_sampled(&self, text: &[u8], mut at: usize, end: usize) -> Option<(usize, u64)> {
        while at < end {
            let letters = text[at..].first_chunk().copied().unwrap_or_else(|| padded(&text[at..]));
            let hash = hash(key(letters) & self.mask);
            let bit = hash >> self.filter_shift;
            if self.filter[bit as usize / 64] >> (bit % 64) & 1 != 0 {
                return Some((at, hash));
            }
            at += self.stride;
        }
        None
    }

    #[inline]
    fn grams_of(&self, hash: u64) -> impl Iterator<Item = &Gram> {
        let first = self.buckets[(hash >> self.bucket_shift) as usize] as usize;
        let rest = self.grams[first..].iter().skip_while(move |gram| gram.hash < hash);
        rest.take_while(move |gram| gram.hash == hash)
    }
}

#[cold]
fn padded(rest: &[u8]) -> [u8; LONGEST_GRAM] {
    let mut letters = [0; LONGEST_GRAM];
    letters[..rest.len()].copy_from_slice(rest);
    letters
}

pub struct Matcher {
    needles: Vec<Needle>,
    mismatches: usize,
    indexes: Vec<Index>,
    pub shortest: usize,
    pub longest: usize,
}

impl Matcher {
    /// Its index takes at most `memory` bytes, and is slower if that is little.
    pub fn new<'a>(
        patterns: impl Iterator<Item = &'a [u8]>,
        strands: &[bool],
        degenerate: bool,
        mismatches: usize,
        memory: usize,
    ) -> Result<Self> {
        let classes = Classes::new(degenerate);
        let mut needles = Vec::new();
        let (mut by_length, mut spellings) = (BTreeMap::<usize, Seeds>::new(), 0);
        for (pattern, letters) in patterns.enumerate() {
            for &reverse in strands {
                let mut needle = Needle { pattern, reverse, letters: letters.to_vec() };
                if reverse {
                    needle.letters.reverse();
                }
                let first = match mismatches {
                    0 => classes.longest_seed(&needle),
                    _ => 0..LONGEST_SEED.min(letters.len() / (mismatches + 1)),
                };
                // Each length costs a pass over the text, so long seeds come in few lengths.
                let length = if first.len() > 12 { first.len() / 4 * 4 } else { first.len() };
                let seeds = by_length.entry(length).or_default();
                for piece in 0..=if length == 0 { 0 } else { mismatches } {
                    let start = first.start + piece * first.len();
                    let count: usize =
                        (start..start + length).map(|at| classes.count(&needle, at)).product();
                    seeds.places.push((needles.len() as u32, start as u32));
                    seeds.spellings += count;
                    spellings += count;
                }
                if spellings * GRAM_BYTES > memory {
                    return Err(too_many_patterns());
                }
                needles.push(needle);
            }
        }
        let most_stride = memory / (spellings * GRAM_BYTES).max(1);
        let index = |(&length, seeds)| Index::new(length, seeds, most_stride, &needles, &classes);
        let lengths = || needles.iter().map(|needle| needle.letters.len());
        Ok(Self {
            indexes: by_length.iter().map(index).collect(),
            shortest: lengths().min().unwrap_or(1),
            longest: lengths().max().unwrap_or(1),
            needles,
            mismatches,
        })
    }

    #[inline]
    pub fn needle(&self, hit: Hit) -> &Needle {
        &self.needles[hit.needle as usize]
    }

    /// Finds the matches at the first of `starts`, which it takes out of that range. They replace
    /// `hits`, in order of start, pattern and strand.
    pub fn find(
        &self,
        text: &[u8],
        starts: &mut Range<usize>,
        comparison: &Comparison,
        hits: &mut Vec<Hit>,
    ) {
        let mut part = starts.clone();
        while !self.try_find(text, &part, comparison, hits) {
            part.end = part.start + part.len() / 2;
        }
        starts.start = part.end;
        hits.sort();
        hits.dedup();
    }

    /// Gives `false` if there are too many hits.
    fn try_find(
        &self,
        text: &[u8],
        starts: &Range<usize>,
        comparison: &Comparison,
        hits: &mut Vec<Hit>,
    ) -> bool {
        hits.clear();
        for index in &self.indexes {
            let mut from = starts.start;
            let end = text.len().min(starts.end + index.furthest_offset);
            while let Some((at, hash)) = index.next_sampled(text, from, end) {
                for gram in index.grams_of(hash) {
                    let start = at.wrapping_sub(gram.offset as usize);
                    let Needle { letters, reverse, .. } = &self.needles[gram.needle as usize];
                    if starts.contains(&start)
                        && let Some(residues) = text[start..].get(..letters.len())
                        && comparison.matches(letters, *reverse, residues, self.mismatches)
                    {
                        hits.push(Hit { start: start as u32, needle: gram.needle });
                    }
                }
                if hits.len() > MOST_HITS && starts.len() > 1 {
                    return false;
                }
                from = at + index.stride;
            }
        }
        true
    }
}

pub fn too_many_patterns() -> Error {
    Error::usage("the patterns need more memory; raise --memory, or give fewer at a time")
}
