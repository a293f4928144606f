//! What the integration tests share: generated genomes, and stores that are really mounted.

// Each test binary uses its own part of this.
#![allow(dead_code, unused_imports)]

mod commands;
mod disks;
mod genomes;
mod many_files;
mod store;
mod supervisor;
mod trees;
mod trials;
mod upkeep;

pub use commands::*;
pub use disks::*;
pub use genomes::*;
pub use many_files::*;
pub use store::*;
pub use supervisor::*;
pub use trees::*;
pub use trials::*;
pub use upkeep::*;
