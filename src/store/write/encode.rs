//! Encodes a segment against the store, and pins what the result draws on. [`Encoders::store`] has
//! the steps. None of them changes a file's state: that takes a commit.

use std::sync::Arc;
use std::time::Instant;

use super::barrier::Barrier;
use super::gzip::{Neighbours, Sibling, gzip_record};
use super::storing::{Storing, Turn};
use crate::codec::Method;
use crate::codec::gzip::Split;
use crate::codec::span::{self, Encoded, NewRules};
use crate::error::{IfSound, Result};
use crate::folca::rule_index::LockedRules;
use crate::format::{Disk, Record};
use crate::ids::{Address, FileKey, RecordOffset, SegmentNumber};
use crate::store::dictionary::Dictionary;
use crate::store::members::Members;
use crate::store::pool::Pool;
use crate::store::segment::{self, Parts, Records, StoredSegment};

/// How often a segment is encoded again after the dictionary has pointed into a file of no use.
const TRIES: usize = 4;
/// How often it is encoded again because others have stored the same new text meanwhile. Each time
/// costs a whole encoding, and saves at least the share below.
const MOST_REPEATS: usize = 3;
/// The share of its new text that must have become known for that. It bounds the size that is lost.
const WORTH_REPEATING: f64 = 1.0 / 16.0;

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

/// What kind of record a segment is to get.
enum Form {
    Plain,
    /// The parts of its stored record, and one more for the new text.
    Appended(Parts),
    /// Records of the texts that its gzip bytes hold.
    Gzip(Box<Split>),
}

pub struct Encoders {
    pub threads: Pool<span::Encoder>,
    pub barrier: Barrier,
    pub members: Members,
    method: Method,
    records: Arc<Records>,
    dictionary: Arc<Dictionary>,
    storing: Storing,
}

impl Encoders {
    pub fn new(method: Method, records: Arc<Records>, dictionary: Arc<Dictionary>) -> Self {
        let threads = Pool::new("encoder", records.budget.threads);
        Self {
            threads,
            barrier: Barrier::default(),
            members: Members::default(),
            method,
            records,
            dictionary,
            storing: Storing::default(),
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
        input: Input,
        encoder: &mut span::Encoder,
        put: impl FnOnce(&NewRecord) -> Result<RecordOffset>,
    ) -> Result<()> {
        let text = input.text;
        if !self.shares() {
            // The next segment's encoder may be waiting for word of a gzip stream.
            drop(input);
            put(&self.encode_alone(origin.segment, text, encoder)?)?;
            return Ok(());
        }
        // Step 1 only reads.
        let form = self.choose_form(input)?;
        let owner = rustix::fs::fstat(origin.disk.file())?.st_uid;
        let rules = self.dictionary.rules(owner)?;
        let mut encoding = Encoding { encoders: self, origin, owner, rules: &rules, encoder };
        // From here on `gc` frees nothing that the record draws on.
        let _in_barrier = self.barrier.enter();
        // Step 2. A crash leaves pins that nothing needs, which `gc` removes.
        let (candidate, _turn) = encoding.encode_and_pin(text, form)?;
        let start = Instant::now();
        // Step 3. A crash leaves a record, or a part of one, that no commit names.
        let offset = put(&candidate.record)?;
        // Step 4 changes only memory. From now on other segments can draw on the record.
        if origin.is_shared {
            self.members.note_record(offset, origin.segment);
            candidate.enter_rules(&rules, Address { file: origin.file, offset });
        }
        log::trace!("seconds of storing: {}", start.elapsed().as_secs_f64());
        Ok(())
    }

    fn choose_form(&self, Input { text, neighbours, extended }: Input) -> Result<Form> {
        if let Some(neighbours) = neighbours
            && let Some(split) = neighbours.split(&self.records, text)?
        {
            return Ok(Form::Gzip(Box::new(split)));
        }
        let Some(old) = extended else { return Ok(Form::Plain) };
        // The text is at hand, so a damaged record is simply replaced.
        Ok(Form::Appended(Parts::of(&old).if_sound()?.unwrap_or_default()))
    }
}

impl Candidate {
    fn enter_rules(&self, rules: &LockedRules, record: Address) {
        for (start, new_rules) in &self.rules {
            let offset = RecordOffset(record.offset.0 + start);
            new_rules.insert_into(rules, Address { offset, ..record });
        }
    }

    fn sampled_names(&self) -> impl Iterator<Item = usize> {
        self.rules.iter().flat_map(|(_, new_rules)| new_rules.sampled_names())
    }

    /// The share of its new text that the dictionary has come to know since it was encoded.
    fn known_share(&self, rules: &LockedRules) -> f64 {
        NewRules::known_share(self.rules.iter().map(|(_, new_rules)| new_rules), rules)
    }
}

/// The encoding of one segment.
struct Encoding<'a> {
    encoders: &'a Encoders,
    origin: Origin<'a>,
    owner: u32,
    rules: &'a LockedRules,
    encoder: &'a mut span::Encoder,
}

impl<'a> Encoding<'a> {
    /// Gives the record to write, and its turn, which must last until its rules are entered.
    fn encode_and_pin(&mut self, text: &[u8], mut form: Form) -> Result<(Candidate, Turn<'a>)> {
        let mut repeats = 0;
        loop {
            let candidate = match &form {
                Form::Plain => self.plain(text)?,
                Form::Appended(parts) => self.appended(text, parts)?,
                Form::Gzip(split) => self.gzip(text, split)?,
            };
            if let Form::Gzip(split) = &form
                && candidate.record.bytes.len() >= text.len()
            {
                split.report(false);
                form = Form::Plain;
                continue;
            }
            let turn = self.encoders.storing.take_turn(candidate.sampled_names());
            if repeats < MOST_REPEATS && candidate.known_share(self.rules) >= WORTH_REPEATING {
                repeats += 1;
                continue;
            }
            if let Form::Gzip(split) = &form {
                split.report(true);
            }
            return Ok((candidate, turn));
        }
    }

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

    fn gzip(&mut self, bytes: &[u8], split: &Split) -> Result<Candidate> {
        let file = (self.origin.file, self.origin.disk);
        let mut nested = Vec::new();
        for text in split.texts() {
            let (encoded, rules) = self.encode(text)?;
            let mut next = Sibling { encoded, rules };
            if self.origin.is_shared {
                let sources = self.encoders.dictionary.sources(file, self.owner, self.rules);
                next.draw_on(&nested, text, &sources, self.encoder)?;
            }
            nested.push(next);
        }
        let (bytes, checksum, starts) = gzip_record(self.origin.segment, bytes, split, &nested);
        let draws_on_others = nested.iter().any(|it| !it.encoded.source_files.is_empty());
        let rules = nested.into_iter().map(|it| it.rules);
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
        let Encoders { dictionary, barrier, members, .. } = self.encoders;
        let file = (self.origin.file, self.origin.disk);
        for tries_left in (0..TRIES).rev() {
            let sources = dictionary.sources(file, self.owner, self.rules);
            let sources = sources.for_segment(self.origin.segment, members);
            let encoded = self.encoder.encode(text, Some(&sources))?;
            if encoded.head.len() >= Record::MAX_HEAD {
                break;
            }
            if sources.was_misled.get() && tries_left > 0 {
                continue;
            }
            if let Some(gone) = self.pin_all(&encoded.source_files)? {
                sources.exclude(gone);
                continue;
            }
            barrier.note(self.origin.file, &encoded)?;
            return Ok(Some(encoded));
        }
        Ok(None)
    }

    /// Stops at the first file that cannot be pinned, and gives that one.
    fn pin_all(&self, files: &[FileKey]) -> Result<Option<FileKey>> {
        let Some(pins) = self.encoders.dictionary.pins() else { return Ok(None) };
        for &file in files {
            if let Some(number) = file.number()
                && !pins.pin(number)?
            {
                return Ok(Some(file));
            }
        }
        pins.grant_if_foreign(self.owner, files.iter().filter_map(|file| file.number()))?;
        Ok(None)
    }
}
