//! A range of a stored file's text, read as if it were a file. A member of a pack is one.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use super::file::{Bytes, ReadAhead, StoredFile};
use super::segment::StoredSegment;
use crate::error::Result;
use crate::format::MAX_SIZE;
use crate::ids::SegmentNumber;

/// All offsets count from its start.
#[derive(Clone)]
pub struct Window {
    pub file: Arc<StoredFile>,
    pub start: u64,
    /// `None` for a whole file, whose size may change.
    size: Option<u64>,
}

impl Window {
    pub fn whole(file: Arc<StoredFile>) -> Self {
        Self { file, start: 0, size: None }
    }

    /// `range` lies within the file.
    pub fn new(file: Arc<StoredFile>, range: Range<u64>) -> Self {
        Self { file, start: range.start, size: Some(range.end - range.start) }
    }

    /// Whether it is all of its file, and no member of a pack.
    pub fn is_whole(&self) -> bool {
        self.size.is_none()
    }

    pub fn size(&self) -> u64 {
        self.size.unwrap_or_else(|| self.file.size())
    }

    /// Where in the file it ends at the latest.
    fn end(&self) -> u64 {
        self.size.map_or(MAX_SIZE, |size| self.start + size)
    }

    /// An offset in the file, and as many of `count` bytes as lie in the window from there.
    fn clip(&self, offset: u64, count: usize) -> (u64, usize) {
        let offset = self.start.saturating_add(offset).min(self.end());
        (offset, (self.end() - offset).min(count as u64) as usize)
    }

    /// Reads `count` bytes, or fewer only at the end.
    pub fn read(&self, offset: u64, count: usize) -> Result<Bytes> {
        let (offset, count) = self.clip(offset, count);
        self.file.read(offset, count)
    }

    /// Reads up to `count` bytes that lie in one block.
    pub fn read_some(&self, offset: u64, count: usize) -> Result<Bytes> {
        let (offset, count) = self.clip(offset, count);
        self.file.read_some(offset, count)
    }

    /// As [`StoredFile::read_ahead`]. Nothing past the window is decoded.
    pub fn read_ahead(&self, reader: &mut ReadAhead, offset: u64, count: usize) {
        let (offset, count) = self.clip(offset, count);
        self.file.read_ahead_within(&(self.start..self.end()), reader, offset, count);
    }

    /// Its text from the start, as a stream.
    pub fn reader(&self) -> impl Read + use<> {
        Stream { text: self.clone(), position: 0, ahead: ReadAhead::default() }
    }

    /// The first offset from `offset` on that is not in a hole.
    pub fn next_data(&self, offset: u64) -> Result<Option<u64>> {
        let data = self.file.next_data(self.clip(offset, 0).0)?;
        Ok(data.filter(|&data| data < self.end()).map(|data| data - self.start))
    }

    /// The first offset from `offset` on that is in a hole, or else the size.
    pub fn next_hole(&self, offset: u64) -> Result<u64> {
        let mut hole = offset;
        for segment in self.segments_from(offset) {
            let (_, part, at) = segment?;
            if at > hole {
                break;
            }
            hole = at + (self.file.segment_size() - part.start);
        }
        Ok(hole.min(self.size()))
    }

    /// The stored segments under it, each with the part of its text that is the window's, and that
    /// part's offset in the window. It ends after an error.
    pub fn segments(&self) -> impl Iterator<Item = Result<(StoredSegment, Range<u64>, u64)>> {
        self.segments_from(0)
    }

    /// The same from the one at `offset` on.
    pub fn segments_from(
        &self,
        offset: u64,
    ) -> impl Iterator<Item = Result<(StoredSegment, Range<u64>, u64)>> {
        let segment_size = self.file.segment_size();
        let end = self.start + self.size();
        let mut next = self.clip(offset, 0).0;
        std::iter::from_fn(move || {
            let from = std::mem::replace(&mut next, end);
            if from >= end {
                return None;
            }
            let stored = match self.file.next_stored(SegmentNumber(from / segment_size)) {
                Ok(stored) => stored?,
                Err(error) => return Some(Err(error)),
            };
            let base = stored.number.0 * segment_size;
            if base >= end {
                return None;
            }
            next = base.saturating_add(segment_size);
            let first = self.start.saturating_sub(base);
            let part = first..stored.length.min(end - base).max(first);
            Some(Ok((stored, part, base + first - self.start)))
        })
    }
}

struct Stream {
    text: Window,
    position: u64,
    ahead: ReadAhead,
}

impl Read for Stream {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let portion = self.text.read_some(self.position, out.len())?;
        out[..portion.len()].copy_from_slice(&portion);
        self.text.read_ahead(&mut self.ahead, self.position, portion.len());
        self.position += portion.len() as u64;
        Ok(portion.len())
    }
}
