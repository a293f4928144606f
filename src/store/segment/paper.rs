//! Records of the paper's methods: a head of fixed size, and the codec's stream in frames.

use std::io::Write;
use std::sync::Arc;

use super::blocks::{BlockKey, Text};
use super::cursors::Cursor;
use super::records::{Decoder, Records};
use super::stored::StoredSegment;
use crate::codec::span::Costs;
use crate::codec::{BLOCK, Method, paper};
use crate::error::{Error, Result};
use crate::format::{Extent, FrameReader, FrameWriter, Record};
use crate::ids::{Address, SegmentNumber};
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

    fn read(record: &Record) -> Result<Self> {
        let mut head = record.head();
        let method = Method::load(&mut head)?;
        let text_length = u64::from_le_bytes(head.take_array()?);
        let body_length = u64::from_le_bytes(head.take_array()?);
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
}

/// A whole record of `text`, and its checksum.
pub fn encode(method: Method, segment: SegmentNumber, text: &[u8]) -> Result<(Vec<u8>, u32)> {
    let mut head = PaperHead::new(method);
    let mut encoder = head.encoder(Vec::new())?;
    encoder.write(text)?;
    let body = encoder.finish()?.finish()?;
    head.text_length = text.len() as u64;
    head.body_length = body.len() as u64;
    let (mut record, checksum) = head.frame(segment);
    record.extend(body);
    Ok((record, checksum))
}

/// Of a stream that is decoded up to a block, so many blocks before it are cached: the kernel's
/// requests overtake each other.
const KEPT_BLOCKS: u64 = 8;

pub struct PaperDecoder {
    head: PaperHead,
    body_offset: u64,
}

impl PaperDecoder {
    pub fn parse(record: &Record) -> Result<Self> {
        Ok(Self { head: PaperHead::read(record)?, body_offset: record.body_offset })
    }

    fn stream(&self, stored: &StoredSegment) -> FrameReader {
        let body = Extent { offset: self.body_offset, length: self.head.body_length };
        FrameReader::new(stored.disk.clone(), body, self.head.seed.into())
    }

    fn decode_up_to(&self, records: &Records, stored: &StoredSegment, block: u64) -> Result<Text> {
        let PaperHead { method, text_length, .. } = self.head;
        records.parts.set_limit(records.budget.sources - records.budget.paper_decoders);
        let mut slot = records.cursors.lock(stored.entry.checksum);
        if let Some(text) = records.blocks.get(stored, block) {
            return Ok(text);
        }
        let is_on_the_way =
            |cursor: &Cursor| cursor.next == BlockKey::new(stored, cursor.next.block.min(block));
        let mut cursor = if let Some(cursor) = slot.take().filter(is_on_the_way) {
            cursor
        } else {
            let decoder = paper::Decoder::new(
                method,
                self.stream(stored),
                text_length,
                records.cursors.memory,
            )?;
            Cursor { next: BlockKey::new(stored, 0), decoder }
        };
        let at_record = |error: Error| {
            error.during(format_args!("segment at byte {}", stored.entry.extent.offset))
        };
        loop {
            let number = cursor.next.block;
            let left = text_length.saturating_sub(number * BLOCK as u64);
            if left == 0 {
                return Err(Error::damaged("a segment is shorter than its index says"));
            }
            let mut text = vec![0; left.min(BLOCK as u64) as usize];
            let mut filled = 0;
            while filled < text.len() {
                filled += match cursor.decoder.read(&mut text[filled..]).map_err(at_record)? {
                    0 => return Err(at_record(Error::damaged("its stream ends early"))),
                    count => count,
                };
            }
            let text = Arc::new(text);
            cursor.next.block += 1;
            if number + KEPT_BLOCKS > block {
                records.blocks.put(stored, number, text.clone());
            }
            if number == block {
                if left > BLOCK as u64 {
                    *slot = Some(cursor);
                }
                return Ok(text);
            }
        }
    }
}

impl Decoder for PaperDecoder {
    fn method(&self) -> Method {
        self.head.method
    }

    fn text_length(&self) -> u64 {
        self.head.text_length
    }

    fn end(&self) -> u64 {
        self.body_offset.saturating_add(self.head.body_length)
    }

    fn is_sequential(&self) -> bool {
        true
    }

    fn sources(&self) -> Vec<Address> {
        Vec::new()
    }

    fn span_records(&self) -> Vec<Address> {
        Vec::new()
    }

    fn weight(&self) -> usize {
        size_of::<Self>() + 256
    }

    fn block(&self, records: &Records, stored: &StoredSegment, block: u64) -> Result<Text> {
        self.decode_up_to(records, stored, block)
    }

    fn describe(&self, _: &Records, _: &StoredSegment) -> Result<Option<String>> {
        Ok(None)
    }

    fn add_costs(&self, _: &StoredSegment, _: &mut Costs) -> Result<()> {
        Ok(())
    }

    fn print_poppts(&self, stored: &StoredSegment, mut out: &mut dyn Write) -> Result<()> {
        paper::print_poppts(self.head.method, self.stream(stored), self.head.text_length, &mut out)
    }
}
