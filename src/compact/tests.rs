use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt::Debug;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use fastrand::Rng;

use super::{Compact, CompactMap};

fn number(random: &mut Rng) -> u64 {
    random.u64(..) >> random.u32(..64)
}

fn name(random: &mut Rng, letters: &[u8]) -> OsString {
    let letters = (0..random.usize(1..4)).map(|_| letters[random.usize(..letters.len())]);
    OsString::from_vec(letters.collect())
}

/// With bytes on both sides of the slash, and those that have a meaning of their own.
fn path(random: &mut Rng) -> PathBuf {
    (0..random.usize(..4)).map(|_| name(random, b"\0\x01\x02\x03-a\xff")).collect()
}

fn acts_as_a_b_tree<K: Compact + Ord + Clone + Debug>(key: fn(&mut Rng) -> K) {
    let mut random = Rng::with_seed(1);
    let mut map = CompactMap::<K, (i64, Vec<u8>)>::default();
    let mut model = BTreeMap::new();
    for round in 0..30_000 {
        let mut key = key(&mut random);
        let length = if round % 50 == 0 { 2000 } else { random.usize(..9) };
        let value = (number(&mut random) as i64, vec![random.u8(..3); length]);
        assert_eq!(map.get(&key).as_ref(), model.get(&key));
        let later = model.range(key.clone()..).map(|(key, _): (&K, _)| key.clone()).take(3);
        assert!(map.iter_from(&key).map(|(key, _)| key).take(3).eq(later));
        // It grows, shrinks to nothing, and grows again.
        if random.u8(..10) < if round / 10_000 == 1 { 1 } else { 8 } {
            assert_eq!(map.insert(&key, &value), model.insert(key, value));
        } else {
            if let Some((next, _)) = model.range(key.clone()..).next() {
                key = next.clone();
            }
            assert_eq!(map.remove(&key), model.remove(&key));
        }
        assert_eq!(map.len(), model.len());
    }
    assert!(map.iter().rev().eq(model.clone().into_iter().rev()));
    let keep = |_: &K, value: &mut (i64, Vec<u8>)| {
        value.0 /= 2;
        value.0 % 3 == 0
    };
    map.retain(keep);
    model.retain(keep);
    assert!(map.into_entries().eq(model));
}

#[test]
fn pairs_are_found_by_their_first_half() {
    let pairs = (0..100u32).flat_map(|first| (0..first * 7).map(move |second| (first * 5, second)));
    let set = super::CompactSet::of(pairs);
    for first in 0..500 {
        let count = if first % 5 == 0 { first / 5 * 7 } else { 0 };
        assert!(set.under(&first).map(|(second, ())| second).eq(0..count));
    }
}

#[test]
fn a_map_acts_as_a_b_tree_with_each_kind_of_key() {
    acts_as_a_b_tree(number);
    acts_as_a_b_tree(path);
    acts_as_a_b_tree(|random| (path(random), number(random)));
    acts_as_a_b_tree(|random| (name(random, b"\0\x02-/a"), random.bool().then(|| number(random))));
}
