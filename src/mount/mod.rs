//! A mount's life: checks, start, requests, signals and stop. It knows nothing of segments.

mod adapter;
mod calls;
mod control;
mod convert;
mod daemon;
mod descriptors;
mod kernel;
mod packs;
mod pause;
mod place;
mod replies;
mod requests;
mod sharing;
mod strays;
mod unmount;

pub use calls::call;
pub use daemon::{Plan, Source};
pub use packs::PackSource;
pub use pause::pause;
pub use unmount::unmount;
