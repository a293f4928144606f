//! Bounds what one source may unpack to, so that a small file cannot fill a disk.

use std::cell::Cell;
use std::io::{self, Read};
use std::rc::Rc;

use crate::error::{Error, Result};

/// Any source may unpack to this much, whatever its ratio.
const LEAST_BYTES: u64 = 64 << 20;

/// The bytes that may still come out of a source. Its clones share them.
#[derive(Clone)]
pub struct Allowance {
    left: Rc<Cell<u64>>,
    max_ratio: u64,
}

impl Allowance {
    pub fn new(source_size: u64, max_ratio: u64) -> Self {
        let bytes = source_size.saturating_mul(max_ratio).max(LEAST_BYTES);
        Self { left: Rc::new(Cell::new(bytes)), max_ratio }
    }

    /// Fails unless so many bytes are left.
    pub fn require(&self, bytes: u64) -> Result<()> {
        if bytes > self.left.get() {
            return Err(Error::unsupported(format!(
                "it unpacks to over {} times the size of the download; if you trust it, raise --max-ratio",
                self.max_ratio
            )));
        }
        Ok(())
    }

    pub fn spend(&self, bytes: u64) -> Result<()> {
        let required = self.require(bytes);
        self.left.set(self.left.get().saturating_sub(bytes));
        required
    }

    /// Spends what is read from `input`.
    pub fn meter<'a>(&self, input: impl Read + 'a) -> Box<dyn Read + 'a> {
        Box::new(Metered { input, allowance: self.clone() })
    }
}

struct Metered<R> {
    input: R,
    allowance: Allowance,
}

impl<R: Read> Read for Metered<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(out)?;
        self.allowance.spend(count as u64)?;
        Ok(count)
    }
}
