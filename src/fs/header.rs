//! What a file's header says, without opening the file.

use std::os::fd::AsFd;

use rustix::fs::{OFlags, Stat};

use crate::error::{ErrorKind, Result};
use crate::folca::fingerprint;
use crate::format::Commit;
use crate::store::Engine;
use crate::system;

/// Tells the commits of a file apart.
pub fn version(commit: Commit) -> u64 {
    fingerprint(
        fingerprint(commit.id, commit.size),
        fingerprint(commit.root.offset, commit.root_checksum.into()),
    )
}

/// A regular file's commit, with one small read. A file whose header is damaged or too new still has
/// to be listed and removed, so that error waits until it is opened. A failure to read does not.
pub fn commit_of(engine: &Engine, held: impl AsFd, stat: &Stat) -> Result<Option<Commit>> {
    if !system::kind(stat).is_file() {
        return Ok(None);
    }
    let disk = engine.disk(system::reopen(held, OFlags::RDONLY)?);
    // A writer on another machine may be in the middle of the header.
    match Commit::read(&disk).or_else(|_| Commit::read(&disk)) {
        Err(error) if error.kind() != ErrorKind::Io => Ok(None),
        commit => commit.map(Some),
    }
}
