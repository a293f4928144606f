//! Finds patterns in the sequences of many files, with the rows of `seqkit locate`.
//!
//! The plain way decodes a file, and `parser` gives its residues to `scanner`. For a stored segment
//! of FASTA, `candidates` follows the spans to tell where a match can lie, and `segment` gives the
//! scanner only those residues. So every row comes from the one scanner, whichever way is taken.

mod candidates;
mod file;
mod letters;
mod matcher;
mod parser;
mod plan;
mod query;
mod rows;
mod run;
mod scanner;
mod segment;
mod store;
mod stored;
mod stream;
mod unpacked;
mod walk;

pub use query::{Detail, Pattern, Query};
pub use rows::Row;
pub use run::{Event, run};
