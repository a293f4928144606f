//! A cache that holds values up to a total weight, and drops the least recently used.

use std::hash::Hash;

use lru::LruCache;
use rustc_hash::FxBuildHasher;

use crate::system::locks::Mutex;

pub struct Cache<K, V>(Mutex<Contents<K, V>>);

struct Contents<K, V> {
    values: LruCache<K, (V, usize), FxBuildHasher>,
    weight: usize,
    limit: usize,
}

impl<K: Hash + Eq, V> Contents<K, V> {
    fn put(&mut self, key: K, value: V, weight: usize) {
        self.weight += weight;
        self.weight -= self.values.put(key, (value, weight)).map_or(0, |old| old.1);
        while self.weight > self.limit
            && let Some((_, (_, weight))) = self.values.pop_lru()
        {
            self.weight -= weight;
        }
    }
}

impl<K: Hash + Eq, V: Clone> Cache<K, V> {
    pub fn new(limit: usize) -> Self {
        Self(Mutex::new(Contents {
            values: LruCache::unbounded_with_hasher(FxBuildHasher),
            weight: 0,
            limit,
        }))
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.0.lock().values.get(key).map(|(value, _)| value.clone())
    }

    pub fn put(&self, key: K, value: V, weight: usize) {
        self.0.lock().put(key, value, weight);
    }

    /// The value of `key`, which is a default one if it had none, and whether it is new.
    pub fn get_or_default(&self, key: K, weight: usize) -> (V, bool)
    where
        V: Default,
    {
        let mut contents = self.0.lock();
        if let Some((value, _)) = contents.values.get(&key) {
            return (value.clone(), false);
        }
        let value = V::default();
        contents.put(key, value.clone(), weight);
        (value, true)
    }

    pub fn remove(&self, key: &K) {
        let mut contents = self.0.lock();
        contents.weight -= contents.values.pop(key).map_or(0, |old| old.1);
    }

    pub fn set_limit(&self, limit: usize) {
        self.0.lock().limit = limit;
    }

    pub fn clear(&self) {
        let mut contents = self.0.lock();
        contents.values = LruCache::unbounded_with_hasher(FxBuildHasher);
        contents.weight = 0;
    }
}
