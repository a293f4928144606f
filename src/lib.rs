//! Compresses genomes against each other and reads any range back.

mod codec;
mod error;
mod folca;

pub use codec::Method;
pub use error::{Error, ErrorKind, Result};
mod kernels;
mod wire;

macro_rules! tune { ($name:literal, $default:expr) => {{ static V: std::sync::OnceLock<Option<i32>> = std::sync::OnceLock::new(); V.get_or_init(|| std::env::var($name).ok().and_then(|v| v.parse().ok())).unwrap_or($default) }} }
pub(crate) use tune;
