//! From the residues of one file's records to its rows, in bounded memory.

use super::letters::{Molecule, Rules};
use super::matcher::Hit;
use super::plan::Plan;
use super::query::Detail;
use super::rows::Sink;

/// Residues are scanned so many at a time, while they are still in the processor's cache.
const CHUNK: usize = 32 << 10;

pub struct Scanner<'a, 'b> {
    pub plan: &'a Plan,
    pub sink: &'a mut Sink<'b>,
    has_case: bool,
    /// `None` until the first residues have told the molecule.
    rules: Option<&'a Rules>,
    record: Vec<u8>,
    /// The residues at which a match may yet start, and how many the record has before them.
    residues: Vec<u8>,
    passed: u64,
    hits: Vec<Hit>,
    matched: Vec<u8>,
}

impl<'a, 'b> Scanner<'a, 'b> {
    /// Unless the format `has_case`, a pattern matches either case.
    pub fn new(plan: &'a Plan, sink: &'a mut Sink<'b>, has_case: bool) -> Self {
        let (record, residues, hits, matched) = Default::default();
        Self { plan, sink, has_case, rules: None, record, residues, passed: 0, hits, matched }
    }

    pub fn start_record(&mut self, name: &[u8]) {
        self.skip(0);
        self.passed = 0;
        name.clone_into(&mut self.record);
    }

    #[inline]
    pub fn push(&mut self, residues: &[u8]) {
        self.residues.extend_from_slice(residues);
        let longest = self.plan.matcher.longest;
        if self.residues.len() >= CHUNK + 2 * longest {
            self.scan(self.residues.len() + 1 - longest);
        }
    }

    /// Passes over residues that no match touches.
    pub fn skip(&mut self, count: usize) {
        self.scan(self.residues.len());
        self.passed += count as u64;
    }

    /// How many of the next residues must not be skipped: they end a match that may have begun, or
    /// tell the molecule.
    pub fn needed(&self) -> usize {
        let to_end = if self.residues.is_empty() { 0 } else { self.plan.matcher.longest - 1 };
        match self.rules {
            Some(_) => to_end,
            None => to_end.max(Molecule::SAMPLE.saturating_sub(self.residues.len())),
        }
    }

    /// Reports the matches that start in the first `count` residues, and drops those.
    fn scan(&mut self, count: usize) {
        if count == 0 {
            return;
        }
        let plan = self.plan;
        let rules = *self
            .rules
            .get_or_insert_with(|| plan.rules(Molecule::of(&self.residues), self.has_case));
        let mut starts = 0..count;
        while !starts.is_empty() && self.sink.wants_more() {
            plan.matcher.find(&self.residues, &mut starts, rules, &mut self.hits);
            self.sink.count += self.hits.len() as u64;
            if self.sink.detail == Detail::Rows {
                (0..self.hits.len()).for_each(|number| self.report(self.hits[number], rules));
            }
        }
        self.residues.drain(..count);
        self.passed += count as u64;
    }

    fn report(&mut self, hit: Hit, rules: &Rules) {
        let (needle, query, matched) =
            (self.plan.matcher.needle(hit), &self.plan.query, &mut self.matched);
        self.residues[hit.start as usize..][..needle.letters.len()].clone_into(matched);
        if needle.reverse {
            matched.reverse();
            for residue in matched.iter_mut() {
                *residue = rules.molecule.complement(*residue);
            }
        }
        // seqkit prints in lower case what it has folded, and it folds nothing for -d.
        if query.ignore_case && !query.degenerate {
            matched.make_ascii_lowercase();
        } else if !self.has_case && needle.letters.iter().any(u8::is_ascii_uppercase) {
            matched.make_ascii_uppercase();
        } else if !self.has_case {
            matched.make_ascii_lowercase();
        }
        let start = self.passed + u64::from(hit.start);
        self.sink.add(&self.record, needle.pattern, needle.reverse, start, matched);
    }
}
