//! The library's public types. Each keeps working in every later release.

mod lease;
mod reader;
mod store;
mod writer;

pub use reader::Reader;
pub use store::{Entry, Store, StoreOptions};
pub use writer::Writer;
