//! The integers, byte strings and checksums that stored structures are made of.
//! Reading never goes past the end of its input.

use crate::error::{Error, Result};

/// The low half of XXH3-64.
pub fn checksum(bytes: &[u8]) -> u32 {
    twox_hash::XxHash3_64::oneshot(bytes) as u32
}

/// Appends to a stored structure.
pub trait Put {
    /// Seven bits a byte, lowest first; the top bit says that more follow.
    fn put_number(&mut self, value: u64);
    /// Four bytes, little-endian.
    fn put_u32(&mut self, value: u32);
    /// A length and that many bytes.
    fn put_section(&mut self, bytes: &[u8]);
    /// How many bytes it shares with the start of `last`, and a section with the rest.
    fn put_after(&mut self, last: &[u8], bytes: &[u8]) {
        let shared = last.iter().zip(bytes).take_while(|(one, other)| one == other).count();
        self.put_number(shared as u64);
        self.put_section(&bytes[shared..]);
    }
}

impl Put for Vec<u8> {
    fn put_number(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    fn put_u32(&mut self, value: u32) {
        self.extend(value.to_le_bytes());
    }

    fn put_section(&mut self, bytes: &[u8]) {
        self.put_number(bytes.len() as u64);
        self.extend(bytes);
    }
}

/// Consumes what [`Put`] wrote from the front of a slice.
pub trait Take<'a> {
    fn take_bytes(&mut self, count: usize) -> Result<&'a [u8]>;

    fn take_array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut array = [0; N];
        array.copy_from_slice(self.take_bytes(N)?);
        Ok(array)
    }

    fn take_u8(&mut self) -> Result<u8> {
        self.take_array().map(u8::from_le_bytes)
    }

    fn take_u32(&mut self) -> Result<u32> {
        self.take_array().map(u32::from_le_bytes)
    }

    /// Numbers have 63 bits at most, so the sum of two never overflows.
    fn take_number(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..63).step_by(7) {
            let byte = self.take_u8()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Error::damaged("a stored number is too long"))
    }

    fn take_at_most(&mut self, limit: usize) -> Result<usize> {
        let value = self.take_number()?;
        if value > limit as u64 {
            return Err(Error::damaged(format!(
                "a stored count of {value} exceeds its limit of {limit}"
            )));
        }
        Ok(value as usize)
    }

    /// Turns `last` into the bytes that were put after it.
    fn take_after(&mut self, last: &mut Vec<u8>) -> Result<()> {
        last.truncate(self.take_at_most(last.len())?);
        last.extend(self.take_section()?);
        Ok(())
    }

    fn take_section(&mut self) -> Result<&'a [u8]> {
        let length = self.take_at_most(usize::MAX)?;
        self.take_bytes(length)
    }
}

impl<'a> Take<'a> for &'a [u8] {
    fn take_bytes(&mut self, count: usize) -> Result<&'a [u8]> {
        self.split_off(..count).ok_or_else(|| Error::damaged("a stored structure ends early"))
    }
}

/// Whether `bytes` have this checksum. Under a fuzzer all do, so that it reaches the parsers.
pub fn passes(bytes: &[u8], expected: u32) -> bool {
    cfg!(fuzzing) || checksum(bytes) == expected
}
