//! What is stored reads back exactly, and related genomes take little room.

mod archives;
mod biopython;
mod fixtures;
mod gzip;
mod round_trip;
mod scale;
mod sharing;
mod sizes;
#[path = "../support/mod.rs"]
mod support;
mod variants;
mod version;
