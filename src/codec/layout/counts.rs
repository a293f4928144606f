//! Bounds on the counts and positions that a stored shape holds.

use crate::codec::entropy::range::{Coder, Number};
use crate::codec::limits::MAX_TEXT;
use crate::error::{Error, Result};

/// The sum, if it lies within a segment.
pub fn advance(position: u32, distance: u32) -> Result<u32> {
    let sum = position.checked_add(distance).filter(|&sum| sum as usize <= MAX_TEXT);
    sum.ok_or_else(|| Error::damaged("the line layout runs past the segment"))
}

/// Codes the length of `list`, and gives a list that is being read as many blank items.
pub fn code_length<T: Default + Clone>(
    coder: &mut impl Coder,
    model: &mut Number,
    list: &mut Vec<T>,
    most: usize,
) -> Result<()> {
    let length = coder.number(model, list.len() as u32) as usize;
    if length > most {
        return Err(Error::damaged("the line layout has more parts than its segment has bytes"));
    }
    list.resize(length, T::default());
    Ok(())
}
