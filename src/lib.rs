//! Compresses genomes against each other and reads any range back.

mod codec;
mod error;
mod folca;

pub use codec::Method;
pub use error::{Error, ErrorKind, Result};
