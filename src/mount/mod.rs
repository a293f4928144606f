//! A mount's life: checks, start, requests, signals and stop. It knows nothing of segments.

mod adapter;
mod calls;
mod control;
mod convert;
mod daemon;
mod overflow;
mod replies;
mod requests;
mod strays;
mod unmount;

pub use calls::call;
pub use daemon::Plan;
pub use unmount::unmount;
