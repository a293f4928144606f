//! Tells a short insertion or deletion from a substitution.

use crate::kernels::{self, PROBE, SHIFTS};

/// How many of the [`PROBE`] symbols after a mismatch may differ. Random bases pass that less than
/// once in a million probes.
const MOST_MISSES: u8 = 6;
/// With more, the source does not go on as it did.
const LOST_MISSES: u8 = 12;
/// Where indels lie closer together than [`PROBE`], only those up to this length are looked for.
const SHORT_INDEL: usize = 3;
/// The bits that the match after one must save.
const LEAST_SAVING: i32 = 12;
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
pub fn find(source: &[u8], target: &[u8], is_dense: bool) -> Option<(u32, i32)> {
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
        let is_lost = is_dense && misses > LOST_MISSES;
        return if is_lost { find_among_others(source, target) } else { None };
    }
    (1..).zip(deletions.into_iter().zip(insertions)).find_map(|(length, (deletion, insertion))| {
        (deletion == fewest)
            .then_some((0, length))
            .or((insertion == fewest).then_some((length as u32, -length)))
    })
}

/// As [`find`], for bases in which the next indel may follow soon. It is right less often.
fn find_among_others(source: &[u8], target: &[u8]) -> Option<(u32, i32)> {
    let mut best = None;
    let mut most = saving(source, target).max(LEAST_SAVING - 1);
    for length in 1..=SHORT_INDEL {
        let deletion = (saving(&source[length..], target), 0, length as i32);
        let insertion = (saving(source, &target[length..]), length as u32, -(length as i32));
        for (saved, inserted, shift) in [deletion, insertion] {
            let saved = saved - 2 * (length as i32 - 1);
            if saved > most {
                most = saved;
                best = Some((inserted, shift));
            }
        }
    }
    best
}

/// About the most bits that copying some of the first bases would save.
fn saving(source: &[u8], target: &[u8]) -> i32 {
    let mut saved = 0;
    let mut most = 0;
    for (ours, theirs) in source.iter().zip(target).take(PROBE / 2) {
        saved += if ours == theirs { 2 } else { -3 };
        most = most.max(saved);
    }
    most
}
