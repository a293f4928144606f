//! Drops the leaves that would cost readers more time than their spans save space.

use rustc_hash::FxHashMap;

use super::leaves::Leaf;
use crate::codec::layout::Alphabet;
use crate::codec::span::effort::Effort;
use crate::codec::span::sources::Sources;
use crate::ids::Address;

/// The symbols that the leaves of a source must add up to, since each read opens it. As literals
/// they would take about ten times what naming the source does.
const LEAST_GAIN: usize = 256;
/// In text that is mostly new, leaves on one diagonal that stretch this far are always tried.
const LEAST_STRETCH: u32 = 512;
/// Shorter stretches are tried from this length on, since the longer a copy is exact, the fewer
/// patches the rest of it needs.
const LEAST_REPEAT: u32 = 24;
/// They are tried in this many sources only, which bounds what a read opens however large the genome.
const REPEAT_SOURCES: usize = 3;
const BEST_REPEAT_SOURCES: usize = 8;
/// With the usual effort they must make up one symbol in so many, as in a collection of one gene.
const REPETITIVE: usize = 10;
/// Shorter repeats of bytes within one file are left to zstd. Following them made a VCF file a fifth
/// smaller, and took over twice the time.
const LEAST_BYTE_REPEAT: usize = 1024;
/// How many leaves back the same diagonal is looked for. Leaves of other repeats come between.
const NEIGHBOURS: usize = 8;

/// `leaves` are in text order, within `length` symbols.
pub fn drop_poor_leaves(
    leaves: &mut Vec<Leaf>,
    length: usize,
    alphabet: Alphabet,
    sources: &dyn Sources,
) {
    if alphabet == Alphabet::Bytes {
        let is_foreign = |leaf: &Leaf| {
            leaf.source.is_some_and(|source| sources.unit_of(source) != sources.unit())
        };
        leaves.retain(|leaf| is_foreign(leaf) || leaf.text.len() >= LEAST_BYTE_REPEAT);
    }
    // The annotation of a distant relative matches in short stretches only, and is worth them.
    if alphabet != Alphabet::Annotation
        && leaves.iter().map(|leaf| leaf.text.len()).sum::<usize>() < length / 2
    {
        drop_short_stretches(leaves, length, sources.effort());
    }
    let gains = gains(&*leaves);
    leaves.retain(|leaf| leaf.source.is_none_or(|source| gains[&source].symbols >= LEAST_GAIN));
}

/// What the leaves in one source add up to.
#[derive(Clone, Copy, Default)]
pub struct Gain {
    pub symbols: usize,
    pub leaves: usize,
}

/// What each source offers, but for the segment itself.
pub fn gains<'a>(leaves: impl IntoIterator<Item = &'a Leaf>) -> FxHashMap<Address, Gain> {
    let mut gains = FxHashMap::<_, Gain>::default();
    for leaf in leaves {
        if let Some(source) = leaf.source {
            let gain = gains.entry(source).or_default();
            gain.symbols += leaf.text.len();
            gain.leaves += 1;
        }
    }
    gains
}

/// Whether two leaves lie on nearly the same diagonal, on either strand.
fn are_in_line(earlier: &Leaf, later: &Leaf) -> bool {
    let along = i64::from(later.position.0) - i64::from(earlier.position.0);
    let forward = along - i64::from(later.text.start - earlier.text.start);
    let reverse = along + i64::from(later.text.end - earlier.text.end);
    earlier.source == later.source && forward.abs().min(reverse.abs()) < 64
}

/// A first genome is full of short, worn copies of mobile elements, each with its likeness in some
/// other segment. Following them all would save 4% of a human chromosome, and take twice the time to
/// write it and three times to read it. Even those in three sources slow a first read by much,
/// so they are kept only where they are many, or on request. A relative's matches go on.
fn drop_short_stretches(leaves: &mut Vec<Leaf>, length: usize, effort: Effort) {
    // For each leaf, the first of its stretch; and for each first one, where its stretch ends.
    let mut firsts = Vec::with_capacity(leaves.len());
    let mut ends = vec![0; leaves.len()];
    for (index, leaf) in leaves.iter().enumerate() {
        let neighbour = (index.saturating_sub(NEIGHBOURS)..index)
            .rev()
            .find(|&other| are_in_line(&leaves[other], leaf));
        firsts.push(neighbour.map_or(index, |other| firsts[other]));
        ends[firsts[index]] = leaf.text.end;
    }
    let stretches: Vec<u32> =
        firsts.iter().map(|&first| ends[first] - leaves[first].text.start).collect();
    let is_repeat = |stretch| (LEAST_REPEAT..LEAST_STRETCH).contains(&stretch);
    let repeats = leaves.iter().zip(&stretches).filter(|(_, stretch)| is_repeat(**stretch));
    let repeats = repeats.map(|(leaf, _)| leaf);
    let repeated: usize = repeats.clone().map(|leaf| leaf.text.len()).sum();
    let repeat_sources = match effort {
        Effort::Usual if repeated < length / REPETITIVE => 0,
        Effort::Usual => REPEAT_SOURCES,
        Effort::Best => BEST_REPEAT_SOURCES,
    };
    let mut best = Vec::from_iter(gains(repeats));
    best.sort_unstable_by_key(|&(source, gain)| (!gain.symbols, source));
    best.truncate(repeat_sources);
    let mut stretches = stretches.into_iter();
    leaves.retain(|leaf| {
        let stretch = stretches.next().unwrap_or(0);
        let is_among_best = match leaf.source {
            Some(source) => best.iter().any(|&(best, _)| best == source),
            None => repeat_sources > 0,
        };
        stretch >= LEAST_STRETCH || is_repeat(stretch) && is_among_best
    });
}
