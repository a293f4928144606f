//! A mount's life: checks, start, requests, signals and stop. It knows nothing of segments.
//!
//! Start at `daemon`, which has that life in order. `adapter` translates each request, and `requests`
//! says where it runs. `control` and `calls` let commands run inside the daemon.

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
