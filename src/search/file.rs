//! Searches one file, by the quickest way that gives what a read of it would.

use std::fs::File;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{Access, AtFlags, CWD};

use super::plan::Plan;
use super::rows::{Outcome, Sink};
use super::store::OpenStore;
use super::stored::search_stored;
use super::stream::{read_start, search_stream};
use super::walk::{Target, Way};
use crate::error::{Error, ErrorKind, IfPresent, Result};
use crate::format::{Commit, Disk};
use crate::store::StoredFile;

/// How often the search of a file starts, if a writer changes the file each time.
const ATTEMPTS: usize = 4;

pub fn search(target: &Target, plan: &Plan, sink: &mut Sink) -> Result<Outcome> {
    let path = &target.real;
    let searched = match &target.way {
        Way::Skip => Ok(Outcome::Skipped),
        Way::Plain => search_plain(path, plan, sink),
        Way::Stored(store) => search_changing(path, store, sink),
        Way::Mounted { store, stored } => search_mounted(path, stored, store, sink),
    };
    match searched {
        Err(error) if error.errno() == libc::ENOENT && target.is_listed => Ok(Outcome::Gone),
        searched => searched,
    }
}

/// Leaves the access time alone where it may, and does not wait for a pipe that took a file's place.
fn open(path: &Path) -> Result<File> {
    let open = |flags| {
        File::options()
            .read(true)
            .custom_flags(flags | libc::O_NOFOLLOW | libc::O_NONBLOCK)
            .open(path)
    };
    Ok(match open(libc::O_NOATIME) {
        Err(error) if error.raw_os_error() == Some(libc::EPERM) => open(0),
        file => file,
    }?)
}

fn search_plain(path: &Path, plan: &Plan, sink: &mut Sink) -> Result<Outcome> {
    let mut file = open(path)?;
    let start = read_start(&mut file)?;
    search_stream(start, file, plan, sink)
}

/// The mount says whether the file may be read, and the backing file stands in only if it is the
/// same: the daemon may hold text that is not stored yet.
fn search_mounted(
    path: &Path,
    stored: &Path,
    store: &Arc<OpenStore>,
    sink: &mut Sink,
) -> Result<Outcome> {
    rustix::fs::accessat(CWD, path, Access::READ_OK, AtFlags::EACCESS)?;
    let shown = path.symlink_metadata()?;
    let through_store = |sink: &mut Sink| {
        let file = StoredFile::open(&store.engine, open(stored)?)?;
        let Commit { size, modified, .. } = file.commit();
        if (size, modified.tv_sec, modified.tv_nsec)
            != (shown.len(), shown.mtime(), shown.mtime_nsec())
        {
            return Err(Error::new(ErrorKind::Busy, "it is being written"));
        }
        search_stored(&file, store, sink)
    };
    through_store(sink).or_else(|error| {
        if !sink.restart() {
            return Err(error);
        }
        log::debug!("reading through the mount: {}", error.at(path));
        search_plain(path, &store.plan, sink)
    })
}

/// A writer may use the place of a record again while it is being read, which looks like damage.
fn search_changing(path: &Path, store: &Arc<OpenStore>, sink: &mut Sink) -> Result<Outcome> {
    let state = |path| {
        Commit::read(&Disk::new(open(path)?))
            .map(|commit| (commit.id, commit.root_checksum, commit.size))
    };
    for _ in 0..ATTEMPTS {
        let before = state(path)?;
        let file = StoredFile::open(&store.engine, open(path)?);
        match file.and_then(|file| search_stored(&file, store, sink)) {
            Err(error) if error.is_damage() && state(path).if_present()? != Some(before) => {}
            searched => return searched,
        }
        if !sink.restart() {
            break;
        }
    }
    Err(Error::new(ErrorKind::Busy, "it changed while it was searched"))
}
