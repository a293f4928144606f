//! The paper's four methods as a stream codec: text to succinct POPPTs and back.
//!
//! A stream covers one stretch between restart points, so its dictionary starts empty. It holds
//! neither its method nor the length of its text. `docs/algorithms.md` defines it bit by bit.

mod bits;
mod decoder;
mod encoder;
mod nodes;
mod phrase;
mod print;
mod pruning;
#[cfg(test)]
mod tests;

pub use decoder::Decoder;
pub use encoder::Encoder;
pub use print::print_poppts;

use self::pruning::pruning_of;
use crate::codec::method::Method;

/// An upper bound on the bytes that an [`Encoder`] or a [`Decoder`] takes for a stretch of this
/// length, whatever the text. The span method is not theirs, and gets zero.
pub fn working_memory(method: Method, text_length: u64) -> u64 {
    pruning_of(method).map_or(0, |pruning| {
        let rules = pruning.most_rules(text_length);
        encoder::memory_bound(pruning, rules).max(decoder::memory_bound(rules)) as u64
    })
}
