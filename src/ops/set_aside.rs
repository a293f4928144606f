//! `.folcafs/damaged/`, where a repair keeps what it replaces.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

use crate::error::{IfPresent, Result};
use crate::ids::FileNumber;
use crate::store::Backing;
use crate::store::backing::TemporaryFile;
use crate::store::backing::own_files::HOME;
use crate::system;

pub const DAMAGED: &str = "damaged";

fn directory(backing: &Backing) -> Result<Option<OwnedFd>> {
    backing.home().and_then(|home| system::open_directory(home, DAMAGED)).if_present()
}

fn name_of_source(number: FileNumber) -> String {
    format!("source-{number}")
}

/// Links or copies `file` there, and gives its path within the store.
pub fn keep(backing: &Backing, file: &File, name: &OsStr) -> Result<PathBuf> {
    let aside = backing.make_directory(DAMAGED)?;
    match system::link(file, &aside, name) {
        Ok(()) | Err(Errno::EXIST) => {}
        Err(errno) if !system::is_refusal(errno) => return Err(errno.into()),
        Err(_) if system::open_entry(&aside, name).if_present()?.is_some() => {}
        Err(_) => {
            let mut copy = TemporaryFile::new(&aside, Mode::RUSR)?;
            std::io::copy(&mut system::reopen(file, OFlags::RDONLY)?, &mut copy.file)?;
            backing.stamp(&copy.file)?;
            copy.file.sync_all()?;
            copy.finish(&aside, name, false)?;
        }
    }
    rustix::fs::fsync(aside)?;
    Ok(Path::new(HOME).join(DAMAGED).join(name))
}

/// Keeps a damaged source. Its pin stays, for the files that draw on its sound parts.
pub fn keep_source(backing: &Backing, file: &File, number: FileNumber) -> Result<PathBuf> {
    keep(backing, file, name_of_source(number).as_ref())
}

/// Whether a repair has dealt with the damage in this source.
pub fn has_source(backing: &Backing, number: FileNumber) -> Result<bool> {
    let Some(aside) = directory(backing)? else { return Ok(false) };
    Ok(system::open_entry(aside, name_of_source(number)).if_present()?.is_some())
}

/// Calls `each` with every regular file that is kept.
pub fn for_each(backing: &Backing, mut each: impl FnMut(File) -> Result<()>) -> Result<()> {
    let Some(aside) = directory(backing)? else { return Ok(()) };
    for entry in rustix::fs::Dir::read_from(&aside)? {
        match system::open_regular(&aside, entry?.file_name(), OFlags::RDONLY) {
            Err(Errno::INVAL) => {}
            file => each(file?)?,
        }
    }
    Ok(())
}
