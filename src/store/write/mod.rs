//! From a segment's text to its record: the buffers that collect it and the threads that encode it.

mod barrier;
mod buffer;
mod encode;
mod gzip;
mod stream;

pub use barrier::Barrier;
pub use buffer::{Buffer, Buffers};
pub use encode::{Encoders, Input, NewRecord, Origin, is_zero};
pub use gzip::{Before, Neighbours};
pub use stream::PaperStream;
