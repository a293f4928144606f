//! A stored file that has no name yet. Unless it gets one, it leaves nothing behind.

use std::ffi::OsStr;
use std::os::fd::AsFd;
use std::sync::Arc;

use rustix::fs::Mode;

use super::backing::{TemporaryFile, names};
use super::engine::Engine;
use super::file::StoredFile;
use crate::error::Result;

pub struct NewFile {
    pub file: Arc<StoredFile>,
    engine: Arc<Engine>,
    /// `None` once the file has its name.
    temporary: Option<TemporaryFile>,
}

impl NewFile {
    pub fn new(engine: &Arc<Engine>, mode: Mode) -> Result<Self> {
        engine.roster()?.begin_change()?;
        let temporary = TemporaryFile::new(engine.backing()?.home()?, mode)?;
        let file = StoredFile::create(engine, temporary.file.try_clone()?)?;
        Ok(Self { file, engine: engine.clone(), temporary: Some(temporary) })
    }

    /// Makes it the file `name` of the mount. Unless it may `replace`, one of that name is an error.
    pub fn name(mut self, directory: impl AsFd, name: &OsStr, replace: bool) -> Result<()> {
        let stored = names::prepare(&directory, name, false)?;
        let named =
            self.temporary.take().map_or(Ok(()), |file| file.finish(&directory, &stored, replace));
        named.inspect_err(|_| {
            self.file.discard();
            names::tidy(&directory, &stored);
        })?;
        self.engine.roster()?.note_named(self.file.next_commit(), &directory, &stored);
        let durability = &self.engine.backing()?.durability;
        durability.note_changed(&directory);
        // Its attributes have changed since its text was synced.
        if durability.is_local() { Ok(()) } else { self.file.disk().sync() }
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        if self.temporary.is_some() {
            self.file.discard();
        }
    }
}
