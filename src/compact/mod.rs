//! Sorted maps that take few bytes for each entry, for lists with one for each file of a store.
//!
//! `bytes` turns keys and values into bytes, `block` keeps a run of those, and `map` is the map.
//! None of these bytes ever reaches a disk, so one that makes no sense is a bug and panics.

mod block;
mod bytes;
mod map;
#[cfg(test)]
mod tests;

pub use bytes::Compact;
pub(crate) use bytes::compact_fields;
pub use map::{CompactList, CompactMap, CompactSet};
