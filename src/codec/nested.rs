//! How the head of a record lists the span records in its body.

use super::limits::MAX_TEXT;
use crate::error::Result;
use crate::wire::{Put, Take};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Nested {
    pub length: usize,
    pub checksum: u32,
}

impl Nested {
    pub fn store(self, out: &mut Vec<u8>) {
        out.put_number(self.length as u64);
        out.put_u32(self.checksum);
    }

    pub fn load(bytes: &mut &[u8]) -> Result<Self> {
        // Text that does not compress takes a little more than its own length.
        Ok(Self { length: bytes.take_at_most(8 * MAX_TEXT)?, checksum: bytes.take_u32()? })
    }
}
