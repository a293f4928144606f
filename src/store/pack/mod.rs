//! Packs: whole trees in one file that never changes.
//!
//! [`PackPath`] tells a path in a pack from any other. [`Packs`] opens a [`Pack`], which looks up
//! members and gives the text of each as a window on its one container. [`PackWriter`] makes one.

#[cfg(any(fuzzing, test))]
pub mod fuzzing;
mod path;
mod reader;
mod set;
mod sorter;
mod text;
mod writer;

pub use path::PackPath;
pub use reader::{Pack, Packs};
pub use set::PackSet;
pub use text::TextSum;
pub use writer::{LinkedFile, PackWriter, Written};

pub use crate::format::pack::{Header, Member};
