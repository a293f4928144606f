//! Tells the user of files in the backing directory that the mount does not show.

use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::error::{Escaped, Result};
use crate::store::Backing;
use crate::store::backing::names::Meaning;
use crate::store::backing::walk::Walk;
use crate::system::locks::Mutex;

/// How long a start waits for the search, which then goes on in the background.
const STRAY_SEARCH: Duration = Duration::from_millis(50);

/// A search under way.
pub struct Strays {
    found: Arc<Mutex<Found>>,
    done: crossbeam_channel::Receiver<()>,
}

#[derive(Default)]
struct Found {
    count: u64,
    example: PathBuf,
    reported: u64,
}

impl Found {
    fn report(&mut self, is_final: bool) {
        if self.count > std::mem::replace(&mut self.reported, self.count) {
            let at_least = if is_final { "" } else { "at least " };
            let files = if self.count == 1 { "file" } else { "files" };
            log::warn!(
                "found {at_least}{} ordinary {files} in the backing directory, such as {}: left untouched and not shown; \
                 to store them, move them out and copy them into the mount",
                self.count,
                Escaped(&self.example)
            );
        }
    }
}

impl Strays {
    pub fn search(backing: &Backing) -> Result<Self> {
        let root = backing.root.try_clone()?;
        let top = backing.path.clone();
        let found = Arc::<Mutex<Found>>::default();
        let (working, done) = crossbeam_channel::bounded(0);
        let shared = found.clone();
        std::thread::Builder::new().name("strays".into()).spawn(move || {
            let _working = working;
            let searched = find_foreign(root, |path| {
                let mut found = shared.lock();
                found.count += 1;
                found.example = top.join(path);
            });
            shared.lock().report(searched.is_ok());
            if let Err(error) = searched {
                log::warn!(
                    "the search for ordinary files in the backing directory ended early: {error}"
                );
            }
        })?;
        Ok(Self { found, done })
    }

    pub fn report_so_far(self) {
        let _ = self.done.recv_timeout(STRAY_SEARCH);
        self.found.lock().report(false);
    }
}

/// Calls `found` with each entry that folcafs did not put in a store.
fn find_foreign(root: OwnedFd, mut found: impl FnMut(PathBuf)) -> Result<()> {
    let mut walk = Walk::everything(root, PathBuf::new());
    while let Some(item) = walk.next() {
        let item = match item {
            // The mount is in use meanwhile, and has directories that nobody may list.
            Err(error) if matches!(error.errno(), libc::ENOENT | libc::EACCES) => continue,
            item => item?,
        };
        if matches!(item.meaning, Meaning::Foreign | Meaning::Internal) {
            walk.skip_contents();
        }
        if item.is_foreign() {
            found(item.stored_path);
        }
    }
    Ok(())
}
