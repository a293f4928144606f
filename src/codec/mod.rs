//! Turns the text of one segment into stored bytes and back. It knows nothing of files.

mod method;
pub mod paper;
pub mod span;

pub use method::Method;

/// Text is decoded, checked and cached in blocks of this many bytes: the kernel's usual read.
pub const BLOCK: usize = 128 << 10;
