//! Residues to bases and back. A *residue* is a letter of a sequence. It is a base, in either case
//! and with T or U, or else it lies in a run of non-bases: N, an IUPAC code, or any other byte.

mod join;
mod runs;
mod spelling;
mod split;

pub use join::Residues;
pub use runs::NonBases;
pub use split::{Progress, Separator};
