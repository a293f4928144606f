//! Header lines. A number that follows from the header before, or that states the record's length,
//! becomes a marker. Numbered headers are then all alike, and zstd stores them once.

use std::ops::Range;

use crate::codec::Form;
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
// The first form has none of the following.
/// The header ends with a line feed.
const LINE_END: u8 = 5;
/// In place of so many headers, each the one before with its last number one higher. The count,
/// less one, is the next byte.
const SERIES: u8 = 6;
/// This and the 99 bytes after it are two digits. A segment often has one header to spell out, which
/// is too little for zstd.
const DIGITS: u8 = 0x80;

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

/// Appends `header` with its last number one higher, if it has a number.
fn push_next_of_series(header: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let end = header.iter().rposition(u8::is_ascii_digit)? + 1;
    let start =
        header[..end].iter().rposition(|byte| !byte.is_ascii_digit()).map_or(0, |at| at + 1);
    out.extend_from_slice(&header[..start]);
    push_successor(&header[start..end], out);
    out.extend_from_slice(&header[end..]);
    Some(())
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
    /// Whether `marked` ends with the count of a series.
    is_in_series: bool,
}

impl Writer {
    pub fn push(&mut self, header: &[u8], residues: u32) {
        self.successor.clear();
        let goes_on = push_next_of_series(&self.previous, &mut self.successor).is_some()
            && self.successor == header;
        match self.marked.last_mut() {
            Some(count) if goes_on && self.is_in_series && *count < u8::MAX => *count += 1,
            _ if goes_on => self.marked.extend([SERIES, 0]),
            _ => self.mark(header, residues),
        }
        self.is_in_series = goes_on;
        header.clone_into(&mut self.previous);
    }

    fn mark(&mut self, header: &[u8], residues: u32) {
        let (header, end) =
            header.strip_suffix(b"\n").map_or((header, END), |line| (line, LINE_END));
        let mut earlier = numbers(&self.previous);
        for token in header.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
            if !token[0].is_ascii_digit() {
                for &byte in token {
                    if !(SERIES + 1..DIGITS).contains(&byte) {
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
                let (pairs, rest) = token.as_chunks();
                let pair = |[tens, ones]: &[u8; 2]| DIGITS + 10 * (tens - b'0') + (ones - b'0');
                self.marked.extend(pairs.iter().map(pair).chain(rest.iter().copied()));
            }
        }
        self.marked.push(end);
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
    form: Form,
    /// The headers that are left of a series.
    series: u16,
    previous: Vec<u8>,
    /// The headers so far, joined.
    pub text: Vec<u8>,
}

impl Reader {
    pub fn new(mut stored: &[u8], form: Form) -> Result<Self> {
        let length = if stored.is_empty() { 0 } else { stored.take_at_most(3 * MAX_TEXT)? };
        let marked = if length == stored.len() {
            stored.to_vec()
        } else {
            zstd::decompress(stored, length)?
        };
        Ok(Self {
            marked: marked.into_iter(),
            form,
            series: 0,
            previous: Vec::new(),
            text: Vec::new(),
        })
    }

    /// Where the next header lies in `text`.
    pub fn next(&mut self, residues: u32) -> Result<Range<usize>> {
        let start = self.text.len();
        if self.form == Form::Second
            && self.series == 0
            && let &[SERIES, count, ..] = self.marked.as_slice()
        {
            self.series = u16::from(count) + 1;
            self.marked.nth(1);
        }
        let restored = if self.series > 0 {
            self.series -= 1;
            push_next_of_series(&self.previous, &mut self.text)
        } else {
            self.unmark(residues)
        };
        if restored.is_none() || self.text.len() > MAX_TEXT {
            return Err(Error::damaged("the header lines do not fit the layout"));
        }
        self.text[start..].clone_into(&mut self.previous);
        Ok(start..self.text.len())
    }

    fn unmark(&mut self, residues: u32) -> Option<()> {
        let mut earlier = numbers(&self.previous);
        let mut in_number = false;
        let is_second = self.form == Form::Second;
        loop {
            let byte = self.marked.next().filter(|_| self.text.len() <= MAX_TEXT)?;
            let pair = byte.checked_sub(DIGITS).filter(|&pair| is_second && pair < 100);
            let numeric = pair.is_some() || matches!(byte, SAME | NEXT | LENGTH | b'0'..=b'9');
            let before = if numeric && !in_number { earlier.next() } else { None };
            in_number = numeric;
            match byte {
                END => return Some(()),
                LINE_END if is_second => {
                    self.text.push(b'\n');
                    return Some(());
                }
                SAME => self.text.extend(before?),
                NEXT => push_successor(before?, &mut self.text),
                LENGTH => self.text.extend(residues.to_string().bytes()),
                ESCAPE => self.text.push(self.marked.next()?),
                _ => match pair {
                    Some(pair) => self.text.extend([b'0' + pair / 10, b'0' + pair % 10]),
                    None => self.text.push(byte),
                },
            }
        }
    }
}
