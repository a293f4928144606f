//! Sends a file's buffers to the encoders, and writes the records that come of them.
//!
//! A segment goes through [`StoredFile::submit`] on the writer's thread, and [`StoredFile::run`] on an
//! encoder's. Its text stays among the dirty segments until it has a record, so no failure loses it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::state::{Dirty, Locked, OpenSegment, State, StoredFile};
use crate::codec::{BLOCK, span};
use crate::error::{Error, ErrorKind, Result};
use crate::format::{Entry, Extent};
use crate::ids::{FileKey, RecordOffset, SegmentNumber};
use crate::store::pins::Pins;
use crate::store::segment::StoredSegment;
use crate::store::settings::Gzip;
use crate::store::write::{Before, Buffer, Input, Neighbours, NewRecord, Origin, is_zero};
use crate::system::locks::MutexGuard;

/// Less text than this could not save a dependent one disk block.
const LEAST_SHARED: usize = 4096;
/// An append models its whole gzip segment again. So that many small ones stay fast, one that adds
/// less than this part of it leaves the segment as gzip bytes, until it fills up.
const LEAST_GZIP_GROWTH: u64 = 16;

/// Less text than this is encoded again in a fraction of what an append's other steps take.
const LEAST_EXTENDED: u64 = 64 << 10;

/// One segment on its way to the encoders.
struct Job {
    segment: SegmentNumber,
    buffer: Arc<Buffer>,
    key: FileKey,
    shared: bool,
    extended: Option<StoredSegment>,
}

/// The stored segment, if it is to get a little more text and not to be encoded again. An index that
/// cannot be read fails the write itself.
fn extended(
    state: &mut State,
    segment: SegmentNumber,
    unchanged: u64,
    length: u64,
) -> Option<StoredSegment> {
    let entry = state.container.entry(segment).ok()??;
    let old = state.stored(segment, entry);
    let is_small_append = (unchanged + 1..unchanged + unchanged / 2).contains(&length)
        && length < state.container.segment_size();
    (is_small_append && old.length == unchanged && unchanged >= LEAST_EXTENDED && old.has_record())
        .then_some(old)
}

/// The segments that are partly written, each after the count of writes when it was last written to.
pub(super) fn open_segments(state: &State) -> impl Iterator<Item = (u64, SegmentNumber)> {
    state.dirty.iter().filter_map(|(&segment, dirty)| match dirty {
        Dirty::Open(open) => Some((open.written, segment)),
        Dirty::Encoding(_) => None,
    })
}

impl StoredFile {
    /// Hands an open segment to the encoders, and waits if they are behind.
    pub(super) fn submit(self: &Arc<Self>, state: &mut Locked, segment: SegmentNumber) {
        self.submit_as(state, segment, false);
    }

    /// If the caller `would_wait` for the result, it may do the work itself.
    fn submit_as(self: &Arc<Self>, state: &mut Locked, segment: SegmentNumber, would_wait: bool) {
        let Some(Dirty::Open(OpenSegment { buffer, unchanged, .. })) = state.dirty.remove(&segment)
        else {
            return;
        };
        let shared = self.is_worth_sharing(state, segment, buffer.len()) && self.offer(state);
        let neighbours = self.neighbours(state, segment, buffer.len() as u64);
        let extended = extended(state, segment, unchanged, buffer.len() as u64);
        let job = Job { segment, buffer: Arc::new(buffer), key: state.key, shared, extended };
        state.dirty.insert(segment, Dirty::Encoding(job.buffer.clone()));
        let file = self.clone();
        let run = move |encoder: &mut _| file.run(job, neighbours, encoder);
        let pool = &self.engine.encoders.threads;
        MutexGuard::unlocked(state, || if would_wait { pool.run_here(run) } else { pool.run(run) });
    }

    /// Gives `None` if gzip bytes in this segment are to be kept as they are. An index that cannot be
    /// read fails the write itself.
    fn neighbours(
        &self,
        state: &mut State,
        segment: SegmentNumber,
        length: u64,
    ) -> Option<Neighbours> {
        let last = state.gzip.take();
        let is_full = length == state.container.segment_size();
        let old_length = state.container.entry(segment).ok()?.and_then(|old| old.short);
        let is_small_append = old_length.is_some_and(|old| {
            !is_full && (old + 1..old + old / LEAST_GZIP_GROWTH).contains(&length)
        });
        if self.engine.settings.gzip == Gzip::Keep || is_small_append {
            return None;
        }
        let before = match (segment.0.checked_sub(1).map(SegmentNumber), last) {
            (None, _) => Before::Nothing,
            (_, Some((next, stream))) if next == segment => Before::Encoder(stream),
            (Some(before), _) => {
                let entry = state.container.entry(before).ok()??;
                let stored = state.stored(before, entry);
                if !stored.has_record() || state.dirty.contains_key(&before) {
                    return None;
                }
                Before::Record(stored)
            }
        };
        let (next, stream) = crossbeam_channel::bounded(1);
        state.gzip = is_full.then_some((segment.next(), stream));
        Some(Neighbours { before, next })
    }

    /// Gives every segment its record. One that failed before gets another try.
    pub(super) fn store_all(self: &Arc<Self>, state: &mut Locked) -> Result<()> {
        if state.failure.is_some() {
            self.wait_for(state, |_| true);
            state.failure = None;
        }
        let open: Vec<_> = open_segments(state).collect();
        for &(_, segment) in &open {
            self.submit_as(state, segment, open.len() == 1);
        }
        self.wait_for(state, |_| true);
        if let Some(failure) = &state.failure {
            return Err(failure.clone());
        }
        debug_assert!(state.dirty.is_empty(), "a segment has neither a record nor a failure");
        Ok(())
    }

    /// A shared record can never be freed in place. So new text is shared, and a segment when it
    /// first fills up, but text that replaces other text is not. An index that cannot be read fails
    /// the write itself.
    fn is_worth_sharing(&self, state: &mut State, segment: SegmentNumber, length: usize) -> bool {
        let is_full = length as u64 == state.container.segment_size();
        self.engine.encoders.shares()
            && length >= LEAST_SHARED
            && state.container.may_share()
            && state
                .container
                .entry(segment)
                .is_ok_and(|old| old.is_none_or(|old| is_full && old.short.is_some()))
    }

    /// Gives the file a number, if the store shares and it has none. Without one it is not shared,
    /// which costs only size.
    fn offer(&self, state: &mut State) -> bool {
        let Some(pins) = self.engine.dictionary.sharing() else { return true };
        if state.key.number().is_some() {
            return true;
        }
        self.number_and_link(state, pins)
            .inspect_err(|error| log::info!("a file is not offered as a source: {error}"))
            .is_ok()
    }

    fn number_and_link(&self, state: &mut State, pins: &Pins) -> Result<()> {
        // Step 1. A crash leaves the file without an offer. A pin of it stays.
        self.engine.withdraw(state.container.committed())?;
        // Step 2. A crash leaves a number that is never used.
        let number = pins.take_number()?;
        // Step 3. A crash leaves a header whose number has no link, so the file gets another.
        state.container.set_number(number)?;
        // Step 4. A crash leaves an offer that nothing draws on, and that goes with its file.
        pins.offer(number, &self.disk())?;
        state.key = number.into();
        Ok(())
    }

    /// Stores a segment, or else keeps its text for another try.
    fn run(&self, job: Job, neighbours: Option<Neighbours>, encoder: &mut span::Encoder) {
        let stored = catch_unwind(AssertUnwindSafe(|| self.store(&job, neighbours, encoder)));
        let stored = stored.unwrap_or_else(|_| {
            Err(Error::new(ErrorKind::Io, "the encoder failed; please report this"))
        });
        let segment = job.segment;
        drop(job);
        let mut state = self.state.lock();
        let dirty = state.dirty.remove(&segment);
        if let (Err(error), Some(Dirty::Encoding(buffer))) = (stored, dirty) {
            state.failure = Some(error);
            if let Some(buffer) = Arc::into_inner(buffer) {
                let open = OpenSegment { buffer, written: 0, unchanged: 0 };
                state.dirty.insert(segment, Dirty::Open(open));
            }
        }
        self.encoded.notify_all();
    }

    fn store(
        &self,
        job: &Job,
        neighbours: Option<Neighbours>,
        encoder: &mut span::Encoder,
    ) -> Result<()> {
        let text = job.buffer.read(0..job.buffer.len())?;
        if is_zero(&text) {
            return self.state.lock().container.remove(job.segment);
        }
        let disk = &self.disk();
        let origin = Origin { file: job.key, disk, segment: job.segment, is_shared: job.shared };
        let input = Input { text: &text, neighbours, extended: job.extended.clone() };
        self.engine.encoders.store(origin, input, encoder, |record| {
            let offset = self.put_record(job, record, text.len() as u64)?;
            if let Some(old) = &job.extended {
                let extent = Extent { offset: offset.0, length: 0 };
                let entry = Entry { extent, checksum: record.checksum, ..old.entry };
                self.keep_text(&StoredSegment { file: job.key, entry, ..old.clone() }, &text);
            }
            Ok(offset)
        })
    }

    /// Writes a record, and notes what must be synced before a commit names it or a dependent.
    fn put_record(&self, job: &Job, record: &NewRecord, text_length: u64) -> Result<RecordOffset> {
        let NewRecord { bytes, checksum, draws_on_others } = record;
        let mut state = self.state.lock();
        state.draws |= draws_on_others;
        let offset = state.container.put(job.segment, bytes, *checksum, text_length, job.shared)?;
        drop(state);
        if job.shared
            && let Some(pins) = self.engine.writable_pins()
            && let Some(number) = job.key.number()
        {
            pins.note_written(number, &self.disk());
        }
        Ok(offset)
    }

    /// Where there was one append there is often another, which needs this text.
    fn keep_text(&self, stored: &StoredSegment, text: &[u8]) {
        for (block, text) in (0..).zip(text.chunks(BLOCK)) {
            self.engine.records.blocks.put(stored, block, Arc::new(text.to_vec()));
        }
    }
}
