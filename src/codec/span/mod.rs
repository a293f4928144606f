//! The span method: a segment is a POPPT whose leaves name earlier text by its position.
//!
//! To encode, a layout turns the text into symbols, `seed` finds their leaves with FOLCA, `align`
//! extends those into spans, and `stored` codes the spans. A reader needs no dictionary: `decode`
//! follows the spans of just the range that it wants.

mod align;
mod decode;
mod effort;
mod encode;
mod restore;
mod seed;
mod sources;
mod stored;
#[cfg(test)]
mod tests;

pub use decode::{Bases, Copied, Origin, Rendering, Resolver, Segment, SegmentLoader, Visits};
pub use effort::Effort;
pub use encode::{Encoded, Encoder};
pub use seed::NewRules;
pub use sources::Sources;
pub use stored::costs::Costs;
pub use stored::literals::Block;

pub use crate::codec::limits::MAX_TEXT;
