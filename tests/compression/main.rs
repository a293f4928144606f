//! What is stored reads back exactly, and related genomes take little room.

mod sharing;
#[path = "../support/mod.rs"]
mod support;
