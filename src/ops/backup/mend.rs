//! Mends a copy from its own parity, before a refresh replaces that. The store cannot mend a file
//! that it has since deleted.

use std::fs::File;
use std::path::PathBuf;

use rustix::fs::OFlags;

use super::tree::{Altered, Entry};
use super::{bytes, staging};
use crate::error::Result;
use crate::format::{Disk, Protection};
use crate::ops::observer::{Observer, Uncounted};
use crate::store::{Backing, Engine, Settings};
use crate::system;

/// Gives the paths of the files that are as they were copied again. A crash leaves each byte as it
/// was, or right.
pub fn from_parity(
    copy: &Backing,
    altered: &[Altered],
    observer: &dyn Observer,
) -> Result<Vec<PathBuf>> {
    let engine = Engine::new(Some(Backing::open_to_read(&copy.path)?), Settings::default())?;
    let mut mended = Vec::new();
    for Altered { path, listed, hash } in altered {
        let Some(file) = copy.open_file(path)? else { continue };
        if restore(&engine, &file, listed, *hash, observer)? {
            mended.push(path.clone());
        }
    }
    Ok(mended)
}

/// Writes what parity proposes, if that gives the file this `hash`.
fn restore(
    engine: &Engine,
    file: &File,
    listed: &Entry,
    hash: u64,
    observer: &dyn Observer,
) -> Result<bool> {
    let Some(state) = listed.file() else { return Ok(false) };
    let Some(proposal) = engine.parity()?.propose(file, &(0..u64::MAX)) else { return Ok(false) };
    let corrected = Disk::corrected(file, &proposal.corrections)?;
    if bytes::hash(&corrected, state.length, &Uncounted(observer))? != hash {
        return Ok(false);
    }
    // Its owner may have no right to write it.
    rustix::fs::fchmod(file, rustix::fs::Mode::RUSR | rustix::fs::Mode::WUSR)?;
    let disk = Disk::new(system::reopen(file, OFlags::RDWR)?);
    for (offset, bytes) in proposal.corrections.iter() {
        disk.write(offset, bytes)?;
    }
    staging::set_attributes(file, &listed.attributes)?;
    file.sync_all()?;
    Ok(true)
}
