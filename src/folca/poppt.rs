//! Builds post-order partial parse trees (POPPTs) and gives out their nodes as they become known.
//!
//! The parser makes a rule as soon as its last byte is read, so rules are made in post-order. A
//! symbol that waits in a queue is a leaf if its parent turns out to be new. Every waiting symbol
//! gets a parent that spans the latest node, so one new rule settles all of them at once.

use super::dictionary::{Dictionary, Symbol};
use super::fingerprint;
use super::parser::{Grammar, Parser};
use super::pruning::Pruning;
use super::reverse::{Link, Lookup, ReverseDictionary};
use crate::error::Result;

/// The most subtrees that wait for a parent: two on each of 64 levels, and the byte just read.
pub const MAX_STACK: usize = 2 * 64 + 1;

/// The bytes that are parsed before their digrams are looked up. The rules that they touch must
/// stay in the processor's cache meanwhile.
pub const BATCH: usize = 512;

/// The most bytes that are read between one digram and the next: those of a 2-2-tree.
const MAX_SHIFT: usize = 3;

/// Takes the nodes of POPPTs in post-order.
pub trait NodeSink {
    /// A `0` of B, and its entry in L. Every symbol known so far fits in `label_bits` bits.
    fn leaf(&mut self, label: Symbol, label_bits: u32);

    /// A `1` of B: an internal node, or the virtual node that closes a POPPT.
    fn internal(&mut self);
}

/// The paper's function `FOLCA`, over one POPPT after another.
pub struct PopptBuilder<S> {
    parser: Parser<u64>,
    batch: Batch,
    forest: Forest<S>,
    pruning: Pruning,
    /// Bytes of text in the open POPPT.
    length: u64,
}

impl<S: NodeSink> PopptBuilder<S> {
    /// Starts with an empty dictionary.
    pub fn new(pruning: Pruning, sink: S) -> Self {
        let reverse = ReverseDictionary::default();
        let forest = Forest { reverse, roots: [0; _], queued: 0, written: 0, sink };
        Self { parser: Parser::default(), batch: Batch::default(), forest, pruning, length: 0 }
    }

    /// Reads more text, and closes a POPPT and prunes wherever that is due.
    pub fn push(&mut self, mut text: &[u8]) -> Result<()> {
        while !text.is_empty() {
            let held = self.dictionary().len();
            let queued = self.forest.queued;
            let room = self.pruning.room(self.length, held, queued);
            if room == 0 {
                self.close();
                self.forest.reverse.prune(self.pruning);
                continue;
            }
            let (portion, rest) = text.split_at(room.min(text.len().min(BATCH) as u64) as usize);
            let rules = held + queued + portion.len() - 1;
            self.forest.reverse.reserve(rules, self.pruning.most_rules(u64::MAX))?;
            for &byte in portion {
                self.batch.bytes_read += 1;
                self.parser.push(&mut self.batch, byte.into());
            }
            self.forest.grow(portion, &mut self.batch);
            self.length += portion.len() as u64;
            text = rest;
        }
        Ok(())
    }

    /// Drains the queues and ends the open POPPT, if it has any text.
    pub fn close(&mut self) {
        let forest = &mut self.forest;
        if self.parser.finish(&mut self.batch).is_some() {
            forest.grow(&[], &mut self.batch);
            forest.write_leaves(forest.reverse.dictionary().label_bits());
            forest.sink.internal();
        }
        (forest.queued, forest.written, self.length) = (0, 0, 0);
    }

    /// The rules held at present.
    pub fn dictionary(&self) -> &Dictionary<Link> {
        self.forest.reverse.dictionary()
    }

    /// Where the nodes go.
    pub fn sink(&mut self) -> &mut S {
        &mut self.forest.sink
    }
}

/// The digrams that the parser finds in a portion of text, kept to be looked up together.
///
/// The parser needs ranks only. A rank comes from a symbol's subtree and not from its number, so
/// equal text is parsed alike on both sides of a pruning.
#[derive(Default)]
struct Batch {
    lookups: Vec<Lookup>,
    /// For each digram, the bytes of the portion that had been read when it was found.
    ends: Vec<u32>,
    bytes_read: u32,
}

impl Grammar for Batch {
    type Symbol = u64;

    #[inline]
    fn rank(&self, rank: u64) -> u64 {
        rank
    }

    #[inline]
    fn update(&mut self, left: u64, right: u64) -> u64 {
        let rank = fingerprint(left, right);
        self.lookups.push(Lookup::new(rank as u32));
        self.ends.push(self.bytes_read);
        rank
    }
}

/// The subtrees that wait in the queues, from left to right. A digram is always the last two.
struct Forest<S> {
    reverse: ReverseDictionary,
    roots: [Symbol; MAX_STACK + MAX_SHIFT],
    queued: usize,
    /// How many of the subtrees the sink has had.
    written: usize,
    sink: S,
}

impl<S: NodeSink> Forest<S> {
    /// Adds a portion of text and the nodes that the parser found over it. Empties `batch`.
    fn grow(&mut self, portion: &[u8], batch: &mut Batch) {
        self.reverse.anticipate(&mut batch.lookups);
        let mut shifted = 0;
        for (&lookup, &end) in batch.lookups.iter().zip(&batch.ends) {
            self.shift(&portion[shifted..], end as usize - shifted);
            shifted = end as usize;
            self.reduce(lookup);
        }
        self.shift(&portion[shifted..], portion.len() - shifted);
        batch.lookups.clear();
        batch.ends.clear();
        batch.bytes_read = 0;
    }

    /// Adds the first `count` bytes of `text` as subtrees.
    #[inline]
    fn shift(&mut self, text: &[u8], count: usize) {
        let free = &mut self.roots[self.queued..][..MAX_SHIFT];
        // Copying too many is cheaper than a branch on the count.
        match text.first_chunk::<MAX_SHIFT>() {
            Some(bytes) => free.copy_from_slice(&bytes.map(Symbol::from)),
            None => free.iter_mut().zip(text).for_each(|(root, &byte)| *root = byte.into()),
        }
        self.queued += count;
    }

    /// Joins the last two subtrees.
    #[inline]
    fn reduce(&mut self, lookup: Lookup) {
        let (left, right) = (self.roots[self.queued - 2], self.roots[self.queued - 1]);
        let (symbol, is_new) = self.reverse.update(left, right, lookup);
        if is_new {
            // A reader has yet to meet the new rule, so labels name the symbols below it.
            self.write_leaves(Symbol::BITS - (symbol - 1).leading_zeros());
            self.sink.internal();
            self.written = self.queued - 1;
        }
        self.queued -= 1;
        self.roots[self.queued - 1] = symbol;
    }

    #[inline]
    fn write_leaves(&mut self, label_bits: u32) {
        for &root in &self.roots[self.written..self.queued] {
            self.sink.leaf(root, label_bits);
        }
    }
}
