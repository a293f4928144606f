//! A tree of ordinary files. Its walk holds the names of one directory at each depth.

use std::ffi::OsString;
use std::iter::Peekable;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags, Stat};

use super::entry::{Entry, FileId};
use super::text::{Text, changed};
use crate::compact::CompactSet;
use crate::error::{At, Error, Result};
use crate::system::{inode, kind};

/// An entry as it was listed.
pub struct Plain {
    pub path: PathBuf,
    pub stat: Stat,
    /// It was given by name, so a symbolic link stands for what it leads to.
    is_given: bool,
}

impl Plain {
    /// Fails if something else has taken its place since it was listed.
    pub fn open(&self) -> Result<Entry<'static>> {
        let is_file = kind(&self.stat).is_file();
        let access = if is_file { OFlags::RDONLY } else { OFlags::PATH };
        let links = if self.is_given { OFlags::empty() } else { OFlags::NOFOLLOW };
        let flags = access | links | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let held = rustix::fs::open(&self.path, flags, Mode::empty())?;
        let stat = rustix::fs::fstat(&held)?;
        if inode(&stat) != inode(&self.stat) || kind(&stat) != kind(&self.stat) {
            return Err(changed());
        }
        if !is_file {
            // Listing a directory has moved its access time.
            return Entry::held(held, &self.stat);
        }
        let entry = Entry::held(&held, &stat)?;
        let id = (stat.st_nlink > 1).then(|| FileId::of(&stat));
        Ok(Entry { text: Some(Text::Plain(held.into(), stat)), id, ..entry })
    }
}

/// A directory whose entries are being yielded.
struct Level {
    path: PathBuf,
    /// The rest of them.
    names: Peekable<Box<dyn Iterator<Item = (OsString, ())>>>,
}

/// Yields the top and all below it, the entries of each directory in order of name.
pub struct PlainWalk {
    top: Option<Plain>,
    levels: Vec<Level>,
    /// The inodes of what is being written. A directory is reported, and a file is not.
    left_out: Vec<(u64, u64)>,
}

impl PlainWalk {
    pub fn new(path: &Path, left_out: &[(u64, u64)]) -> Result<Self> {
        let stat = rustix::fs::stat(path)?;
        if !kind(&stat).is_file() && !kind(&stat).is_dir() {
            return Err(Error::usage("not a file or a directory"));
        }
        if kind(&stat).is_file() && left_out.contains(&inode(&stat)) {
            return Err(Error::usage("the output is the input"));
        }
        let top = Plain { path: path.to_owned(), stat, is_given: true };
        Ok(Self { top: Some(top), levels: Vec::new(), left_out: left_out.to_vec() })
    }

    fn find_next(&mut self) -> Option<Result<Plain>> {
        if let Some(top) = self.top.take() {
            return Some(Ok(top));
        }
        while self.levels.pop_if(|level| level.names.peek().is_none()).is_some() {}
        let level = self.levels.last_mut()?;
        let path = level.path.join(level.names.next()?.0);
        Some(rustix::fs::lstat(&path).at(&path).map(|stat| Plain { path, stat, is_given: false }))
    }

    fn enter(&mut self, directory: &Plain) -> Result<()> {
        if self.left_out.contains(&inode(&directory.stat)) {
            return Err(Error::usage("the backing directory is left out"));
        }
        let names = directory.path.read_dir()?.map(|entry| Ok((entry?.file_name(), ())));
        let sorted: CompactSet<OsString> = names.collect::<Result<_>>()?;
        let names: Box<dyn Iterator<Item = _>> = Box::new(sorted.into_entries());
        self.levels.push(Level { path: directory.path.clone(), names: names.peekable() });
        Ok(())
    }
}

impl Iterator for PlainWalk {
    type Item = Result<Plain>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.find_next()? {
                Ok(found) if kind(&found.stat).is_dir() => {
                    return Some(self.enter(&found).at(&found.path).map(|()| found));
                }
                Ok(found) if self.left_out.contains(&inode(&found.stat)) => {}
                found => return Some(found),
            }
        }
    }
}
