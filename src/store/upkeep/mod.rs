//! Work on a whole store that is not mounted for writing: checking, repairing and collecting.

mod findings;
pub mod fsck;
pub mod gc;
mod references;
mod repair;
mod replace;
mod rewrite;
mod salvage;
mod survey;
#[cfg(test)]
mod tests;

pub use replace::finish_interrupted;
pub use survey::Survey;

/// Where a repair keeps what it replaces, in the store's home.
const SET_ASIDE: &str = "damaged";
