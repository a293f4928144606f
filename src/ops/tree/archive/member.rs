//! What the readers of tar and zip files tell of a member.

use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use rustix::fs::Timespec;

use crate::error::{Error, Result};

/// The most that the kernel takes for a path.
pub const MAX_PATH: usize = 4095;

pub enum Kind {
    File,
    Directory,
    Pipe,
    /// With its target.
    Symlink(Vec<u8>),
    /// With the name of an earlier member.
    HardLink(Vec<u8>),
    /// With the reason why it cannot be extracted.
    Refused(Error),
}

/// Nothing in it can be trusted.
pub struct Member {
    pub name: Vec<u8>,
    pub kind: Kind,
    pub permissions: u32,
    pub modified: Option<Timespec>,
}

/// Is given each member with its text, and about how much of the archive's file has been read. An
/// error stops the reading.
pub type Visit<'a> = &'a mut dyn FnMut(Member, &mut dyn Read, u64) -> Result<()>;

/// A member's name as a path of plain names. It is empty for the top.
pub fn inner_path(name: &[u8]) -> Result<PathBuf> {
    if name.len() > MAX_PATH || name.contains(&0) {
        return Err(Error::unsupported("its name is too long, or holds a zero byte"));
    }
    let mut path = PathBuf::new();
    for part in Path::new(OsStr::from_bytes(name)).components() {
        match part {
            Component::Normal(name) => path.push(name),
            Component::CurDir => {}
            _ => return Err(Error::unsupported("its name leads outside the archive")),
        }
    }
    Ok(path)
}
