//! The layout of text that describes sequence: `GenBank` and EMBL flat files, GFF3, protein FASTA,
//! and gene FASTA with descriptive headers.
//!
//! The bases go to one stream, and all else to another, the *annotation*. It is the text with
//! operations in place of whatever would differ between relatives that say the same: coordinates,
//! locus tags, and the places where lines break. So a relative's annotation is a few long spans.
//!
//! Each block of the text is taken apart on its own, and needs only its own range of each stream.

mod detect;
mod fields;
mod join;
mod numbered;
mod operations;
mod shape;
mod split;

pub use detect::{is_annotated, starts_as_bases};
pub use join::Layout;
pub use shape::Shape;
pub use split::split;
