//! The `.folca` container: header, commits, segment index and free space. `docs/format.md` gives
//! the bytes. It does not know how segments are coded.
//!
//! Start at `container`, which holds a `commit`, an `index` and its free `space`. `record` and `frames`
//! wrap what the codecs make. All reach their bytes through `disk`, and read past damage by `mending`.

mod attributes;
mod commit;
mod container;
mod corrections;
mod disk;
mod extent;
#[cfg(test)]
pub mod faults;
mod frames;
mod index;
mod mending;
pub mod pack;
mod read_at;
mod record;
mod space;
#[cfg(test)]
mod tests;

pub use attributes::{Attributes, Xattr};
pub use commit::{Commit, HEADER_BYTES, storable_time};
pub use container::Container;
pub use corrections::Corrections;
pub use disk::{Disk, Proposal, Protection};
pub use extent::Extent;
pub use frames::{FrameReader, FrameWriter};
pub use index::Entry;
pub use read_at::ReadAt;
pub use record::Record;

/// The version of the format that this code writes, and the newest that it reads.
pub const VERSION: u8 = 3;
/// Bytes of text in a segment, unless a file says otherwise.
pub const DEFAULT_SEGMENT_SIZE: u64 = 1 << 20;
/// The longest text of a file, which is also the longest segment.
pub const MAX_SIZE: u64 = i64::MAX as u64;
