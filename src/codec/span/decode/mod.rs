//! Reads any block of a span segment, and any range of its symbols.

mod bases;
mod directory;
mod flat;
mod loader;
mod resolve;
mod segment;

pub use bases::{Bases, Copied, Origin};
pub use loader::SegmentLoader;
pub use resolve::{Handle, Resolver, Visits};
pub use segment::{Rendering, Segment, Stream};
