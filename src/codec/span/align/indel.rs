//! Tells a short insertion or deletion from a substitution.

use crate::kernels::{self, PROBE, SHIFTS};

/// How many of the [`PROBE`] symbols after a mismatch may differ. Random bases pass that less than
/// once in a million probes.
const MOST_MISSES: u8 = 6;
/// How many symbols of the source [`find`] looks at. An indel longer than [`SHIFTS`] is left to the
/// next leaf.
pub const REACH: u32 = (SHIFTS + PROBE) as u32;

/// How many of the `fixed` symbols differ from `moved`, for each shift of it from 1 up.
#[inline]
fn misses_by_shift(fixed: &[u8; PROBE], moved: &[u8]) -> [u8; SHIFTS] {
    if let Some(all) = moved.first_chunk() {
        return kernels::misses_by_shift(fixed, all);
    }
    let mut padded = [0; SHIFTS + PROBE];
    padded[..moved.len()].copy_from_slice(moved);
    let mut misses = kernels::misses_by_shift(fixed, &padded);
    misses[moved.len() - PROBE..].fill(u8::MAX);
    misses
}

/// The symbols inserted and the shift of the diagonal, if an indel explains a mismatch at the start
/// of both texts better than a substitution does.
pub fn find(source: &[u8], target: &[u8]) -> Option<(u32, i32)> {
    let (source_here, target_here) = (source.first_chunk()?, target.first_chunk()?);
    let misses =
        source_here.iter().zip(target_here).fold(0u8, |sum, (a, b)| sum + u8::from(a != b));
    let limit = misses.saturating_sub(2).min(MOST_MISSES + 1);
    if limit == 0 {
        return None;
    }
    let deletions = misses_by_shift(target_here, source);
    let insertions = misses_by_shift(source_here, target);
    let fewest = deletions.iter().zip(&insertions).fold(limit, |low, (a, b)| low.min(*a.min(b)));
    if fewest == limit {
        return None;
    }
    (1..).zip(deletions.into_iter().zip(insertions)).find_map(|(length, (deletion, insertion))| {
        (deletion == fewest)
            .then_some((0, length))
            .or((insertion == fewest).then_some((length as u32, -length)))
    })
}
