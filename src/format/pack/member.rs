//! One entry of a pack, the order of paths, and the limits on both.

use std::cmp::Ordering;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::FileType;

use crate::format::{Attributes, Xattr};

/// These four are the limits of Linux.
const MAX_NAME: usize = 255;
pub(super) const MAX_PATH: usize = 4095;
const MAX_XATTR_NAME: usize = 255;
const MAX_XATTR_VALUE: usize = 64 << 10;
pub(super) const MAX_XATTRS: usize = 1024;
/// The names and values of one member.
const MAX_XATTR_BYTES: usize = 256 << 10;

/// A file, directory, link or other entry of a pack.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Member {
    /// Its place in the catalogue. The top is 0.
    pub number: u64,
    /// The `number` of the first name of its file.
    pub inode: u64,
    /// How many names its file has in the pack.
    pub names: u32,
    /// From the top, whose own path is empty.
    pub path: PathBuf,
    pub attributes: Attributes,
    /// Where a regular file starts in the container's text.
    pub start: u64,
    /// The length of a regular file, or of a symbolic link's target.
    pub size: u64,
    pub target: PathBuf,
}

pub(super) fn bytes_of(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

/// The order of a catalogue: name by name, so that all below a directory comes right after it.
pub fn compare_paths(one: &Path, other: &Path) -> Ordering {
    let rank = |byte: &u8| if *byte == b'/' { 0 } else { *byte };
    bytes_of(one).iter().map(rank).cmp(bytes_of(other).iter().map(rank))
}

fn is_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.contains(&0)
}

fn is_xattr((name, value): &Xattr) -> bool {
    (1..=MAX_XATTR_NAME).contains(&name.len())
        && !name.contains(&0)
        && value.len() <= MAX_XATTR_VALUE
}

impl Member {
    pub fn kind(&self) -> FileType {
        self.attributes.kind()
    }

    /// The last part of its path.
    pub fn name(&self) -> &OsStr {
        self.path.file_name().unwrap_or_default()
    }

    fn xattr_bytes(&self) -> usize {
        self.attributes.xattrs.iter().map(|(name, value)| name.len() + value.len()).sum()
    }

    /// What it counts towards the limit of a block: its bytes, and a charge for each attribute.
    pub(super) fn block_bytes(&self) -> usize {
        let xattrs = self.xattr_bytes() + 128 * self.attributes.xattrs.len();
        bytes_of(&self.path).len() + bytes_of(&self.target).len() + xattrs
    }

    /// About how many bytes of memory it takes.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + 32 + self.block_bytes()
    }

    /// Why no pack can hold it, if so.
    pub fn fault(&self) -> Option<&'static str> {
        let path = bytes_of(&self.path);
        let mut names = path.split(|&byte| byte == b'/');
        if path.len() > MAX_PATH {
            return Some("its path is longer than 4,095 bytes");
        }
        if names.clone().any(|name| name.len() > MAX_NAME) {
            return Some("its name is longer than 255 bytes");
        }
        if !path.is_empty() && !names.all(is_name) {
            return Some("its path is not made of plain names");
        }
        let Attributes { mode, accessed, modified, xattrs, .. } = &self.attributes;
        if self.kind() == FileType::Unknown || mode >> 16 != 0 {
            return Some("its mode is of no known type");
        }
        if ![accessed, modified].iter().all(|time| (0..1_000_000_000).contains(&time.tv_nsec)) {
            return Some("it has an impossible time");
        }
        if xattrs.len() > MAX_XATTRS || self.xattr_bytes() > MAX_XATTR_BYTES {
            return Some("it has over 1,024 extended attributes, or over 256 KiB of them");
        }
        if !xattrs.iter().all(is_xattr) {
            return Some("it has an impossible extended attribute");
        }
        let target = bytes_of(&self.target);
        if self.kind().is_symlink()
            && (target.is_empty() || target.len() > MAX_PATH || target.contains(&0))
        {
            return Some("it has an impossible target");
        }
        None
    }
}
