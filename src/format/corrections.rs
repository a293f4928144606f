//! Bytes that stand in for damaged ones of a file.

use std::collections::BTreeMap;
use std::ops::Range;

/// Runs of bytes by their offsets. No two overlap.
#[derive(Clone, Default)]
pub struct Corrections(BTreeMap<u64, Vec<u8>>);

impl Corrections {
    /// Takes the place of any run that it overlaps.
    pub fn insert(&mut self, offset: u64, bytes: Vec<u8>) {
        self.remove(&(offset..offset + bytes.len() as u64));
        self.0.insert(offset, bytes);
    }

    pub fn extend(&mut self, other: &Self) {
        other.iter().for_each(|(offset, bytes)| self.insert(offset, bytes.to_vec()));
    }

    /// Drops each run that overlaps `range`.
    pub fn remove(&mut self, range: &Range<u64>) {
        while let Some((offset, _)) = self.first_in(range) {
            self.0.remove(&offset);
        }
    }

    /// The first run that overlaps `range`.
    pub fn first_in(&self, range: &Range<u64>) -> Option<(u64, &[u8])> {
        let before = self.0.range(..range.start).next_back();
        let before = before.filter(|(offset, bytes)| **offset + bytes.len() as u64 > range.start);
        let found = before.or_else(|| self.0.range(range.start..).next());
        found.filter(|(offset, _)| **offset < range.end).map(|(offset, bytes)| (*offset, &**bytes))
    }

    pub fn iter(&self) -> impl Iterator<Item = (u64, &[u8])> {
        self.0.iter().map(|(offset, bytes)| (*offset, &**bytes))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.0.values().map(Vec::len).sum()
    }

    /// Where the last run ends.
    pub fn end(&self) -> u64 {
        self.0.last_key_value().map_or(0, |(offset, bytes)| offset + bytes.len() as u64)
    }
}
