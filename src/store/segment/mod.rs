//! Stored segments of every method, behind one interface: [`Decoder`]. Only this folder knows which
//! methods there are.
//!
//! Start at `methods`, which gives a `stored` segment its decoder: `span`, `gzip`, `appended` or `paper`.
//! `records` holds what decoders share, and `loader` finds the records that one draws on.

mod appended;
mod blocks;
mod cursors;
mod gzip;
mod loader;
mod methods;
mod nested;
mod paper;
mod records;
mod scan;
mod shapes;
mod span;
mod stored;

pub use appended::Parts;
pub use blocks::{Cell, Text};
pub use gzip::stream_after;
pub use loader::FileLoader;
pub use methods::{decoder, encode_alone, source_numbers};
pub use nested::nest;
pub use paper::PaperHead;
pub use records::{Decoder, Records};
pub use scan::{entry_at, scan};
pub use shapes::{load_rendering, load_spans, read_unchecked};
pub use span::span_record;
pub use stored::StoredSegment;
