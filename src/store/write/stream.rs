//! Writes a file of one of the paper's methods from its start to its end.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use crate::codec::{Method, paper};
use crate::error::Result;
use crate::format::{Container, Disk, FrameWriter, MAX_SIZE};
use crate::ids::SegmentNumber;
use crate::store::segment::PaperHead;

/// Writes on from an offset.
struct Tail(Arc<Disk>, u64);

impl Write for Tail {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(self.1, bytes)?;
        self.1 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The paper's methods need no segment in memory, so a segment may be as long as the file.
pub struct PaperStream {
    method: Method,
    disk: Arc<Disk>,
    container: Container,
    size: u64,
    open: Option<(SegmentNumber, PaperHead, paper::Encoder<FrameWriter<Tail>>)>,
}

impl PaperStream {
    /// Writes into an empty file, in segments of `restart` bytes or else in one.
    pub fn new(file: File, method: Method, restart: Option<u64>) -> Result<Self> {
        let disk = Arc::new(Disk::new(file));
        let mut container = Container::create(disk.clone())?;
        container.propose_segment_size(restart.unwrap_or(MAX_SIZE).clamp(1, MAX_SIZE));
        Ok(Self { method, disk, container, size: 0, open: None })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        let (segment, inside) = self.container.locate(self.size);
        let (_, head, encoder) = match &mut self.open {
            Some(open) => open,
            closed => {
                let head = PaperHead::new(self.method);
                let body = Tail(
                    self.disk.clone(),
                    self.container.end() + head.frame(segment).0.len() as u64,
                );
                closed.insert((segment, head, head.encoder(body)?))
            }
        };
        let count = (bytes.len() as u64).min(self.container.segment_size() - inside);
        encoder.write(&bytes[..count as usize])?;
        head.text_length += count;
        self.size += count;
        if inside + count == self.container.segment_size() {
            self.close_segment()?;
        }
        Ok(count as usize)
    }

    fn close_segment(&mut self) -> Result<()> {
        let Some((segment, mut head, encoder)) = self.open.take() else { return Ok(()) };
        let start = self.container.end();
        let Tail(_, end) = encoder.finish()?.finish()?;
        head.body_length = end - start - head.frame(segment).0.len() as u64;
        let (bytes, checksum) = head.frame(segment);
        self.disk.write(start, &bytes)?;
        self.container.put_streamed(segment, end - start, checksum, head.text_length)
    }

    pub fn finish(mut self) -> Result<()> {
        self.close_segment()?;
        self.container.commit(self.size, crate::system::now(), false)?;
        self.container.sync()?;
        self.disk.finish_writes(|_| Ok(()))
    }
}
