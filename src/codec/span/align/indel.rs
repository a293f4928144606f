//! Tells a short insertion or deletion from a substitution.

/// Each length is probed at each mismatch. A longer indel is left to the next leaf.
const LONGEST: usize = 32;
/// The symbols after a mismatch that decide, and how many of them may differ. Random bases pass
/// that less than once in a million probes.
const PROBE: usize = 24;
const MOST_MISSES: u64 = 6;
/// How many symbols of the source [`find`] looks at.
pub const REACH: u32 = (LONGEST + PROBE) as u32;

/// Counts the symbols that differ, eight at a time.
#[inline]
fn misses(left: &[u8; PROBE], right: &[u8]) -> u64 {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let flags = left.as_chunks().0.iter().zip(right.as_chunks().0).map(|(left, right)| {
        let difference = u64::from_le_bytes(*left) ^ u64::from_le_bytes(*right);
        ((((difference & (0x7f * ONES)) + 0x7f * ONES) | difference) >> 7) & ONES
    });
    flags.sum::<u64>().wrapping_mul(ONES) >> 56
}

/// The symbols inserted and the shift of the diagonal, if an indel explains a mismatch at the start
/// of both texts better than a substitution does.
pub fn find(source: &[u8], target: &[u8]) -> Option<(u32, i32)> {
    let (source_here, target_here) = (source.first_chunk()?, target.first_chunk()?);
    let mut fewest = misses(source_here, target_here).saturating_sub(2).min(MOST_MISSES + 1);
    let mut best = None;
    for length in 1..=LONGEST {
        if fewest == 0 {
            break;
        }
        let deletion = (target_here, source, (0, length as i32));
        let insertion = (source_here, target, (length as u32, -(length as i32)));
        for (fixed, moved, indel) in [deletion, insertion] {
            let count =
                moved.get(length..length + PROBE).map_or(fewest, |moved| misses(fixed, moved));
            if count < fewest {
                (fewest, best) = (count, Some(indel));
            }
        }
    }
    best
}
