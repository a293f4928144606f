//! From the residues of one file's records to its rows, in bounded memory.

use super::letters::{Comparison, Molecule};
use super::matcher::Hit;
use super::plan::Plan;
use super::query::Detail;
use super::rows::Sink;
use crate::fasta::residues::keep_residues;

/// Residues are scanned so many at a time, while they are still in the processor's cache.
const CHUNK: usize = 32 << 10;
const _: () =
    assert!(CHUNK / 2 >= Molecule::SAMPLE, "the first scan of a record tells its molecule");

pub struct Scanner<'a, 'b> {
    pub plan: &'a Plan,
    pub sink: &'a mut Sink<'b>,
    has_case: bool,
    /// `None` until the record's first residues have told the molecule.
    comparison: Option<&'a Comparison>,
    record: Vec<u8>,
    /// The residues at which a match may yet start, and how many the record has before them.
    residues: Vec<u8>,
    passed: u64,
    /// How many of `residues` are known to hold no white space.
    clean: usize,
    hits: Vec<Hit>,
    matched: Vec<u8>,
}

impl<'a, 'b> Scanner<'a, 'b> {
    /// Unless the format `has_case`, a pattern matches either case.
    pub fn new(plan: &'a Plan, sink: &'a mut Sink<'b>, has_case: bool) -> Self {
        Self {
            plan,
            sink,
            has_case,
            comparison: None,
            record: Vec::new(),
            residues: Vec::new(),
            passed: 0,
            clean: 0,
            hits: Vec::new(),
            matched: Vec::new(),
        }
    }

    pub fn start_record(&mut self, name: &[u8]) {
        self.skip(0);
        self.passed = 0;
        self.comparison = None;
        name.clone_into(&mut self.record);
    }

    /// Takes bytes of a sequence line, among which there may be white space.
    #[inline]
    pub fn push(&mut self, bytes: &[u8]) {
        self.residues.extend_from_slice(bytes);
        let longest = self.plan.matcher.longest;
        if self.residues.len() >= CHUNK + 2 * longest && self.count_held() >= CHUNK / 2 + longest {
            self.scan(self.residues.len() + 1 - longest);
        }
    }

    /// Drops the white space, which is quicker for many lines at once, and counts what is left.
    fn count_held(&mut self) -> usize {
        keep_residues(&mut self.residues, self.clean);
        self.clean = self.residues.len();
        self.clean
    }

    /// Passes over residues that no match touches.
    pub fn skip(&mut self, count: usize) {
        let held = self.count_held();
        self.scan(held);
        self.passed += count as u64;
    }

    /// Learns that the next `count` residues are DNA, so that none may be needed to tell that.
    pub fn expect_dna(&mut self, count: usize, may_go_on: bool) {
        let is_whole_sample = count >= Molecule::SAMPLE || !may_go_on;
        if self.comparison.is_none() && self.count_held() == 0 && is_whole_sample {
            self.comparison = Some(self.plan.comparison(Molecule::Dna, self.has_case));
        }
    }

    /// How many of the next residues must not be skipped: they end a match that may have begun, or
    /// tell the molecule.
    pub fn needed(&mut self) -> usize {
        let held = self.count_held();
        let to_end = if held == 0 { 0 } else { self.plan.matcher.longest - 1 };
        match self.comparison {
            Some(_) => to_end,
            None => to_end.max(Molecule::SAMPLE.saturating_sub(held)),
        }
    }

    /// Reports the matches that start in the first `count` residues, and drops those.
    fn scan(&mut self, count: usize) {
        if count == 0 {
            return;
        }
        let plan = self.plan;
        let comparison = *self
            .comparison
            .get_or_insert_with(|| plan.comparison(Molecule::of(&self.residues), self.has_case));
        let mut starts = 0..count;
        while !starts.is_empty() && self.sink.wants_more() {
            plan.matcher.find(&self.residues, &mut starts, comparison, &mut self.hits);
            self.sink.count += self.hits.len() as u64;
            if plan.query.detail == Detail::Rows {
                (0..self.hits.len()).for_each(|number| self.report(self.hits[number], comparison));
            }
        }
        self.residues.drain(..count);
        self.clean -= count;
        self.passed += count as u64;
    }

    fn report(&mut self, hit: Hit, comparison: &Comparison) {
        let needle = self.plan.matcher.needle(hit);
        let query = &self.plan.query;
        let matched = &mut self.matched;
        self.residues[hit.start as usize..][..needle.letters.len()].clone_into(matched);
        if needle.reverse {
            matched.reverse();
            for residue in matched.iter_mut() {
                *residue = comparison.molecule.complement(*residue);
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
