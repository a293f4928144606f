use super::*;
use crate::folca::fingerprint;
use crate::ids::RecordOffset;

const SEGMENT: Address = Address { file: FileKey(7), offset: RecordOffset(96) };

fn rules(names: std::ops::Range<u32>, worth: u32) -> Vec<(Key, SymbolPosition)> {
    names.map(|name| (Key::new(fingerprint(name.into(), 0), worth), SymbolPosition(name))).collect()
}

fn count_right(index: &RuleIndex, rules: &[(Key, SymbolPosition)]) -> usize {
    let (keys, mut right) = (rules.iter().map(|rule| rule.0).collect::<Vec<_>>(), 0);
    index.find(&keys, |at, place| right += usize::from(place.position == rules[at].1));
    right
}

#[test]
fn rules_survive_doubling() {
    let mut index = RuleIndex::new(1 << 20).unwrap();
    let rules = rules(0..20_000, 1);
    rules.chunks(100).for_each(|some| index.insert_whole(SEGMENT, some));
    assert!(index.bits >= index.first_bits + 4);
    assert!(count_right(&index, &rules) > 19_000);
}

#[test]
fn a_full_table_keeps_the_rules_worth_most() {
    let mut index = RuleIndex::new(64 << 10).unwrap();
    let high = rules(0..1000, 9);
    index.insert_whole(SEGMENT, &high);
    for (offset, some) in (100..).zip(rules(1000..200_000, 1).chunks(500)) {
        index.insert_whole(Address { offset: RecordOffset(offset), ..SEGMENT }, some);
    }
    assert!(index.is_thinned(SEGMENT));
    assert!(count_right(&index, &high) > 930);
}

#[test]
fn a_full_table_keeps_the_low_rules_of_a_segment_while_it_is_used() {
    let mut index = RuleIndex::new(256 << 10).unwrap();
    index.insert_thinned(Address { file: FileKey(1), ..SEGMENT }, &rules(0..100_000, 9));
    let low = rules(100_000..101_000, 1);
    let keys: Vec<Key> = low.iter().map(|rule| rule.0).collect();
    index.insert_whole(SEGMENT, &low);
    for (offset, some) in (100..).zip(rules(200_000..300_000, 1).chunks(500)) {
        index.note_used(&keys);
        index.insert_whole(Address { offset: RecordOffset(offset), ..SEGMENT }, some);
    }
    assert!(!index.is_thinned(SEGMENT));
    assert!(count_right(&index, &low) > 900);
}

#[test]
fn no_rule_points_into_a_segment_that_took_over_its_slot() {
    let mut index = RuleIndex::new(256 << 10).unwrap();
    let first = rules(0..500, 1);
    index.insert_whole(SEGMENT, &first);
    let others = rules(1000..11_000, 1);
    assert!(others.len() / 2 > 4 * index.slot_limit);
    for (offset, two) in (0..).zip(others.chunks(2)) {
        index.insert_whole(Address { file: FileKey(1), offset: RecordOffset(offset) }, two);
    }
    let keys: Vec<Key> = others.iter().map(|rule| rule.0).collect();
    let mut right = 0;
    index.find(&keys, |at, place| {
        if place.position == others[at].1 {
            assert_eq!(place.segment.offset.0, at as u64 / 2);
            right += 1;
        }
    });
    assert!(right > index.slot_limit);
    assert!(count_right(&index, &first) > first.len() * 9 / 10);
}

#[test]
fn thinning_keeps_the_used_rules_a_fifth_of_the_others_and_no_sample() {
    let mut index = RuleIndex::new(1 << 20).unwrap();
    let (used, others) = (rules(0..1000, 1), rules(1000..11_000, 5));
    let as_sample = |&(Key(name), position): &_| (Key::of_sample(name), position);
    let samples: Vec<_> = rules(11_000..12_000, 1).iter().map(as_sample).collect();
    index.insert_whole(SEGMENT, &[&used[..], &others, &samples].concat());
    index.note_used(&used.iter().map(|rule| rule.0).collect::<Vec<_>>());
    let mut copy = index.thinned_copy(1 << 20);
    assert_eq!(count_right(&copy, &used), count_right(&index, &used));
    assert!((1600..2100).contains(&count_right(&copy, &others)));
    assert_eq!(count_right(&copy, &samples), 0);
    assert!(copy.is_thinned(SEGMENT));
    copy.restore_rules(SEGMENT, &samples);
    assert!(count_right(&copy, &samples) > 990 && !copy.is_thinned(SEGMENT));
}

#[test]
fn a_forgotten_file_gives_way_to_the_next() {
    let mut index = RuleIndex::new(1 << 20).unwrap();
    let rules = rules(0..100, 1);
    index.insert_whole(SEGMENT, &rules);
    assert!(index.forget(SEGMENT.file));
    assert_eq!(count_right(&index, &rules), 0);
    index.insert_whole(Address { file: FileKey(8), ..SEGMENT }, &rules);
    assert_eq!(count_right(&index, &rules), 100);
}
