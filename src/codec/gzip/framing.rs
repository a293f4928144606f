//! All of a stretch that its tokens leave open: each block's codes, and the bits between the runs.
//! Every step here serves both directions, as those of the range coder do.

use std::sync::Arc;

use super::bits::{BitReader, BitWriter};
use super::code::{Code, Counts};
use super::header::{BlockHeader, LONGEST_PRECODE};
use super::huffman::{self, LONGEST_CODE};
use super::inflate::{Block, Coding};
use super::limits::PIECE;
use super::member::TRAILER;
use crate::codec::entropy::range::{Bit, Coder, Number, Symbol};
use crate::error::{Error, Result};

/// How a dynamic block's header is spelt, if [`BlockHeader`] can do that.
#[derive(Default)]
pub struct Spelling {
    pub is_joined: bool,
    pub precode: Vec<u8>,
}

/// The models of one stretch's framing.
#[derive(Default)]
pub struct Framing {
    is_last: Bit,
    is_closed: Bit,
    is_dynamic: Bit,
    is_spelt: Bit,
    is_joined: Bit,
    is_exact: Bit,
    is_same: [Bit; 5],
    change: [Symbol<16>; 2],
    gap: Number,
    is_expected: [Bit; 2],
    /// The whole bytes of the last gap that had some, with a trailer in front once a member ends.
    expected: Vec<u8>,
}

impl Framing {
    /// A block, given the counts of its run's tokens if it has any.
    pub fn block(
        &mut self,
        coder: &mut impl Coder,
        counts: Option<&Counts>,
        given: Option<&Block>,
    ) -> Block {
        let is_last = coder.bit(&mut self.is_last, given.is_some_and(|block| block.is_last));
        let is_closed = coder.bit(&mut self.is_closed, given.is_some_and(|block| block.is_closed));
        let (left, code) = match given.map(|block| &block.coding) {
            Some(Coding::Stored(left)) => (*left as u64, None),
            Some(Coding::Dynamic(code)) => (0, Some(code)),
            _ => (0, None),
        };
        let coding = match counts {
            None if is_closed => Coding::Stored(0),
            None => Coding::Stored(coder.raw_bits(16, left) as usize),
            Some(counts) if coder.bit(&mut self.is_dynamic, code.is_some()) => {
                let code = code.cloned().unwrap_or_default();
                Coding::Dynamic(Arc::new(Code {
                    lengths: self.lengths(coder, &counts.lengths, LONGEST_CODE, &code.lengths),
                    distances: self.lengths(
                        coder,
                        &counts.distances,
                        LONGEST_CODE,
                        &code.distances,
                    ),
                }))
            }
            Some(_) => Coding::Fixed,
        };
        Block { coding, is_last, is_closed }
    }

    /// The header for `code` with its precode, unless it lies in the gap or before the stretch.
    pub fn header(
        &mut self,
        coder: &mut impl Coder,
        code: &Code,
        given: Option<&Spelling>,
    ) -> Option<(BlockHeader, Vec<u8>)> {
        if !coder.bit(&mut self.is_spelt, given.is_some()) {
            return None;
        }
        let unknown = Spelling::default();
        let given = given.unwrap_or(&unknown);
        let header = BlockHeader::new(code, coder.bit(&mut self.is_joined, given.is_joined));
        let precode =
            self.lengths(coder, &header.precode_counts(), LONGEST_PRECODE, &given.precode);
        Some((header, precode))
    }

    /// Code lengths, as changes to those that zlib would give to `counts`.
    fn lengths(
        &mut self,
        coder: &mut impl Coder,
        counts: &[u32],
        limit: usize,
        given: &[u8],
    ) -> Vec<u8> {
        let mut lengths = huffman::lengths_for(counts, limit);
        if coder.bit(&mut self.is_exact, lengths == given) {
            return lengths;
        }
        let mut before = 0;
        for (symbol, (length, count)) in lengths.iter_mut().zip(counts).enumerate() {
            let change = given.get(symbol).map_or(0, |given| given.wrapping_sub(*length) % 16);
            let context = match count {
                0 => usize::from(before > 0),
                1..4 => 2,
                4..64 => 3,
                _ => 4,
            };
            if !coder.bit(&mut self.is_same[context], change == 0) {
                let change = coder.symbol(&mut self.change[usize::from(*count > 0)], change.into());
                *length = (*length + change as u8) % 16;
            }
            before = *length;
        }
        lengths
    }

    /// Tells that a member with this text has ended, so that its trailer costs next to nothing.
    pub fn expect_trailer(&mut self, text: &[u8]) {
        let mut crc = flate2::Crc::new();
        crc.update(text);
        self.expected.resize(self.expected.len().max(TRAILER), 0);
        self.expected[..4].copy_from_slice(&crc.sum().to_le_bytes());
        self.expected[4..TRAILER].copy_from_slice(&(text.len() as u32).to_le_bytes());
    }

    /// The bits up to bit `end` of `stretch`, which go to `out`. A reader passes 0 and no bytes.
    pub fn gap(
        &mut self,
        coder: &mut impl Coder,
        stretch: &[u8],
        end: usize,
        out: &mut BitWriter,
    ) -> Result<()> {
        let mut reader = BitReader { bytes: stretch, position: out.position() };
        let mut left =
            coder.number(&mut self.gap, end.saturating_sub(out.position()) as u32) as usize;
        if left > 8 * PIECE || out.position() + left > 8 * PIECE {
            return Err(Error::damaged("a gzip piece is too long"));
        }
        let mut bytes = Vec::new();
        let mut was_expected = false;
        while left > 0 {
            let count = left.min(8 - reader.position % 8);
            let mut value = reader.take(count) as u64;
            let expected = self.expected.get(bytes.len()).copied().unwrap_or(0).into();
            if count == 8 {
                was_expected =
                    coder.bit(&mut self.is_expected[usize::from(was_expected)], value == expected);
                value = if was_expected { expected } else { coder.raw_bits(8, value) };
                bytes.push(value as u8);
            } else {
                value = coder.raw_bits(count as u32, value);
            }
            out.put(count, value);
            left -= count;
        }
        if !bytes.is_empty() {
            self.expected = bytes;
        }
        Ok(())
    }
}
