//! Packs B and L into bytes, lowest bit first, and reads them back.

use std::io::{self, Read, Write};

use crate::error::{Error, Result};
use crate::folca::dictionary::Symbol;
use crate::folca::poppt::NodeSink;

/// The bytes that are gathered before a write, or asked for in a read.
pub const BUFFER: usize = 32 << 10;

/// Gathers bits in memory, so that the parser never waits on I/O or meets its errors.
#[derive(Default)]
pub struct BitWriter {
    bytes: Vec<u8>,
    /// Fewer than 32 bits that follow `bytes`.
    word: u64,
    filled: u32,
}

impl BitWriter {
    /// Appends a value of at most 33 bits.
    #[inline]
    pub fn put(&mut self, value: u64, bits: u32) {
        self.word |= value << self.filled;
        self.filled += bits;
        while self.filled >= 32 {
            self.bytes.extend_from_slice(&(self.word as u32).to_le_bytes());
            self.word >>= 32;
            self.filled -= 32;
        }
    }

    /// Writes out what has gathered, once that is worth a call.
    pub fn spill(&mut self, out: &mut impl Write) -> io::Result<()> {
        if self.bytes.len() >= BUFFER {
            out.write_all(&self.bytes)?;
            self.bytes.clear();
        }
        Ok(())
    }

    /// Writes out everything, with zeros up to a whole byte.
    pub fn finish(mut self, out: &mut impl Write) -> io::Result<()> {
        self.bytes.extend_from_slice(&self.word.to_le_bytes()[..self.filled.div_ceil(8) as usize]);
        out.write_all(&self.bytes)
    }
}

impl NodeSink for BitWriter {
    #[inline]
    fn leaf(&mut self, label: Symbol, label_bits: u32) {
        self.put(u64::from(label) << 1, label_bits + 1);
    }

    #[inline]
    fn internal(&mut self) {
        self.put(1, 1);
    }
}

/// Reads bits through a buffer of its own, and knows its offset for error messages.
pub struct BitReader<R> {
    input: R,
    buffer: Box<[u8]>,
    /// The part of `buffer` that is yet to enter `word`.
    start: usize,
    end: usize,
    /// Bytes taken from `input`.
    fetched: u64,
    /// The next `filled` bits, with zeros above them.
    word: u64,
    filled: u32,
}

impl<R: Read> BitReader<R> {
    pub fn new(input: R) -> Self {
        let buffer = vec![0; BUFFER].into();
        Self { input, buffer, start: 0, end: 0, fetched: 0, word: 0, filled: 0 }
    }

    /// Reads a value of at most 32 bits.
    #[inline]
    pub fn take(&mut self, bits: u32) -> Result<u32> {
        if self.filled < bits {
            self.refill(bits)?;
        }
        let value = self.word & ((1 << bits) - 1);
        self.word >>= bits;
        self.filled -= bits;
        Ok(value as u32)
    }

    /// Guesses the coming labels from what is buffered, as if their width stayed `label_bits`.
    /// Nothing is consumed.
    pub fn peek_labels(&self, label_bits: u32) -> impl Iterator<Item = usize> {
        let mut position = (self.start * 8).saturating_sub(self.filled as usize);
        std::iter::from_fn(move || {
            let bytes = self.buffer.get(position / 8..self.end)?.first_chunk()?;
            let word = u64::from_le_bytes(*bytes) >> (position % 8);
            let before_label = word.trailing_ones() + 1;
            position += (before_label + label_bits) as usize;
            Some((word.unbounded_shr(before_label) & ((1 << label_bits) - 1)) as usize)
        })
    }

    /// Checks that nothing is left but the zeros that fill the last byte.
    pub fn expect_end(&mut self) -> Result<()> {
        if self.word != 0 || self.filled >= 8 || self.start < self.end || self.fetch()? {
            return Err(self.damaged("data follows the last POPPT"));
        }
        Ok(())
    }

    /// An error at the byte that holds the last bit read.
    #[cold]
    pub fn damaged(&self, cause: &str) -> Error {
        let unread = (self.end - self.start) as u64 + u64::from(self.filled / 8);
        let offset = (self.fetched - unread).saturating_sub(1);
        Error::damaged(format!("{cause} at offset {offset} of the stream"))
    }

    #[inline]
    fn refill(&mut self, bits: u32) -> Result<()> {
        let Some(&bytes) = self.buffer[self.start..self.end].first_chunk() else {
            return self.refill_bytewise(bits);
        };
        self.word |= u64::from(u32::from_le_bytes(bytes)) << self.filled;
        self.filled += 32;
        self.start += bytes.len();
        Ok(())
    }

    #[cold]
    fn refill_bytewise(&mut self, bits: u32) -> Result<()> {
        while self.filled < bits {
            if self.start == self.end && !self.fetch()? {
                self.filled = 0;
                return Err(self.damaged("a POPPT is cut off"));
            }
            self.word |= u64::from(self.buffer[self.start]) << self.filled;
            self.filled += 8;
            self.start += 1;
        }
        Ok(())
    }

    /// Fills the empty buffer, and tells whether the input had more.
    fn fetch(&mut self) -> Result<bool> {
        let length = loop {
            match self.input.read(&mut self.buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => break result?,
            }
        };
        (self.start, self.end) = (0, length);
        self.fetched += length as u64;
        Ok(length > 0)
    }
}
