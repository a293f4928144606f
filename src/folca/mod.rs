//! FOLCA itself: the parse, online in `parser` and a level at a time in `levels`, and the
//! dictionaries that it fills. No I/O happens here.

pub mod dictionary;
pub mod levels;
pub mod parser;
pub mod poppt;
pub mod pruning;
pub mod reverse;
pub mod rule_index;
mod slots;

/// Folds two values into one well-spread fingerprint. Their order matters.
#[inline]
pub fn fingerprint(left: u64, right: u64) -> u64 {
    let product = u128::from(left ^ 0x243f_6a88_85a3_08d3)
        * u128::from(right.rotate_left(29) ^ 0xb7e1_5162_8aed_2a6b);
    product as u64 ^ (product >> 64) as u64
}
