//! Tells a short insertion or deletion from a substitution.

/// Each length is probed at each mismatch. A longer indel is left to the next leaf.
const LONGEST: usize = 32;
/// The symbols after a mismatch that decide, and how many of them may differ. Random bases pass
/// that less than once in a million probes.
const PROBE: usize = 24;
const MOST_MISSES: u8 = 6;
/// How many symbols of the source [`find`] looks at.
pub const REACH: u32 = (LONGEST + PROBE) as u32;

/// How many of the `fixed` symbols differ from `moved`, for each shift of it from 1 to [`LONGEST`].
/// All shifts are counted side by side, which the compiler turns into vector code.
#[inline]
fn misses_by_shift(fixed: &[u8; PROBE], moved: &[u8]) -> [u8; LONGEST] {
    let mut padded = [0; LONGEST + PROBE];
    let all = moved.first_chunk().unwrap_or_else(|| {
        padded[..moved.len()].copy_from_slice(moved);
        &padded
    });
    let mut misses = [PROBE as u8; LONGEST];
    for (&symbol, window) in fixed.iter().zip(all[1..].windows(LONGEST)) {
        for (count, &other) in misses.iter_mut().zip(window) {
            *count = count.wrapping_sub(u8::from(symbol == other));
        }
    }
    misses[(moved.len() - PROBE).min(LONGEST)..].fill(u8::MAX);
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
