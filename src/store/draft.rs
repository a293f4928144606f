//! A stored file that has no name yet. Unless it gets one, it leaves nothing behind.

use std::ffi::OsStr;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::fs::Mode;

use crate::error::Result;
use crate::store::{Engine, StoredFile, Unfinished, names};

pub struct Draft {
    pub file: Arc<StoredFile>,
    /// `None` once the file has its name.
    unfinished: Option<Unfinished>,
}

impl Draft {
    pub fn new(engine: &Arc<Engine>, mode: Mode) -> Result<Self> {
        let unfinished = Unfinished::new(engine.store()?.backing.home()?, mode)?;
        let file = StoredFile::create(engine, unfinished.file.try_clone()?)?;
        Ok(Self { file, unfinished: Some(unfinished) })
    }

    /// Makes it the file `name` of the mount. Unless it may `replace`, one of that name is an error.
    pub fn name(mut self, directory: impl AsFd, name: &OsStr, replace: bool) -> Result<()> {
        let stored = names::prepare(&directory, name, false)?;
        let named =
            self.unfinished.take().map_or(Ok(()), |file| file.finish(&directory, &stored, replace));
        named.inspect_err(|_| {
            self.discard();
            names::tidy(&directory, &stored);
        })
    }

    /// An encoder lets go of the file a moment after its work. On a full disk, the next file needs
    /// the space that comes back then.
    fn discard(&self) {
        self.file.discard();
        let start = Instant::now();
        while Arc::strong_count(&self.file) > 1 && start.elapsed() < Duration::from_secs(1) {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if self.unfinished.is_some() {
            self.discard();
        }
    }
}
