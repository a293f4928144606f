//! Pins as copies, where the backing filesystem has no hard links.

use std::fs::File;
use std::io::{Seek, SeekFrom};
use std::sync::Arc;

use rustix::fs::{Mode, OFlags};

use super::links::{Links, Standing};
use crate::error::{Error, IfSound, Result};
use crate::format::{Commit, Container, Disk, HEADER_BYTES, Record};
use crate::ids::{FileNumber, SegmentNumber};
use crate::store::backing::metadata;
use crate::system;

/// Shared records only ever go at a file's end, so a copy just has to catch up.
pub fn catch_up(links: &Links, number: FileNumber, disk: &Disk) -> Result<()> {
    let sources = links.directory(Standing::Pinned)?;
    let name = number.to_string();
    let flags =
        OFlags::RDWR | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::openat(sources, name, flags, Mode::RUSR | Mode::WUSR)?);
    let copy = Arc::new(Disk::new(file));
    let mut original = system::reopen(disk.file(), OFlags::RDONLY)?;
    // Its writer may be in the middle of the header.
    let commit = Commit::read(disk).or_else(|_| Commit::read(disk))?;
    // Step 1. A crash leaves an empty file's header: the original's would name what is not there.
    if copy.length()? < HEADER_BYTES {
        Commit { id: commit.id, number: Some(number), ..Commit::new() }.write(&copy)?;
    }
    // Step 2. A crash leaves all that the copy had, and some more.
    original.seek(SeekFrom::Start(copy.file().seek(SeekFrom::End(0))?))?;
    let copied = std::io::copy(&mut original, &mut copy.file())?;
    metadata::copy_owner(&rustix::fs::fstat(&original)?, copy.file())?;
    // Step 3. Dependents name records by their offsets, so they read with either header.
    let is_adopted = adopt_commit(&copy, commit).if_sound()? == Some(true);
    if copied > 0 || is_adopted {
        system::check_close(copy.file())?;
        links.backing.stamp(copy.file())?;
        if !links.backing.durability.is_local() {
            copy.sync()?;
        }
    }
    Ok(())
}

/// Gives a copy its original's commit, which lets a later mount find its segments for the
/// dictionary. That fails as damage if the original has reused space since it was copied.
/// Tells whether the commit is new to the copy.
fn adopt_commit(copy: &Arc<Disk>, commit: Commit) -> Result<bool> {
    if Commit::read(copy).if_sound()? == Some(commit) {
        return Ok(false);
    }
    let mut container = Container::at(copy.clone(), commit)?;
    let mut from = SegmentNumber(0);
    while let Some((segment, entry)) = container.next_entry(from)? {
        if !entry.shared && Record::read(copy, entry.record_offset())?.checksum != entry.checksum {
            return Err(Error::damaged("the copy holds an older record"));
        }
        from = segment.next();
    }
    commit.write(copy).map(|()| true)
}
