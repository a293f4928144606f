//! Loads span segments for the codec, through the engine's cache.
//!
//! A shared record never changes, so its address alone names it. Any other record's place may be
//! used again, so its checksum is part of its name.

use std::sync::Arc;

use super::engine::{Engine, FileKey};
use crate::codec::Method;
use crate::codec::span::{Block, Rendering, Segment, SegmentLoader};
use crate::error::{Error, Result};
use crate::format::{Disk, Entry, Record, SegmentNumber};
use crate::ids::{Address, RecordOffset};

/// Something of a segment that is worth keeping in decoded form.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum PartKey {
    Segment(Address, Option<u32>),
    Rendering(Address, u32),
    Literals(Address, u32),
}

#[derive(Clone)]
pub enum Part {
    Segment(Arc<Segment>),
    Rendering(Arc<Rendering>),
    Literals(Arc<Vec<u8>>),
}

/// One segment of an open file, as its index names it.
#[derive(Clone)]
pub struct Stored {
    pub disk: Arc<Disk>,
    pub file: FileKey,
    pub number: SegmentNumber,
    pub entry: Entry,
    /// How much of the record's text counts.
    pub length: u64,
}

impl Stored {
    pub fn address(&self) -> Address {
        Address { file: self.file, offset: RecordOffset(self.entry.extent.offset) }
    }

    fn segment_key(&self) -> PartKey {
        PartKey::Segment(self.address(), (!self.entry.shared).then_some(self.entry.checksum))
    }

    /// The record, if it is the one that the index means.
    pub fn record(&self) -> Result<Record> {
        let record = Record::read(&self.disk, self.entry.extent.offset)?;
        if (record.segment, record.checksum) != (self.number, self.entry.checksum) {
            return Err(Error::damaged(format!(
                "the segment at byte {} is not the one that the index names",
                self.entry.extent.offset
            )));
        }
        Ok(record)
    }

    /// What renders this segment, or its record if it is of one of the paper's methods.
    pub fn rendering(&self, engine: &Engine) -> Result<Result<Arc<Rendering>, Record>> {
        let key = PartKey::Rendering(self.address(), self.entry.checksum);
        if let Some(Part::Rendering(rendering)) = engine.parts.get(&key) {
            return Ok(Ok(rendering));
        }
        let record = self.record()?;
        let mut head = record.head();
        if Method::load(&mut head)? != Method::Span {
            return Ok(Err(record));
        }
        let (segment, rendering) =
            Segment::load_to_render(head, self.address(), record.body_offset)?;
        if engine.parts.get(&self.segment_key()).is_none() {
            keep(engine, self.segment_key(), segment);
        }
        let rendering = Arc::new(rendering);
        engine.parts.put(key, Part::Rendering(rendering.clone()), rendering.weight());
        Ok(Ok(rendering))
    }
}

fn keep(engine: &Engine, key: PartKey, segment: Segment) -> Arc<Segment> {
    let segment = Arc::new(segment);
    engine.parts.put(key, Part::Segment(segment.clone()), segment.weight());
    segment
}

/// The segments that one file can reach: its own, and those of the store's sources.
pub struct FileLoader<'a> {
    pub engine: &'a Engine,
    pub file: FileKey,
    pub disk: &'a Arc<Disk>,
    /// The segment being read.
    pub top: Option<&'a Stored>,
}

impl FileLoader<'_> {
    /// Runs `read` on the file of `address`. An error names the source that it came from.
    fn on_disk<T>(&self, address: Address, read: impl FnOnce(&Disk) -> Result<T>) -> Result<T> {
        if address.file == self.file {
            return read(self.disk);
        }
        let open = || match (address.file.number().map(|number| number.0), &self.engine.pins) {
            (Some(number), Some(pins)) => pins.open(number),
            (None, _) => Err(Error::damaged("no file has such a number")),
            (_, None) => Err(Error::damaged(
                "this file draws on others; read it where it lies in its backing directory",
            )),
        };
        open()
            .and_then(|disk| read(&disk))
            .map_err(|error| error.during(format_args!("source {}", address.file.0)))
    }
}

impl SegmentLoader for FileLoader<'_> {
    fn segment(&self, address: Address) -> Result<Arc<Segment>> {
        let top = self.top.filter(|top| top.address() == address);
        let key = top.map_or(PartKey::Segment(address, None), Stored::segment_key);
        if let Some(Part::Segment(segment)) = self.engine.parts.get(&key) {
            return Ok(segment);
        }
        self.on_disk(address, |disk| {
            let record =
                top.map_or_else(|| Record::read(disk, address.offset.0), Stored::record)?;
            let mut head = record.head();
            if Method::load(&mut head)? != Method::Span {
                return Err(Error::damaged("a span draws on a segment of another method"));
            }
            Ok(keep(self.engine, key, Segment::load(head, address, record.body_offset)?))
        })
    }

    fn has_grown(&self, source: &Arc<Segment>) {
        self.engine.parts.put(
            PartKey::Segment(source.address, None),
            Part::Segment(source.clone()),
            source.weight(),
        );
    }

    fn holding_limit(&self) -> usize {
        self.engine.budget.sources / (8 * self.engine.budget.threads)
    }

    fn literals(&self, segment: &Segment, block: &Block) -> Result<Arc<Vec<u8>>> {
        let address = Address {
            offset: RecordOffset(segment.body_offset + u64::from(block.bytes.start)),
            ..segment.address
        };
        let key = PartKey::Literals(address, block.checksum);
        if let Some(Part::Literals(packed)) = self
            .engine
            .parts
            .get(&key)
            .filter(|part| matches!(part, Part::Literals(packed) if block.fits(packed)))
        {
            return Ok(packed);
        }
        let packed = self.on_disk(address, |disk| {
            block
                .open(disk.read(address.offset.0, block.bytes.len())?)
                .map_err(|error| error.during(format_args!("byte {}", address.offset.0)))
        })?;
        let packed = Arc::new(packed);
        // A segment's own bases become text that the kernel caches. Keeping them too would only fill
        // fresh memory, which costs more than decoding them again.
        if !segment.holds_bases() || self.top.is_none_or(|top| top.address() != segment.address) {
            self.engine.parts.put(key, Part::Literals(packed.clone()), packed.capacity() + 128);
        }
        Ok(packed)
    }
}
