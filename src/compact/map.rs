//! The map. It hands out copies, so a value is changed by putting it in again.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::rc::Rc;

use super::block::Block;
use super::bytes::Compact;

/// Its entries are in the order of their keys' bytes. See [`Compact`].
#[derive(Clone)]
pub struct CompactMap<K, V> {
    /// Each by the least key that belongs in it.
    blocks: BTreeMap<Box<[u8]>, Block>,
    length: usize,
    types: PhantomData<(K, V)>,
}

pub type CompactSet<K> = CompactMap<K, ()>;
/// Its keys count up from 0, and none is removed.
pub type CompactList<V> = CompactMap<usize, V>;

impl<K, V> Default for CompactMap<K, V> {
    fn default() -> Self {
        Self { blocks: BTreeMap::new(), length: 0, types: PhantomData }
    }
}

impl<K: Compact + PartialEq, V: Compact + PartialEq> PartialEq for CompactMap<K, V> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

fn decoded<V: Compact>(bytes: Option<Vec<u8>>) -> Option<V> {
    bytes.map(|bytes| V::take(&mut &bytes[..]))
}

impl<K: Compact, V: Compact> CompactMap<K, V> {
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    fn block_of(&self, key: &[u8]) -> Option<&Block> {
        Some(self.blocks.range::<[u8], _>((Unbounded, Included(key))).next_back()?.1)
    }

    fn value_bytes(&self, key: &[u8]) -> Option<Vec<u8>> {
        self.block_of(key)?.get(key)
    }

    pub fn get<Q: Compact + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        decoded(self.value_bytes(&key.to_compact()))
    }

    /// The value of a key that the map is known to have.
    pub fn at<Q: Compact + ?Sized>(&self, key: &Q) -> V
    where
        K: Borrow<Q>,
    {
        self.get(key).expect("the key was put in before")
    }

    pub fn contains<Q: Compact + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.value_bytes(&key.to_compact()).is_some()
    }

    /// Gives the value that `key` had.
    pub fn insert<Q: Compact + ?Sized>(&mut self, key: &Q, value: &V) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.set(key.to_compact(), Some(value.to_compact()))
    }

    /// A value that is there stays. Gives the one that `key` has now.
    pub fn get_or_insert<Q: Compact + ?Sized>(&mut self, key: &Q, value: V) -> V
    where
        K: Borrow<Q>,
    {
        self.get(key).unwrap_or_else(|| {
            self.insert(key, &value);
            value
        })
    }

    pub fn remove<Q: Compact + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.set(key.to_compact(), None)
    }

    /// Changes the value of `key`, if it has one.
    pub fn change<Q: Compact + ?Sized>(&mut self, key: &Q, change: impl FnOnce(&mut V))
    where
        K: Borrow<Q>,
    {
        if let Some(mut value) = self.get(key) {
            change(&mut value);
            self.insert(key, &value);
        }
    }

    fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) -> Option<V> {
        if self.blocks.is_empty() {
            self.blocks.insert(Box::default(), Block::default());
        }
        let mut earlier = self.blocks.range_mut::<[u8], _>((Unbounded, Included(&key[..])));
        let (least, block) = earlier.next_back().expect("the first block takes any key");
        self.length += usize::from(value.is_some());
        let (old, is_last) = block.set(key, value);
        self.length -= usize::from(old.is_some());
        if let Some((least, second)) = block.split(is_last) {
            self.blocks.insert(least, second);
        } else if block.is_empty() && !least.is_empty() {
            let least = least.clone();
            self.blocks.remove(&least);
        }
        decoded(old)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (K, V)> {
        self.blocks.values().flat_map(Block::entries)
    }

    /// The entries with this key or a later one.
    pub fn iter_from(&self, first: &K) -> impl Iterator<Item = (K, V)> + use<'_, K, V> {
        let first = first.to_compact();
        let entries = self.block_of(&first).map(|block| block.entries_where(|key| *key >= *first));
        let later = self.blocks.range::<[u8], _>((Excluded(&first[..]), Unbounded));
        entries.into_iter().flatten().chain(later.flat_map(|(_, block)| block.entries()))
    }

    pub fn keys(&self) -> impl DoubleEndedIterator<Item = K> {
        self.blocks.values().flat_map(Block::entries).map(|(key, ())| key)
    }

    pub fn values(&self) -> impl Iterator<Item = V> {
        self.iter().map(|(_, value)| value)
    }

    /// Frees its memory as it goes.
    pub fn into_entries(self) -> impl Iterator<Item = (K, V)> {
        self.blocks.into_values().flat_map(|block| block.entries())
    }

    /// `keep` may also change the value.
    pub fn retain(&mut self, mut keep: impl FnMut(&K, &mut V) -> bool) {
        for (key, mut value) in std::mem::take(self).into_entries() {
            if keep(&key, &mut value) {
                self.insert(&key, &value);
            }
        }
    }
}

impl<A: Compact, B: Compact, V: Compact> CompactMap<(A, B), V> {
    /// The entries whose keys start with `first`, each with the rest of its key.
    pub fn under(&self, first: &A) -> impl Iterator<Item = (B, V)> + use<'_, A, B, V> {
        let start: Rc<[u8]> = first.to_compact().into();
        let prefix = start.clone();
        let later = self.blocks.range::<[u8], _>((Excluded(&*start), Unbounded));
        let later = later.take_while(move |(least, _)| least.starts_with(&prefix));
        let blocks = self.block_of(&start).into_iter().chain(later.map(|(_, block)| block));
        let entries =
            blocks.flat_map(move |block| block.entries_where(|key| key.starts_with(&start)));
        entries.map(|((_, second), value): ((A, B), V)| (second, value))
    }
}

impl<V: Compact> CompactList<V> {
    /// Gives its index.
    pub fn push(&mut self, value: &V) -> usize {
        let index = self.length;
        self.insert(&index, value);
        index
    }
}

impl<K: Compact> CompactSet<K> {
    pub fn of(keys: impl IntoIterator<Item = K>) -> Self {
        keys.into_iter().map(|key| (key, ())).collect()
    }

    /// Tells whether it is new.
    pub fn add<Q: Compact + ?Sized>(&mut self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.insert(key, &()).is_none()
    }
}

impl<K: Compact, V: Compact> Extend<(K, V)> for CompactMap<K, V> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        for (key, value) in entries {
            self.insert(&key, &value);
        }
    }
}

impl<K: Compact, V: Compact> FromIterator<(K, V)> for CompactMap<K, V> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::default();
        map.extend(entries);
        map
    }
}
