//! The paper's phrase dictionary `D` with its counters `c`, as encoder and decoder both hold it.
//!
//! Symbols are numbered without gaps, and a rule's number is above those of its children.

use crate::error::{Error, Result};

/// A byte or a variable.
pub type Symbol = u32;

/// The paper's σ. Symbols below it are bytes.
pub const TERMINALS: usize = 256;

/// The most rules that symbols can name.
pub const MAX_RULES: usize = Symbol::MAX as usize - TERMINALS;

/// A production rule, with whatever its holder needs beside it in the same cache line.
#[derive(Clone, Copy, Default)]
pub struct Rule<X> {
    pub left: Symbol,
    pub right: Symbol,
    /// Occurrences in the parse tree, less what prunings took. It saturates, which keeps it at or
    /// below the counts of its children.
    pub count: u32,
    pub extra: X,
}

/// The rules in the order in which they were made.
pub struct Dictionary<X> {
    /// Indexed by symbol. Bytes have entries too, so that following a child needs no branch.
    entries: Vec<Rule<X>>,
}

impl<X: Copy + Default> Dictionary<X> {
    /// What a rule takes, with the word that a pruning borrows for it.
    const BYTES_PER_RULE: usize = size_of::<Rule<X>>() + size_of::<Symbol>();

    /// An empty dictionary, in which each byte carries `extra(byte)`.
    pub fn new(extra: impl Fn(u8) -> X) -> Self {
        let terminal = |byte| Rule { extra: extra(byte), ..Rule::default() };
        Self { entries: (0..=u8::MAX).map(terminal).collect() }
    }

    /// The paper's `|D|`.
    pub fn len(&self) -> usize {
        self.entries.len() - TERMINALS
    }

    /// How many rules fit without allocating.
    pub fn capacity(&self) -> usize {
        self.entries.capacity() - TERMINALS
    }

    /// The bytes that a dictionary of this capacity takes at its peak, during a pruning.
    pub fn memory_for(capacity: usize) -> usize {
        capacity.saturating_add(TERMINALS).saturating_mul(Self::BYTES_PER_RULE)
    }

    /// The largest capacity that fits in `memory` bytes.
    pub fn capacity_within(memory: usize) -> usize {
        (memory / Self::BYTES_PER_RULE).saturating_sub(TERMINALS)
    }

    /// The capacity that a dictionary takes when it must grow to hold `rules`.
    pub fn grown_capacity(rules: usize) -> usize {
        rules.saturating_add(rules / 4)
    }

    /// Makes room for `rules` in all, without going past a capacity of `most`.
    pub fn grow(&mut self, rules: usize, most: usize) -> Result<()> {
        if rules > MAX_RULES {
            return Err(Error::unsupported(format!("the dictionary outgrows {MAX_RULES} rules")));
        }
        let capacity = Self::grown_capacity(rules).min(most).min(MAX_RULES);
        self.entries
            .try_reserve_exact(capacity.saturating_sub(self.len()))
            .map_err(|_| Error::unsupported(format!("no memory for {capacity} rules")))
    }

    /// `⌈lg(|D| + σ)⌉`, the bits that name any symbol at present.
    #[inline]
    pub fn label_bits(&self) -> u32 {
        usize::BITS - (self.entries.len() - 1).leading_zeros()
    }

    /// Adds a rule and returns its variable.
    #[inline]
    pub fn push(&mut self, rule: Rule<X>) -> Symbol {
        self.entries.push(rule);
        (self.entries.len() - 1) as Symbol
    }

    /// The rules, without the bytes.
    pub fn rules(&self) -> &[Rule<X>] {
        &self.entries[TERMINALS..]
    }

    /// The entries of all symbols, indexed by symbol.
    #[inline]
    pub fn entries(&self) -> &[Rule<X>] {
        &self.entries
    }

    /// The entries of all symbols, for changing their counts and extras.
    #[inline]
    pub fn entries_mut(&mut self) -> &mut [Rule<X>] {
        &mut self.entries
    }

    /// Forgets every rule.
    pub fn clear(&mut self) {
        self.entries.truncate(TERMINALS);
    }

    /// Replaces each count with `recount` of it, and removes the rules for which there is none.
    /// The others close up in order, which is how the numbers of pruned rules are reused.
    ///
    /// `recount` must not keep a count and drop a higher one, or a rule could lose a child.
    pub fn prune(&mut self, recount: impl Fn(u32) -> Option<u32>) {
        const PRUNED: Symbol = Symbol::MAX;
        let mut renamed = Vec::with_capacity(self.entries.len());
        renamed.extend(0..TERMINALS as Symbol);
        let mut kept = TERMINALS;
        for symbol in TERMINALS..self.entries.len() {
            let rule = self.entries[symbol];
            let Some(count) = recount(rule.count) else {
                renamed.push(PRUNED);
                continue;
            };
            let (left, right) = (renamed[rule.left as usize], renamed[rule.right as usize]);
            debug_assert!(left != PRUNED && right != PRUNED, "a kept rule has a pruned child");
            self.entries[kept] = Rule { left, right, count, ..rule };
            renamed.push(kept as Symbol);
            kept += 1;
        }
        self.entries.truncate(kept);
    }
}
