//! One open file: its committed segments, and the segments that are being written.
//!
//! Locks are taken in the order `writing`, `state`. Neither is held while another file needs it, and
//! `state` is never held across coding or a wait for the encoders' queue.

mod buffer;
mod encode;
mod read;
mod regrid;
mod write;

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};
use rustix::fs::Timespec;

use self::buffer::Buffer;
pub use self::read::ReadAhead;
use super::engine::{Engine, FileKey};
use super::shelf::Stored;
use crate::error::{Error, Result};
use crate::format::{Commit, Container, Disk, Entry, SegmentNumber};

/// A segment whose text is newer than its record.
enum Dirty {
    /// With the count of writes to the file when it was last written to.
    Open(Buffer, u64),
    Encoding(Arc<Buffer>),
}

struct State {
    container: Container,
    key: FileKey,
    size: u64,
    dirty: BTreeMap<SegmentNumber, Dirty>,
    writes: u64,
    /// There is something to commit. This is then the file's modification time: that of the last
    /// write, and not that of the later moment when its text is stored.
    modified: Option<Timespec>,
    /// Why a segment could not be stored. Its text is still among `dirty`.
    failure: Option<Error>,
    /// Records that draw on other files were written since the sources were last synced.
    draws: bool,
    was_synced: bool,
}

impl State {
    fn stored(&self, disk: &Arc<Disk>, number: SegmentNumber, entry: Entry) -> Stored {
        Stored {
            disk: disk.clone(),
            file: self.key,
            number,
            entry,
            length: self.container.text_length(entry),
        }
    }
}

/// The bytes of a file. All its handles share one of these.
pub struct StoredFile {
    engine: Arc<Engine>,
    disk: Arc<Disk>,
    /// Held throughout each change.
    writing: Mutex<()>,
    state: Mutex<State>,
    /// Signals that a segment is no longer being encoded.
    settled: Condvar,
}

impl StoredFile {
    pub fn open(engine: &Arc<Engine>, file: std::fs::File) -> Result<Arc<Self>> {
        let disk = Arc::new(Disk::new(file));
        Self::around(engine, Container::open(disk.clone())?, disk)
    }

    /// Makes `file` an empty stored file.
    pub fn create(engine: &Arc<Engine>, file: std::fs::File) -> Result<Arc<Self>> {
        let disk = Arc::new(Disk::new(file));
        Self::around(engine, Container::create(disk.clone())?, disk)
    }

    pub(super) fn around(
        engine: &Arc<Engine>,
        container: Container,
        disk: Arc<Disk>,
    ) -> Result<Arc<Self>> {
        let commit @ Commit { number, size, .. } = container.committed();
        let is_linked = number != 0 && engine.is_linked(commit, &rustix::fs::fstat(disk.file())?);
        let key = if is_linked { FileKey(number.into()) } else { engine.private_key() };
        let state = State {
            container,
            key,
            size,
            dirty: BTreeMap::new(),
            writes: 0,
            modified: None,
            failure: None,
            draws: false,
            was_synced: false,
        };
        Ok(Arc::new(Self {
            engine: engine.clone(),
            disk,
            writing: Mutex::new(()),
            state: Mutex::new(state),
            settled: Condvar::new(),
        }))
    }

    pub fn disk(&self) -> &Arc<Disk> {
        &self.disk
    }

    pub fn size(&self) -> u64 {
        self.state.lock().size
    }

    /// The last commit, with the present size, and the time of the last write if it is not committed.
    pub fn status(&self) -> (Commit, Option<Timespec>) {
        let state = self.state.lock();
        (Commit { size: state.size, ..state.container.committed() }, state.modified)
    }

    pub fn segment_size(&self) -> u64 {
        self.state.lock().container.segment_size()
    }

    /// Whether it keeps records that it no longer uses, for others to draw on.
    pub(super) fn has_retired_records(&self) -> bool {
        self.state.lock().container.has_retired_records()
    }

    /// The segments under the index node that last failed to load.
    pub(super) fn unreadable_segments(&self) -> std::ops::Range<u64> {
        self.state.lock().container.unreadable_segments()
    }

    /// The first stored segment from `from` on.
    pub(super) fn next_stored(&self, from: SegmentNumber) -> Result<Option<Stored>> {
        let mut state = self.state.lock();
        Ok(state
            .container
            .next_entry(from)?
            .map(|(number, entry)| state.stored(&self.disk, number, entry)))
    }

    /// All stored segments in order. It ends after an error.
    pub(super) fn segments(&self) -> impl Iterator<Item = Result<Stored>> {
        let mut from = Some(SegmentNumber(0));
        std::iter::from_fn(move || {
            let stored = self.next_stored(from.take()?).transpose()?;
            from = stored.as_ref().ok().map(|stored| stored.number.next());
            Some(stored)
        })
    }
}
