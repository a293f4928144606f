//! What is known of an open file, and the ways to open one.

use std::collections::BTreeMap;
use std::sync::Arc;

use crossbeam_channel::Receiver;
use rustix::fs::{OFlags, Timespec};

use crate::codec::gzip;
use crate::error::{Error, Result};
use crate::format::{Commit, Container, Disk, Entry, storable_time};
use crate::ids::{FileKey, SegmentNumber};
use crate::store::engine::Engine;
use crate::store::segment::{self, Decoder, Records, StoredSegment};
use crate::store::write::Buffer;
use crate::system::locks::{Condvar, Mutex, MutexGuard, rank};

/// A segment whose text is newer than its record.
pub(super) enum Dirty {
    Open(OpenSegment),
    Encoding(Arc<Buffer>),
}

pub(super) struct OpenSegment {
    pub buffer: Buffer,
    /// The count of writes to the file when it was last written to.
    pub written: u64,
    /// How much of its start is still as it was stored.
    pub unchanged: u64,
}

pub(super) struct State {
    pub container: Container,
    pub key: FileKey,
    pub size: u64,
    pub dirty: BTreeMap<SegmentNumber, Dirty>,
    pub writes: u64,
    /// There is something to commit. This is then the file's modification time: that of the last
    /// write, and not that of the later moment when its text is stored.
    pub modified: Option<Timespec>,
    /// Why a segment could not be stored. Its text is still among `dirty`.
    pub failure: Option<Error>,
    /// Records that draw on other files were written since the sources were last synced.
    pub draws: bool,
    pub was_synced: bool,
    /// The segment after the one that last went to the encoders, and where its encoder learns how a
    /// gzip stream goes on.
    pub gzip: Option<(SegmentNumber, Receiver<gzip::Scanner>)>,
}

pub(super) type Locked<'a> = MutexGuard<'a, State>;

impl State {
    /// Gives up the text that has no record. No encoder may be at work on any.
    pub fn drop_dirty_segments(&mut self) {
        debug_assert!(self.dirty.values().all(|dirty| matches!(dirty, Dirty::Open(_))));
        self.dirty.clear();
        self.failure = None;
    }

    pub fn stored(&self, number: SegmentNumber, entry: Entry) -> StoredSegment {
        let length = self.container.text_length(entry);
        StoredSegment { disk: self.container.disk().clone(), file: self.key, number, entry, length }
    }
}

/// The bytes of a file. All its handles share one of these.
pub struct StoredFile {
    pub(super) engine: Arc<Engine>,
    /// The container's, to be had without waiting for `state`.
    pub(super) disk: Mutex<Arc<Disk>>,
    /// Held throughout each change.
    pub(super) writing: Mutex<(), rank::Writing>,
    pub(super) state: Mutex<State, rank::FileState>,
    /// Signals that a segment is no longer being encoded.
    pub(super) encoded: Condvar,
}

fn key_of(engine: &Engine, commit: Commit, disk: &Disk) -> Result<FileKey> {
    match (commit.number, disk.as_file()) {
        (Some(number), Some(file)) if engine.is_linked(commit, &rustix::fs::fstat(file)?)? => {
            Ok(number.into())
        }
        _ => Ok(engine.private_key()),
    }
}

impl StoredFile {
    pub fn open(engine: &Arc<Engine>, file: std::fs::File) -> Result<Arc<Self>> {
        let disk = Arc::new(engine.disk(file));
        Self::around(engine, Container::open(disk.clone())?, disk)
    }

    /// Makes `file` an empty stored file.
    pub fn create(engine: &Arc<Engine>, file: std::fs::File) -> Result<Arc<Self>> {
        let disk = Arc::new(engine.disk(file));
        disk.announce_new()?;
        Self::around(engine, Container::create(disk.clone())?, disk)
    }

    pub fn around(
        engine: &Arc<Engine>,
        container: Container,
        disk: Arc<Disk>,
    ) -> Result<Arc<Self>> {
        let commit = container.committed();
        let state = State {
            container,
            key: key_of(engine, commit, &disk)?,
            size: commit.size,
            dirty: BTreeMap::new(),
            writes: 0,
            modified: None,
            failure: None,
            draws: false,
            was_synced: false,
            gzip: None,
        };
        Ok(Arc::new(Self {
            engine: engine.clone(),
            disk: Mutex::new(disk),
            writing: Mutex::new(()),
            state: Mutex::new(state),
            encoded: Condvar::new(),
        }))
    }

    /// Lets a file be written that was opened to be read.
    pub fn make_writable(&self) -> Result<()> {
        if !self.disk().is_writable()? {
            let writer = crate::system::reopen(self.disk().file(), OFlags::RDWR)?;
            // overlayfs has now copied the file, and its pin will not see what is written to it.
            let key = key_of(&self.engine, self.next_commit(), &self.disk())?;
            if key.number().is_none() {
                self.state.lock().key = key;
            }
            self.disk().write_through(writer);
        }
        Ok(())
    }

    pub fn disk(&self) -> Arc<Disk> {
        self.disk.lock().clone()
    }

    pub fn size(&self) -> u64 {
        self.state.lock().size
    }

    /// The last commit, with the present size and time.
    pub fn next_commit(&self) -> Commit {
        self.status().0
    }

    /// [`Self::next_commit`], and whether changes wait to be committed.
    pub fn status(&self) -> (Commit, bool) {
        let state = self.state.lock();
        let last = state.container.committed();
        let modified = state.modified.map_or(last.modified, storable_time);
        (Commit { size: state.size, modified, ..last }, state.modified.is_some())
    }

    pub fn segment_size(&self) -> u64 {
        self.state.lock().container.segment_size()
    }

    /// Whether it keeps records that it no longer uses, for others to draw on.
    pub fn has_retired_records(&self) -> bool {
        self.state.lock().container.has_retired_records()
    }

    /// The segments under the index node that last failed to load.
    pub fn unreadable_segments(&self) -> std::ops::Range<u64> {
        self.state.lock().container.unreadable_segments()
    }

    /// The first stored segment from `from` on.
    pub fn next_stored(&self, from: SegmentNumber) -> Result<Option<StoredSegment>> {
        let mut state = self.state.lock();
        let found = state.container.next_entry(from)?;
        Ok(found.map(|(number, entry)| state.stored(number, entry)))
    }

    pub fn records(&self) -> &Records {
        &self.engine.records
    }

    /// The decoder of one of its segments, unless that has no record.
    pub fn decoder(&self, stored: &StoredSegment) -> Result<Option<Arc<dyn Decoder>>> {
        stored.has_record().then(|| segment::decoder(self.records(), stored)).transpose()
    }

    /// All stored segments in order. It ends after an error.
    pub fn segments(&self) -> impl Iterator<Item = Result<StoredSegment>> {
        let mut from = Some(SegmentNumber(0));
        std::iter::from_fn(move || {
            let stored = self.next_stored(from.take()?).transpose()?;
            from = stored.as_ref().ok().map(|stored| stored.number.next());
            Some(stored)
        })
    }

    pub(super) fn wait_for(&self, state: &mut Locked, is_awaited: impl Fn(SegmentNumber) -> bool) {
        self.encoded.wait_while(state, |state| {
            state
                .dirty
                .iter()
                .any(|(&segment, dirty)| matches!(dirty, Dirty::Encoding(_)) && is_awaited(segment))
        });
    }
}
