//! What the paper claims of the grammar and of its succinct form.

use std::collections::HashSet;

use proptest::prelude::*;

use super::super::bits::BitWriter;
use super::super::nodes::{Node, NodeReader};
use super::super::{Method, print_poppts, pruning_of};
use super::{encode, random_bases, reference, repetitive_text, seeded, small_texts, tiny_methods};
use crate::folca::dictionary::{Dictionary, Symbol, TERMINALS};
use crate::folca::poppt::PopptBuilder;

/// Left child, right child and count.
type Rules = Vec<(Symbol, Symbol, u32)>;

/// A POPPT as the decoder finds it.
struct Poppt<'a> {
    text: &'a [u8],
    /// The dictionary at its end, before the pruning.
    rules: Rules,
}

fn rules_of<X: Copy + Default>(dictionary: &Dictionary<X>) -> Rules {
    dictionary.rules().iter().map(|rule| (rule.left, rule.right, rule.count)).collect()
}

fn poppts(method: Method, mut text: &[u8]) -> Vec<Poppt<'_>> {
    let stream = encode(method, text);
    let mut nodes =
        NodeReader::new(pruning_of(method).unwrap(), &stream[..], text.len() as u64, usize::MAX);
    let (mut poppts, mut length) = (Vec::new(), 0);
    while let Some(node) = nodes.next_node().unwrap() {
        match node {
            Node::Leaf(label) => {
                length += nodes.dictionary().entries()[label as usize].extra.phrase.length();
            }
            Node::Internal => {}
            Node::Virtual => poppts.push(Poppt {
                text: text.split_off(..std::mem::take(&mut length) as usize).unwrap(),
                rules: rules_of(nodes.dictionary()),
            }),
        }
    }
    poppts
}

fn printed(method: Method, text: &[u8]) -> String {
    let mut lines = Vec::new();
    print_poppts(method, &encode(method, text)[..], text.len() as u64, &mut lines).unwrap();
    String::from_utf8(lines).unwrap()
}

fn plain_rules(text: &[u8]) -> usize {
    poppts(Method::Plain, text)[0].rules.len()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn b_and_l_are_those_of_the_whole_parse_tree(method in tiny_methods(), text in small_texts()) {
        let texts = poppts(method, &text).into_iter().map(|poppt| poppt.text);
        prop_assert_eq!(printed(method, &text), reference::poppt_lines(method, texts));
    }

    #[test]
    fn the_decoder_has_the_dictionary_of_the_encoder_after_each_poppt(
        method in tiny_methods(),
        text in small_texts(),
    ) {
        let pruning = pruning_of(method).unwrap();
        let poppts = poppts(method, &text);
        let mut end = 0;
        for (number, poppt) in poppts.iter().enumerate().take(40) {
            end += poppt.text.len();
            let mut builder = PopptBuilder::new(pruning, BitWriter::default());
            builder.push(&text[..end]).unwrap();
            builder.close();
            let mut rules = [rules_of(builder.dictionary()), poppt.rules.clone()];
            // A decoder counts only for a pruning that will read the counts.
            if !pruning.needs_counts() || number + 1 == poppts.len() {
                rules.iter_mut().flatten().for_each(|rule| rule.2 = 0);
            }
            prop_assert_eq!(&rules[0], &rules[1]);
        }
    }

    #[test]
    fn no_digram_has_two_rules(method in tiny_methods(), text in small_texts()) {
        for Poppt { rules, .. } in poppts(method, &text) {
            let digrams: HashSet<_> = rules.iter().map(|rule| (rule.0, rule.1)).collect();
            prop_assert_eq!(digrams.len(), rules.len());
        }
    }

    #[test]
    fn no_child_counts_less_than_its_parent(method in tiny_methods(), text in small_texts()) {
        // No pruning follows the last POPPT, so the decoder does not count it.
        for Poppt { rules, .. } in poppts(method, &text).into_iter().rev().skip(1) {
            for (place, &(left, right, count)) in rules.iter().enumerate() {
                let children = [left, right].map(|child| (child as usize).checked_sub(TERMINALS));
                for child in children.into_iter().flatten() {
                    prop_assert!(child < place && rules[child].2 >= count);
                }
            }
        }
    }

    #[test]
    fn a_poppt_ends_when_its_method_says(method in tiny_methods(), text in small_texts()) {
        let poppts = poppts(method, &text);
        for poppt in poppts.iter().rev().skip(1) {
            match method {
                Method::Freq { rules, .. } => {
                    let queued = 2 * (poppt.text.len().ilog2() as usize + 1);
                    prop_assert!(poppt.rules.len() <= rules as usize);
                    prop_assert!(poppt.rules.len() + queued > rules as usize);
                }
                Method::Lossy { interval } | Method::Block { interval } => {
                    prop_assert_eq!(poppt.text.len() as u64, interval);
                }
                _ => prop_assert!(false, "plain has one POPPT"),
            }
        }
    }
}

#[test]
fn poppts_print_as_two_lines_each() {
    assert_eq!(printed(Method::Plain, b"abab"), "B 001011\nL 97 98 256\n");
    let lines = printed(Method::Lossy { interval: 2 }, b"ababc");
    assert_eq!(lines, "B 0011\nL 97 98\nB 01\nL 256\nB 01\nL 99\n");
}

#[test]
fn plain_has_the_size_that_the_paper_gives() {
    for text in [vec![7], random_bases(1, 100_000), repetitive_text(1, 100_000, 255)] {
        let n = plain_rules(&text);
        let lines = printed(Method::Plain, &text);
        let (bits, labels) = lines.split_once("\nL ").unwrap();
        assert_eq!(bits.len() - "B ".len(), 2 * n + 2);
        assert_eq!(labels.split(' ').count(), n + 1);
        let label_bits = (n + TERMINALS).next_power_of_two().ilog2() as usize;
        let bound = (n + 1) * label_bits + 2 * n + 2;
        assert!(encode(Method::Plain, &text).len() <= bound.div_ceil(8));
    }
}

#[test]
fn one_inserted_symbol_adds_polylogarithmically_many_rules() {
    for lg_length in [8, 12, 16] {
        let length = 1 << lg_length;
        for text in [random_bases(1, length), repetitive_text(1, length, 3), vec![0; length]] {
            let alone = plain_rules(&text);
            for place in [0, 1, length / 3, length - 1] {
                let with_copy = [&text, &text[..place], b"x", &text[place..]].concat();
                let added = plain_rules(&with_copy) - alone;
                assert!(added <= lg_length * lg_length, "{added} rules at 2^{lg_length} bytes");
            }
        }
    }
}
