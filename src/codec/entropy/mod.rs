//! Entropy coding: a range coder for small structures, rANS for bases, and zstd for other bytes.

pub mod bases;
mod purpose;
pub mod range;
pub mod zstd;

pub use purpose::Purpose;
