//! An open entry of a tree, wherever that lies.

use std::ffi::{OsStr, OsString};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::path::{Component, Path, PathBuf};

use rustix::fs::Stat;

use super::text::Text;
use crate::error::Result;
use crate::format::Attributes;
use crate::ops::unpack::Packing;
use crate::store::backing::metadata;

/// Equal for the names of one file.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct FileId {
    /// The device, or what stands for the pack or the archive.
    pub holder: u64,
    pub inode: u64,
    /// It lies in a store, a pack or an archive.
    pub is_member: bool,
    /// One name of a file may be unpacked, and another not.
    pub packing: Option<Packing>,
}

impl FileId {
    pub fn of(stat: &Stat) -> Self {
        Self { holder: stat.st_dev, inode: stat.st_ino, is_member: false, packing: None }
    }
}

/// Is given each entry, or the failure to get it. An error stops the work.
pub type Take<'a> = &'a mut dyn FnMut(Result<Entry<'_>>) -> Result<()>;

pub struct Entry<'a> {
    /// Where it comes from, for messages.
    pub origin: PathBuf,
    /// Its place in the copy.
    pub path: PathBuf,
    pub attributes: Attributes,
    /// That of a regular file.
    pub text: Option<Text<'a>>,
    /// That of a regular file with several names.
    pub id: Option<FileId>,
    /// That of a symbolic link.
    pub target: PathBuf,
    /// It is a directory that an archive has members in, and does not describe.
    pub is_implied: bool,
}

impl Entry<'_> {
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
            is_implied: false,
        }
    }

    /// It then no longer borrows from an archive.
    pub fn without_text(self) -> Entry<'static> {
        let Self { origin, path, attributes, id, target, is_implied, .. } = self;
        Entry { origin, path, attributes, text: None, id, target, is_implied }
    }

    pub fn name(&self) -> &OsStr {
        self.path.file_name().unwrap_or_default()
    }
}

/// Whether a symbolic link at the relative path `link` leads to a place in its tree, by its words.
pub fn stays_inside(link: &Path, target: &Path) -> bool {
    let steps_up = target.components().filter(|part| *part == Component::ParentDir).count();
    target.is_relative() && steps_up < link.iter().count()
}

pub fn link_target(held: impl AsFd) -> Result<PathBuf> {
    let target = rustix::fs::readlinkat(held, "", Vec::new())?;
    Ok(OsString::from_vec(target.into_bytes()).into())
}
