//! Algorithms 2 and 3 of the paper: when a POPPT ends, and which rules outlive it.
//!
//! Both algorithms count as they look a digram up, which `ReverseDictionary::update` does for
//! them. What sets them apart is here. It depends on the dictionary alone, so a decoder repeats it.

use super::dictionary::{Dictionary, MAX_RULES};

/// How the dictionary is kept small.
#[derive(Clone, Copy, Debug)]
pub enum Pruning {
    /// FOLCA keeps every rule.
    Never,
    /// `FREQ_FOLCA`, with the paper's k and ε.
    Frequency { rules: u32, vacancy: f64 },
    /// `LOSSY_FOLCA`, with the paper's ℓ.
    Lossy { interval: u64 },
    /// `BLOCK_FOLCA`: lossy counting with Δ = ∞.
    Block { interval: u64 },
}

impl Pruning {
    /// The length of the text of every POPPT but the last, where that is fixed.
    pub fn interval(self) -> Option<u64> {
        match self {
            Self::Lossy { interval } | Self::Block { interval } => Some(interval),
            Self::Never | Self::Frequency { .. } => None,
        }
    }

    /// Whether [`Self::prune`] reads the counts.
    pub fn needs_counts(self) -> bool {
        matches!(self, Self::Frequency { .. } | Self::Lossy { .. })
    }

    /// How many more bytes surely belong to a POPPT that covers `length` bytes so far, with `held`
    /// rules in the dictionary and `queued` symbols in the queues. Zero ends the POPPT.
    pub fn room(self, length: u64, held: usize, queued: usize) -> u64 {
        match self {
            Self::Never => u64::MAX,
            // Draining makes at most `queued - 1` rules, and a byte adds at most one to the sum.
            Self::Frequency { rules, .. } => u64::from(rules) + 1 - (held + queued) as u64,
            Self::Lossy { interval } | Self::Block { interval } => interval - length,
        }
    }

    /// The most rules held at any time over a text of this length.
    pub fn most_rules(self, text_length: u64) -> usize {
        let bound = match self {
            Self::Never => u64::MAX,
            Self::Frequency { rules, .. } => rules.into(),
            Self::Block { interval } => interval,
            // A rule that has outlived i prunings occurred i times, and an interval has fewer than
            // ℓ occurrences to give. So the old rules number at most ℓ times a harmonic sum.
            Self::Lossy { interval } => {
                let prunings = text_length.checked_div(interval).unwrap_or(0);
                interval.saturating_mul(2 + u64::from(prunings.max(1).ilog2()))
            }
        };
        bound.min(text_length).min(MAX_RULES as u64) as usize
    }

    /// Removes the infrequent rules, between one POPPT and the next.
    pub fn prune<X: Copy + Default>(self, dictionary: &mut Dictionary<X>) {
        match self {
            Self::Never => {}
            Self::Frequency { rules, vacancy } => frequency_counting(dictionary, rules, vacancy),
            Self::Lossy { .. } => lossy_counting(dictionary),
            Self::Block { .. } => dictionary.clear(),
        }
    }
}

/// Algorithm 2: lowers all counts in rounds until at most `k(1 - ε/100)` rules have any left.
///
/// The number of rounds is found first, so that one pass does them all. That pass takes at least
/// one from each count that it visits, and a byte of text gives at most one, so time is linear.
fn frequency_counting<X: Copy + Default>(dictionary: &mut Dictionary<X>, rules: u32, vacancy: f64) {
    let most_kept = (f64::from(rules) * (1.0 - vacancy / 100.0)) as usize;
    let repeated = || dictionary.rules().iter().map(|rule| rule.count).filter(|&count| count > 1);
    let kept_by_one_round = repeated().count();
    let rounds = if kept_by_one_round > most_kept {
        let mut counts = Vec::with_capacity(kept_by_one_round);
        counts.extend(repeated());
        *counts.select_nth_unstable(kept_by_one_round - most_kept - 1).1
    } else {
        1
    };
    dictionary.prune(|count| (count > rounds).then(|| count - rounds));
}

/// Algorithm 3: raises Δ by one and removes the rules with `c < Δ`.
///
/// A rule's count holds `c - Δ`. A new rule thus starts at one, and Δ itself is never needed.
fn lossy_counting<X: Copy + Default>(dictionary: &mut Dictionary<X>) {
    dictionary.prune(|count| count.checked_sub(1));
}
