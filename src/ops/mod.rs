//! The commands that work on a whole store or file. They know nothing of arguments or terminals.

pub mod backup;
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
