//! The commands on a pack: making one, checking and mending it, and what it costs.

mod check;
mod make;
mod stats;
#[cfg(test)]
mod tests;

pub use check::{PackReport, check_pack, scrub_pack};
pub use make::{MakePack, Packed};
pub use stats::PackStats;
