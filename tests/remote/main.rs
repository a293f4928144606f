//! Packs where they lie: behind URLs, and mounted. Every server is started here, on the loopback.

mod failures;
mod fixture;
mod http;
mod mock;
mod mounts;
mod s3;
mod servers;
#[path = "../support/mod.rs"]
mod support;
