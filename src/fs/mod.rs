//! POSIX meaning: names, inodes, handles and attributes. It knows nothing of fuser.
//!
//! A mount serves a [`Filesystem`], which is a store, or a [`PackFilesystem`], which is all in
//! `packs`. The rest of this folder is the store's.
//!
//! The kernel has checked permissions before a call arrives. Every backing entry is reached from
//! its directory one name at a time and never through a link, so nothing leads out of the store.
//!
//! Start at `filesystem`, which leads from a node to its backing entry. `nodes` and `handles` are its
//! tables, and each of the other files adds the calls of one kind to [`Filesystem`].

mod attributes;
mod caller;
mod extents;
mod files;
mod filesystem;
mod handles;
mod header;
mod listings;
mod namespace;
mod nodes;
mod packs;
mod quota;
mod remove;
mod rename;
mod served;
#[cfg(test)]
mod tests;
mod upkeep;

pub use attributes::{Attributes, Changes, Stability};
pub use caller::Caller;
pub use filesystem::Filesystem;
pub use handles::{Caching, HandleId, writes};
pub use namespace::NewEntry;
pub use nodes::NodeId;
pub use packs::{Contents, PackFilesystem};
pub use quota::{Charge, Quota};
pub use served::{DirectoryEntry, Served};
