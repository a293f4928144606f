//! The bytes of files: reads, write buffers, caches and sharing. It knows nothing of inodes.

mod api;
pub mod backing;
mod budget;
mod cache;
mod dictionary;
mod draft;
mod engine;
mod file;
pub mod inspect;
pub mod metadata;
pub mod names;
mod paper;
mod pins;
mod pool;
mod settings;
mod shelf;
pub mod stats;
mod stream;
mod text;
pub mod transfer;
mod unfinished;
pub mod upkeep;
pub mod walk;
mod watch;

pub use api::{Entry, Store, StoreOptions};
pub use backing::Backing;
#[cfg(any(fuzzing, test))]
pub use dictionary::saved_rules;
pub use engine::Engine;
pub use file::{ReadAhead, StoredFile};
pub use settings::{Settings, Share};
pub use stream::{Reader, Writer};
pub use unfinished::Unfinished;
pub use watch::{Watch, pump};
