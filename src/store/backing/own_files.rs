//! The store's own directory, `.folcafs`, and the files of one line in it.

use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

use crate::error::{IfPresent, IfSound, Result};
use crate::format::Disk;
use crate::system;
use crate::wire::checksum;

/// The store's own directory, at the top of the backing directory.
pub const HOME: &str = ".folcafs";
pub const MARKER: &str = "format";
pub const LOCK: &str = "lock";
pub const SOURCES: &str = "sources";
pub const OFFERS: &str = "offers";
/// Only a backup's copy has it.
pub const HISTORY: &str = "history";
pub const LONGEST_LINE: usize = 128;

/// Reads a file of one line. Gives `None` if the line is damaged.
pub fn read_line(file: &File) -> Result<Option<String>> {
    let bytes = Disk::new(file.try_clone()?).read_up_to(0, LONGEST_LINE).if_sound()?;
    Ok(bytes.and_then(|bytes| parse_line(&bytes)))
}

pub fn parse_line(bytes: &[u8]) -> Option<String> {
    let text = str::from_utf8(bytes).ok()?;
    let (line, _) = text.rsplit_once(' ')?;
    (text == with_checksum(line)).then(|| line.to_owned())
}

/// Replaces a line of the same length.
pub fn write_line(file: &File, line: &str) -> Result<()> {
    Ok(file.write_all_at(with_checksum(line).as_bytes(), 0)?)
}

pub fn with_checksum(line: &str) -> String {
    format!("{line} {:08x}\n", checksum(line.as_bytes()))
}

/// Opens a directory, and makes it if need be. Only the owner of `parent` may enter: the links inside
/// would get around the modes of the store's directories.
pub fn make_directory(parent: &OwnedFd, name: &str) -> Result<OwnedFd> {
    if let Some(present) = system::open_directory(parent, name).if_present()? {
        return Ok(present);
    }
    match rustix::fs::mkdirat(parent, name, Mode::RWXU) {
        Ok(()) | Err(Errno::EXIST) => {}
        Err(errno) => return Err(errno.into()),
    }
    let made = system::open_directory(parent, name)?;
    hand_to_owner(parent, &made)?;
    rustix::fs::fsync(parent)?;
    Ok(made)
}

/// Opens a file to read and write, and makes it if need be.
pub fn make_file(parent: &OwnedFd, name: &str) -> Result<File> {
    if let Some(present) = system::open_regular(parent, name, OFlags::RDWR).if_present()? {
        return Ok(present);
    }
    let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
    match rustix::fs::openat(parent, name, flags, Mode::RUSR | Mode::WUSR) {
        Err(Errno::EXIST) => Ok(system::open_regular(parent, name, OFlags::RDWR)?),
        made => {
            let made = made?;
            hand_to_owner(parent, &made).map(|()| made.into())
        }
    }
}

/// What root makes in a user's store must not shut that user out. A root that the server squashes
/// cannot give anything away.
fn hand_to_owner(parent: &OwnedFd, made: impl AsFd) -> Result<()> {
    if !system::is_root() {
        return Ok(());
    }
    let owner = rustix::fs::Uid::from_raw(rustix::fs::fstat(parent)?.st_uid);
    match rustix::fs::fchown(made, Some(owner), None) {
        Err(errno) if system::is_refusal(errno) => Ok(()),
        changed => Ok(changed?),
    }
}
