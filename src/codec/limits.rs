//! The sizes that all of the codec's layers agree on. Both are part of the stored format.

/// Text is decoded, checked and cached in blocks of this many bytes: the kernel's usual read.
pub const BLOCK: usize = 128 << 10;

/// The most text in one span segment. A position in it takes 20 bits.
pub const MAX_TEXT: usize = 1 << 20;
