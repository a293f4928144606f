//! A file that gets its name only once it is whole, so that no interruption leaves half of one.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::LazyLock;

use rustix::fs::{AtFlags, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

use crate::error::{IfPresent, Result};
use crate::system;

/// Starts the name that such a file has for a moment, or throughout on a filesystem that cannot
/// make a file without one.
const PREFIX: &str = ".folcafs-unfinished-";

pub struct TemporaryFile {
    pub file: File,
    directory: OwnedFd,
    name: Option<String>,
}

/// Starts the names that this process gives.
static OWN_PREFIX: LazyLock<String> =
    LazyLock::new(|| format!("{PREFIX}{:08x}", system::random() as u32));

/// A name that no other entry has, and that `gc` clears from the store's home.
pub fn name() -> String {
    name_of(system::random())
}

/// Such a name that this process can give again.
pub fn name_of(key: u64) -> String {
    format!("{}{key:016x}", *OWN_PREFIX)
}

pub fn is_temporary(name: &[u8]) -> bool {
    name.starts_with(PREFIX.as_bytes())
}

/// Whether an entry is a temporary one that an earlier writer has left.
pub fn is_left_over(name: &[u8]) -> bool {
    is_temporary(name) && !name.starts_with(OWN_PREFIX.as_bytes())
}

/// Renames an entry, unless the new name is taken. Not every filesystem can test that in the same step.
pub fn rename_to_free(from: (impl AsFd, &OsStr), to: (impl AsFd, &OsStr)) -> Result<()> {
    match rustix::fs::renameat_with(&from.0, from.1, &to.0, to.1, RenameFlags::NOREPLACE) {
        Err(Errno::INVAL | Errno::NOSYS | Errno::OPNOTSUPP) => {
            if system::open_entry(&to.0, to.1).if_present()?.is_some() {
                return Err(Errno::EXIST.into());
            }
            Ok(rustix::fs::renameat(from.0, from.1, to.0, to.1)?)
        }
        renamed => Ok(renamed?),
    }
}

impl TemporaryFile {
    pub fn new(directory: impl AsFd, mode: Mode) -> Result<Self> {
        let directory = system::open_entry(directory, ".")?;
        let open = |name: &str, how| {
            rustix::fs::openat(&directory, name, how | OFlags::RDWR | OFlags::CLOEXEC, mode)
                .map(File::from)
        };
        let (file, name) = match open(".", OFlags::TMPFILE) {
            Err(Errno::OPNOTSUPP | Errno::ISDIR | Errno::INVAL) => {
                let name = name();
                (open(&name, OFlags::CREATE | OFlags::EXCL)?, Some(name))
            }
            file => (file?, None),
        };
        Ok(Self { file, directory, name })
    }

    /// Gives the file its name. Unless it may `replace`, an entry of that name is an error.
    pub fn finish(mut self, directory: impl AsFd, name: &OsStr, replace: bool) -> Result<()> {
        let temporary = match &self.name {
            Some(temporary) => temporary,
            None if !replace => return Ok(system::link(&self.file, directory, name)?),
            None => {
                let temporary = self::name();
                system::link(&self.file, &self.directory, &temporary)?;
                self.name.insert(temporary)
            }
        };
        if replace {
            rustix::fs::renameat(&self.directory, temporary, directory, name)?;
        } else {
            rename_to_free((&self.directory, temporary.as_ref()), (directory, name))?;
        }
        self.name = None;
        Ok(())
    }

    /// Whether a signal that ends the process would leave something behind.
    pub fn is_visible(&self) -> bool {
        self.name.is_some()
    }
}

impl Drop for TemporaryFile {
    fn drop(&mut self) {
        if let Some(name) = &self.name {
            let _ = rustix::fs::unlinkat(&self.directory, name, AtFlags::empty());
        }
    }
}
