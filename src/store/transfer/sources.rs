//! Lists what an import will copy, before it starts, so that its progress has an end.

use std::ffi::OsString;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags, Stat};

use super::entries::{inode, kind};
use crate::error::{At, Error, ErrorKind, Result};
use crate::store::Backing;

/// One entry to copy.
pub struct Source {
    pub path: PathBuf,
    pub name: OsString,
    /// How many of the directories before it in the list it lies in.
    pub depth: usize,
    pub stat: Stat,
    /// It was given by name, so a symbolic link stands for what it leads to.
    is_given: bool,
}

impl Source {
    fn at(path: PathBuf, depth: usize, is_given: bool) -> Result<Self> {
        let stat = if is_given { rustix::fs::stat(&path) } else { rustix::fs::lstat(&path) };
        let name = path.file_name().unwrap_or_default().to_owned();
        Ok(Self { stat: stat.at(&path)?, path, name, depth, is_given })
    }

    /// Fails if something else has taken its place since it was listed.
    pub fn open(&self, access: OFlags) -> Result<(OwnedFd, Stat)> {
        let links = if self.is_given { OFlags::empty() } else { OFlags::NOFOLLOW };
        let flags = access | links | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let held = rustix::fs::open(&self.path, flags, Mode::empty())?;
        let stat = rustix::fs::fstat(&held)?;
        if (inode(&stat), kind(&stat)) != (inode(&self.stat), kind(&self.stat)) {
            return Err(changed());
        }
        Ok((held, stat))
    }
}

pub fn changed() -> Error {
    Error::new(ErrorKind::Io, "it changed while it was being copied; import it again")
}

/// The entries of a directory, the first one last.
fn children(directory: &Path, depth: usize) -> Result<Vec<Result<Source>>> {
    let paths = directory.read_dir().and_then(|list| list.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = paths.at(directory)?;
    paths.sort_unstable_by(|a, b| b.cmp(a));
    Ok(paths.into_iter().map(|path| Source::at(path, depth, false)).collect())
}

/// What a path on the command line stands for. As with `cp -r`, `DIR/.` is what `DIR` holds.
fn given(path: &Path, backing: &Backing) -> Result<Vec<Result<Source>>> {
    let source = Source::at(path.to_owned(), 0, true)?;
    if !kind(&source.stat).is_file() && !kind(&source.stat).is_dir() {
        return Err(Error::usage("not a file or a directory").at(path));
    }
    if path.canonicalize().at(path)?.starts_with(&backing.path) {
        return Err(Error::usage("it lies in the backing directory; move it out first").at(path));
    }
    let bytes = path.as_os_str().as_bytes();
    if source.name.is_empty() || bytes.ends_with(b"/.") || bytes.ends_with(b"/./") {
        return children(path, 0);
    }
    Ok(vec![Ok(source)])
}

/// Each directory comes before what it holds, and the entries of each in order of name.
pub fn list(paths: &[PathBuf], backing: &Backing) -> Result<Vec<Result<Source>>> {
    let or_failure = |found: Result<_>| found.unwrap_or_else(|error| vec![Err(error)]);
    let store = inode(&rustix::fs::fstat(&backing.root)?);
    let mut waiting: Vec<_> =
        paths.iter().rev().flat_map(|path| or_failure(given(path, backing))).collect();
    let mut listed = Vec::new();
    while let Some(next) = waiting.pop() {
        listed.push(next.and_then(|source| {
            if inode(&source.stat) == store {
                return Err(Error::usage("the backing directory is left out").at(source.path));
            }
            if kind(&source.stat).is_dir() {
                waiting.extend(children(&source.path, source.depth + 1)?);
            }
            Ok(source)
        }));
    }
    Ok(listed)
}
