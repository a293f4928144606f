//! A segment's record: a checksummed head, and then a body that the head describes.
//!
//! A record needs no index to be found or checked, so its dependents outlive damage to the index.

use super::{Disk, Extent};
use crate::error::{Error, Result};
use crate::ids::{RecordOffset, SegmentNumber};
use crate::wire::{Put, Take, checksum, passes};

/// Most heads arrive with one read of this many bytes.
const FIRST_READ: usize = 4096;

/// The checked head of a record.
pub struct Record {
    pub segment: SegmentNumber,
    pub checksum: u32,
    pub body_offset: u64,
    /// What was read for it, which may go on past its head.
    pub read: Extent,
    bytes: Vec<u8>,
    head: std::ops::Range<usize>,
}

impl Record {
    /// The longest head.
    pub const MAX_HEAD: usize = 4 << 20;

    /// The bytes of a record up to its body, and their checksum.
    pub fn frame(segment: SegmentNumber, head: &[u8]) -> (Vec<u8>, u32) {
        let mut bytes = Vec::with_capacity(head.len() + 20);
        bytes.put_number(segment.0);
        bytes.put_section(head);
        let checksum = checksum(&bytes);
        bytes.put_u32(checksum);
        (bytes, checksum)
    }

    pub fn read(disk: &Disk, RecordOffset(offset): RecordOffset) -> Result<Self> {
        let read = Extent { offset, length: FIRST_READ as u64 };
        Self::read_head(disk, read).map_err(|error| {
            disk.blame(read, error).during(format_args!("segment at byte {offset}"))
        })
    }

    fn read_head(disk: &Disk, mut read: Extent) -> Result<Self> {
        let mut bytes = disk.read_up_to(read.offset, read.length as usize)?;
        if bytes.is_empty() {
            return Err(Error::damaged("the file is cut short"));
        }
        let mut rest = &bytes[..];
        let segment = SegmentNumber(rest.take_number()?);
        let length = rest.take_at_most(Self::MAX_HEAD)?;
        let start = bytes.len() - rest.len();
        let head = start..start + length;
        if bytes.len() < head.end + 4 {
            read.length = head.end as u64 + 4;
            bytes = disk.read(read.offset, head.end + 4)?;
        }
        let checksum = (&bytes[head.end..]).take_u32()?;
        if !passes(&bytes[..head.end], checksum) {
            return Err(disk.blame(read, Error::damaged("it fails its checksum")));
        }
        let body_offset = read.offset + head.end as u64 + 4;
        Ok(Self { segment, checksum, body_offset, read, bytes, head })
    }

    pub fn head(&self) -> &[u8] {
        &self.bytes[self.head.clone()]
    }
}
