//! Tests of the codec as a whole. This file has what they share, and the round trips.

mod damage;
mod grammar;
mod reference;

use std::io::{self, Read};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{Decoder, Encoder, Method, working_memory};
use crate::error::{ErrorKind, Result};

const METHODS: [Method; 4] = [
    Method::Plain,
    Method::Freq { rules: 300, vacancy: 0.3 },
    Method::Lossy { interval: 700 },
    Method::Block { interval: 700 },
];

fn encode(method: Method, text: &[u8]) -> Vec<u8> {
    encode_in_pieces(method, text, usize::MAX)
}

fn encode_in_pieces(method: Method, text: &[u8], piece: usize) -> Vec<u8> {
    let mut encoder = Encoder::new(method, Vec::new()).unwrap();
    text.chunks(piece).for_each(|piece| encoder.write(piece).unwrap());
    encoder.finish().unwrap()
}

fn decode(method: Method, stream: impl Read, length: usize) -> Result<Vec<u8>> {
    let limit = working_memory(method, length as u64) as usize;
    read_all(&mut Decoder::new(method, stream, length as u64, limit)?)
}

fn read_all(decoder: &mut Decoder<impl Read>) -> Result<Vec<u8>> {
    let (mut text, mut piece) = (Vec::new(), [0; 1000]);
    loop {
        match decoder.read(&mut piece)? {
            0 => return Ok(text),
            length => text.extend_from_slice(&piece[..length]),
        }
    }
}

fn random_bases(seed: u64, length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..length).map(|_| b"ACGT"[random.usize(..4)]).collect()
}

/// Text with copies, runs and noise, so that counts differ and rules come back after a pruning.
fn repetitive_text(seed: u64, length: usize, top_byte: u8) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut text = vec![0];
    while text.len() < length {
        let (start, count) = (random.usize(..text.len()), random.usize(1..80));
        match random.u8(..6) {
            0 => text.resize(text.len() + count, random.u8(..=top_byte)),
            1 | 2 => text.extend((0..count).map(|_| random.u8(..=top_byte))),
            _ => text.extend_from_within(start..text.len().min(start + 3 * count)),
        }
    }
    text.truncate(length);
    text
}

fn small_texts() -> impl Strategy<Value = Vec<u8>> {
    let length = prop_oneof![0..20usize, 0..3000usize];
    (any::<u64>(), length, prop::sample::select(&[0, 1, 3, 255]))
        .prop_map(|(seed, length, top_byte)| repetitive_text(seed, length, top_byte))
}

/// Methods that prune all the time, and plain.
fn tiny_methods() -> impl Strategy<Value = Method> {
    let vacancy = prop_oneof![Just(0.0), Just(0.3), Just(100.0), 0.0..100.0];
    let interval = || prop_oneof![1..8u64, 1..400u64];
    prop_oneof![
        Just(Method::Plain),
        (16..120u32, vacancy).prop_map(|(rules, vacancy)| Method::Freq { rules, vacancy }),
        interval().prop_map(|interval| Method::Lossy { interval }),
        interval().prop_map(|interval| Method::Block { interval }),
    ]
}

fn seeded() -> ProptestConfig {
    ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..<_>::default() }
}

/// Gives one byte a call and is interrupted in between, as a slow pipe may be.
struct Trickle<'a>(&'a [u8], bool);

impl Read for Trickle<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.1 = !self.1;
        if self.1 { Err(io::ErrorKind::Interrupted.into()) } else { self.0.read(&mut out[..1]) }
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn text_comes_back(method in tiny_methods(), text in small_texts()) {
        let stream = encode(method, &text);
        prop_assert_eq!(&decode(method, &stream[..], text.len()).unwrap(), &text);
        prop_assert_eq!(&decode(method, Trickle(&stream, false), text.len()).unwrap(), &text);
    }

    #[test]
    fn the_stream_does_not_depend_on_how_text_is_cut(
        method in tiny_methods(),
        text in small_texts(),
        piece in prop_oneof![1..4usize, 1..700usize],
    ) {
        prop_assert_eq!(encode_in_pieces(method, &text, piece), encode(method, &text));
    }
}

#[test]
fn text_longer_than_every_buffer_comes_back() {
    for text in [repetitive_text(2, 400_000, 255), vec![b'N'; 400_000]] {
        for method in METHODS {
            assert!(decode(method, &encode(method, &text)[..], text.len()).unwrap() == text);
        }
    }
}

#[test]
fn the_stream_is_laid_out_as_documented() {
    assert_eq!(encode(Method::Plain, b""), b"");
    assert_eq!(encode(Method::Plain, b"abab"), [0xc2, 0x88, 0x05, 0x70]);
}

#[test]
fn the_encoder_writes_before_it_finishes() {
    let mut too_small = [0; 1000];
    let mut encoder = Encoder::new(Method::Plain, &mut too_small[..]).unwrap();
    assert_eq!(encoder.write(&random_bases(3, 200_000)).unwrap_err().kind(), ErrorKind::Io);
}

#[test]
fn memory_is_flat_with_pruning_and_grows_without() {
    for method in METHODS {
        let [short, long] = [30_000, 300_000].map(|length| {
            let stream = encode(method, &random_bases(4, length));
            let mut decoder = Decoder::new(method, &stream[..], length as u64, usize::MAX).unwrap();
            read_all(&mut decoder).unwrap();
            assert!(decoder.memory() as u64 <= working_memory(method, length as u64));
            decoder.memory()
        });
        assert_eq!(long <= short + short / 4, method != Method::Plain, "{method}");
    }
}

#[test]
fn memory_follows_the_rules_held_and_not_k() {
    let method = Method::Freq { rules: u32::MAX, vacancy: 0.3 };
    let text = random_bases(5, 1000);
    let stream = encode(method, &text);
    let mut decoder = Decoder::new(method, &stream[..], 1000, 200_000).unwrap();
    assert_eq!(read_all(&mut decoder).unwrap(), text);
    assert!(working_memory(method, 1000) < 200_000);
}

#[test]
fn passing_the_memory_limit_is_unsupported() {
    let stream = encode(Method::Plain, &random_bases(6, 100_000));
    let decoder = |limit| Decoder::new(Method::Plain, &stream[..], 100_000, limit);
    assert_eq!(decoder(0).err().unwrap().kind(), ErrorKind::Unsupported);
    let mut decoder = decoder(200_000).unwrap();
    assert_eq!(read_all(&mut decoder).unwrap_err().kind(), ErrorKind::Unsupported);
    assert!(decoder.memory() <= 200_000);
}

#[test]
fn a_decoder_can_move_to_another_thread() {
    let stream = io::Cursor::new(encode(Method::Plain, b"text"));
    let mut decoder = Decoder::new(Method::Plain, stream, 4, usize::MAX).unwrap();
    let text = std::thread::spawn(move || read_all(&mut decoder)).join().unwrap();
    assert_eq!(text.unwrap(), b"text");
}

#[test]
fn lossy_is_smaller_than_block_on_text_that_repeats() {
    let text = random_bases(7, 5000).repeat(20);
    let lossy = encode(Method::Lossy { interval: 8000 }, &text);
    assert!(lossy.len() < encode(Method::Block { interval: 8000 }, &text).len() / 2);
}

#[test]
fn methods_that_cannot_work_are_refused() {
    for method in [Method::Span, Method::Lossy { interval: 0 }] {
        assert_eq!(Encoder::new(method, Vec::new()).err().unwrap().kind(), ErrorKind::Usage);
        assert_eq!(decode(method, io::empty(), 0).unwrap_err().kind(), ErrorKind::Usage);
    }
}
