//! Finds where a segment's symbols are likely to stand already: cuts them into words, parses the
//! words with FOLCA and looks the tree up. A seed is a hint, and nothing here compares text.

mod filter;
mod leaves;
mod relatives;
#[cfg(test)]
mod tests;
mod words;

pub use filter::{Gain, drop_poor_leaves, gains};
pub use leaves::{Finder, Leaf, NewRules, Strand};
pub use relatives::{Samples, elect, ranking};
