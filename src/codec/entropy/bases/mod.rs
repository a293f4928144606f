//! Entropy coding of packed bases, a byte at a time, under a model of codons.
//!
//! Most of a microbe's genome codes for protein, so a base is best predicted by the two before it
//! and by its place in a codon. The bases are cut into chunks, and each names the *state* that it
//! starts in: one of six reading frames, or one of two kinds of sequence without a frame.

mod model;
mod rans;
#[cfg(test)]
mod tests;
mod train;

pub use model::Model;
pub use rans::{Compressor, decompress};
