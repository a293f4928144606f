//! Moves the joints between spans to where they cost the fewest bits.
//!
//! The search leaves a source at its mismatch. The next source has mostly been right since well
//! before that, so any earlier joint gives the same text, and a round length is stored in few bits.

use super::paths::Chosen;
use super::windows::{SourceReader, Window};
use crate::codec::span::stored::edits::ROUND_ZEROS;
use crate::codec::span::stored::recipe::{Patch, Source};

/// How far back two sources are compared. Four times as far saved another 0.1 to 0.3%.
const FURTHEST: u32 = 512;

pub fn round_ends(
    spans: &mut [Chosen],
    patches: &[Patch],
    breaks: &[u32],
    reader: &mut SourceReader,
) {
    let mut window = Window::default();
    let mut passed = 0;
    for index in 1..spans.len() {
        let [.., left, right] = &mut spans[..=index] else { continue };
        let joint = left.text.end;
        passed += patches[passed..].iter().take_while(|patch| patch.position() < joint).count();
        let after_patches = patches[..passed].last().map_or(0, |patch| patch.position() + 1);
        let run = left.text.start.max(after_patches)..joint;
        // The two sides of an indel agree too briefly to be worth comparing.
        if joint < right.text.start
            || run.len() < 1 << ROUND_ZEROS
            || right.diagonal.source == Source::OWN
            || right.diagonal.source == left.diagonal.source
            || breaks.binary_search(&joint).is_ok()
        {
            continue;
        }
        let wanted = (run.start + 1).max(joint.saturating_sub(FURTHEST))..joint;
        reader.load(right.diagonal, wanted, joint - 1, &mut window);
        if window.covers.end < joint {
            continue;
        }
        let source = window.from(window.covers.start);
        let target = &reader.target[..joint as usize];
        let agreed = if target.ends_with(source) {
            source.len()
        } else {
            source.iter().rev().zip(target.iter().rev()).take_while(|(a, b)| a == b).count()
        };
        let length = roundest((run.len() - agreed) as u32 + 1, run.len() as u32 + 1);
        if length.trailing_zeros() >= ROUND_ZEROS {
            left.text.end = run.start + length - 1;
            right.text.start = left.text.end;
        }
    }
}

/// The number from `low` to `high` that ends in the most zero bits. `low` is not zero.
fn roundest(low: u32, high: u32) -> u32 {
    let zeros = ((low - 1) ^ high).ilog2();
    high >> zeros << zeros
}
