//! What the integration tests share: generated genomes, and stores that are really mounted.

// Each test binary uses its own part of this.
#![allow(dead_code, unused_imports)]

mod genomes;
mod store;

pub use genomes::*;
pub use store::*;
