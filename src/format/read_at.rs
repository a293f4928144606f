//! Stored bytes, wherever they lie: in a file, or behind a URL.

use std::fs::File;
use std::ops::Range;

use rustix::io::Errno;

use super::{Corrections, MAX_SIZE};
use crate::error::{Error, Result};

/// A failed read counts as damage only after so many tries: a network filesystem gives the same
/// error for a lost packet, and a repair must not give up bytes for that.
const READ_TRIES: usize = 3;

/// Bytes that can be read at any offset, by several threads at once.
pub trait ReadAt: Send + Sync {
    fn length(&self) -> Result<u64>;

    /// Reads `count` bytes, or fewer only where they end.
    fn read_up_to(&self, offset: u64, count: usize) -> Result<Vec<u8>>;

    /// What the damaged bytes in and around `range` are known to be, if these bytes hold their own parity.
    fn mend(&self, _range: &Range<u64>) -> Result<Corrections> {
        Ok(Corrections::default())
    }
}

impl ReadAt for File {
    fn length(&self) -> Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_up_to(&self, offset: u64, count: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(count);
        let mut failures = 0;
        while bytes.len() < count && offset <= MAX_SIZE - count as u64 {
            let at = offset + bytes.len() as u64;
            match rustix::io::pread(self, rustix::buffer::spare_capacity(&mut bytes), at) {
                Ok(0) => break,
                Ok(_) | Err(Errno::INTR) => {}
                Err(errno @ (Errno::IO | Errno::BADMSG | Errno::UCLEAN)) => {
                    failures += 1;
                    if failures == READ_TRIES {
                        return Err(Error::unreadable(errno));
                    }
                }
                Err(errno) => return Err(errno.into()),
            }
        }
        bytes.truncate(count);
        Ok(bytes)
    }
}
