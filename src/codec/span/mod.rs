//! The span method: a segment is a POPPT whose leaves name earlier text by its position.
//!
//! Encoding goes `fasta`, `words`, `tree`, `leaves`, `search`, `edits`. A reader needs no
//! dictionary: `resolve` follows the spans of just the range that it wants.

mod assemble;
mod costs;
mod edits;
mod encode;
mod fasta;
mod flat;
mod leaves;
mod literals;
mod range;
mod recipe;
mod resolve;
mod search;
mod segment;
mod squeeze;
#[cfg(test)]
mod tests;
mod tree;
mod words;
mod worth;

use parking_lot::RwLock;

pub use costs::Costs;
pub use encode::{Encoded, Encoder};
pub use literals::Block;
pub use resolve::{Resolver, SegmentLoader};
pub use segment::{Rendering, Segment};

use crate::folca::rule_index::RuleIndex;
use crate::ids::FileKey;

/// The most text in one segment.
pub const MAX_TEXT: usize = 1 << 20;
/// The most spans into other segments between any symbol and its literal.
const MAX_HOPS: u8 = 32;
/// The most spans within one segment on that way.
const MAX_OWN_HOPS: u8 = 15;

/// What a segment's symbols are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Alphabet {
    Bases,
    Bytes,
}

/// What an encoder may draw on.
pub trait Sources: SegmentLoader {
    fn rule_index(&self) -> &RwLock<RuleIndex>;

    /// The file that is being written.
    fn file(&self) -> FileKey;

    /// Files find each other's rules only under the same salt.
    fn salt(&self) -> u64;

    fn may_draw_on(&self, file: FileKey) -> bool;
}
