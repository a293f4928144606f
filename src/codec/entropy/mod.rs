//! Entropy coding: a range coder for small structures, and zstd for bytes in bulk.

mod purpose;
pub mod range;
pub mod zstd;

pub use purpose::Purpose;
