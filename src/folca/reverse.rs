//! The paper's reverse dictionary `D⁻¹`: a chaining hash table from digrams to variables.
//!
//! The chains run through the rules themselves, oldest first. Old rules are the frequent ones, so
//! most lookups end at the first link. A digram's hash comes from the caller, who derives it from
//! the subtree and not from symbol numbers, and so knows it before any lookup is made.

use std::hint::select_unpredictable;

use super::dictionary::{Dictionary, Rule, Symbol, TERMINALS};
use super::pruning::Pruning;
use crate::error::{Error, Result};

/// The paper's load factor α: chains for each rule that the dictionary has room for.
const LOAD_FACTOR: usize = 1;

/// The links that [`ReverseDictionary::anticipate`] follows. Few chains are longer.
const LINKS_AHEAD: usize = 3;

/// Ends a chain. It is a byte, so no rule has this number.
const END: Symbol = 0;

/// A rule's place in the hash table.
#[derive(Clone, Copy, Default)]
pub struct Link {
    hash: u32,
    next: Symbol,
}

/// A digram that is about to be looked up.
#[derive(Clone, Copy)]
pub struct Lookup {
    hash: u32,
    /// The symbol that probably replaces it. A wrong guess costs time only.
    guess: Symbol,
}

impl Lookup {
    /// Equal digrams must come with equal hashes.
    #[inline]
    pub fn new(hash: u32) -> Self {
        Self { hash, guess: END }
    }
}

/// A dictionary whose rules can be found by their digrams. No digram has two rules.
pub struct ReverseDictionary {
    dictionary: Dictionary<Link>,
    chains: Vec<Symbol>,
}

impl Default for ReverseDictionary {
    fn default() -> Self {
        Self { dictionary: Dictionary::new(|_| Link::default()), chains: vec![END] }
    }
}

impl ReverseDictionary {
    /// The bytes that a table of this capacity takes at its peak.
    pub fn memory_for(capacity: usize) -> usize {
        let chains = capacity.saturating_mul(LOAD_FACTOR * size_of::<Symbol>());
        Dictionary::<Link>::memory_for(capacity).saturating_add(chains)
    }

    /// The rules.
    #[inline]
    pub fn dictionary(&self) -> &Dictionary<Link> {
        &self.dictionary
    }

    /// Makes room for `rules` in all, without going past a capacity of `most`.
    pub fn reserve(&mut self, rules: usize, most: usize) -> Result<()> {
        if rules <= self.dictionary.capacity() {
            return Ok(());
        }
        self.dictionary.grow(rules, most)?;
        let chains = self.dictionary.capacity() * LOAD_FACTOR;
        self.chains
            .try_reserve_exact(chains.saturating_sub(self.chains.len()))
            .map_err(|_| Error::unsupported(format!("no memory for {rules} rules")))?;
        self.chains.resize(chains, END);
        self.link_all();
        Ok(())
    }

    /// Guesses the outcome of many lookups, a link at a time. No load here waits for another or
    /// for a branch, so their cache misses overlap instead of adding up in [`Self::update`].
    pub fn anticipate(&self, lookups: &mut [Lookup]) {
        for lookup in &mut *lookups {
            lookup.guess = self.chains[chain_of(lookup.hash, self.chains.len())];
        }
        let entries = self.dictionary.entries();
        for _ in 0..LINKS_AHEAD {
            for lookup in &mut *lookups {
                let link = entries[lookup.guess as usize].extra;
                lookup.guess =
                    select_unpredictable(link.hash == lookup.hash, lookup.guess, link.next);
            }
        }
    }

    /// The paper's `Update`, with the counting of Algorithms 2 and 3. Returns the digram's
    /// variable, and whether its rule is new.
    #[inline]
    pub fn update(&mut self, left: Symbol, right: Symbol, lookup: Lookup) -> (Symbol, bool) {
        let Lookup { hash, guess } = lookup;
        let entries = self.dictionary.entries_mut();
        if guess != END && entries[guess as usize].count_if_for(left, right) {
            return (guess, false);
        }
        let chain = chain_of(hash, self.chains.len());
        let mut last = END;
        let mut symbol = self.chains[chain];
        while symbol != END {
            let rule = &mut entries[symbol as usize];
            if rule.count_if_for(left, right) {
                return (symbol, false);
            }
            last = symbol;
            symbol = rule.extra.next;
        }
        let extra = Link { hash, next: END };
        let symbol = self.dictionary.push(Rule { left, right, count: 1, extra });
        match last {
            END => self.chains[chain] = symbol,
            _ => self.dictionary.entries_mut()[last as usize].extra.next = symbol,
        }
        (symbol, true)
    }

    /// Removes the infrequent rules. The others get new numbers.
    pub fn prune(&mut self, pruning: Pruning) {
        pruning.prune(&mut self.dictionary);
        self.link_all();
    }

    fn link_all(&mut self) {
        self.chains.fill(END);
        let entries = self.dictionary.entries_mut().iter_mut().enumerate();
        for (symbol, rule) in entries.skip(TERMINALS).rev() {
            let chain = chain_of(rule.extra.hash, self.chains.len());
            rule.extra.next = std::mem::replace(&mut self.chains[chain], symbol as Symbol);
        }
    }
}

impl Rule<Link> {
    /// Counts an occurrence if this is the digram's rule, and tells whether it is.
    #[inline]
    fn count_if_for(&mut self, left: Symbol, right: Symbol) -> bool {
        let matches = (self.left, self.right) == (left, right);
        if matches {
            self.count = self.count.saturating_add(1);
        }
        matches
    }
}

#[inline]
fn chain_of(hash: u32, chains: usize) -> usize {
    ((u64::from(hash) * chains as u64) >> u32::BITS) as usize
}
