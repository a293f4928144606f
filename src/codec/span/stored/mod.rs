//! The stored form of a span segment, as `docs/span-format.md` defines it.

pub mod costs;
pub mod edits;
pub mod head;
pub mod literals;
mod models;
pub mod recipe;
