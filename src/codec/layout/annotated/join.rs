//! Puts a block of annotated text together by running its operations.
//!
//! Each operation takes a symbol and is checked against the block's length, so the work is bounded
//! whatever the symbols say. Short copies take a fixed number of bytes, and the buffers have room
//! for that after their ends.

use std::ops::Range;

use super::numbered::{GROUP, LINE_RESIDUES, Style, write_decimal};
#[allow(clippy::wildcard_imports, reason = "all operations are run here")]
use super::operations::*;
use super::shape::{BlockShape, Shape};
use crate::codec::layout::alphabet::{Alphabet, Fetch};
use crate::codec::layout::residues::Residues;
use crate::error::{Error, Result};
use crate::ids::SymbolPosition;
use crate::wire::Take;

/// The room after the symbols and after the text: more than any fixed copy takes.
const SLACK: usize = 128;
/// Follows a block's symbols. It is no operation, so it ends every run of plain bytes.
const END: u8 = 0xff;
/// Plain bytes are scanned and copied this many at a time.
const CHUNK: usize = 16;

/// Everything about an annotated text but its symbols.
pub struct Layout {
    blocks: Vec<BlockShape>,
    residues: Residues,
}

impl Layout {
    pub fn new(shape: Shape, spelling: &[u8]) -> Result<Self> {
        Ok(Self { blocks: shape.blocks, residues: Residues::new(shape.non_bases, spelling)? })
    }

    /// About how many bytes of memory this takes.
    pub fn weight(&self) -> usize {
        size_of_val(&self.blocks[..]) + self.residues.weight()
    }

    /// Fills `text` with block number `block`.
    pub fn join(
        &self,
        block: usize,
        text: &mut [u8],
        scratch: &mut Vec<u8>,
        fetch: &mut Fetch,
    ) -> Result<()> {
        let shape = self.blocks[block];
        let before = self.blocks[..block].last().copied().unwrap_or_default();
        let symbol_count = (shape.annotation_end - before.annotation_end) as usize;
        let residue_count = (shape.residues_end - before.residues_end) as usize;
        let needed = symbol_count + residue_count + text.len() + 2 * SLACK;
        scratch.resize(scratch.len().max(needed), 0);
        let (symbols, rest) = scratch[..needed].split_at_mut(symbol_count + SLACK);
        let (residues, buffer) = rest.split_at_mut(residue_count);
        fetch(
            Alphabet::Annotation,
            SymbolPosition(before.annotation_end),
            &mut symbols[..symbol_count],
        )?;
        symbols[symbol_count..].fill(END);
        self.residues.fill(before.residues_end as usize, residues, fetch)?;

        let out = Output { buffer, at: 0, line_start: 0, is_crlf: shape.is_crlf };
        let mut joiner =
            Joiner { symbols, residues, out, slots: [0; SLOTS], range: 0..0, range_end: 0 };
        let is_whole = joiner.run().is_some() && joiner.symbols.len() == SLACK - 1;
        if !is_whole || joiner.out.at != text.len() {
            return Err(Error::damaged("the annotation does not make up its block"));
        }
        text.copy_from_slice(&joiner.out.buffer[..text.len()]);
        Ok(())
    }
}

/// The text so far. Each method gives `None` if there is no room.
struct Output<'a> {
    buffer: &'a mut [u8],
    at: usize,
    line_start: usize,
    is_crlf: bool,
}

impl Output<'_> {
    #[inline]
    fn room<const N: usize>(&mut self) -> Option<&mut [u8; N]> {
        self.buffer.get_mut(self.at..)?.first_chunk_mut()
    }

    #[inline]
    fn put(&mut self, bytes: &[u8]) -> Option<()> {
        self.buffer.get_mut(self.at..self.at + bytes.len())?.copy_from_slice(bytes);
        self.at += bytes.len();
        Some(())
    }

    /// Writes earlier text again, and gives where it now starts.
    #[inline]
    fn repeat(&mut self, earlier: Range<usize>) -> Option<usize> {
        let bytes: [u8; LONGEST_IDENTIFIER] = *self.buffer.get(earlier.start..)?.first_chunk()?;
        if earlier.end > self.at || earlier.len() > bytes.len() {
            return None;
        }
        *self.room()? = bytes;
        self.at += earlier.len();
        Some(self.at - earlier.len())
    }

    #[inline]
    fn new_line(&mut self, operation: u8) -> Option<()> {
        let is_crlf = usize::from(self.is_crlf);
        let room = self.room::<48>()?;
        room.fill(b' ');
        room[0] = b'\r';
        room[is_crlf] = b'\n';
        let mut indent = usize::from(operation & MOST_SPACES);
        if operation & EMBL_PREFIX != 0 {
            room[is_crlf + 1..is_crlf + 3].copy_from_slice(b"FT");
            indent += 2;
        }
        self.line_start = self.at + is_crlf + 1;
        self.at = self.line_start + indent;
        Some(())
    }

    #[inline]
    fn decimal(&mut self, value: u64) -> Option<()> {
        let digits = value.checked_ilog10()? as usize + 1;
        self.at += write_decimal(value, self.room::<20>()?.get_mut(..digits)?);
        Some(())
    }
}

struct Joiner<'a> {
    symbols: &'a [u8],
    residues: &'a [u8],
    out: Output<'a>,
    /// Where each slot's identifier starts in the text, above a byte for its length.
    slots: [u32; SLOTS],
    /// The last range's text, and its second coordinate.
    range: Range<usize>,
    range_end: u64,
}

impl<'a> Joiner<'a> {
    fn run(&mut self) -> Option<()> {
        loop {
            self.copy_plain(usize::MAX)?;
            match self.byte()? {
                operation @ NEW_LINE..=LAST_NEW_LINE => self.out.new_line(operation)?,
                operation @ DEFINE..=LAST_DEFINE => {
                    let slot = self.slot(operation)?;
                    self.slots[slot] = (self.out.at as u32) << 8 | u32::from(self.byte()?);
                }
                operation @ STEP..=LAST_STEP => self.step(operation)?,
                operation @ RANGE..=LAST_RANGE => {
                    self.range(SEPARATORS[usize::from(operation - RANGE)])?;
                }
                SAME_RANGE => _ = self.out.repeat(self.range.clone())?,
                WRAP => self.wrap()?,
                LINES => self.lines()?,
                GROUPS => self.groups()?,
                GENBANK_LINES => self.numbered_lines(Style::GenBank)?,
                EMBL_LINES => self.numbered_lines(Style::Embl)?,
                ESCAPE => {
                    let byte = self.byte()?;
                    self.out.put(&[byte])?;
                }
                END => return Some(()),
                _ => return None,
            }
        }
    }

    #[inline]
    fn byte(&mut self) -> Option<u8> {
        self.symbols.split_off_first().copied()
    }

    #[inline]
    fn number(&mut self) -> Option<u64> {
        self.symbols.take_number().ok()
    }

    #[inline]
    fn slot(&mut self, operation: u8) -> Option<usize> {
        Some(usize::from(operation & 15) << 8 | usize::from(self.byte()?))
    }

    /// Copies the symbols up to the next operation, but no more than `most`.
    #[inline]
    fn copy_plain(&mut self, mut most: usize) -> Option<()> {
        const OPERATIONS: u128 = u128::from_le_bytes([FIRST; CHUNK]);
        loop {
            let chunk = self.symbols.first_chunk::<CHUNK>()?;
            *self.out.room()? = *chunk;
            let operations = u128::from_le_bytes(*chunk) & OPERATIONS;
            // A constant step lets the processor run ahead of the search for the operation.
            if operations == 0 && most >= CHUNK {
                (self.symbols, most) = (&self.symbols[CHUNK..], most - CHUNK);
                self.out.at += CHUNK;
                continue;
            }
            let count = most.min(operations.trailing_zeros() as usize / 8);
            self.symbols = &self.symbols[count..];
            self.out.at += count;
            return Some(());
        }
    }

    fn step(&mut self, operation: u8) -> Option<()> {
        let slot = self.slot(operation)?;
        let mut carry = unfold_sign(self.number()?);
        let (old, length) = (self.slots[slot] as usize >> 8, self.slots[slot] as usize & 0xff);
        let start = self.out.repeat(old..old + length)?;
        if carry != 0 {
            self.slots[slot] = (start << 8 | length) as u32;
        }
        let mut digits = self.out.buffer[start..start + length].iter_mut().rev();
        while carry != 0 {
            let digit = digits.next().filter(|digit| digit.is_ascii_digit())?;
            let sum = i64::from(*digit - b'0') + carry;
            (*digit, carry) = (b'0' + sum.rem_euclid(10) as u8, sum.div_euclid(10));
        }
        Some(())
    }

    fn range(&mut self, separator: &[u8]) -> Option<()> {
        let first = self.range_end.checked_add_signed(unfold_sign(self.number()?))?;
        self.range_end = first.checked_add(self.number()?)?;
        let start = self.out.at;
        self.out.decimal(first)?;
        self.out.put(separator)?;
        self.out.decimal(self.range_end)?;
        self.range = start..self.out.at;
        Some(())
    }

    fn wrap(&mut self) -> Option<()> {
        let width = usize::try_from(self.number()?).ok()?;
        let line_break = self.byte()?;
        loop {
            self.copy_plain(width.checked_sub(self.out.at - self.out.line_start)?)?;
            if *self.symbols.first()? >= FIRST {
                return Some(());
            }
            self.out.new_line(line_break)?;
        }
    }

    fn take_residues(&mut self) -> Option<&'a [u8]> {
        let count = usize::try_from(self.number()?).ok()?;
        self.residues.split_off(..count)
    }

    fn lines(&mut self) -> Option<()> {
        let residues = self.take_residues()?;
        let width = usize::try_from(self.number()?).ok().filter(|&width| width > 0)?;
        for (index, line) in residues.chunks(width).enumerate() {
            if index > 0 {
                self.out.new_line(NEW_LINE)?;
            }
            self.out.put(line)?;
        }
        Some(())
    }

    fn groups(&mut self) -> Option<()> {
        for (index, group) in self.take_residues()?.chunks(GROUP).enumerate() {
            if index > 0 {
                self.out.put(b" ")?;
            }
            self.out.put(group)?;
        }
        Some(())
    }

    fn numbered_lines(&mut self, style: Style) -> Option<()> {
        let residues = self.take_residues()?;
        let before = self.number()?;
        for (index, line) in residues.chunks(LINE_RESIDUES).enumerate() {
            if index > 0 {
                self.out.new_line(NEW_LINE)?;
            }
            let before = before + (index * LINE_RESIDUES) as u64;
            self.out.at += style.write(before, line, self.out.room()?)?;
        }
        Some(())
    }
}
