//! Stored segments of every method, behind one interface: [`Decoder`]. Only this folder knows which
//! methods there are.

mod blocks;
mod cursors;
mod gzip;
mod loader;
mod methods;
mod paper;
mod records;
mod span;
mod stored;

pub use blocks::{Cell, Text};
pub use gzip::{NESTED, stream_after};
pub use loader::FileLoader;
pub use methods::{decoder, encode_alone, is_method, measure, source_numbers};
pub use paper::PaperHead;
pub use records::{Decoder, Records};
pub use span::span_record;
pub use stored::StoredSegment;
