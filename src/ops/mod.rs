//! The commands that work on a whole store or file. They know nothing of arguments or terminals.
//!
//! Each command has a file or a folder of its name. Those that may run beside a mount start from
//! `upkeep`, which says what they need of its users, and `survey`, which lists what the store holds.

pub mod backup;
mod census;
pub mod entries;
pub mod export;
mod fill;
pub mod fsck;
pub mod gc;
pub mod import;
pub mod inspect;
mod observer;
pub mod pack;
mod references;
mod renew;
mod rewrite;
pub mod scrub;
mod set_aside;
pub mod stats;
mod survey;
#[cfg(test)]
mod tests;
pub mod tree;
pub mod unpack;
pub mod upkeep;
mod vanished;

pub use observer::{Observer, pump};
