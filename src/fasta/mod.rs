//! Regions of a FASTA file by name, as `samtools faidx` gives them, with no index file.
//!
//! `indexer` goes through a text's stored shapes, or else its lines, and makes an [`Index`]. That
//! has a [`Reference`] for each record, and `stretch` says where its residues lie in the text.
//! `region` reads samtools' syntax, and `residues` says which bytes are residues at all.

mod index;
mod indexer;
mod region;
pub mod residues;
mod stretch;

pub use index::{Index, Reference};
pub use indexer::index;
pub use region::parse_region;
