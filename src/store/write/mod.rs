//! From a segment's text to its record: the buffers that collect it and the threads that encode it.
//!
//! Start at `encode`, which has the steps. Its text comes from `buffer`, `gzip` takes deflate data apart
//! for it, and `barrier` tells `gc` of it. `stream` is for the paper's methods, when a segment has no bound.

mod barrier;
mod buffer;
mod encode;
mod gzip;
mod storing;
mod stream;

pub use barrier::Barrier;
pub use buffer::{Buffer, Buffers};
pub use encode::{Encoders, Input, NewRecord, Origin, is_zero};
pub use gzip::{Before, Neighbours};
pub use stream::PaperStream;
