//! A body of any length as checksummed frames, so that it can be written and read as a stream.

use std::io::{self, Read, Write};
use std::sync::Arc;

use super::{Disk, Extent};
use crate::error::Error;

const FRAME: usize = 64 << 10;

/// Ties a frame to its record and its place, so that stale or moved frames fail.
fn frame_checksum(frame: &[u8], seed: u64) -> [u8; 4] {
    (twox_hash::XxHash3_64::oneshot_with_seed(seed, frame) as u32).to_le_bytes()
}

/// Cuts what is written to it into frames.
pub struct FrameWriter<W> {
    out: W,
    frame: Vec<u8>,
    seed: u64,
}

impl<W: Write> FrameWriter<W> {
    pub fn new(out: W, seed: u64) -> Self {
        Self { out, frame: Vec::new(), seed }
    }

    fn close_frame(&mut self) -> io::Result<()> {
        self.frame.extend(frame_checksum(&self.frame, self.seed));
        self.seed = self.seed.wrapping_add(1);
        let written = self.out.write_all(&self.frame);
        self.frame.clear();
        written
    }

    pub fn finish(mut self) -> io::Result<W> {
        if !self.frame.is_empty() {
            self.close_frame()?;
        }
        Ok(self.out)
    }
}

impl<W: Write> Write for FrameWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = bytes.len().min(FRAME - self.frame.len());
        self.frame.extend(&bytes[..count]);
        if self.frame.len() == FRAME {
            self.close_frame()?;
        }
        Ok(count)
    }

    /// Only the last frame may be short, so nothing can go out early.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Gives out the content of frames, each only after it has passed its checksum.
pub struct FrameReader {
    disk: Arc<Disk>,
    unread: Extent,
    frame: io::Cursor<Vec<u8>>,
    seed: u64,
}

impl FrameReader {
    pub fn new(disk: Arc<Disk>, body: Extent, seed: u64) -> Self {
        Self { disk, unread: body, frame: io::Cursor::default(), seed }
    }
}

impl Read for FrameReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.frame.position() == self.frame.get_ref().len() as u64 && self.unread.length > 0 {
            let Extent { offset, length } = self.unread;
            let count = length.min(FRAME as u64 + 4);
            let frame = self.disk.read_checked(offset, count as usize, |mut frame| {
                let stored = frame.split_off(frame.len().saturating_sub(4));
                if stored != frame_checksum(&frame, self.seed) && !cfg!(fuzzing) {
                    let cause = format!("the frame at byte {offset} fails its checksum");
                    return Err(Error::damaged(cause));
                }
                Ok(frame)
            })?;
            self.unread = Extent { offset: offset + count, length: length - count };
            self.frame = io::Cursor::new(frame);
            self.seed = self.seed.wrapping_add(1);
        }
        self.frame.read(out)
    }
}
