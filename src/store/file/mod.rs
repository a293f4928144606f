//! One open file: its committed segments, and the segments that are being written.
//!
//! Locks are taken in the order `writing`, `state`. Neither is held while another file needs it, and
//! `state` is never held across coding or a wait for the encoders' queue.

mod commit;
mod encode;
mod read;
mod resegment;
mod state;
mod successor;
mod write;

pub use read::ReadAhead;
pub use state::StoredFile;
