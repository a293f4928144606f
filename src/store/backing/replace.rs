//! Puts a new file in the place of an old one, under all its names or, after a crash, under none.
//!
//! One name is one rename. For several, the new links wait in `.folcafs/relink/` with a list of
//! where they go, and the next writer finishes a list that is whole.

use std::ffi::OsStr;
use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::{AtFlags, Mode, OFlags};

use super::directory::Backing;
use super::metadata;
use super::temporary::TemporaryFile;
use crate::error::{IfPresent, Result};
#[cfg(test)]
use crate::format::faults::{Call, intercept};

use crate::system;
use crate::wire::{Put, Take, checksum};

const WAITING: &str = "relink";
const LIST: &str = "list";

/// Runs `change` on an entry's directory, durably and without moving that directory's times.
pub fn quietly(
    backing: &Backing,
    stored_path: &Path,
    change: impl FnOnce(&OwnedFd, &OsStr) -> Result<()>,
) -> Result<()> {
    Ok(rustix::fs::fsync(keeping_times(backing, stored_path, change)?)?)
}

/// Gives the directory, which has yet to be synced.
fn keeping_times(
    backing: &Backing,
    stored_path: &Path,
    change: impl FnOnce(&OwnedFd, &OsStr) -> Result<()>,
) -> Result<OwnedFd> {
    let (parent, name) = backing.open_parent(stored_path)?;
    #[cfg(test)]
    intercept(&parent, Call::Name)?;
    let stat = rustix::fs::fstat(&parent)?;
    // Reference genomes are often kept in a directory that even its owner may not write.
    let mode = Mode::from_raw_mode(stat.st_mode);
    let was_shut =
        !mode.contains(Mode::WUSR) && rustix::fs::fchmod(&parent, mode | Mode::WUSR).is_ok();
    let changed = change(&parent, name);
    if was_shut {
        rustix::fs::fchmod(&parent, mode)?;
    }
    changed?;
    match rustix::fs::futimens(&parent, &metadata::times(&stat)) {
        // Only its owner may.
        Err(errno) if system::is_refusal(errno) => {}
        restored => restored?,
    }
    Ok(parent)
}

/// `new` is durable already. The one rename of a file with one name is made durable by syncing the
/// directory that this gives, which need not hold up a mount.
pub fn replace(
    backing: &Backing,
    new: TemporaryFile,
    stored_paths: &[&Path],
) -> Result<Option<OwnedFd>> {
    if let [only] = stored_paths {
        return keeping_times(backing, only, |parent, name| new.finish(parent, name, true))
            .map(Some);
    }
    finish_interrupted(backing)?;
    let waiting = backing.make_directory(WAITING)?;
    let mut list = Vec::new();
    for (index, path) in stored_paths.iter().enumerate() {
        system::link(&new.file, &waiting, index.to_string())?;
        #[cfg(test)]
        intercept(&waiting, Call::Name)?;
        list.put_section(path.as_os_str().as_bytes());
    }
    list.put_u32(checksum(&list));
    let mut file = TemporaryFile::new(&waiting, Mode::RUSR)?;
    file.file.write_all(&list)?;
    backing.stamp(&file.file)?;
    file.file.sync_all()?;
    rustix::fs::fsync(&waiting)?;
    file.finish(&waiting, LIST.as_ref(), false)?;
    rustix::fs::fsync(&waiting)?;
    // A second try keeps the names together after a passing failure, which is still reported.
    finish_interrupted(backing).inspect_err(|_| drop(finish_interrupted(backing))).map(|()| None)
}

/// Makes sure that a replacement that failed is not finished later, over whatever is written meanwhile.
pub fn abandon(backing: &Backing) -> Result<()> {
    if let Some(waiting) = system::open_directory(backing.home()?, WAITING).if_present()? {
        rustix::fs::unlinkat(&waiting, LIST, AtFlags::empty()).if_present()?;
        rustix::fs::fsync(waiting)?;
    }
    Ok(())
}

/// Finishes or drops a replacement that was under way.
pub fn finish_interrupted(backing: &Backing) -> Result<()> {
    let home = backing.home()?;
    let Some(waiting) = system::open_directory(&home, WAITING).if_present()? else { return Ok(()) };
    let mut list = Vec::new();
    if let Some(file) = system::open_regular(&waiting, LIST, OFlags::RDONLY).if_present()? {
        file.take(1 << 28).read_to_end(&mut list)?;
    }
    let whole =
        list.split_last_chunk().filter(|(paths, sum)| checksum(paths) == u32::from_le_bytes(**sum));
    let mut paths = whole.map_or(&[][..], |(paths, _)| paths);
    let mut index = 0;
    while !paths.is_empty() {
        let path = Path::new(OsStr::from_bytes(paths.take_section()?));
        let moved = quietly(backing, path, |parent, name| {
            Ok(rustix::fs::renameat(&waiting, index.to_string(), parent, name)?)
        });
        // It was moved already, or its directory has gone since.
        moved.if_present()?;
        index += 1;
    }
    // A link that cannot be removed makes the removal of the directory fail.
    for entry in rustix::fs::Dir::read_from(&waiting)? {
        let _ = rustix::fs::unlinkat(&waiting, entry?.file_name(), AtFlags::empty());
    }
    rustix::fs::unlinkat(&home, WAITING, AtFlags::REMOVEDIR)?;
    Ok(rustix::fs::fsync(home)?)
}
