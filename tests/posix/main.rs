//! A mount behaves as programs expect of a local filesystem. `docs/semantics.md` names these tests.

mod attributes;
mod closed;
mod coherence;
mod contents;
mod directories;
mod grants;
mod kernel;
mod limits;
mod links;
mod mounting;
mod names;
mod notes;
mod owners;
mod permissions;
mod running;
mod space;
#[path = "../support/mod.rs"]
mod support;
mod tools;
mod untrusted;
mod users;
