//! gzip files as their text, and recipes that rebuild the gzip bytes from it bit for bit.
//!
//! `split` cuts a segment into pieces. `inflate` takes them in order, `outline` finds the writer whose
//! model in `writers` predicts their tokens, and `framing` codes the rest. A piece is rebuilt on its
//! own, from its text and up to 32 KiB before it. docs/gzip.md has the stored form.

mod bits;
mod chains;
mod code;
mod framing;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
mod head;
mod header;
mod huffman;
mod inflate;
mod limits;
mod outline;
mod piece;
mod predictors;
mod split;
#[cfg(test)]
mod tests;
mod tiers;
mod token;
mod worth;
mod writers;

pub use head::{Head, METHOD};
pub use piece::{Rebuilt, rebuild};
pub use predictors::Predictors;
pub use split::{Split, Stream};
pub use worth::may_be_deflate;
