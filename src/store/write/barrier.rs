//! The write barrier of `gc`: while that looks for what is still needed, encoders tell it what their
//! new records draw on.

use rustc_hash::FxHashSet;

use crate::codec::span::{Encoded, Segment};
use crate::error::Result;
use crate::ids::{Address, FileKey, RecordOffset};
use crate::system::locks::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard, rank};

#[derive(Default)]
pub struct Barrier {
    /// Held to read from the search for a segment's sources until its record is written.
    encoding: RwLock<(), rank::Encoding>,
    sources: Mutex<Option<FxHashSet<Address>>>,
}

impl Barrier {
    pub(super) fn enter(&self) -> RwLockReadGuard<'_, ()> {
        self.encoding.read()
    }

    pub(super) fn note(&self, file: FileKey, encoded: &Encoded) -> Result<()> {
        if let Some(sources) = &mut *self.sources.lock() {
            let address = Address { file, offset: RecordOffset(0) };
            sources.extend(Segment::load(&encoded.head, address, 0)?.sources());
        }
        Ok(())
    }

    /// Every record that is not written yet will have its sources noted, until the result is dropped.
    pub fn raise(&self) -> Raised<'_> {
        let _paused = self.encoding.write();
        *self.sources.lock() = Some(FxHashSet::default());
        Raised(self)
    }
}

pub struct Raised<'a>(&'a Barrier);

impl Raised<'_> {
    /// What new records have drawn on since the last call.
    pub fn take_sources(&self) -> FxHashSet<Address> {
        self.0.sources.lock().as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// No segment is encoded while the result lives.
    pub fn pause_encoders(&self) -> RwLockWriteGuard<'_, ()> {
        self.0.encoding.write()
    }
}

impl Drop for Raised<'_> {
    fn drop(&mut self) {
        *self.0.sources.lock() = None;
    }
}
