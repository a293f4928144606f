//! The layout of FASTA, and of any text that is mostly lines of bases.
//!
//! A *line group* is a header, which is any lines that are not sequence, and then residues wrapped
//! at one width. The text is the groups in order, cut off at the segment's length.

mod gaps;
mod headers;
mod join;
mod lines;
mod shape;
mod split;

pub use gaps::gap_byte;
pub use join::Layout;
pub use lines::{LineGroupView, Lines};
pub use shape::Shape;
pub use split::split;
