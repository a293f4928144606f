//! Turns the text of one segment into stored bytes and back. It knows nothing of files.
//!
//! Start at `span`, the default method, which uses `layout` and `entropy`. `paper` has the other methods,
//! and `gzip` turns deflate data into text for `span`. `method` names them.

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
