//! A file that gets its name only once it is whole, so that no interruption leaves half of one.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{AtFlags, CWD, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

use crate::error::Result;
use crate::system;

/// Starts the name that such a file has for a moment, or throughout on a filesystem that cannot
/// make a file without one.
pub const PREFIX: &str = ".folcafs-unfinished-";

pub struct Unfinished {
    pub file: File,
    directory: OwnedFd,
    name: Option<OsString>,
}

fn temporary_name() -> OsString {
    format!("{PREFIX}{:016x}", system::random()).into()
}

impl Unfinished {
    pub fn new(directory: impl AsFd, mode: Mode) -> Result<Self> {
        let directory = system::open_entry(directory, ".")?;
        let open = |name: &OsStr, how| {
            rustix::fs::openat(&directory, name, how | OFlags::RDWR | OFlags::CLOEXEC, mode)
                .map(File::from)
        };
        let (file, name) = match open(".".as_ref(), OFlags::TMPFILE) {
            Err(Errno::OPNOTSUPP | Errno::ISDIR | Errno::INVAL) => {
                let name = temporary_name();
                (open(&name, OFlags::CREATE | OFlags::EXCL)?, Some(name))
            }
            file => (file?, None),
        };
        Ok(Self { file, directory, name })
    }

    /// Gives the file its name. Unless it may `replace`, an entry of that name is an error.
    pub fn finish(mut self, directory: impl AsFd, name: &OsStr, replace: bool) -> Result<()> {
        let link = |directory, name: &OsStr| {
            rustix::fs::linkat(
                CWD,
                system::path_of(&self.file),
                directory,
                name,
                AtFlags::SYMLINK_FOLLOW,
            )
        };
        let temporary = match &self.name {
            Some(temporary) => temporary,
            None if !replace => return Ok(link(directory.as_fd(), name)?),
            None => {
                let temporary = temporary_name();
                link(self.directory.as_fd(), &temporary)?;
                self.name.insert(temporary)
            }
        };
        let rename =
            |flags| rustix::fs::renameat_with(&self.directory, temporary, &directory, name, flags);
        match rename(if replace { RenameFlags::empty() } else { RenameFlags::NOREPLACE }) {
            Err(Errno::INVAL)
                if rustix::fs::statat(&directory, name, AtFlags::SYMLINK_NOFOLLOW).is_ok() =>
            {
                Err(Errno::EXIST)
            }
            Err(Errno::INVAL) => rename(RenameFlags::empty()),
            renamed => renamed,
        }?;
        self.name = None;
        Ok(())
    }

    /// Whether a signal that ends the process would leave something behind.
    pub fn is_visible(&self) -> bool {
        self.name.is_some()
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        if let Some(name) = &self.name {
            let _ = rustix::fs::unlinkat(&self.directory, name, AtFlags::empty());
        }
    }
}
