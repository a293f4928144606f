//! What an entry of a tree has beside its name and its content.

use rustix::fs::{FileType, Stat, Timespec, Timestamps};

/// An extended attribute's name and value.
pub type Xattr = (Vec<u8>, Vec<u8>);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    /// With the bits of its type, as in `st_mode`.
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    /// What a device node stands for.
    pub device: u64,
    pub accessed: Timespec,
    pub modified: Timespec,
    pub xattrs: Vec<Xattr>,
}

impl Attributes {
    /// All but the extended attributes.
    pub fn of(stat: &Stat) -> Self {
        Self {
            mode: stat.st_mode,
            uid: stat.st_uid,
            gid: stat.st_gid,
            device: stat.st_rdev,
            accessed: Timespec { tv_sec: stat.st_atime as _, tv_nsec: stat.st_atime_nsec as _ },
            modified: Timespec { tv_sec: stat.st_mtime as _, tv_nsec: stat.st_mtime_nsec as _ },
            xattrs: Vec::new(),
        }
    }

    /// Those of a directory that this process makes now, for all to read.
    pub fn of_new_directory() -> Self {
        let now = crate::system::now();
        Self {
            mode: FileType::Directory.as_raw_mode() | 0o755,
            uid: rustix::process::geteuid().as_raw(),
            gid: rustix::process::getegid().as_raw(),
            accessed: now,
            modified: now,
            ..Self::default()
        }
    }

    pub fn kind(&self) -> FileType {
        FileType::from_raw_mode(self.mode)
    }

    pub fn times(&self) -> Timestamps {
        Timestamps { last_access: self.accessed, last_modification: self.modified }
    }
}
