//! The backing files that parity covers: those in the mount, notes of long names, pins and offers.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, OFlags, Stat};

use super::table::FileState;
use crate::compact::compact_fields;
use crate::error::{At, Result};
use crate::store::backing::Backing;
use crate::store::backing::names::{self, Meaning};
use crate::store::backing::own_files::{HOME, OFFERS, SOURCES};
use crate::store::backing::walk::{Item, Walk};
use crate::system;

/// A longer path is left out, so that each fits a group.
const LONGEST_PATH: usize = 64 << 10;

pub type Inode = (u64, u64);

/// The hash of a backing path, which takes less memory than the path.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PathHash(u64);

compact_fields!(PathHash { 0 });

impl PathHash {
    pub fn of(path: &Path) -> Self {
        Self(twox_hash::XxHash3_64::oneshot(path.as_os_str().as_bytes()))
    }
}

/// A file of the store, under one of its names.
#[derive(Clone)]
pub struct PresentFile {
    /// From the top of the backing directory.
    pub path: Box<Path>,
    pub inode: Inode,
    pub state: FileState,
}

compact_fields!(PresentFile { path, inode, state });

impl PresentFile {
    fn new(path: Box<Path>, stat: &Stat) -> Option<Self> {
        let file = Self { path, inode: system::inode(stat), state: FileState::of(stat) };
        system::kind(stat).is_file().then_some(file)
    }

    /// Gives `None` unless there is a regular file.
    pub fn at(backing: &Backing, path: &Path) -> Result<Option<Self>> {
        let stat = backing.open_parent(path).and_then(|(parent, name)| {
            Ok(rustix::fs::statat(parent, name, AtFlags::SYMLINK_NOFOLLOW)?)
        });
        Ok(if_in_reach(stat).at(path)?.and_then(|stat| Self::new(path.into(), &stat)))
    }

    /// Gives `None` if its path no longer leads to it, or this user may not read it.
    pub fn open(&self, backing: &Backing) -> Result<Option<File>> {
        let Some(file) = open(backing, &self.path)? else { return Ok(None) };
        let inode = system::inode(&rustix::fs::fstat(&file)?);
        Ok((inode == self.inode).then_some(file))
    }

    /// Whether it holds a long name, and not a `.folca` file.
    pub fn is_note(&self) -> bool {
        self.path.file_name().and_then(names::entry_of_note).is_some()
    }
}

/// Gives `None` unless there is a regular file that this user may read.
pub fn open(backing: &Backing, path: &Path) -> Result<Option<File>> {
    let file = backing
        .open_parent(path)
        .and_then(|(parent, name)| Ok(system::open_regular(parent, name, OFlags::RDONLY)?));
    if_in_reach(file).at(path)
}

/// Entries come and go during a walk, and a mount has directories that nobody may enter.
fn if_in_reach<T>(result: Result<T>) -> Result<Option<T>> {
    const OUT_OF_REACH: [i32; 6] =
        [libc::ENOENT, libc::ENOTDIR, libc::ELOOP, libc::EINVAL, libc::ESTALE, libc::EACCES];
    match result {
        Err(error) if OUT_OF_REACH.contains(&error.errno()) => Ok(None),
        result => result.map(Some),
    }
}

/// Visits each name of each file: those in the mount first, and then the links.
pub fn walk(backing: &Backing, mut visit: impl FnMut(PresentFile)) -> Result<()> {
    let root = system::open_directory(&backing.root, ".")?;
    walk_below(root, PathBuf::new(), is_name_or_note, &mut visit)?;
    for name in [SOURCES, OFFERS] {
        let path = Path::new(HOME).join(name);
        let links = backing.home().and_then(|home| system::open_directory(home, name));
        if let Some(links) = if_in_reach(links.at(&path))? {
            walk_below(links, path, is_link, &mut visit)?;
        }
    }
    Ok(())
}

fn is_name_or_note(item: &Item) -> bool {
    matches!(item.meaning, Meaning::Shown(_) | Meaning::Nameless)
        || names::entry_of_note(&item.stored).is_some()
}

fn is_link(item: &Item) -> bool {
    !item.kind.is_dir() && item.stored.as_bytes().iter().all(u8::is_ascii_digit)
}

fn walk_below(
    top: OwnedFd,
    path: PathBuf,
    is_covered: fn(&Item) -> bool,
    visit: &mut impl FnMut(PresentFile),
) -> Result<()> {
    let mut walk = Walk::everything(top, path);
    while let Some(item) = walk.next() {
        let Some(item) = if_in_reach(item)? else { continue };
        if !is_covered(&item) || item.stored_path.as_os_str().len() > LONGEST_PATH {
            walk.skip_contents();
        } else if !item.kind.is_dir()
            && let Some(stat) = if_in_reach(item.stat())?
            && let Some(file) = PresentFile::new(item.stored_path.as_path().into(), &stat)
        {
            visit(file);
        }
    }
    Ok(())
}
