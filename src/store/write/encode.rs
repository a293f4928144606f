//! Encodes a segment against the store, and pins what the result draws on.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock};

use super::barrier::Barrier;
use super::gzip::{Neighbours, gzip_record};
use crate::codec::Method;
use crate::codec::span::{self, Encoded, NewRules};
use crate::error::{IfSound, Result};
use crate::folca::rule_index::RuleIndex;
use crate::format::{Disk, Record};
use crate::ids::{Address, FileKey, RecordOffset, SegmentNumber};
use crate::store::dictionary::Dictionary;
use crate::store::pool::Pool;
use crate::store::segment::{self, Parts, Records, StoredSegment};

/// How often a segment is encoded again after the dictionary has pointed into a file of no use.
const TRIES: usize = 4;
/// How often it is encoded again because others have stored the same new text meanwhile. Each time
/// costs a whole encoding, and saves at least the share below.
const MOST_REPEATS: usize = 3;
/// The share of its new text that must have become known for that. It bounds the size that is lost.
const WORTH_REPEATING: f64 = 1.0 / 16.0;
/// An encoder waits no longer than this for another's record to be written, which takes a
/// millisecond unless the disk is stuck. Going on costs only size.
const PATIENCE: Duration = Duration::from_millis(50);

pub fn is_zero(text: &[u8]) -> bool {
    text.first().is_none_or(|&first| first == 0 && text[1..] == text[..text.len() - 1])
}

/// The place that a record is for.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub file: FileKey,
    pub disk: &'a Arc<Disk>,
    pub segment: SegmentNumber,
    /// Later segments are to find it.
    pub is_shared: bool,
}

/// The text of a segment, and what is known of it.
pub struct Input<'a> {
    pub text: &'a [u8],
    /// Without them, gzip bytes are kept as they are.
    pub neighbours: Option<Neighbours>,
    /// The segment as it was stored, if the text only adds a little to it.
    pub extended: Option<StoredSegment>,
}

/// A record that is ready to be written. Its sources are pinned.
pub struct NewRecord {
    pub bytes: Vec<u8>,
    pub checksum: u32,
    pub draws_on_others: bool,
}

/// A record, with the rules of each span record in it and where that starts.
struct Candidate {
    record: NewRecord,
    rules: Vec<(u64, NewRules)>,
}

pub struct Encoders {
    pub threads: Pool<span::Encoder>,
    pub barrier: Barrier,
    method: Method,
    records: Arc<Records>,
    dictionary: Arc<Dictionary>,
    /// Held from a last look at the dictionary until the record is in it. So of two segments with
    /// the same new text, the second always learns of the first.
    storing: Mutex<()>,
}

impl Encoders {
    pub fn new(method: Method, records: Arc<Records>, dictionary: Arc<Dictionary>) -> Self {
        let threads = Pool::new("encoder", records.budget.threads);
        Self {
            threads,
            barrier: Barrier::default(),
            method,
            records,
            dictionary,
            storing: Mutex::new(()),
        }
    }

    /// Whether other records can draw on those of this method.
    pub fn shares(&self) -> bool {
        self.method == Method::Span
    }

    /// A record that draws on nothing, and that nothing will find.
    pub fn encode_alone(
        &self,
        segment: SegmentNumber,
        text: &[u8],
        encoder: &mut span::Encoder,
    ) -> Result<NewRecord> {
        let (bytes, checksum) = segment::encode_alone(self.method, segment, text, encoder)?;
        Ok(NewRecord { bytes, checksum, draws_on_others: false })
    }

    /// Encodes a segment, and has `put` write the record.
    pub fn store(
        &self,
        origin: Origin,
        Input { text, neighbours, extended }: Input,
        encoder: &mut span::Encoder,
        put: impl FnOnce(&NewRecord) -> Result<RecordOffset>,
    ) -> Result<()> {
        if !self.shares() {
            drop(neighbours);
            return put(&self.encode_alone(origin.segment, text, encoder)?).map(drop);
        }
        let split = neighbours.map(|it| it.split(&self.records, text)).transpose()?.flatten();
        let mut split = split.map(|mut split| (split.take_texts().collect::<Vec<_>>(), split));
        // The text is at hand, so a damaged record is simply replaced.
        let parts = extended.filter(|_| split.is_none()).map(|old| Parts::of(&old).if_sound());
        let parts = parts.transpose()?.map(Option::unwrap_or_default);
        let owner = rustix::fs::fstat(origin.disk.file())?.st_uid;
        let rules = self.dictionary.rules(owner)?;
        let mut search = Search { encoders: self, origin, owner, rules: &rules, encoder };
        let (_encoding, mut repeats) = (self.barrier.enter(), 0);
        let (candidate, _storing) = loop {
            let candidate = match (&split, &parts) {
                (Some((texts, split)), _) => search.gzip(text, split, texts)?,
                (None, Some(parts)) => search.appended(text, parts)?,
                (None, None) => search.plain(text)?,
            };
            if let Some((_, losing)) = split.take_if(|_| candidate.record.bytes.len() >= text.len())
            {
                losing.report(false);
                continue;
            }
            let storing = self.storing.try_lock_for(PATIENCE);
            let new_rules = candidate.rules.iter().map(|(_, rules)| rules);
            if repeats == MOST_REPEATS || NewRules::known_share(new_rules, &rules) < WORTH_REPEATING
            {
                break (candidate, storing);
            }
            repeats += 1;
        };
        split.inspect(|(_, split)| split.report(true));
        let locked = Instant::now();
        let RecordOffset(offset) = put(&candidate.record)?;
        for (start, new_rules) in candidate.rules.iter().filter(|_| origin.is_shared) {
            let address = Address { file: origin.file, offset: RecordOffset(offset + start) };
            new_rules.insert_into(&rules, address);
        }
        log::trace!("seconds under the lock: {}", locked.elapsed().as_secs_f64());
        Ok(())
    }
}

/// The encoding of one segment.
struct Search<'a> {
    encoders: &'a Encoders,
    origin: Origin<'a>,
    owner: u32,
    rules: &'a RwLock<RuleIndex>,
    encoder: &'a mut span::Encoder,
}

impl Search<'_> {
    fn plain(&mut self, text: &[u8]) -> Result<Candidate> {
        let (encoded, rules) = self.encode(text)?;
        let (bytes, checksum) = segment::span_record(self.origin.segment, &encoded);
        let draws_on_others = !encoded.source_files.is_empty();
        Ok(Candidate {
            record: NewRecord { bytes, checksum, draws_on_others },
            rules: vec![(0, rules)],
        })
    }

    fn appended(&mut self, text: &[u8], parts: &Parts) -> Result<Candidate> {
        let (encoded, _) = self.encode(&text[parts.text_length()..])?;
        let (bytes, checksum) = parts.record_with(self.origin.segment, &encoded, text.len());
        Ok(Candidate {
            record: NewRecord { bytes, checksum, draws_on_others: true },
            rules: Vec::new(),
        })
    }

    fn gzip(
        &mut self,
        bytes: &[u8],
        split: &crate::codec::gzip::Split,
        texts: &[Vec<u8>],
    ) -> Result<Candidate> {
        let (encoded, rules): (Vec<_>, Vec<_>) =
            texts.iter().map(|text| self.encode(text)).collect::<Result<_>>()?;
        let (bytes, checksum, starts) = gzip_record(self.origin.segment, bytes, split, &encoded);
        let draws_on_others = encoded.iter().any(|encoded| !encoded.source_files.is_empty());
        let record = NewRecord { bytes, checksum, draws_on_others };
        Ok(Candidate { record, rules: starts.into_iter().zip(rules).collect() })
    }

    fn encode(&mut self, text: &[u8]) -> Result<(Encoded, NewRules)> {
        let encoded = match self.encode_with_sources(text)? {
            Some(encoded) => encoded,
            None => self.encoder.encode(text, None)?,
        };
        Ok((encoded, self.encoder.new_rules().clone()))
    }

    /// Gives `None` if the sources that it finds cannot be had.
    fn encode_with_sources(&mut self, text: &[u8]) -> Result<Option<Encoded>> {
        let Encoders { dictionary, barrier, .. } = self.encoders;
        let file = (self.origin.file, self.origin.disk);
        for tries_left in (0..TRIES).rev() {
            let sources = dictionary.sources(file, self.owner, self.rules);
            let encoded = self.encoder.encode(text, Some(&sources))?;
            if encoded.head.len() >= Record::MAX_HEAD {
                break;
            }
            let mut is_pinned = !sources.was_misled.get() || tries_left == 0;
            for &file in &encoded.source_files {
                if let (true, Some(pins), Some(number)) =
                    (is_pinned, dictionary.pins(), file.number())
                    && !pins.pin(number)?
                {
                    sources.exclude(file);
                    is_pinned = false;
                }
            }
            if is_pinned {
                barrier.note(self.origin.file, &encoded)?;
                return Ok(Some(encoded));
            }
        }
        Ok(None)
    }
}
