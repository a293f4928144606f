//! The stored form of a span segment, as `docs/format.md` defines it.

pub mod costs;
pub mod edits;
pub mod head;
pub mod literals;
pub mod recipe;
