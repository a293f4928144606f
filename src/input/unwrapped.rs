//! A text in one byte for each ASCII letter, whichever way it was saved: in gzip, UTF-16 or UTF-32.

use std::io::{self, BufReader, Cursor, Read};

use crate::codec::BLOCK;
use crate::error::{Error, Result};
use crate::ops::unpack::{GZIP_MAGIC, GzipReader};

/// In UTF-8. Files that were joined have it at the start of later lines too.
pub const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// The next block of a text, or less at its end.
pub fn read_block(text: impl Read) -> Result<Vec<u8>> {
    let mut block = Vec::with_capacity(BLOCK);
    text.take(BLOCK as u64).read_to_end(&mut block)?;
    Ok(block)
}

/// A text, of which the first block is at hand to tell its format.
pub struct Unwrapped<'a> {
    pub start: Vec<u8>,
    pub rest: Box<dyn Read + 'a>,
}

impl<'a> Unwrapped<'a> {
    /// `start` is what [`read_block`] took of the file.
    pub fn new(start: Vec<u8>, rest: impl Read + 'a) -> Result<Self> {
        let mut text = Self { start, rest: Box::new(rest) };
        if text.start.starts_with(GZIP_MAGIC) {
            text = Self::read(GzipReader::new(BufReader::with_capacity(BLOCK, text.whole())))?;
        }
        if let Some(encoding) = Encoding::of(&text.start) {
            let wide = text.whole();
            text = Self::read(Utf8Reader { wide, encoding, converted: Cursor::default() })?;
        }
        Ok(text)
    }

    fn read(mut text: impl Read + 'a) -> Result<Self> {
        Ok(Self { start: read_block(&mut text)?, rest: Box::new(text) })
    }

    pub fn whole(self) -> impl Read + 'a {
        Cursor::new(self.start).chain(self.rest)
    }
}

/// Whether a text starts as UTF-16 or UTF-32 does.
pub fn is_wide(start: &[u8]) -> bool {
    Encoding::of(start).is_some()
}

#[derive(Clone, Copy)]
struct Encoding {
    unit_bytes: usize,
    is_big_endian: bool,
}

impl Encoding {
    /// A text starts with a byte order mark or a FASTA header, and goes on with ASCII.
    fn of(start: &[u8]) -> Option<Self> {
        let all = [(4, false), (4, true), (2, false), (2, true)];
        let all = all.map(|(unit_bytes, is_big_endian)| Self { unit_bytes, is_big_endian });
        all.into_iter().find(|encoding| {
            let mut units = encoding.units(start);
            matches!(units.next(), Some(0xfeff | 0x3e))
                && matches!(units.next(), Some(0x09 | 0x0a | 0x0d | 0x20..0x7f))
        })
    }

    fn units(self, bytes: &[u8]) -> impl Iterator<Item = u32> {
        let append = |value: u32, &byte: &u8| value << 8 | u32::from(byte);
        bytes.chunks_exact(self.unit_bytes).map(move |unit| {
            if self.is_big_endian {
                unit.iter().fold(0, append)
            } else {
                unit.iter().rev().fold(0, append)
            }
        })
    }

    fn ends_within_pair(self, bytes: &[u8]) -> bool {
        let last = self.units(&bytes[bytes.len().saturating_sub(2)..]).next();
        self.unit_bytes == 2 && matches!(last, Some(0xd800..0xdc00))
    }

    /// Gives `None` if the bytes are not valid.
    fn decode(self, bytes: &[u8]) -> Option<String> {
        if !bytes.len().is_multiple_of(self.unit_bytes) {
            None
        } else if self.unit_bytes == 4 {
            self.units(bytes).map(char::from_u32).collect()
        } else {
            char::decode_utf16(self.units(bytes).map(|unit| unit as u16)).map(Result::ok).collect()
        }
    }
}

struct Utf8Reader<R> {
    wide: R,
    encoding: Encoding,
    converted: Cursor<Vec<u8>>,
}

impl<R: Read> Read for Utf8Reader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.converted.position() == self.converted.get_ref().len() as u64 {
            let mut block = read_block(&mut self.wide)?;
            if self.encoding.ends_within_pair(&block) {
                self.wide.by_ref().take(2).read_to_end(&mut block)?;
            }
            let bits = 8 * self.encoding.unit_bytes;
            let broken =
                || Error::damaged(format!("it starts as UTF-{bits}, and does not go on so"));
            self.converted = Cursor::new(self.encoding.decode(&block).ok_or_else(broken)?.into());
        }
        self.converted.read(out)
    }
}
