//! Turns a segment's buffer into a record: encodes it, pins its sources and writes it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::{MutexGuard, RwLock};

use super::{Buffer, Dirty, State, StoredFile};
use crate::codec::Method;
use crate::codec::span::{self, Encoded};
use crate::error::{Error, ErrorKind, Result};
use crate::folca::rule_index::RuleIndex;
use crate::format::{Record, SegmentNumber};
use crate::ids::{Address, RecordOffset};
use crate::store::dictionary::StoreSources;
use crate::store::engine::FileKey;
use crate::store::paper;

/// Less text than this could not save a dependent one disk block.
const LEAST_SHARED: usize = 4096;

/// One segment on its way to the encoders.
struct Job {
    segment: SegmentNumber,
    buffer: Arc<Buffer>,
    key: FileKey,
    shared: bool,
}

pub(super) fn is_zero(text: &[u8]) -> bool {
    text.first().is_none_or(|&first| first == 0 && text[1..] == text[..text.len() - 1])
}

/// A record that draws on nothing, and its checksum.
pub(super) fn lone_record(
    method: Method,
    segment: SegmentNumber,
    text: &[u8],
    encoder: &mut span::Encoder,
) -> Result<(Vec<u8>, u32)> {
    match method {
        Method::Span => Ok(span_record(segment, &encoder.encode(text, None)?)),
        _ => paper::encode(method, segment, text),
    }
}

fn span_record(segment: SegmentNumber, encoded: &Encoded) -> (Vec<u8>, u32) {
    let mut head = Vec::with_capacity(encoded.head.len() + 1);
    Method::Span.store(&mut head);
    head.extend(&encoded.head);
    let (mut record, checksum) = Record::frame(segment, &head);
    record.extend(&encoded.body);
    (record, checksum)
}

impl StoredFile {
    /// Hands an open segment to the encoders, and waits if they are behind.
    pub(super) fn submit(self: &Arc<Self>, state: &mut MutexGuard<State>, segment: SegmentNumber) {
        let Some(Dirty::Open(buffer, _)) = state.dirty.remove(&segment) else { return };
        let shared = self.is_worth_sharing(state, segment, buffer.len()) && self.offer(state);
        let job = Job { segment, buffer: Arc::new(buffer), key: state.key, shared };
        state.dirty.insert(segment, Dirty::Encoding(job.buffer.clone()));
        let file = self.clone();
        MutexGuard::unlocked(state, || {
            self.engine.encoders.run(move |encoder| file.run(job, encoder));
        });
    }

    /// A shared record can never be freed in place. So new text is shared, and a segment when it
    /// first fills up, but text that replaces other text is not.
    fn is_worth_sharing(&self, state: &mut State, segment: SegmentNumber, length: usize) -> bool {
        let is_full = length as u64 == state.container.segment_size();
        self.engine.settings.method == Method::Span
            && length >= LEAST_SHARED
            && state.container.may_share()
            && state
                .container
                .entry(segment)
                .is_ok_and(|old| old.is_none_or(|old| is_full && old.short.is_some()))
    }

    /// Gives the file a number, if the store shares and it has none. Without one it is not shared.
    fn offer(&self, state: &mut State) -> bool {
        let Some(pins) = self.engine.sharing().filter(|_| state.key.number().is_none()) else {
            return true;
        };
        self.engine.withdraw(state.container.committed());
        let offered = pins.take_number().and_then(|number| {
            state.container.set_number(number)?;
            pins.offer(number, &self.disk)?;
            state.key = FileKey(number.into());
            Ok(())
        });
        offered
            .inspect_err(|error| log::debug!("a file is not offered as a source: {error}"))
            .is_ok()
    }

    fn run(&self, job: Job, encoder: &mut span::Encoder) {
        let stored = catch_unwind(AssertUnwindSafe(|| self.store(&job, encoder)));
        let stored = stored.unwrap_or_else(|_| {
            Err(Error::new(ErrorKind::Io, "the encoder failed; please report this"))
        });
        let segment = job.segment;
        drop(job);
        let mut state = self.state.lock();
        let dirty = state.dirty.remove(&segment);
        if let (Err(error), Some(Dirty::Encoding(buffer))) = (stored, dirty) {
            state.failure = Some(error);
            state
                .dirty
                .extend(Arc::into_inner(buffer).map(|buffer| (segment, Dirty::Open(buffer, 0))));
        }
        self.settled.notify_all();
    }

    fn store(&self, job: &Job, encoder: &mut span::Encoder) -> Result<()> {
        let text = job.buffer.read(0..job.buffer.len())?;
        if is_zero(&text) {
            return self.state.lock().container.remove(job.segment);
        }
        let length = text.len() as u64;
        if self.engine.settings.method != Method::Span {
            let (record, checksum) =
                lone_record(self.engine.settings.method, job.segment, &text, encoder)?;
            return self
                .state
                .lock()
                .container
                .put(job.segment, &record, checksum, length, false)
                .map(drop);
        }
        let owner = rustix::fs::fstat(self.disk.file())?.st_uid;
        let places = self.engine.rule_index(owner)?;
        let encoded = self.encode_with_sources(job, &text, owner, &places, encoder)?;
        let (record, checksum) = span_record(job.segment, &encoded);
        let offset = {
            let mut state = self.state.lock();
            state.draws |= !encoded.source_files.is_empty();
            state.container.put(job.segment, &record, checksum, length, job.shared)?
        };
        if job.shared {
            if let (Some(pins), Some(number)) =
                (self.engine.writable_pins(), job.key.number().map(|number| number.0))
            {
                pins.note_written(number);
            }
            encoder
                .new_rules()
                .insert_into(&places, Address { file: job.key, offset: RecordOffset(offset) });
        }
        Ok(())
    }

    /// Encodes `text`, and pins all that the result draws on.
    fn encode_with_sources(
        &self,
        job: &Job,
        text: &[u8],
        owner: u32,
        places: &RwLock<RuleIndex>,
        encoder: &mut span::Encoder,
    ) -> Result<Encoded> {
        for tries_left in (0..4).rev() {
            let library = StoreSources::new(&self.engine, job.key, &self.disk, owner, places);
            let encoded = encoder.encode(text, Some(&library))?;
            if encoded.head.len() >= Record::MAX_HEAD {
                break;
            }
            let mut is_pinned = !library.was_misled.get() || tries_left == 0;
            for &file in &encoded.source_files {
                if let (true, Some(pins), Some(number)) =
                    (is_pinned, self.engine.sharing(), file.number().map(|number| number.0))
                    && !pins.pin(number)?
                {
                    library.shun(file);
                    is_pinned = false;
                }
            }
            if is_pinned {
                return Ok(encoded);
            }
        }
        encoder.encode(text, None)
    }
}
