//! Header lines. A number that follows from the header before, or that states the record's length,
//! becomes a marker. Numbered headers are then all alike, and zstd stores them once.

use std::ops::Range;

use crate::codec::entropy::zstd;
use crate::codec::limits::MAX_TEXT;
use crate::error::{Error, Result};
use crate::wire::{Put, Take};

const END: u8 = 0;
/// The number is that at the same place in the header before.
const SAME: u8 = 1;
/// It is one more than that, with at least as many digits.
const NEXT: u8 = 2;
/// It is the count of residues in this group.
const LENGTH: u8 = 3;
/// The next byte stands for itself.
const ESCAPE: u8 = 4;

/// zstd's default. Marked headers are few and alike, so a deeper search has little to find.
const ZSTD_LEVEL: i32 = 3;

/// The runs of digits in `header`.
fn numbers(header: &[u8]) -> impl Iterator<Item = &[u8]> {
    header.split(|byte| !byte.is_ascii_digit()).filter(|digits| !digits.is_empty())
}

fn push_successor(digits: &[u8], out: &mut Vec<u8>) {
    let nines = digits.iter().rev().take_while(|&&digit| digit == b'9').count();
    match digits[..digits.len() - nines].split_last() {
        Some((last, front)) => {
            out.extend(front);
            out.push(last + 1);
        }
        None => out.push(b'1'),
    }
    out.resize(out.len() + nines, b'0');
}

/// Whether `digits` spell `value` in the usual way.
fn spells(digits: &[u8], value: u32) -> bool {
    digits[0] != b'0'
        && digits.len() < 10
        && digits.iter().fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0')) == value
}

/// Collects the headers of one segment.
#[derive(Default)]
pub struct Writer {
    marked: Vec<u8>,
    previous: Vec<u8>,
    successor: Vec<u8>,
}

impl Writer {
    pub fn push(&mut self, header: &[u8], residues: u32) {
        let mut earlier = numbers(&self.previous);
        for token in header.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
            if !token[0].is_ascii_digit() {
                for &byte in token {
                    if byte <= ESCAPE {
                        self.marked.push(ESCAPE);
                    }
                    self.marked.push(byte);
                }
                continue;
            }
            let before = earlier.next();
            let mut follows = |before| {
                self.successor.clear();
                push_successor(before, &mut self.successor);
                self.successor == token
            };
            if spells(token, residues) {
                self.marked.push(LENGTH);
            } else if before == Some(token) {
                self.marked.push(SAME);
            } else if before.is_some_and(&mut follows) {
                self.marked.push(NEXT);
            } else {
                self.marked.extend(token);
            }
        }
        drop(earlier);
        self.marked.push(END);
        header.clone_into(&mut self.previous);
    }

    /// The length of the marked headers, then a zstd frame, or else the marked headers themselves.
    pub fn finish(self) -> Vec<u8> {
        let mut stored = Vec::new();
        if !self.marked.is_empty() {
            stored.put_number(self.marked.len() as u64);
            stored.extend(zstd::compress(&self.marked, ZSTD_LEVEL).unwrap_or(self.marked));
        }
        stored
    }
}

/// Restores the headers of one segment, one after the other.
pub struct Reader {
    marked: std::vec::IntoIter<u8>,
    previous: Vec<u8>,
    /// The headers so far, joined.
    pub text: Vec<u8>,
}

impl Reader {
    pub fn new(mut stored: &[u8]) -> Result<Self> {
        let length = if stored.is_empty() { 0 } else { stored.take_at_most(3 * MAX_TEXT)? };
        let marked = if length == stored.len() {
            stored.to_vec()
        } else {
            zstd::decompress(stored, length)?
        };
        Ok(Self { marked: marked.into_iter(), previous: Vec::new(), text: Vec::new() })
    }

    /// Where the next header lies in `text`.
    pub fn next(&mut self, residues: u32) -> Result<Range<usize>> {
        let broken = || Error::damaged("the header lines do not fit the layout");
        let start = self.text.len();
        let (mut earlier, mut in_number) = (numbers(&self.previous), false);
        loop {
            let byte =
                self.marked.next().filter(|_| self.text.len() <= MAX_TEXT).ok_or_else(broken)?;
            let numeric = matches!(byte, SAME | NEXT | LENGTH | b'0'..=b'9');
            let before = if numeric && !in_number { earlier.next() } else { None };
            in_number = numeric;
            match byte {
                END => break,
                SAME => self.text.extend(before.ok_or_else(broken)?),
                NEXT => push_successor(before.ok_or_else(broken)?, &mut self.text),
                LENGTH => self.text.extend(residues.to_string().bytes()),
                ESCAPE => self.text.push(self.marked.next().ok_or_else(broken)?),
                _ => self.text.push(byte),
            }
        }
        drop(earlier);
        self.text[start..].clone_into(&mut self.previous);
        Ok(start..self.text.len())
    }
}
