//! One segment of an open file, as its index names it.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::format::{Disk, Entry, Record};
use crate::ids::{Address, FileKey, SegmentNumber};

#[derive(Clone)]
pub struct StoredSegment {
    pub disk: Arc<Disk>,
    pub file: FileKey,
    pub number: SegmentNumber,
    pub entry: Entry,
    /// How much of the record's text counts.
    pub length: u64,
}

impl StoredSegment {
    pub fn address(&self) -> Address {
        Address { file: self.file, offset: self.entry.record_offset() }
    }

    /// A repair leaves an entry with no record where it saved nothing but zeros.
    pub fn has_record(&self) -> bool {
        self.entry.extent.length > 0
    }

    /// The record, if it is the one that the index means.
    pub fn record(&self) -> Result<Record> {
        self.disk.mending(|| self.read_record())
    }

    fn read_record(&self) -> Result<Record> {
        let record = Record::read(&self.disk, self.entry.record_offset())?;
        if (record.segment, record.checksum) != (self.number, self.entry.checksum) {
            let error = Error::damaged(format!(
                "the segment at byte {} is not the one that the index names",
                self.entry.extent.offset
            ));
            return Err(self.disk.blame(record.read, error));
        }
        Ok(record)
    }
}
