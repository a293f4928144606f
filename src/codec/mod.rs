//! Turns the text of one segment into stored bytes and back. It knows nothing of files.

pub mod entropy;
mod form;
pub mod gzip;
pub mod layout;
mod limits;
mod method;
pub mod nested;
pub mod paper;
pub mod reed_solomon;
pub mod span;

use form::Form;
pub use limits::BLOCK;
pub use method::Method;
