//! The leaves that are found, against a POPPT that is built and pruned as the paper describes it.
//! The reference shares only the fingerprint with the code under test.

use std::collections::HashSet;
use std::ops::Range;

use fastrand::Rng;

use super::leaves::{Finder, SHORTEST_WORD};
use crate::codec::layout::Alphabet;
use crate::codec::span::effort::Effort;
use crate::folca::fingerprint;
use crate::folca::rule_index::{LockedRules, RuleIndex};
use crate::ids::{Address, FileKey, RecordOffset};

#[derive(Clone)]
struct Node {
    name: u64,
    height: u32,
    text: Range<u32>,
    children: Vec<Node>,
}

fn parse_tree(mut nodes: Vec<Node>) -> Node {
    while nodes.len() > 1 {
        let (mut parents, mut at) = (Vec::new(), 0);
        while at < nodes.len() {
            let name = |index: usize| nodes.get(index).map_or(0, |node| node.name);
            let is_minimum = name(at) < name(at.wrapping_sub(1)) && name(at) <= name(at + 1);
            let children = nodes[at..nodes.len().min(at + 2 + usize::from(is_minimum))].to_vec();
            at += children.len();
            let names = children.iter().rev().map(|child| child.name);
            parents.push(Node {
                name: names.reduce(|right, left| fingerprint(left, right)).unwrap(),
                height: children[0].height + 1,
                text: children[0].text.start..children.last().unwrap().text.end,
                children,
            });
        }
        nodes = parents;
    }
    nodes.remove(0)
}

/// Walks the tree in post-order, and cuts it off below each node that has been seen before.
fn prune(node: &Node, seen: &mut HashSet<(u64, u32)>, leaves: &mut Vec<(u32, Range<u32>)>) {
    if node.height == 0 && node.text.len() < SHORTEST_WORD as usize {
        return;
    }
    if seen.contains(&(node.name, node.height)) {
        return leaves.push((node.height, node.text.clone()));
    }
    for child in &node.children {
        prune(child, seen, leaves);
    }
    seen.insert((node.name, node.height));
}

#[test]
fn the_leaves_have_the_heights_and_extents_of_the_reference_poppt() {
    let (mut random, rule_index) =
        (Rng::with_seed(8), LockedRules::new(RuleIndex::new(1 << 30).unwrap()));
    let (mut seen, mut finder, mut heights) = (HashSet::new(), Finder::default(), HashSet::new());
    let mut codes: Vec<u8> = (0..30_000).map(|_| random.u8(..4)).collect();
    codes.extend_from_within(5000..9000);
    for file in (1..=6).map(FileKey) {
        finder.new_rules.clear();
        finder.find(&codes, Alphabet::Bases, &rule_index, 0, Effort::Usual);
        finder.new_rules.insert_into(&rule_index, Address { file, offset: RecordOffset(1) });

        let word = |(&name, ends): (&u64, &[u32])| Node {
            name,
            height: 0,
            text: ends[0]..ends[1],
            children: Vec::new(),
        };
        let words = finder.words.names.iter().zip(finder.words.starts.windows(2)).map(word);
        let mut expected = Vec::new();
        prune(&parse_tree(words.collect()), &mut seen, &mut expected);
        let found: Vec<_> =
            finder.leaves.iter().map(|leaf| (leaf.height, leaf.text.clone())).collect();
        assert_eq!(found, expected, "{file:?}");

        heights.extend(expected.iter().map(|leaf| leaf.0));
        for _ in 0..15 {
            let (at, added) = (random.usize(..codes.len() - 4), random.usize(..4));
            codes.splice(at..at + random.usize(..4), (0..added).map(|_| random.u8(..4)));
        }
    }
    assert!((0..5).all(|height| heights.contains(&height)), "{heights:?}");
}
