//! Finds a text in its closest relatives.
//!
//! The dictionary keeps a rule's first place, but the best source is the closest relative. So each
//! file also enters a sample of its words under its own number, and the files that the leaves vote
//! for are looked up by those.

use std::cmp::Reverse;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::filter::gains;
use super::leaves::{Leaf, SHORTEST_WORD, Strand};
use super::words::Words;
use crate::codec::layout::Alphabet;
use crate::codec::span::sources::Sources;
use crate::folca::fingerprint;
use crate::folca::rule_index::{Key, Place};
use crate::ids::{Address, FileKey, SymbolPosition};

/// How many files are followed along a whole segment. Each costs lookups and a candidate in the
/// search. Among draft assemblies, one more saves about 1%.
const RELATIVES: usize = 3;
const BEST_RELATIVES: usize = 8;
/// One word in this many is a sample. Denser samples find a relative again sooner after a
/// rearrangement, and take more of the rule index for every file. One in 64 cost drafts 6%.
const SAMPLE_SPACING: u64 = 16;

/// The `count` files that most of the `leaves` lie in. `file_of` says which a segment counts for.
pub fn ranking(
    leaves: &[Leaf],
    count: usize,
    file_of: impl Fn(Address) -> FileKey,
) -> Vec<FileKey> {
    let mut votes = FxHashMap::<FileKey, usize>::default();
    for (segment, gain) in gains(leaves) {
        *votes.entry(file_of(segment)).or_default() += gain.symbols;
    }
    let mut ranking = Vec::from_iter(votes);
    ranking.sort_unstable_by_key(|&(file, votes)| Reverse((votes, file)));
    ranking.into_iter().take(count).map(|(file, _)| file).collect()
}

/// The relatives of a text of `length` symbols. Text that is mostly new has none, and is found by
/// its rules alone.
pub fn elect(leaves: &[Leaf], length: usize, sources: &dyn Sources) -> Vec<FileKey> {
    let known = leaves.iter().filter(|leaf| leaf.source.is_some()).map(|leaf| leaf.text.len());
    if known.sum::<usize>() < length / 2 {
        return Vec::new();
    }
    let count = sources.effort().choose(RELATIVES, BEST_RELATIVES);
    ranking(leaves, count, |segment| sources.unit_of(segment))
}

/// Some of a text's words: each one's name, with its strand in the lowest bit, and its text.
pub struct Samples(Vec<(u64, Range<u32>)>);

fn key(name: u64, file: FileKey) -> Key {
    Key::of_sample(fingerprint(name, file.0))
}

impl Samples {
    pub fn of(words: &Words, alphabet: Alphabet) -> Self {
        let mut samples = Vec::new();
        for (word, &name) in words.names.iter().enumerate() {
            if name % SAMPLE_SPACING != 0 {
                continue;
            }
            let text = words.starts[word]..words.starts[word + 1];
            if text.len() >= SHORTEST_WORD as usize {
                let is_flipped = alphabet == Alphabet::Bases && words.is_flipped(&text);
                samples.push((name ^ u64::from(is_flipped), text));
            }
        }
        Self(samples)
    }

    /// What the rule index holds of them, if the text belongs to `file`.
    pub fn entries(&self, file: FileKey) -> impl Iterator<Item = (Key, SymbolPosition)> {
        self.0.iter().map(move |(name, text)| (key(*name, file), SymbolPosition(text.start)))
    }

    /// Where `relative` holds them, in text order.
    pub fn find_in(
        &self,
        relative: FileKey,
        alphabet: Alphabet,
        sources: &dyn Sources,
    ) -> Vec<Leaf> {
        let both = |(name, _): &(u64, _)| [key(*name, relative), key(name ^ 1, relative)];
        let keys = self.0.iter().flat_map(both).collect::<Vec<_>>();
        let mut found = Vec::new();
        sources.rule_index().read().find(&keys, |index, Place { segment, position }| {
            let strand = [Strand::Same, Strand::Opposite][index % 2];
            if sources.unit_of(segment) == relative
                && (strand == Strand::Same || alphabet == Alphabet::Bases)
            {
                let text = self.0[index / 2].1.clone();
                found.push(Leaf { text, source: Some(segment), position, strand, height: 0 });
            }
        });
        found
    }
}
