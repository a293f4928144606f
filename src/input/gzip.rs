//! The text of a stored gzip file, straight from the records that hold it. To rebuild the gzip bytes
//! and inflate them again takes many times as long.
//!
//! Each segment repeats some text of the one before, and its record does not say how much. So the
//! text is joined by a guess, and is used only if it has the length and the CRC-32 with which the
//! file ends. A file of several members never has.

use flate2::Crc;

use super::excerpt::Excerpt;
use crate::codec::BLOCK;
use crate::error::Result;
use crate::store::segment::{Records, StoredSegment};
use crate::store::{Window, read};

/// The most text that a segment repeats: the window of deflate.
const MOST_REPEATED: usize = 32 << 10;
/// The CRC-32 and the length of a member's text.
const TRAILER_BYTES: u64 = 8;

pub struct GzipText {
    gzip_bytes: Window,
    /// End to end, and none of them empty.
    excerpts: Vec<Excerpt>,
}

/// For each segment, the records that hold its text. Gives `None` unless all are rebuilt in full.
fn records_of_text(window: &Window) -> Result<Option<Vec<Vec<StoredSegment>>>> {
    let mut segments = Vec::new();
    let mut covered = 0;
    for excerpt in Excerpt::all_from(window, 0) {
        let excerpt = excerpt?;
        let stored = &excerpt.stored;
        let Some(decoder) = window.file.decoder(stored)? else { return Ok(None) };
        let is_whole = excerpt.is_whole_segment() && decoder.text_length() == stored.length;
        match decoder.unpacked(stored) {
            Some(nested) if is_whole && stored.entry.lost == 0 => segments.push(nested),
            _ => return Ok(None),
        }
        covered += stored.length;
    }
    Ok((covered == window.size() && covered >= TRAILER_BYTES).then_some(segments))
}

/// A recent record has it in its head. Otherwise the file's last piece is rebuilt.
fn trailer_of(window: &Window) -> Result<Vec<u8>> {
    if let Some(last) = Excerpt::all_from(window, window.size() - 1).next().transpose()?
        && let Some(decoder) = window.file.decoder(&last.stored)?
        && let Some(trailer) = decoder.gzip_trailer()
    {
        return Ok(trailer.to_vec());
    }
    log::debug!("rebuilding the end of a gzip file");
    Ok(window.read(window.size() - TRAILER_BYTES, TRAILER_BYTES as usize)?.to_vec())
}

impl GzipText {
    /// Gives `None` unless `window` is one gzip member, of which all is stored as text.
    pub fn open(window: &Window) -> Result<Option<Self>> {
        let Some(segments) = records_of_text(window)? else { return Ok(None) };
        let mut text = Self { gzip_bytes: window.clone(), excerpts: Vec::new() };
        for nested in segments {
            text.append(nested)?;
        }
        let trailer = trailer_of(window)?;
        let [sum, length] = trailer.as_chunks().0 else { return Ok(None) };
        let is_right =
            *length == (text.size() as u32).to_le_bytes() && *sum == text.checksum()?.to_le_bytes();
        Ok(is_right.then_some(text))
    }

    /// Adds the records of the next segment.
    fn append(&mut self, nested: Vec<StoredSegment>) -> Result<()> {
        for (index, stored) in nested.into_iter().enumerate() {
            let repeated = if index == 0 { self.repeated_by(&stored)? } else { 0 };
            if repeated < stored.length {
                let bytes = repeated..stored.length;
                self.excerpts.push(Excerpt { stored, bytes, offset: self.size() });
            }
        }
        Ok(())
    }

    /// The length of the longest end of the text so far with which `stored` starts.
    fn repeated_by(&self, stored: &StoredSegment) -> Result<u64> {
        let mut tail = vec![0; self.size().min(MOST_REPEATED as u64) as usize];
        if tail.is_empty() {
            return Ok(0);
        }
        let mut missing = &mut tail[..];
        while !missing.is_empty() {
            let count = self.read_at(self.size() - missing.len() as u64, missing)?;
            missing = &mut missing[count..];
        }
        let block = read::block(self.records(), stored, 0)?;
        let mut ends = (0..tail.len()).map(|start| &tail[start..]);
        Ok(ends.find(|end| block.starts_with(end)).map_or(0, |end| end.len() as u64))
    }

    fn checksum(&self) -> Result<u32> {
        let mut crc = Crc::new();
        let mut buffer = vec![0; BLOCK];
        let mut offset = 0;
        while let count @ 1.. = self.read_at(offset, &mut buffer)? {
            crc.update(&buffer[..count]);
            offset += count as u64;
        }
        Ok(crc.sum())
    }

    pub fn size(&self) -> u64 {
        self.excerpts.last().map_or(0, Excerpt::end)
    }

    pub fn records(&self) -> &Records {
        self.gzip_bytes.file.records()
    }

    pub fn excerpts_from(&self, offset: u64) -> &[Excerpt] {
        &self.excerpts[self.excerpts.partition_point(|excerpt| excerpt.end() <= offset)..]
    }

    /// Reads up to the end of a block.
    pub fn read_at(&self, offset: u64, out: &mut [u8]) -> Result<usize> {
        let Some(excerpt) = self.excerpts_from(offset).first() else { return Ok(0) };
        let inside = excerpt.bytes.start + offset - excerpt.offset;
        let block = read::block(self.records(), &excerpt.stored, inside / BLOCK as u64)?;
        let rest = &block[inside as usize % BLOCK..];
        let count = rest.len().min(out.len());
        out[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }
}
