//! Deflate data, in gzip files and in archives, as its text and reconstructions that rebuild it bit for bit.
//!
//! | Word | Meaning |
//! |---|---|
//! | member | A gzip or zip header, and the deflate data after it |
//! | stream | A member, and the gzip members that follow it directly |
//! | piece | 128 KiB of a segment. It is rebuilt and checked on its own |
//! | stretch | The bytes of a piece that belong to one stream, or lie between two |
//! | run | What one deflate block has within a stretch |
//! | reconstruction | What rebuilds a stretch from its text and up to 32 KiB before it |
//!
//! `split` hands a segment's pieces to the `scanner`, which finds the streams and has `inflate` take
//! them apart. For each stretch `outline` finds the writer whose model in `writers` predicts its
//! tokens, and `framing` codes the rest. docs/gzip-format.md has the stored form.

mod bits;
mod chains;
mod code;
mod content;
mod cuts;
mod findings;
mod framing;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
mod head;
mod header;
mod huffman;
mod inflate;
mod limits;
mod member;
mod obstacle;
mod outline;
mod predictors;
mod reconstruction;
mod scanner;
mod sparse;
mod split;
#[cfg(test)]
mod tests;
mod tiers;
mod token;
mod writers;

pub use content::{may_hold_deflate, starts_as_tar};
pub use head::{Form, Head, METHOD, Piece};
pub use obstacle::{Contents, would_rebuild};
pub use predictors::Predictors;
pub use reconstruction::rebuild;
pub use scanner::Scanner;
pub use split::Split;
