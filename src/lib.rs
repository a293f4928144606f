//! Compresses genomes against each other and reads any range back.

mod cli;
mod codec;
mod error;
mod folca;
mod format;
mod fs;
#[cfg(any(fuzzing, test))]
#[doc(hidden)]
pub mod fuzzing;
mod kernels;
mod mount;
mod store;
mod system;
mod wire;

#[doc(hidden)]
pub use cli::run_command_line;
pub use codec::Method;
pub use error::{Error, ErrorKind, Result};
pub use store::{Reader, Writer};

macro_rules! tune {
    ($name:literal, $default:expr) => {{
        static V: std::sync::OnceLock<Option<i32>> = std::sync::OnceLock::new();
        V.get_or_init(|| std::env::var($name).ok().and_then(|v| v.parse().ok())).unwrap_or($default)
    }};
}
pub(crate) use tune;
