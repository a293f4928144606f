//! Searches one file, by the quickest way that gives what a read of it would.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{Access, AtFlags, CWD};

use super::plan::Plan;
use super::rows::{Outcome, Sink};
use super::store::OpenStore;
use super::stored::search_stored;
use super::stream::search_stream;
use super::walk::{STANDARD_INPUT, Target, Way};
use crate::error::{Error, ErrorKind, Result};
use crate::format::HEADER_BYTES;
use crate::input::{is_container, is_same_text, read_block, spool};
use crate::store::{StoredFile, Window};

/// How often the search of a file starts, if a writer changes the file each time.
const ATTEMPTS: usize = 4;

pub fn search(target: &Target, plan: &Plan, sink: &mut Sink) -> Result<Outcome> {
    let searched = match &target.way {
        Way::Skip => Ok(Outcome::Skipped),
        Way::Plain(path) => search_plain(path, plan, sink),
        Way::Stream(store) => search_pipe(&target.path, store, sink),
        Way::Stored(store, path) => search_in_store(path, store, sink),
        Way::Mounted { store, shown, stored } => search_mounted(shown, stored, store, sink),
        Way::Member(store, text) => search_stored(text, store, sink),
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
    let start = read_block(&mut file)?;
    search_stream(start, file, plan, sink)
}

/// A `.folca` file is not read in order, so it waits in an unnamed file.
fn search_pipe(path: &Path, store: &Arc<OpenStore>, sink: &mut Sink) -> Result<Outcome> {
    // A socket, or another user's pipe, cannot be opened anew.
    let mut pipe = if path == STANDARD_INPUT {
        std::io::stdin().as_fd().try_clone_to_owned()?.into()
    } else {
        File::open(path)?
    };
    let start = read_block(&mut pipe)?;
    if !is_container(&start) {
        return search_stream(start, pipe, &store.plan, sink);
    }
    let mut copy = spool()?;
    copy.write_all(&start)?;
    std::io::copy(&mut pipe, &mut copy)?;
    search_stored(&Window::whole(StoredFile::open(&store.engine, copy)?), store, sink)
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
    let searched = unless_changed(stored, store, |file| {
        if !is_same_text(&file, &shown) {
            return Err(changed());
        }
        search_stored(&Window::whole(file), store, sink)
    });
    match searched {
        Err(error) if sink.restart() => {
            log::debug!("reading through the mount: {}", error.at(path));
            search_plain(path, &store.plan, sink)
        }
        searched => searched,
    }
}

fn search_in_store(path: &Path, store: &Arc<OpenStore>, sink: &mut Sink) -> Result<Outcome> {
    let mut attempts = 0;
    loop {
        attempts += 1;
        match unless_changed(path, store, |file| search_stored(&Window::whole(file), store, sink)) {
            Err(error)
                if error.kind() == ErrorKind::Busy && attempts < ATTEMPTS && sink.restart() => {}
            searched => return searched,
        }
    }
}

const NEW_FILE_DELAY: std::time::Duration = std::time::Duration::from_millis(100);

/// A writer may use the place of a record again while it is being read, which is no damage.
fn unless_changed(
    path: &Path,
    store: &OpenStore,
    search: impl FnOnce(Arc<StoredFile>) -> Result<Outcome>,
) -> Result<Outcome> {
    let header = |file: &File| {
        let mut header = [0; HEADER_BYTES as usize];
        // If it cannot be read, the search meets that too, and may mend it.
        file.read_exact_at(&mut header, 0).is_ok().then_some(header)
    };
    let file = open(path)?;
    let mut before = header(&file);
    if before.is_none() {
        // A writer makes a file first, and gives it a header a moment later.
        std::thread::sleep(NEW_FILE_DELAY);
        before = header(&file);
    }
    match StoredFile::open(&store.engine, file).and_then(search) {
        Err(error) if error.is_damage() && header(&open(path)?) != before => Err(changed()),
        searched => searched,
    }
}

fn changed() -> Error {
    Error::new(ErrorKind::Busy, "it changed while it was searched")
}
