//! Pins as copies, where the backing filesystem has no hard links.

use std::fs::File;
use std::io::Seek;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::fs::{Mode, OFlags};

use crate::error::{Error, Result};
use crate::format::{Commit, Container, Disk, HEADER_BYTES, Record, SegmentNumber};
use crate::system;

/// Shared records only ever go at a file's end, so a copy just has to catch up.
pub fn catch_up(sources: &OwnedFd, number: u32, disk: &Disk) -> Result<()> {
    let name = number.to_string();
    let flags =
        OFlags::RDWR | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let mut copy = File::from(rustix::fs::openat(sources, name, flags, Mode::RUSR | Mode::WUSR)?);
    let (commit, mut original) = (Commit::read(disk), system::reopen(disk.file(), OFlags::RDONLY)?);
    if copy.metadata()?.len() < HEADER_BYTES {
        // The original's header may name more than a copy that stops halfway holds.
        let empty = Commit { id: commit.clone()?.id, number, ..Commit::default() };
        empty.write(&Disk::new(copy.try_clone()?))?;
    }
    original.seek(std::io::SeekFrom::Start(copy.seek(std::io::SeekFrom::End(0))?))?;
    std::io::copy(&mut original, &mut copy)?;
    let _ = std::os::unix::fs::fchown(&copy, Some(rustix::fs::fstat(&original)?.st_uid), None);
    let _ = commit.and_then(|commit| adopt_commit(&Arc::new(Disk::new(copy)), commit));
    Ok(())
}

/// Gives a copy its original's commit, which lets a later mount find its segments for the
/// dictionary. That fails if the original has reused space since it was copied.
fn adopt_commit(copy: &Arc<Disk>, commit: Commit) -> Result<()> {
    if Commit::read(copy).is_ok_and(|present| present == commit) {
        return Ok(());
    }
    let (mut container, mut from) = (Container::at(copy.clone(), commit)?, SegmentNumber(0));
    while let Some((segment, entry)) = container.next_entry(from)? {
        if !entry.shared && Record::read(copy, entry.extent.offset)?.checksum != entry.checksum {
            return Err(Error::damaged("the copy holds an older record"));
        }
        from = segment.next();
    }
    commit.write(copy)
}
