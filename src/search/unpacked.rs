//! The text of a stored gzip file, straight from the records that hold it. To rebuild the gzip bytes
//! and inflate them again takes many times as long.
//!
//! Each segment repeats some text of the one before, and its record does not say how much. So the
//! text is pieced together by a guess, and is used only if it has the length and the CRC-32 with
//! which the file ends. A file of several members never has.

use std::io::Read;

use flate2::Crc;

use crate::codec::BLOCK;
use crate::error::Result;
use crate::store::segment::{Records, StoredSegment};
use crate::store::{StoredFile, read};

/// The most text that a segment repeats: the window of deflate.
const WINDOW: usize = 32 << 10;

pub struct Unpacked<'a> {
    records: &'a Records,
    /// The records of text, each with whether it is the first of its segment.
    parts: Vec<(StoredSegment, bool)>,
    /// The part and the block in it that come next.
    next: (usize, u64),
    /// The last [`WINDOW`] of the text that was given, and from `given` on the text to give.
    text: Vec<u8>,
    given: usize,
}

impl<'a> Unpacked<'a> {
    /// Gives `None` unless `file` is one gzip member, of which all is stored as text.
    pub fn open(file: &'a StoredFile) -> Result<Option<Self>> {
        let (mut parts, mut covered, mut segments) = (Vec::new(), 0, 0);
        for stored in file.segments() {
            let stored = stored?;
            let decoder = file
                .decoder(&stored)?
                .filter(|decoder| decoder.text_length() == stored.length && stored.entry.lost == 0);
            let Some(nested) = decoder.and_then(|decoder| decoder.unpacked(&stored)) else {
                return Ok(None);
            };
            parts.extend(nested.into_iter().enumerate().map(|(index, part)| (part, index == 0)));
            (covered, segments) = (covered + stored.length, segments + 1);
        }
        let Some(trailer) = covered.checked_sub(8).filter(|_| covered == file.size()) else {
            return Ok(None);
        };
        let trailer = file.read(trailer, 8)?;
        let [sum, length] = trailer.as_chunks().0 else { return Ok(None) };
        let [sum, length] = [*sum, *length].map(u32::from_le_bytes);
        let stored_length: u64 = parts.iter().map(|(part, _)| part.length).sum();
        if u64::from((stored_length as u32).wrapping_sub(length)) >= segments * WINDOW as u64 {
            return Ok(None);
        }
        let mut unpacked =
            Self { records: file.records(), parts, next: (0, 0), text: Vec::new(), given: 0 };
        let mut crc = Crc::new();
        while unpacked.load_block()? {
            crc.update(&unpacked.text[unpacked.given..]);
        }
        let rewound = Self { next: (0, 0), text: Vec::new(), given: 0, ..unpacked };
        Ok(((crc.sum(), crc.amount()) == (sum, length)).then_some(rewound))
    }

    /// Gives `false` at the end.
    fn load_block(&mut self) -> Result<bool> {
        let (part, number) = self.next;
        let Some((stored, starts_segment)) = self.parts.get(part) else { return Ok(false) };
        let block = read::block(self.records, stored, number)?;
        let is_last = (number + 1) * BLOCK as u64 >= stored.length;
        self.next = if is_last { (part + 1, 0) } else { (part, number + 1) };
        self.text.drain(..self.text.len().saturating_sub(WINDOW));
        let mut ends = (0..self.text.len()).map(|start| &self.text[start..]);
        let repeated = match (starts_segment, number) {
            (true, 0) => ends.find(|end| block.starts_with(end)).map_or(0, <[u8]>::len),
            _ => 0,
        };
        self.given = self.text.len();
        self.text.extend(&block[repeated..]);
        Ok(true)
    }
}

impl Read for Unpacked<'_> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        while self.given == self.text.len() && self.load_block()? {}
        let count = (&self.text[self.given..]).read(out)?;
        self.given += count;
        Ok(count)
    }
}
