//! Drops the leaves that would cost readers more time than their spans save space.

use rustc_hash::FxHashMap;

use super::leaves::Leaf;
use crate::codec::layout::Alphabet;

/// The symbols that the leaves of a source must add up to, since each read opens it. As literals
/// they would take about ten times what naming the source does.
const LEAST_GAIN: usize = 256;
/// In text that is mostly new, the length that leaves on one diagonal must stretch over. On a human
/// chromosome, dropping the shorter ones cost 2.5% of the size and halved the time.
const LEAST_STRETCH: u32 = 512;
/// How many leaves back the same diagonal is looked for. Leaves of other repeats come between.
const NEIGHBOURS: usize = 8;

/// `leaves` are in text order, within `length` symbols.
pub fn drop_poor_leaves(leaves: &mut Vec<Leaf>, length: usize, alphabet: Alphabet) {
    // The annotation of a distant relative matches in short stretches only, and is worth them.
    if alphabet != Alphabet::Annotation
        && leaves.iter().map(|leaf| leaf.text.len()).sum::<usize>() < length / 2
    {
        drop_short_stretches(leaves);
    }
    let mut gains = FxHashMap::<_, usize>::default();
    for leaf in &*leaves {
        *gains.entry(leaf.source).or_default() += leaf.text.len();
    }
    leaves.retain(|leaf| leaf.source.is_none() || gains[&leaf.source] >= LEAST_GAIN);
}

/// Whether two leaves lie on nearly the same diagonal, on either strand.
fn are_in_line(earlier: &Leaf, later: &Leaf) -> bool {
    let along = i64::from(later.position.0) - i64::from(earlier.position.0);
    let forward = along - i64::from(later.text.start - earlier.text.start);
    let reverse = along + i64::from(later.text.end - earlier.text.end);
    earlier.source == later.source && forward.abs().min(reverse.abs()) < 64
}

/// A first genome is full of short, worn copies of mobile elements. They save a few percent, and
/// their patches would double the time to write and to read it. A relative's matches go on.
fn drop_short_stretches(leaves: &mut Vec<Leaf>) {
    // For each leaf, the first of its stretch; and for each first one, where its stretch ends.
    let (mut firsts, mut ends) = (Vec::with_capacity(leaves.len()), vec![0; leaves.len()]);
    for (index, leaf) in leaves.iter().enumerate() {
        let neighbour = (index.saturating_sub(NEIGHBOURS)..index)
            .rev()
            .find(|&other| are_in_line(&leaves[other], leaf));
        firsts.push(neighbour.map_or(index, |other| firsts[other]));
        ends[firsts[index]] = leaf.text.end;
    }
    let is_long = |&first: &usize| ends[first] - leaves[first].text.start >= LEAST_STRETCH;
    let mut kept = firsts.iter().map(is_long).collect::<Vec<_>>().into_iter();
    leaves.retain(|_| kept.next().unwrap_or(true));
}
