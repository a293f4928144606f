//! The backing directory: its names, its own files, and what may be assumed of its filesystem.
//! It knows nothing of what a `.folca` file holds.
//!
//! Start at `directory`, which opens a store and takes its `lock`. `names` maps the mount's names to
//! backing ones, `walk` goes through them, and `probe` finds out what the filesystem can do.

pub mod backups;
mod directory;
pub mod durability;
pub mod lineage;
mod lock;
pub mod marker;
pub mod metadata;
pub mod names;
pub mod own_files;
mod probe;
pub mod replace;
pub mod root;
mod stamps;
pub mod temporary;
pub mod walk;

pub use directory::Backing;
pub use probe::can_change_symlinks;
pub use temporary::TemporaryFile;
