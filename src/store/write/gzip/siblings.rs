//! Lets each nested record of a gzip record draw on those before it, its siblings.
//!
//! One segment of an archive holds several genomes, and the dictionary learns of none until all are
//! stored. So a text that resembles its siblings is encoded once more, against them alone.

use std::cell::OnceCell;
use std::sync::Arc;

use crate::codec::span::{
    Block, Effort, Encoded, Encoder, NewRules, Segment, SegmentLoader, Sources,
};
use crate::error::{Error, Result};
use crate::folca::rule_index::{LockedRules, RuleIndex};
use crate::format::Record;
use crate::ids::{Address, FileKey, RecordOffset};
use crate::store::segment;

/// A shorter record has too little to gain.
const LEAST_LENGTH: usize = 1024;
/// The share of its new text that the siblings must have for another encoding to pay.
const LEAST_SHARE: f64 = 1.0 / 32.0;
/// Holds the rules of about 5 MB of new bases.
const INDEX_BYTES: usize = 4 << 20;

/// A nested record, and what it adds to the dictionary.
pub struct Sibling {
    pub encoded: Encoded,
    pub rules: NewRules,
}

impl Sibling {
    /// Encodes `text`, which this was made from, against the `earlier` ones, and keeps the shorter
    /// record. The gzip record must be a shared one: only those are cached by their offset alone.
    pub fn draw_on(
        &mut self,
        earlier: &[Self],
        text: &[u8],
        store: &dyn Sources,
        encoder: &mut Encoder,
    ) -> Result<()> {
        if earlier.is_empty() || length(&self.encoded) < LEAST_LENGTH {
            return Ok(());
        }
        let sources = SiblingSources::new(earlier, store)?;
        if NewRules::known_share([&self.rules].into_iter(), &sources.rules) < LEAST_SHARE {
            return Ok(());
        }
        let encoded = encoder.encode(text, Some(&sources))?;
        // Nothing here pins another file.
        let is_allowed = encoded.source_files.is_empty() && encoded.head.len() < Record::MAX_HEAD;
        if is_allowed && length(&encoded) < length(&self.encoded) {
            self.encoded = encoded;
        }
        Ok(())
    }
}

fn length(encoded: &Encoded) -> usize {
    encoded.head.len() + encoded.body.len()
}

struct Placed<'a> {
    address: Address,
    encoded: &'a Encoded,
    loaded: OnceCell<Arc<Segment>>,
}

/// The siblings, laid out so that the next one would start at [`Segment::ITSELF`].
struct SiblingSources<'a> {
    placed: Vec<Placed<'a>>,
    rules: LockedRules,
    /// For the siblings' own sources.
    store: &'a dyn Sources,
}

impl<'a> SiblingSources<'a> {
    fn new(siblings: &'a [Sibling], store: &'a dyn Sources) -> Result<Self> {
        let rules = LockedRules::new(RuleIndex::new(INDEX_BYTES)?);
        let stored_length =
            |it: &Sibling| segment::nest(&it.encoded, &mut Vec::new()).length as u64;
        let lengths: Vec<u64> = siblings.iter().map(stored_length).collect();
        let mut offset = Segment::ITSELF.0 - lengths.iter().sum::<u64>();
        let mut placed = Vec::new();
        for (sibling, length) in siblings.iter().zip(lengths) {
            let address = Address { file: store.file(), offset: RecordOffset(offset) };
            sibling.rules.insert_into(&rules, address);
            placed.push(Placed { address, encoded: &sibling.encoded, loaded: OnceCell::new() });
            offset += length;
        }
        Ok(Self { placed, rules, store })
    }

    fn find(&self, address: Address) -> Option<&Placed<'a>> {
        self.placed.iter().find(|placed| placed.address == address)
    }
}

impl SegmentLoader for SiblingSources<'_> {
    fn segment(&self, address: Address) -> Result<Arc<Segment>> {
        let Some(placed) = self.find(address) else { return self.store.segment(address) };
        if let Some(segment) = placed.loaded.get() {
            return Ok(segment.clone());
        }
        let segment = Arc::new(Segment::load(&placed.encoded.head, address, 0)?);
        Ok(placed.loaded.get_or_init(|| segment).clone())
    }

    fn literals(&self, segment: &Segment, block: &Block) -> Result<Arc<Vec<u8>>> {
        let Some(placed) = self.find(segment.address) else {
            return self.store.literals(segment, block);
        };
        let stored = placed.encoded.body.get(block.bytes.start as usize..block.bytes.end as usize);
        let stored = stored.ok_or_else(|| Error::damaged("a block lies outside its record"))?;
        Ok(Arc::new(block.open(stored.to_vec())?))
    }

    fn has_grown(&self, source: &Arc<Segment>) {
        if self.find(source.address).is_none() {
            self.store.has_grown(source);
        }
    }

    fn holding_limit(&self) -> usize {
        self.store.holding_limit()
    }
}

impl Sources for SiblingSources<'_> {
    fn rule_index(&self) -> &LockedRules {
        &self.rules
    }

    fn file(&self) -> FileKey {
        self.store.file()
    }

    fn effort(&self) -> Effort {
        self.store.effort()
    }

    fn salt(&self) -> u64 {
        self.store.salt()
    }

    fn may_draw_on(&self, file: FileKey) -> bool {
        file == self.file()
    }
}
