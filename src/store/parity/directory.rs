//! `.folcafs/parity/`: a numbered file for each group, and the mark that they are complete.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::Errno;

use crate::error::{IfPresent, Result};
use crate::format::Disk;
use crate::store::backing::durability::sync_directory;
use crate::store::backing::{Backing, TemporaryFile, metadata, own_files, temporary};
use crate::system;

pub const PARITY: &str = "parity";
const COMPLETE: &str = "complete";
/// That file, from the store's home.
pub const COMPLETE_MARK: &str = "parity/complete";

/// A later group has a higher number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GroupNumber(pub u64);

pub struct Directory {
    pub backing: Arc<Backing>,
}

impl Directory {
    /// Gives `None` if there is none, or if the store is another user's.
    fn open(&self) -> Result<Option<OwnedFd>> {
        match self.backing.home().and_then(|home| system::open_directory(home, PARITY)) {
            Err(Errno::ACCESS) if !self.backing.may_enter_home()? => Ok(None),
            directory => directory.if_present(),
        }
    }

    fn names(&self) -> Result<Vec<String>> {
        let Some(directory) = self.open()? else { return Ok(Vec::new()) };
        let entries = rustix::fs::Dir::new(directory)?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    /// The newest first.
    pub fn groups(&self) -> Result<Vec<GroupNumber>> {
        let names = self.names()?;
        let mut numbers: Vec<_> = names
            .iter()
            .filter_map(|name| name.parse().ok().filter(|number: &u64| number >> 63 == 0))
            .map(GroupNumber)
            .collect();
        numbers.sort_unstable_by(|a, b| b.cmp(a));
        Ok(numbers)
    }

    pub fn open_group(&self, number: GroupNumber) -> Result<File> {
        let directory = self.open()?.ok_or(Errno::NOENT)?;
        Ok(system::open_regular(directory, number.0.to_string(), OFlags::RDONLY)?)
    }

    /// Makes or replaces a group's file, whole or not at all.
    pub fn write_group(&self, number: GroupNumber, bytes: &[u8]) -> Result<()> {
        let directory = self.backing.make_directory(PARITY)?;
        let new = TemporaryFile::new(&directory, Mode::RUSR | Mode::WUSR)?;
        metadata::copy_owner(&rustix::fs::fstat(&directory)?, &new.file)?;
        let disk = Disk::new(new.file.try_clone()?);
        disk.write(0, bytes)?;
        disk.finish_writes(|file| self.backing.stamp(file))?;
        disk.sync()?;
        new.finish(&directory, number.0.to_string().as_ref(), true)?;
        self.backing.durability.note_changed(directory);
        Ok(())
    }

    /// Removes entries durably.
    fn remove(&self, names: impl IntoIterator<Item = String>) -> Result<()> {
        let Some(directory) = self.open()? else { return Ok(()) };
        let mut has_removed = false;
        for name in names {
            let removed = rustix::fs::unlinkat(&directory, name, AtFlags::empty()).if_present()?;
            has_removed |= removed.is_some();
        }
        if has_removed { Ok(sync_directory(directory)?) } else { Ok(()) }
    }

    pub fn remove_groups(&self, numbers: &[GroupNumber]) -> Result<()> {
        self.remove(numbers.iter().map(|number| number.0.to_string()))
    }

    /// Removes what a crash left of groups that were being written.
    pub fn remove_unfinished(&self) -> Result<()> {
        self.remove(
            self.names()?.into_iter().filter(|name| temporary::is_left_over(name.as_bytes())),
        )
    }

    pub fn is_complete(&self) -> Result<bool> {
        let Some(directory) = self.open()? else { return Ok(false) };
        Ok(system::open_entry(directory, COMPLETE).if_present()?.is_some())
    }

    /// The mark has no bytes, so no damage to a sector reaches it and removing it needs no space.
    pub fn mark_complete(&self) -> Result<()> {
        let directory = self.backing.make_directory(PARITY)?;
        own_files::make_file(&directory, COMPLETE)?;
        self.backing.durability.note_changed(directory);
        Ok(())
    }

    pub fn mark_incomplete(&self) -> Result<()> {
        self.remove([COMPLETE.into()])
    }

    /// The lengths of all groups.
    pub fn bytes(&self) -> Result<u64> {
        let Some(directory) = self.open()? else { return Ok(0) };
        let length = |name: String| {
            let stat = rustix::fs::statat(&directory, name, AtFlags::SYMLINK_NOFOLLOW);
            let stat = stat.if_present()?.filter(|stat| system::kind(stat).is_file());
            Ok(stat.map_or(0, |stat| stat.st_size as u64))
        };
        self.names()?.into_iter().map(length).sum()
    }
}
