//! Goes through what an import will copy. It holds the names of one directory at each depth, so its
//! memory does not grow with the tree.

use std::ffi::{OsStr, OsString};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags, Stat};

use crate::error::{At, Error, ErrorKind, Result};
use crate::store::Backing;
use crate::system::{inode, kind};

/// One entry to copy.
#[derive(Clone)]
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

/// A directory whose entries are being yielded.
struct Level {
    path: PathBuf,
    depth: usize,
    /// The rest of them, the next one last.
    names: Vec<Box<OsStr>>,
}

/// Yields each directory before what it holds, and the entries of each in order of name.
pub struct Sources<'a> {
    given: std::slice::Iter<'a, PathBuf>,
    levels: Vec<Level>,
    store: (&'a Path, (u64, u64)),
}

impl<'a> Sources<'a> {
    pub fn new(paths: &'a [PathBuf], backing: &'a Backing) -> Result<Self> {
        let store = (backing.path.as_path(), inode(&rustix::fs::fstat(&backing.root)?));
        Ok(Self { given: paths.iter(), levels: Vec::new(), store })
    }

    fn enter(&mut self, path: &Path, depth: usize) -> Result<()> {
        let names = path
            .read_dir()
            .and_then(|list| list.map(|entry| Ok(entry?.file_name().into())).collect());
        let mut names: Vec<Box<OsStr>> = names.at(path)?;
        names.sort_unstable_by(|a, b| b.cmp(a));
        self.levels.push(Level { path: path.to_owned(), depth, names });
        Ok(())
    }

    fn take(&mut self, source: Source) -> Result<Source> {
        if inode(&source.stat) == self.store.1 {
            return Err(Error::usage("the backing directory is left out").at(source.path));
        }
        if kind(&source.stat).is_dir() {
            self.enter(&source.path, source.depth + 1)?;
        }
        Ok(source)
    }

    /// What a path on the command line stands for. As with `cp -r`, `DIR/.` is what `DIR` holds.
    fn take_given(&mut self, path: &Path) -> Result<Option<Source>> {
        let source = Source::at(path.to_owned(), 0, true)?;
        if !kind(&source.stat).is_file() && !kind(&source.stat).is_dir() {
            return Err(Error::usage("not a file or a directory").at(path));
        }
        if path.canonicalize().at(path)?.starts_with(self.store.0) {
            return Err(
                Error::usage("it lies in the backing directory; move it out first").at(path)
            );
        }
        let bytes = path.as_os_str().as_bytes();
        if source.name.is_empty() || bytes.ends_with(b"/.") || bytes.ends_with(b"/./") {
            return self.enter(path, 0).map(|()| None);
        }
        self.take(source).map(Some)
    }
}

impl Iterator for Sources<'_> {
    type Item = Result<Source>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            while self.levels.pop_if(|level| level.names.is_empty()).is_some() {}
            if let Some(level) = self.levels.last_mut() {
                let source = Source::at(level.path.join(&*level.names.pop()?), level.depth, false);
                return Some(source.and_then(|source| self.take(source)));
            }
            let path = self.given.next()?;
            if let Some(source) = self.take_given(path).transpose() {
                return Some(source);
            }
        }
    }
}
