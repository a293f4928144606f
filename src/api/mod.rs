//! The library's public types. Each keeps working in every later release.
//!
//! Start at `store`, which hands out the types of `reader` and `writer`. `search` stands on its own.

mod fasta;
mod lease;
mod reader;
mod search;
mod store;
mod writer;

pub use fasta::Fasta;
pub use reader::Reader;
pub use search::{Finding, Match, Search};
pub use store::{Entry, Store, StoreOptions};
pub use writer::Writer;
