//! One open file: its committed segments, and the segments that are being written.
//!
//! `state` has the type. Text comes in through `write`, gets its records in `encode`, and becomes the
//! file's state in `commit`; `read` serves it at any of these stages. `resegment` and `successor` are
//! for files from `compress` and files that `gc` has replaced, and `members` is for packs.
//!
//! The lock `state` is not held across a wait for the encoders, nor across coding but by `resegment`.

mod commit;
mod encode;
mod members;
mod read;
mod resegment;
mod state;
mod successor;
mod write;

pub use read::{Bytes, ReadAhead};
pub use state::StoredFile;
