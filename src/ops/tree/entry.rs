//! An open entry of a tree, wherever that lies.

use std::ffi::{OsStr, OsString};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use rustix::fs::Stat;

use super::text::Text;
use crate::error::Result;
use crate::format::Attributes;
use crate::ops::unpack::Packing;
use crate::store::backing::metadata;

/// Equal for the names of one file.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FileId {
    /// The device, or the key of the pack.
    pub holder: u64,
    pub inode: u64,
    pub is_in_pack: bool,
    /// One name of a file may be unpacked, and another not.
    pub packing: Option<Packing>,
}

impl FileId {
    pub fn of(stat: &Stat) -> Self {
        Self { holder: stat.st_dev, inode: stat.st_ino, is_in_pack: false, packing: None }
    }
}

pub struct Entry {
    /// Where it comes from, for messages.
    pub origin: PathBuf,
    /// Its place in the copy.
    pub path: PathBuf,
    pub attributes: Attributes,
    /// That of a regular file.
    pub text: Option<Text>,
    /// That of a regular file with several names.
    pub id: Option<FileId>,
    /// That of a symbolic link.
    pub target: PathBuf,
}

impl Entry {
    /// One without a text or a place, as the filesystem has it.
    pub(super) fn held(held: impl AsFd, stat: &Stat) -> Result<Self> {
        let attributes = metadata::read(&held, stat)?;
        let is_link = attributes.kind().is_symlink();
        let target = if is_link { link_target(held)? } else { PathBuf::new() };
        Ok(Self { target, ..Self::bare(attributes) })
    }

    pub(super) fn bare(attributes: Attributes) -> Self {
        Self {
            origin: PathBuf::new(),
            path: PathBuf::new(),
            attributes,
            text: None,
            id: None,
            target: PathBuf::new(),
        }
    }

    pub fn name(&self) -> &OsStr {
        self.path.file_name().unwrap_or_default()
    }
}

pub fn link_target(held: impl AsFd) -> Result<PathBuf> {
    let target = rustix::fs::readlinkat(held, "", Vec::new())?;
    Ok(OsString::from_vec(target.into_bytes()).into())
}
