//! Where a segment's text is cut into nested records. Each record has one layout, so the genomes of an
//! archive are kept apart from its other members.

use super::content;
use super::limits::{MAX_NESTED, MAX_PIECE_TEXT, PIECE};
use crate::codec::limits::MAX_TEXT;

/// Text is judged in steps of so many bytes.
const STEP: usize = 4 << 10;
/// Fewer steps of one sort cost less among their neighbours than in a record of their own.
const FEWEST_STEPS: usize = 4;
/// What the cuts by length leave of [`MAX_NESTED`].
const MOST_CUTS: usize = MAX_NESTED - (MAX_TEXT / PIECE * (MAX_PIECE_TEXT + PIECE)) / MAX_TEXT - 1;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sort {
    Bases,
    OtherText,
    BinaryOrReads,
}

impl Sort {
    fn of(step: &[u8]) -> Self {
        if !content::is_worth_rebuilding(step) {
            Self::BinaryOrReads
        } else if content::holds_bases(step) {
            Self::Bases
        } else {
            Self::OtherText
        }
    }
}

/// The lengths of the parts of `text` that hold one sort each, but for short interruptions.
pub fn lengths_by_sort(text: &[u8]) -> Vec<usize> {
    let sorts: Vec<_> = text.chunks(STEP).map(Sort::of).collect();
    let mut lengths = vec![0];
    let mut current = None;
    let mut left = text.len();
    for steps in sorts.chunk_by(Sort::eq) {
        if steps.len() >= FEWEST_STEPS {
            if current.is_some_and(|sort| sort != steps[0]) && lengths.len() <= MOST_CUTS {
                lengths.push(0);
            }
            current = Some(steps[0]);
        }
        let length = left.min(steps.len() * STEP);
        left -= length;
        let last = lengths.len() - 1;
        lengths[last] += length;
    }
    lengths
}
