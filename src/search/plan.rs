//! A query, made ready for all threads to use.

use rustc_hash::FxHashSet;

use super::letters::{Comparison, Molecule, bases_of};
use super::matcher::{Matcher, too_many_patterns};
use super::query::Query;
use crate::error::Result;
use crate::store::budget::Budget;

/// Letters of a probe for each piece that mismatches may cut it into, and the fewest in all. A
/// longer probe finds fewer places in vain, and needs more bases around each edit.
const PROBE_PIECE: usize = 16;
const SHORTEST_PROBE: usize = 32;
/// A pattern's own structures, in its two matchers and in the query.
const PATTERN_BYTES: usize = 512;

pub struct Plan {
    pub query: Query,
    pub budget: Budget,
    pub matcher: Matcher,
    /// For each molecule, in a format that has case and in one that has none.
    comparisons: [[Comparison; 3]; 2],
    pub probes: Probes,
    /// Whether a match can hold a residue that is not a base.
    pub matches_non_bases: bool,
}

/// A part of each pattern, to look for among bases. Bases have no case and no U, and a span may
/// turn them round, so probes ignore all that.
pub struct Probes {
    pub matcher: Matcher,
    pub comparison: Comparison,
    /// The most letters by which a pattern is longer than its probe.
    pub margin: usize,
}

impl Plan {
    pub fn new(mut query: Query) -> Result<Self> {
        query.check()?;
        let budget = Budget::new(&query.settings)?;
        let mut seen = FxHashSet::default();
        let is_new: Vec<bool> = query.patterns.iter().map(|pattern| seen.insert(pattern)).collect();
        let mut is_new = is_new.into_iter();
        query.patterns.retain(|_| is_new.next() == Some(true));

        let Query { degenerate, mismatches, ignore_case, .. } = query;
        let patterns = || query.patterns.iter().map(|pattern| &pattern.letters[..]);
        // Each thread's scanner holds a pattern's length, and so does each row that waits.
        let longest = patterns().map(<[u8]>::len).max().unwrap_or(0);
        let held = query.patterns.iter().fold(64 * budget.threads * longest, |sum, pattern| {
            sum + PATTERN_BYTES + pattern.name.len() + 4 * pattern.letters.len()
        });
        // A search has no dictionary, so the patterns take its share.
        let memory = budget.dictionary.checked_sub(held).ok_or_else(too_many_patterns)? / 2;
        let strands = if query.only_positive_strand { &[false][..] } else { &[false, true] };
        let probes: Vec<Vec<u8>> = patterns().map(|letters| probe(letters, &query)).collect();
        let margins = patterns().zip(&probes).map(|(letters, probe)| letters.len() - probe.len());
        let is_base = |letter: &u8| match bases_of(*letter) {
            Some(bases) => degenerate || matches!(bases, [_] | b"TU"),
            None => false,
        };
        Ok(Self {
            matcher: Matcher::new(patterns(), strands, degenerate, mismatches, memory)?,
            comparisons: [ignore_case, true].map(|ignore_case| {
                Molecule::ALL.map(|molecule| Comparison::new(molecule, degenerate, ignore_case))
            }),
            probes: Probes {
                matcher: Matcher::new(
                    probes.iter().map(Vec::as_slice),
                    &[false, true],
                    degenerate,
                    mismatches,
                    memory,
                )?,
                comparison: Comparison::new(Molecule::Dna, degenerate, true),
                margin: margins.max().unwrap_or(0),
            },
            matches_non_bases: mismatches > 0 || !patterns().flatten().all(is_base),
            budget,
            query,
        })
    }

    pub fn comparison(&self, molecule: Molecule, has_case: bool) -> &Comparison {
        &self.comparisons[usize::from(!has_case)][molecule as usize]
    }
}

/// The least degenerate part of a pattern, with T for U.
fn probe(letters: &[u8], query: &Query) -> Vec<u8> {
    let length = letters.len().min(SHORTEST_PROBE.max(PROBE_PIECE * (query.mismatches + 1)));
    let is_open = |letter: &&u8| !b"ACGTU".contains(&letter.to_ascii_uppercase());
    let mut parts = letters.windows(length);
    let part = if query.degenerate {
        parts.min_by_key(|part| part.iter().filter(is_open).count())
    } else {
        parts.next()
    };
    let spell = |&letter: &u8| if letter.eq_ignore_ascii_case(&b'U') { b'T' } else { letter };
    part.unwrap_or(letters).iter().map(spell).collect()
}
