//! Records of the paper's methods: a head of fixed size, and the codec's stream in frames.

use std::io::Write;
use std::sync::Arc;

use crate::codec::{Method, paper};
use crate::error::{Error, Result};
use crate::format::{Disk, Extent, FrameReader, FrameWriter, Record, SegmentNumber};
use crate::wire::Take;

/// The head of a record.
#[derive(Clone, Copy)]
pub struct PaperHead {
    pub method: Method,
    pub text_length: u64,
    pub body_length: u64,
    /// Seeds the checksums of the frames.
    seed: u32,
}

impl PaperHead {
    pub fn new(method: Method) -> Self {
        Self { method, text_length: 0, body_length: 0, seed: crate::system::random() as u32 }
    }

    pub fn read(record: &Record) -> Result<Self> {
        let mut head = record.head();
        let method = Method::load(&mut head)?;
        let (text_length, body_length) =
            (u64::from_le_bytes(head.take_array()?), u64::from_le_bytes(head.take_array()?));
        if body_length > crate::format::MAX_SIZE {
            return Err(Error::damaged("a segment is longer than any file"));
        }
        Ok(Self { method, text_length, body_length, seed: head.take_u32()? })
    }

    /// The record up to its body, and its checksum. The lengths do not change its size.
    pub fn frame(&self, segment: SegmentNumber) -> (Vec<u8>, u32) {
        let mut head = Vec::new();
        self.method.store(&mut head);
        head.extend([self.text_length, self.body_length].map(u64::to_le_bytes).as_flattened());
        head.extend(self.seed.to_le_bytes());
        Record::frame(segment, &head)
    }

    pub fn encoder<W: Write>(&self, body: W) -> Result<paper::Encoder<FrameWriter<W>>> {
        paper::Encoder::new(self.method, FrameWriter::new(body, self.seed.into()))
    }

    pub fn stream(&self, disk: Arc<Disk>, record: &Record) -> FrameReader {
        FrameReader::new(
            disk,
            Extent { offset: record.body_offset, length: self.body_length },
            self.seed.into(),
        )
    }
}

/// A whole record of `text`, and its checksum.
pub fn encode(method: Method, segment: SegmentNumber, text: &[u8]) -> Result<(Vec<u8>, u32)> {
    let mut head = PaperHead::new(method);
    let mut encoder = head.encoder(Vec::new())?;
    encoder.write(text)?;
    let body = encoder.finish()?.finish()?;
    (head.text_length, head.body_length) = (text.len() as u64, body.len() as u64);
    let (mut record, checksum) = head.frame(segment);
    record.extend(body);
    Ok((record, checksum))
}
