//! Turns seeds into a recipe: compares them with their sources, extends them over substitutions
//! and short indels, and chooses the spans that cost the fewest bits.
//!
//! The constants here are the encoder's own. They were settled by trial on the `tables` and `hard`
//! benchmarks, and changing one changes no format.

mod assemble;
mod indel;
mod paths;
mod round;
mod search;
mod windows;

pub use assemble::assemble;
pub use round::round_ends;
pub use search::search;
pub use windows::SourceReader;
