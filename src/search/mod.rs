//! Finds patterns in the sequences of many files, with the rows of `seqkit locate`.
//!
//! `walk` names the files, `run` shares them among threads, and `file` picks the way to each. The
//! plain way decodes a text, and `parser` gives its residues to `scanner`. For a stored segment of
//! FASTA, `candidates` follows the spans to tell where a match can lie, and `narrowed` gives the
//! scanner only those residues. So every row comes from the one scanner, whichever way is taken.
//!
//! | Word | Meaning here |
//! |---|---|
//! | pattern, needle | What the user looks for; a pattern on one strand |
//! | probe | The part of a pattern that is looked for along the spans |
//! | piece, seed | One of the parts that mismatches cut a needle into; what the index has of a piece |
//! | candidate | A range of a segment's bases in which a match may lie |
//! | hit, row | A needle at a place; a hit as the caller sees it |
//! | chunk, batch | Residues that are scanned at once; rows that are sent at once |

mod candidates;
mod file;
mod letters;
mod matcher;
mod narrowed;
mod parser;
mod plan;
mod query;
mod rows;
mod run;
mod scanner;
mod store;
mod stored;
mod stream;
mod walk;

pub use query::{Detail, Pattern, Query};
pub use rows::Row;
pub use run::{Event, run};
pub use walk::{STANDARD_INPUT, Scope};
