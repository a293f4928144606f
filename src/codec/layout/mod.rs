//! Bytes to symbols and back. A layout takes a segment's text apart into streams of symbols, which
//! the span method matches, and a shape, which says how they make up the text.
//!
//! The content alone chooses the layout. Every layout is exact for any bytes, from any starting
//! byte, and puts each block of the text together on its own.

mod alphabet;
mod annotated;
mod counts;
mod fasta;
mod join;
mod reads;
mod residues;
#[cfg(any(fuzzing, test))]
pub mod samples;
mod shape;
mod split;
#[cfg(test)]
mod tests;
#[cfg(any(fuzzing, test))]
pub mod uncoded;

pub use alphabet::{Alphabet, Fetch};
pub use annotated::{is_annotated, starts_as_bases};
pub use fasta::{LineGroupView, Lines};
pub use join::Layout;
pub use shape::{Kind, Sections, Shape};
pub use split::Splitter;
