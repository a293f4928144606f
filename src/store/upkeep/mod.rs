//! Work on a whole store that is not mounted for writing: checking, repairing and collecting.

pub mod fsck;
pub mod gc;
mod replace;
mod rewrite;
mod salvage;
mod survey;

pub use replace::finish_interrupted;
pub use survey::Survey;

/// Where a repair keeps what it replaces, in the store's home.
const SET_ASIDE: &str = "damaged";
