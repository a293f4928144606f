//! Turns the text of one segment into stored bytes and back. It knows nothing of files.

mod method;
pub mod paper;

pub use method::Method;
