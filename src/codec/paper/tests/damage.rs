//! Streams that no encoder writes.

use std::io::{self, Read};

use proptest::prelude::*;

use super::super::bits::BitWriter;
use super::super::nodes::Node::{self, Internal, Leaf, Virtual};
use super::super::{Decoder, Method, print_poppts};
use super::{
    METHODS, decode, encode, read_all, repetitive_text, seeded, small_texts, tiny_methods,
};
use crate::error::{Error, ErrorKind};
use crate::folca::poppt::NodeSink;

const A: Node = Leaf(b'a' as u32);

/// Packs any nodes as a stream without prunings.
fn packed(nodes: &[Node]) -> Vec<u8> {
    let (mut bits, mut symbols) = (BitWriter::default(), 256u32);
    for &node in nodes {
        match node {
            Leaf(label) => bits.leaf(label, symbols.next_power_of_two().ilog2()),
            Internal | Virtual => bits.internal(),
        }
        symbols += u32::from(node == Internal);
    }
    let mut stream = Vec::new();
    bits.finish(&mut stream).unwrap();
    stream
}

#[track_caller]
fn assert_damaged(error: &Error, cause: &str) {
    assert_eq!(error.kind(), ErrorKind::Damaged, "{error}");
    assert!(error.to_string().contains(cause), "{error}");
    assert!(error.to_string().contains(" at offset "), "{error}");
}

#[track_caller]
fn assert_refused(method: Method, stream: &[u8], length: usize, cause: &str) {
    assert_damaged(&decode(method, stream, length).unwrap_err(), cause);
    let printing = print_poppts(method, stream, length as u64, &mut io::sink());
    assert_damaged(&printing.unwrap_err(), cause);
}

#[test]
fn a_label_must_name_a_rule() {
    let stream = packed(&[A, A, Internal, Leaf(257), Internal, Virtual]);
    assert_refused(Method::Plain, &stream, 4, "names no rule at offset 3 ");
}

#[test]
fn b_must_be_balanced() {
    assert_refused(Method::Plain, &packed(&[Internal]), 1, "unbalanced");
    assert_refused(Method::Plain, &packed(&[A; 1000]), 1000, "unbalanced");
}

#[test]
fn the_text_must_have_its_recorded_length() {
    let text = repetitive_text(1, 2000, 3);
    for method in METHODS {
        let stream = encode(method, &text);
        assert_refused(method, &stream, text.len() - 1, "expands past");
        assert_refused(method, &stream, text.len() + 1, "");
        assert_refused(method, &stream, 0, "data follows");
    }
}

#[test]
fn a_poppt_must_fill_its_interval() {
    let method = Method::Block { interval: 2 };
    assert_refused(method, &packed(&[A, Virtual, A, Virtual]), 2, "ends short");
    assert_refused(method, &packed(&[A, A, Internal, A, Internal, Virtual]), 3, "expands past");
}

#[test]
fn a_grammar_that_doubles_past_any_length_is_refused() {
    let doublings = (256..400).flat_map(|label| [Leaf(label), Internal]);
    let stream = packed(&[A, A, Internal].into_iter().chain(doublings).collect::<Vec<_>>());
    assert_refused(Method::Plain, &stream, 100_000, "expands past");
    let printing = print_poppts(Method::Plain, &stream[..], u64::MAX, &mut io::sink());
    assert_damaged(&printing.unwrap_err(), "expands past");
}

#[test]
fn a_grammar_cannot_deepen_the_stack() {
    let comb = [&[A][..], &[A, Internal].repeat(1000), &[Leaf(1255), Internal, Virtual]].concat();
    assert_damaged(&decode(Method::Plain, &packed(&comb)[..], 2002).unwrap_err(), "deeper");
}

#[test]
fn freq_cannot_hold_more_than_k_rules() {
    let comb = [&[A][..], &[A, Internal].repeat(17), &[Virtual]].concat();
    assert_refused(Method::Freq { rules: 16, vacancy: 0.3 }, &packed(&comb), 18, "more rules");
}

#[test]
fn a_stream_must_be_whole_and_alone() {
    let text = repetitive_text(2, 1500, 3);
    for method in METHODS {
        let stream = encode(method, &text);
        for length in 0..stream.len() {
            assert_refused(method, &stream[..length], text.len(), "cut off");
        }
        assert_refused(method, &[&stream[..], &[0]].concat(), text.len(), "data follows");
    }
    assert_refused(Method::Plain, &packed(&[A, Virtual, Virtual]), 1, "data follows");
}

#[test]
fn an_error_stays_for_later_reads() {
    let mut decoder = Decoder::new(Method::Plain, &[1][..], 1, usize::MAX).unwrap();
    let [first, second] = [(); 2].map(|()| read_all(&mut decoder).unwrap_err().to_string());
    assert_eq!(first, second);
}

#[test]
fn errors_of_the_input_pass_through() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::from_raw_os_error(libc::ESTALE))
        }
    }
    assert_eq!(decode(Method::Plain, Failing, 1).unwrap_err().errno(), libc::ESTALE);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_flipped_bit_gives_damage_or_text_of_the_right_length(
        method in tiny_methods(),
        text in small_texts(),
        flips in prop::collection::vec(any::<prop::sample::Index>(), 20),
    ) {
        let stream = encode(method, &text);
        prop_assume!(!stream.is_empty());
        for bit in flips.iter().map(|flip| flip.index(8 * stream.len())) {
            let mut flipped = stream.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            match decode(method, &flipped[..], text.len()) {
                Ok(other) => prop_assert_eq!(other.len(), text.len()),
                Err(error) => assert_damaged(&error, ""),
            }
        }
    }
}
