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
    let (sources, name) = (links.directory(Standing::Pinned)?, number.to_string());
    let flags =
        OFlags::RDWR | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::openat(sources, name, flags, Mode::RUSR | Mode::WUSR)?);
    let (copy, mut original) =
        (Arc::new(Disk::new(file)), system::reopen(disk.file(), OFlags::RDONLY)?);
    // Its writer may be in the middle of the header.
    let commit = Commit::read(disk).or_else(|_| Commit::read(disk))?;
    if copy.length()? < HEADER_BYTES {
        // The original's header may name more than a copy that stops halfway holds.
        Commit { id: commit.id, number: Some(number), ..Commit::new() }.write(&copy)?;
    }
    original.seek(SeekFrom::Start(copy.file().seek(SeekFrom::End(0))?))?;
    let copied = std::io::copy(&mut original, &mut copy.file())?;
    metadata::copy_owner(&rustix::fs::fstat(&original)?, copy.file())?;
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
    let (mut container, mut from) = (Container::at(copy.clone(), commit)?, SegmentNumber(0));
    while let Some((segment, entry)) = container.next_entry(from)? {
        if !entry.shared && Record::read(copy, entry.record_offset())?.checksum != entry.checksum {
            return Err(Error::damaged("the copy holds an older record"));
        }
        from = segment.next();
    }
    commit.write(copy).map(|()| true)
}
