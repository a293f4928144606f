//! The two directories of numbered links, as they stand on the disk.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};

use rustix::fs::{AtFlags, OFlags, Stat};
use rustix::io::Errno;

use crate::error::{IfPresent, Result};
#[cfg(test)]
use crate::format::faults::{Call, intercept};
use crate::ids::FileNumber;
use crate::store::backing::own_files::{OFFERS, SOURCES};
use crate::store::backing::{Backing, temporary};
use crate::system;

/// Whether anything may have drawn on a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Offered,
    Pinned,
}

impl Standing {
    /// Its directory in the store's home.
    pub fn directory_name(self) -> &'static str {
        match self {
            Self::Offered => OFFERS,
            Self::Pinned => SOURCES,
        }
    }
}

pub struct Links {
    pub(super) backing: Arc<Backing>,
    directories: [OnceLock<OwnedFd>; 2],
}

impl Links {
    pub(super) fn new(backing: Arc<Backing>) -> Result<Self> {
        let make = |standing: Standing| backing.make_directory(standing.directory_name());
        let directories = if backing.is_writer() {
            [make(Standing::Offered)?.into(), make(Standing::Pinned)?.into()]
        } else {
            Default::default()
        };
        Ok(Self { backing, directories })
    }

    /// A reader may have come before the writer made it.
    pub fn directory(&self, standing: Standing) -> Result<&OwnedFd, Errno> {
        let slot = &self.directories[standing as usize];
        if let Some(directory) = slot.get() {
            return Ok(directory);
        }
        let directory = system::open_directory(self.backing.home()?, standing.directory_name())?;
        Ok(slot.get_or_init(|| directory))
    }

    /// Tries `action` on a number's link, which may move from offers to sources meanwhile.
    fn find<T>(action: impl Fn(Standing) -> Result<Option<T>>) -> Result<Option<T>> {
        let order = [Standing::Pinned, Standing::Offered, Standing::Pinned];
        order.into_iter().find_map(|standing| action(standing).transpose()).transpose()
    }

    fn stat_in(&self, standing: Standing, number: FileNumber) -> Result<Option<Stat>> {
        let stat = |directory| {
            rustix::fs::statat(directory, number.to_string(), AtFlags::SYMLINK_NOFOLLOW)
        };
        match self.directory(standing).and_then(stat) {
            // Another user may still read the files that stand alone.
            Err(Errno::ACCESS)
                if !self.backing.is_writer() && !self.backing.may_enter_home()? =>
            {
                Ok(None)
            }
            Err(Errno::NOTDIR) => Ok(None),
            stat => stat.if_present(),
        }
    }

    pub fn stat(&self, number: FileNumber) -> Result<Option<Stat>> {
        Self::find(|standing| self.stat_in(standing, number))
    }

    pub fn is_pinned(&self, number: FileNumber) -> Result<bool> {
        Ok(self.stat_in(Standing::Pinned, number)?.is_some())
    }

    /// Gives `None` unless there is a regular file.
    pub(super) fn open_in(&self, standing: Standing, number: FileNumber) -> Result<Option<File>> {
        let open = |directory| system::open_regular(directory, number.to_string(), OFlags::RDONLY);
        match self.directory(standing).and_then(open) {
            Err(Errno::INVAL | Errno::NOTDIR) => Ok(None),
            file => file.if_present(),
        }
    }

    pub(super) fn open(&self, number: FileNumber) -> Result<Option<File>> {
        Self::find(|standing| self.open_in(standing, number))
    }

    /// In order.
    pub fn numbers(&self, standing: Standing) -> Result<Vec<FileNumber>> {
        let Some(directory) = self.directory(standing).if_present()? else { return Ok(Vec::new()) };
        let mut numbers = Vec::new();
        for entry in rustix::fs::Dir::read_from(directory)? {
            let number = entry?.file_name().to_str().ok().and_then(|name| name.parse().ok());
            numbers.extend(number.filter(|&number| number != 0).map(FileNumber));
        }
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// The numbers of all offers and pins, in order.
    pub fn all_numbers(&self) -> Result<Vec<FileNumber>> {
        let mut numbers =
            [self.numbers(Standing::Offered)?, self.numbers(Standing::Pinned)?].concat();
        numbers.sort_unstable();
        numbers.dedup();
        Ok(numbers)
    }

    fn changing(&self, standing: Standing) -> Result<&OwnedFd> {
        let directory = self.directory(standing)?;
        self.backing.durability.note_changed(directory);
        Ok(directory)
    }

    /// Gives `false` if the filesystem cannot link this file.
    pub(super) fn offer(&self, number: FileNumber, file: &File) -> Result<bool> {
        self.link(file, self.changing(Standing::Offered)?, &number.to_string())
    }

    /// Gives `false` if there is neither an offer nor a pin.
    pub fn pin(&self, number: FileNumber) -> Result<bool> {
        // A backup that was refreshed may hold an old offer beside the pin, which must not replace it.
        Ok(self.is_pinned(number)?
            || self.shift(number, Standing::Offered, Standing::Pinned)?
            || self.is_pinned(number)?)
    }

    /// Moves a link. Gives `false` if it is not there.
    pub fn shift(&self, number: FileNumber, from: Standing, to: Standing) -> Result<bool> {
        let name = number.to_string();
        let moved = rustix::fs::renameat(self.changing(from)?, &name, self.changing(to)?, &name);
        Ok(moved.if_present()?.is_some())
    }

    /// Gives `false` if it is not there.
    pub fn remove(&self, standing: Standing, number: FileNumber) -> Result<bool> {
        let removed =
            rustix::fs::unlinkat(self.changing(standing)?, number.to_string(), AtFlags::empty());
        Ok(removed.if_present()?.is_some())
    }

    /// Makes a pin that is a copy into a link to `file`, which holds the same records. Gives `false`
    /// if the filesystem cannot link this file.
    pub fn relink(&self, number: FileNumber, file: &File) -> Result<bool> {
        let home = self.backing.home()?;
        let name = temporary::name();
        let is_linked = self.link(file, &home, &name)?;
        if is_linked {
            rustix::fs::renameat(
                &home,
                name,
                self.changing(Standing::Pinned)?,
                number.to_string(),
            )?;
            self.remove(Standing::Offered, number)?;
        }
        Ok(is_linked)
    }
    fn link(&self, file: &File, directory: &OwnedFd, name: &str) -> Result<bool> {
        let link = || {
            #[cfg(test)]
            intercept(directory, Call::Link)
                .map_err(|error| Errno::from_io_error(&error).unwrap())?;
            self.backing.link(file, directory, name)
        };
        match link() {
            Err(errno) if system::is_refusal(errno) => Ok(false),
            linked => Ok(linked.map(|()| true)?),
        }
    }
}
