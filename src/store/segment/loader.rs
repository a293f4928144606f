//! Loads span segments for the codec, through the cache.

use std::sync::Arc;

use super::records::{Part, PartKey, Records};
use super::stored::StoredSegment;
use crate::codec::Method;
use crate::codec::span::{Block, Segment, SegmentLoader};
use crate::error::{Error, Result};
use crate::format::{Disk, Record};
use crate::ids::{Address, FileKey, RecordOffset};

/// The segments that one file can reach: its own, and those of the store's sources.
pub struct FileLoader<'a> {
    pub records: &'a Records,
    pub file: FileKey,
    pub disk: &'a Arc<Disk>,
    /// The segment being read.
    pub top: Option<&'a StoredSegment>,
}

pub(super) fn key_of(stored: &StoredSegment) -> PartKey {
    PartKey::Segment(stored.address(), (!stored.entry.shared).then_some(stored.entry.checksum))
}

/// Fails if the file on `disk` may not draw on the sources of this segment of it.
pub(super) fn keep_if_allowed(
    records: &Records,
    disk: &Disk,
    key: PartKey,
    segment: Arc<Segment>,
) -> Result<()> {
    if let Some(pins) = &records.sources {
        pins.check_sources(disk, segment.source_files())?;
    }
    keep(records, key, segment);
    Ok(())
}

fn keep(records: &Records, key: PartKey, segment: Arc<Segment>) {
    let weight = segment.weight();
    records.parts.put(key, Part::Segment(segment), weight);
}

impl<'a> FileLoader<'a> {
    pub fn reading(records: &'a Records, top: &'a StoredSegment) -> Self {
        Self { records, file: top.file, disk: &top.disk, top: Some(top) }
    }

    /// Runs `read` on the file of `address`. An error names the source that it came from.
    fn on_disk<T>(&self, address: Address, read: impl Fn(&Disk) -> Result<T>) -> Result<T> {
        if address.file == self.file {
            return self.disk.mending(|| read(self.disk));
        }
        let open = || match (address.file.number(), &self.records.sources) {
            (Some(number), Some(pins)) => pins.open(number),
            (None, _) => Err(Error::damaged("no file has such a number")),
            (_, None) => Err(Error::damaged(
                "this file draws on others; read it where it lies in its backing directory",
            )),
        };
        open()
            .and_then(|disk| disk.mending(|| read(&disk)))
            .map_err(|error| error.during(format_args!("source {}", address.file.0)))
    }

    /// For a look at what a segment draws on, whether or not it may. Its spans must not be followed.
    pub fn unchecked_segment(&self, address: Address) -> Result<Arc<Segment>> {
        self.load(address, |_refusal| Ok(()))
    }

    /// Only a segment that may draw on all its sources gets into the cache.
    fn load(&self, address: Address, refuse: fn(Error) -> Result<()>) -> Result<Arc<Segment>> {
        if let Some((disk, offset)) = self.records.stand_in_for(address) {
            return self.stand_in(address, &disk, offset);
        }
        let top = self.top.filter(|top| top.address() == address);
        let key = top.map_or(PartKey::Segment(address, None), key_of);
        if let Some(Part::Segment(segment)) = self.records.parts.get(&key) {
            return Ok(segment);
        }
        self.on_disk(address, |disk| {
            let record =
                top.map_or_else(|| Record::read(disk, address.offset), StoredSegment::record)?;
            let mut head = record.head();
            if Method::load(&mut head)? != Method::Span {
                let error = Error::damaged("a span draws on a segment of another method");
                return Err(disk.blame(record.read, error));
            }
            let segment = Arc::new(Segment::load(head, address, record.body_offset)?);
            keep_if_allowed(self.records, disk, key, segment.clone()).or_else(refuse)?;
            Ok(segment)
        })
    }
}

impl FileLoader<'_> {
    fn stand_in(
        &self,
        address: Address,
        disk: &Disk,
        offset: RecordOffset,
    ) -> Result<Arc<Segment>> {
        let record = Record::read(disk, offset)?;
        let key = PartKey::Segment(address, Some(record.checksum));
        if let Some(Part::Segment(segment)) = self.records.parts.get(&key) {
            return Ok(segment);
        }
        let mut head = record.head();
        Method::load(&mut head)?;
        let segment = Arc::new(Segment::load(head, address, record.body_offset)?);
        keep(self.records, key, segment.clone());
        Ok(segment)
    }
}

impl SegmentLoader for FileLoader<'_> {
    fn segment(&self, address: Address) -> Result<Arc<Segment>> {
        self.load(address, Err)
    }

    fn has_grown(&self, source: &Arc<Segment>) {
        keep(self.records, PartKey::Segment(source.address, None), source.clone());
    }

    fn holding_limit(&self) -> usize {
        self.records.budget.sources / (8 * self.records.budget.threads)
    }

    fn literals(&self, segment: &Segment, block: &Block) -> Result<Arc<Vec<u8>>> {
        let offset = segment.body_offset + u64::from(block.bytes.start);
        let address = Address { offset: RecordOffset(offset), ..segment.address };
        let key = PartKey::Literals(address, block.checksum);
        if let Some(Part::Literals(packed)) = self.records.parts.get(&key)
            && block.fits(&packed)
        {
            return Ok(packed);
        }
        let read = |disk: &Disk| {
            disk.read_checked(offset, block.bytes.len(), |stored| {
                block.open(stored).map_err(|error| error.during(format_args!("byte {offset}")))
            })
        };
        let packed = Arc::new(match self.records.stand_in_for(segment.address) {
            Some((disk, _)) => read(&disk)?,
            None => self.on_disk(address, read)?,
        });
        // A segment's own bytes become text that the kernel caches. Keeping them too would only fill
        // fresh memory, which costs more than decoding them again.
        if segment.reuses_literals() || self.top.is_none_or(|top| top.address() != segment.address)
        {
            self.records.parts.put(key, Part::Literals(packed.clone()), packed.capacity() + 128);
        }
        Ok(packed)
    }
}
