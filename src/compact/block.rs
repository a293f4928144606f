//! A run of entries in order of key. Each key and each value leaves out the start that it shares with
//! the one before.

use std::cmp::Ordering;
use std::ops::Range;

use super::bytes::Compact;

/// A longer block is split. Each look-up reads half of one.
const MOST_BYTES: usize = 640;

fn put_after(last: &[u8], text: &[u8], bytes: &mut Vec<u8>) {
    let shared = last.iter().zip(text).take_while(|(one, other)| one == other).count();
    shared.put(bytes);
    (text.len() - shared).put(bytes);
    bytes.extend_from_slice(&text[shared..]);
}

fn take_after(last: &mut Vec<u8>, bytes: &mut &[u8]) {
    last.truncate(usize::take(bytes));
    let length = usize::take(bytes);
    last.extend_from_slice(&bytes[..length]);
    *bytes = &bytes[length..];
}

#[derive(Default)]
struct Entry {
    key: Vec<u8>,
    value: Vec<u8>,
}

impl Entry {
    /// Stands before the first of a block.
    fn blank() -> Self {
        Self { key: Vec::with_capacity(64), value: Vec::with_capacity(128) }
    }

    fn put_after(&self, last: &Self, bytes: &mut Vec<u8>) {
        put_after(&last.key, &self.key, bytes);
        put_after(&last.value, &self.value, bytes);
    }

    /// Becomes the entry after it.
    fn advance(&mut self, bytes: &mut &[u8]) {
        take_after(&mut self.key, bytes);
        take_after(&mut self.value, bytes);
    }

    fn decoded<K: Compact, V: Compact>(&self) -> (K, V) {
        (K::take(&mut &self.key[..]), V::take(&mut &self.value[..]))
    }
}

#[derive(Clone, Default)]
pub struct Block(Box<[u8]>);

/// Where a key belongs in a block.
struct Place {
    before: Entry,
    /// The value that it has.
    old: Option<Vec<u8>>,
    after: Option<Entry>,
    /// The bytes of those two.
    range: Range<usize>,
}

impl Block {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn entries<K: Compact, V: Compact>(&self) -> Vec<(K, V)> {
        self.entries_where(|_| true)
    }

    pub fn entries_where<K: Compact, V: Compact>(
        &self,
        is_key: impl Fn(&[u8]) -> bool,
    ) -> Vec<(K, V)> {
        let mut entries = Vec::new();
        let mut entry = Entry::blank();
        let mut rest = &self.0[..];
        while !rest.is_empty() {
            entry.advance(&mut rest);
            if is_key(&entry.key) {
                entries.push(entry.decoded());
            }
        }
        entries
    }

    pub fn get(&self, key: &[u8]) -> Option<Vec<u8>> {
        let mut entry = Entry::blank();
        let mut rest = &self.0[..];
        while !rest.is_empty() {
            entry.advance(&mut rest);
            match entry.key[..].cmp(key) {
                Ordering::Less => {}
                Ordering::Equal => return Some(entry.value),
                Ordering::Greater => break,
            }
        }
        None
    }

    fn find(&self, key: &[u8]) -> Place {
        let mut before = Entry::blank();
        let mut entry = Entry::blank();
        let mut old = None;
        let mut start = 0;
        let mut rest = &self.0[..];
        while !rest.is_empty() {
            let mut same = rest;
            entry.advance(&mut rest);
            let end = self.0.len() - rest.len();
            match entry.key[..].cmp(key) {
                Ordering::Less => {
                    before.advance(&mut same);
                    start = end;
                }
                Ordering::Equal => old = Some(entry.value.clone()),
                Ordering::Greater => {
                    return Place { before, old, after: Some(entry), range: start..end };
                }
            }
        }
        Place { before, old, after: None, range: start..self.0.len() }
    }

    /// Gives `key` this value, or none. Gives the one that it had, and whether no key follows.
    pub fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) -> (Option<Vec<u8>>, bool) {
        let Place { mut before, old, after, range } = self.find(&key);
        let is_last = after.is_none();
        let mut bytes = Vec::with_capacity(256);
        for entry in value.map(|value| Entry { key, value }).into_iter().chain(after) {
            entry.put_after(&before, &mut bytes);
            before = entry;
        }
        self.0 = [&self.0[..range.start], &bytes, &self.0[range.end..]].concat().into();
        (old, is_last)
    }

    /// Gives up its second half if it is too long, or less if keys come `in_order`. Gives that, and
    /// its first key.
    pub fn split(&mut self, in_order: bool) -> Option<(Box<[u8]>, Self)> {
        if self.0.len() <= MOST_BYTES {
            return None;
        }
        let mut entry = Entry::blank();
        let mut rest = &self.0[..];
        // Some room stays, or keys that fall would get a block each.
        let wanted = self.0.len() * if in_order { 6 } else { 4 } / 8;
        let mut kept = 0;
        loop {
            entry.advance(&mut rest);
            if rest.is_empty() || kept > wanted {
                break;
            }
            kept = self.0.len() - rest.len();
        }
        if kept == 0 {
            return None;
        }
        let mut first = Vec::new();
        entry.put_after(&Entry::default(), &mut first);
        let second = Self([&first, rest].concat().into());
        self.0 = self.0[..kept].into();
        Some((entry.key[..].into(), second))
    }
}
