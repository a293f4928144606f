//! `folcafs faidx` and `Fasta`, against samtools and against the records that a file was made of;
//! and the paths that all commands on single files take.

mod gzip;
mod layouts;
mod paths;
mod samtools;
#[path = "../support/mod.rs"]
mod support;
