//! The bytes of files: reads, writes, caches and sharing. It knows nothing of inodes.
//!
//! Each of these imports only those before it: `backing`, `parity`, `pins`, `roster`, `directory`, `segment`, `read`, `dictionary`,
//! `write`, `faults`, `engine`, `owners`, `file`, `window`, `pack`.

pub mod backing;
pub mod budget;
pub mod cache;
pub mod dictionary;
mod directory;
mod engine;
pub mod faults;
mod file;
mod lost_home;
mod members;
mod new_file;
mod owners;
pub mod pack;
pub mod parity;
pub mod pins;
pub mod pool;
pub mod read;
pub mod remote;
pub mod roster;
pub mod segment;
mod settings;
mod window;
pub mod write;

pub use backing::Backing;
pub use engine::{Engine, Removal};
pub use file::{Bytes, ReadAhead, StoredFile};
pub use lost_home::{has_lost_home, open_to_repair, open_to_write};
pub use new_file::NewFile;
pub use pool::end_threads;
pub use settings::{Gzip, Settings, Share};
pub use window::Window;
