//! The loop of Algorithm 4: reads B and L, rebuilds the dictionary and repeats the pruning.
//!
//! Every check on a stream is made here. A label that comes out names a symbol whose text fits in
//! what is left of the recorded length, and the children of a rule are in the dictionary.

use std::hint::black_box;
use std::io::Read;

use super::bits::BitReader;
use super::phrase::Phrase;
use crate::error::{Error, Result};
use crate::folca::dictionary::{Dictionary, Rule, Symbol, TERMINALS};
use crate::folca::poppt::MAX_STACK;
use crate::folca::pruning::Pruning;

/// The leaves whose rules are fetched from memory together.
const LEAVES_AHEAD: usize = 128;

/// One bit of B.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Node {
    /// A `0`, with its label.
    Leaf(Symbol),
    /// A `1` that makes a rule.
    Internal,
    /// The `1` that closes a POPPT.
    Virtual,
}

/// What a decoder keeps beside a rule.
#[derive(Clone, Copy, Default)]
pub struct Expansion {
    pub phrase: Phrase,
    /// Occurrences in the open POPPT's leaves, which its count does not have yet.
    uses: u32,
}

/// Reads the nodes of a stream in order.
pub struct NodeReader<R> {
    bits: BitReader<R>,
    pruning: Pruning,
    dictionary: Dictionary<Expansion>,
    /// The paper's `S`. Its height is the paper's `c`.
    stack: Vec<(Symbol, Phrase)>,
    /// Text that the open POPPT may still cover, and text that must lie beyond it.
    within: u64,
    beyond: u64,
    most_rules: usize,
    affordable_rules: usize,
    /// Whether a POPPT has been closed, so that the next starts with a pruning.
    must_prune: bool,
    /// The coming leaves whose rules have been fetched.
    anticipated: usize,
}

impl<R: Read> NodeReader<R> {
    /// Reads a stream of `text_length` bytes of text, with a dictionary of at most `memory` bytes.
    pub fn new(pruning: Pruning, input: R, text_length: u64, memory: usize) -> Self {
        let terminal = |byte| Expansion { phrase: Phrase::of_byte(byte), uses: 0 };
        Self {
            bits: BitReader::new(input),
            pruning,
            dictionary: Dictionary::new(terminal),
            stack: Vec::with_capacity(MAX_STACK),
            within: 0,
            beyond: text_length,
            most_rules: pruning.most_rules(text_length),
            affordable_rules: Dictionary::<Expansion>::capacity_within(memory),
            must_prune: false,
            anticipated: 0,
        }
    }

    /// The next node, or none once the stream has ended where it should.
    #[inline]
    pub fn next_node(&mut self) -> Result<Option<Node>> {
        if self.stack.is_empty() && !self.open_poppt()? {
            return Ok(None);
        }
        if self.anticipated == 0 {
            self.anticipate();
        }
        if self.bits.take(1)? == 0 { self.leaf() } else { self.internal() }.map(Some)
    }

    /// The rules so far. After a virtual node they are ready for the pruning that follows, if any.
    #[inline]
    pub fn dictionary(&self) -> &Dictionary<Expansion> {
        &self.dictionary
    }

    /// An error at the present offset.
    pub fn damaged(&self, cause: &str) -> Error {
        self.bits.damaged(cause)
    }

    /// Touches the rules of the coming leaves, so that their cache misses overlap.
    fn anticipate(&mut self) {
        let labels = self.bits.peek_labels(self.dictionary.label_bits()).take(LEAVES_AHEAD);
        let rules = labels.filter_map(|label| self.dictionary.entries().get(label));
        black_box(rules.fold(0, |sum, rule| sum ^ rule.left ^ rule.count ^ rule.extra.uses));
        self.anticipated = LEAVES_AHEAD;
    }

    #[inline]
    fn leaf(&mut self) -> Result<Node> {
        self.anticipated -= 1;
        let label = self.bits.take(self.dictionary.label_bits())?;
        let Some(Rule { extra, .. }) = self.dictionary.entries_mut().get_mut(label as usize) else {
            return Err(self.damaged("a label names no rule"));
        };
        extra.uses = extra.uses.saturating_add(1);
        let phrase = extra.phrase;
        let Some(within) = self.within.checked_sub(phrase.length()) else {
            return Err(self.damaged("the grammar expands past its recorded length"));
        };
        if self.stack.len() == MAX_STACK {
            return Err(self.damaged("B is unbalanced: too many leaves lack a parent"));
        }
        self.within = within;
        self.stack.push((label, phrase));
        Ok(Node::Leaf(label))
    }

    #[inline]
    fn internal(&mut self) -> Result<Node> {
        let Some((right, right_phrase)) = self.stack.pop() else {
            return Err(self.damaged("B is unbalanced: a node has no children"));
        };
        if self.dictionary.len() == self.dictionary.capacity() && !self.stack.is_empty() {
            self.grow()?;
        }
        let Some((symbol, phrase)) = self.stack.last_mut() else {
            return self.close_poppt();
        };
        *phrase = phrase.join(right_phrase);
        let extra = Expansion { phrase: *phrase, uses: 0 };
        *symbol = self.dictionary.push(Rule { left: *symbol, right, count: 1, extra });
        Ok(Node::Internal)
    }

    #[cold]
    fn grow(&mut self) -> Result<()> {
        let rules = self.dictionary.len() + 1;
        if rules > self.most_rules {
            return Err(self.damaged("there are more rules than the method allows"));
        }
        if rules > self.affordable_rules {
            let cause = format!("a dictionary of {rules} rules needs more memory than is allowed");
            return Err(Error::unsupported(cause));
        }
        self.dictionary.grow(rules, self.most_rules.min(self.affordable_rules))
    }

    /// Tells whether there is text left for another POPPT, and prunes for it if so.
    #[cold]
    fn open_poppt(&mut self) -> Result<bool> {
        let left = self.within + self.beyond;
        if left == 0 {
            self.bits.expect_end()?;
            return Ok(false);
        }
        if std::mem::take(&mut self.must_prune) {
            self.pruning.prune(&mut self.dictionary);
        }
        self.within = self.pruning.interval().unwrap_or(left).min(left);
        self.beyond = left - self.within;
        Ok(true)
    }

    #[cold]
    fn close_poppt(&mut self) -> Result<Node> {
        if self.within > 0 && !matches!(self.pruning, Pruning::Frequency { .. }) {
            return Err(self.damaged("the grammar ends short of its recorded length"));
        }
        if self.pruning.needs_counts() && self.beyond + self.within > 0 {
            self.count_uses();
        }
        self.must_prune = true;
        Ok(Node::Virtual)
    }

    /// Counts the rules inside the leaves, as the encoder did when it looked each one up. Parents
    /// come after their children, so one pass from the top hands every use down.
    fn count_uses(&mut self) {
        let entries = self.dictionary.entries_mut();
        for symbol in (TERMINALS..entries.len()).rev() {
            let rule = &mut entries[symbol];
            let uses = std::mem::take(&mut rule.extra.uses);
            rule.count = rule.count.saturating_add(uses);
            if uses > 0 {
                for child in [rule.left, rule.right] {
                    let child = &mut entries[child as usize].extra;
                    child.uses = child.uses.saturating_add(uses);
                }
            }
        }
    }
}
