//! Moves trees into a store and out of it, without FUSE.

mod blocks;
mod entries;
mod export;
mod import;
mod sources;

pub use entries::Tally;
pub use export::{Exported, export};
pub use import::{Import, Imported};
