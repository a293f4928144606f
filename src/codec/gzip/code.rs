//! The two Huffman codes of a deflate block: tokens to bits and back.

use std::hint::select_unpredictable;

use super::bits::BitWriter;
use super::huffman::{self, Table};
use super::token::{
    self, DISTANCE_SYMBOLS, END_OF_BLOCK, LENGTH_SYMBOLS, LONGEST_MATCH, Meaning, SHORTEST_MATCH,
    Token,
};

/// The length of each symbol's code, from 0 for none to 15.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Code {
    /// For literals and the end of the block too.
    pub lengths: Vec<u8>,
    pub distances: Vec<u8>,
}

/// A literal is numbered by its byte, and a match by this plus its length.
const MATCHES: usize = 256;
/// More than those numbers, and a power of two, which spares a bounds check.
const NUMBERS: usize = 1024;

#[inline]
fn numbered(tokens: &[Token], text: &[u8]) -> impl Iterator<Item = (usize, u16)> {
    let mut at = 0;
    tokens.iter().map(move |token| {
        let byte = usize::from(text[at]);
        at += token.length();
        let number = select_unpredictable(token.is_match(), MATCHES + token.length(), byte);
        (number % NUMBERS, token.distance)
    })
}

/// How often each symbol occurs in a block.
pub struct Counts {
    pub lengths: [u32; LENGTH_SYMBOLS],
    pub distances: [u32; DISTANCE_SYMBOLS],
}

impl Counts {
    /// `tokens` stand for exactly `text`.
    pub fn new(tokens: &[Token], text: &[u8]) -> Self {
        let mut numbers = [0; NUMBERS];
        let mut distances = [0; 32];
        for (number, distance) in numbered(tokens, text) {
            numbers[number] += 1;
            distances[token::distance_symbol(distance)] += 1;
        }
        let mut lengths = [0; LENGTH_SYMBOLS];
        lengths[..MATCHES].copy_from_slice(&numbers[..MATCHES]);
        lengths[END_OF_BLOCK] = 1;
        for length in SHORTEST_MATCH..=LONGEST_MATCH {
            lengths[token::length_symbol(length)] += numbers[MATCHES + length];
        }
        Self { lengths, distances: std::array::from_fn(|symbol| distances[symbol]) }
    }
}

impl Code {
    /// The code of blocks that bring none of their own.
    pub fn fixed() -> Self {
        let runs = [(8, 144), (9, 112), (7, 24), (8, 8)];
        let lengths = runs.into_iter().flat_map(|(it, count)| std::iter::repeat_n(it, count));
        Self { lengths: lengths.collect(), distances: vec![5; DISTANCE_SYMBOLS] }
    }

    /// Writes `tokens`, which stand for exactly `text`, and the end of the block if `is_closed`.
    pub fn write(&self, tokens: &[Token], text: &[u8], is_closed: bool, out: &mut BitWriter) {
        let mut symbols = [(0, 0); LENGTH_SYMBOLS + 2];
        for (symbol, count, bits) in huffman::codes(&self.lengths) {
            symbols[symbol] = (count as u32, bits as u32);
        }
        let mut numbers = [(0, 0); NUMBERS];
        numbers[..MATCHES].copy_from_slice(&symbols[..MATCHES]);
        for length in SHORTEST_MATCH..=LONGEST_MATCH {
            let symbol = token::length_symbol(length);
            let ((count, bits), meaning) = (symbols[symbol], token::length_meaning(symbol));
            let extra = (length - meaning.base) as u32;
            numbers[MATCHES + length] = (count + meaning.extra_bits as u32, bits | extra << count);
        }
        let mut distances = [(Step::default(), 0); 32];
        for (symbol, count, bits) in huffman::codes(&self.distances) {
            distances[symbol] = (Step::new(count, token::distance_meaning(symbol)), bits as u64);
        }
        for (number, distance) in numbered(tokens, text) {
            let (count, bits) = numbers[number];
            let (step, code) = distances[token::distance_symbol(distance)];
            let extra = u64::from(distance - step.base) & step.extra_mask();
            let second = code | extra << step.code_bits;
            out.put(count as usize + usize::from(step.all_bits), u64::from(bits) | second << count);
        }
        if is_closed {
            out.put(symbols[END_OF_BLOCK].0 as usize, symbols[END_OF_BLOCK].1.into());
        }
    }
}

/// A symbol's code and the extra bits after it.
#[derive(Clone, Copy, Default)]
struct Step {
    base: u16,
    code_bits: u8,
    all_bits: u8,
}

impl Step {
    fn new(code_bits: usize, Meaning { base, extra_bits }: Meaning) -> Self {
        let all_bits = (code_bits + extra_bits) as u8;
        Self { base: base as u16, code_bits: code_bits as u8, all_bits }
    }

    #[inline]
    fn extra_mask(self) -> u64 {
        (1 << (self.all_bits - self.code_bits)) - 1
    }

    #[inline]
    fn value(self, bits: u64) -> usize {
        usize::from(self.base) + (bits >> self.code_bits & self.extra_mask()) as usize
    }
}

/// What a block's next bits say.
pub enum Read {
    Literal(u8),
    Match(Token),
    End,
}

/// Reads tokens. The tables are as large as the level 1 cache allows beside the window.
pub struct TokenReader {
    /// A literal's base is its byte, and a length's lies above [`END_OF_BLOCK`] by that length.
    lengths: Table<Step, 1024>,
    distances: Table<Step, 512>,
}

impl TokenReader {
    pub fn new(code: &Code) -> Self {
        let length = |symbol, count| {
            let meaning = match symbol {
                ..=END_OF_BLOCK => Meaning { base: symbol, extra_bits: 0 },
                LENGTH_SYMBOLS.. => return None,
                _ => {
                    let meaning = token::length_meaning(symbol);
                    Meaning { base: END_OF_BLOCK + meaning.base, ..meaning }
                }
            };
            Some(Step::new(count, meaning))
        };
        let distance = |symbol, count| Some(Step::new(count, token::distance_meaning(symbol)));
        Self {
            lengths: Table::new(&code.lengths, length),
            distances: Table::new(&code.distances, distance),
        }
    }

    /// The most bits of a token.
    pub const LONGEST: usize = 48;

    /// What `bits` start with, and how many of them that takes.
    #[inline]
    pub fn read(&self, bits: u64) -> Option<(Read, usize)> {
        let first = self.lengths.get(bits)?;
        let count = usize::from(first.all_bits);
        Some(match usize::from(first.base) {
            byte @ ..END_OF_BLOCK => (Read::Literal(byte as u8), count),
            END_OF_BLOCK => (Read::End, count),
            _ => {
                let second = self.distances.get(bits >> count)?;
                let token =
                    Token::new(first.value(bits) - END_OF_BLOCK, second.value(bits >> count));
                (Read::Match(token), count + usize::from(second.all_bits))
            }
        })
    }
}
