//! Encodes a segment against the store, and pins what the result draws on.

use std::sync::Arc;

use parking_lot::RwLock;

use crate::codec::Method;
use crate::codec::span::{self, Encoded};
use crate::error::Result;
use crate::folca::rule_index::RuleIndex;
use crate::format::{Disk, Record};
use crate::ids::{Address, FileKey, SegmentNumber};
use crate::store::dictionary::{Dictionary, SharedRules, StoreSources};
use crate::store::pool::Pool;
use crate::store::segment::{self, Records};

/// How often a segment is encoded again after the dictionary has pointed into a file of no use.
const TRIES: usize = 4;

pub fn is_zero(text: &[u8]) -> bool {
    text.first().is_none_or(|&first| first == 0 && text[1..] == text[..text.len() - 1])
}

/// The place that a record is for.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub file: FileKey,
    pub disk: &'a Arc<Disk>,
    pub segment: SegmentNumber,
}

/// A record that is ready to be written. Its sources are pinned.
pub struct NewRecord {
    pub bytes: Vec<u8>,
    pub checksum: u32,
    pub draws_on_others: bool,
    rules: Option<SharedRules>,
}

impl NewRecord {
    /// Lets later segments find this one, which `encoder` made last and which now lies at `address`.
    pub fn index(&self, encoder: &span::Encoder, address: Address) {
        if let Some(rules) = &self.rules {
            encoder.new_rules().insert_into(rules, address);
        }
    }
}

pub struct Encoders {
    pub threads: Pool<span::Encoder>,
    method: Method,
    records: Arc<Records>,
    dictionary: Arc<Dictionary>,
}

impl Encoders {
    pub fn new(method: Method, records: Arc<Records>, dictionary: Arc<Dictionary>) -> Self {
        Self { threads: Pool::new("encoder", records.budget.threads), method, records, dictionary }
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
        Ok(NewRecord { bytes, checksum, draws_on_others: false, rules: None })
    }

    pub fn encode(
        &self,
        origin: Origin,
        text: &[u8],
        encoder: &mut span::Encoder,
    ) -> Result<NewRecord> {
        if !self.shares() {
            return self.encode_alone(origin.segment, text, encoder);
        }
        let owner = rustix::fs::fstat(origin.disk.file())?.st_uid;
        let rules = self.dictionary.rules(owner)?;
        let encoded = self.encode_with_sources(origin, text, owner, &rules, encoder)?;
        let (bytes, checksum) = segment::span_record(origin.segment, &encoded);
        let draws_on_others = !encoded.source_files.is_empty();
        Ok(NewRecord { bytes, checksum, draws_on_others, rules: Some(rules) })
    }

    fn encode_with_sources(
        &self,
        origin: Origin,
        text: &[u8],
        owner: u32,
        rules: &RwLock<RuleIndex>,
        encoder: &mut span::Encoder,
    ) -> Result<Encoded> {
        let share = self.dictionary.share();
        for tries_left in (0..TRIES).rev() {
            let sources =
                StoreSources::new(&self.records, share, (origin.file, origin.disk), owner, rules);
            let encoded = encoder.encode(text, Some(&sources))?;
            if encoded.head.len() >= Record::MAX_HEAD {
                break;
            }
            let mut is_pinned = !sources.was_misled.get() || tries_left == 0;
            for &file in &encoded.source_files {
                if let (true, Some(pins), Some(number)) =
                    (is_pinned, self.records.writable_pins(), file.number())
                    && !pins.pin(number)?
                {
                    sources.exclude(file);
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
