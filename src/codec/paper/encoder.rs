//! Compresses a stream of text. The output depends on the text and the method alone, not on how
//! the text is cut into writes.

use std::io::Write;

use super::bits::{BUFFER, BitWriter};
use super::pruning::pruning_of;
use crate::codec::method::Method;
use crate::error::Result;
use crate::folca::dictionary::Dictionary;
use crate::folca::poppt::{BATCH, MAX_STACK, PopptBuilder};
use crate::folca::pruning::Pruning;
use crate::folca::reverse::{Link, ReverseDictionary};

/// The text that is parsed between two looks at the output buffer.
const PORTION: usize = 4 << 10;

/// Covers the queues, a batch and the output buffer, which one portion can overfill and so make double.
const FIXED_MEMORY: usize = 3 * BUFFER;

/// The most that an encoder takes while it holds no more than `rules`.
pub(super) fn memory_bound(pruning: Pruning, rules: usize) -> usize {
    let capacity = Dictionary::<Link>::grown_capacity(rules.saturating_add(BATCH + MAX_STACK));
    let capacity = capacity.min(pruning.most_rules(u64::MAX));
    ReverseDictionary::memory_for(capacity).saturating_add(FIXED_MEMORY)
}

/// Compresses one stretch of text with one of the paper's methods.
pub struct Encoder<W> {
    builder: PopptBuilder<BitWriter>,
    out: W,
}

impl<W: Write> Encoder<W> {
    /// Starts a stream with an empty dictionary. Memory is taken as rules are made.
    pub fn new(method: Method, out: W) -> Result<Self> {
        Ok(Self { builder: PopptBuilder::new(pruning_of(method)?, BitWriter::default()), out })
    }

    /// Compresses more text. After an error the stream is of no use.
    pub fn write(&mut self, text: &[u8]) -> Result<()> {
        for portion in text.chunks(PORTION) {
            self.builder.push(portion)?;
            self.builder.sink().spill(&mut self.out)?;
        }
        Ok(())
    }

    /// Closes the last POPPT and gives the writer back, without flushing it.
    pub fn finish(mut self) -> Result<W> {
        self.builder.close();
        std::mem::take(self.builder.sink()).finish(&mut self.out)?;
        Ok(self.out)
    }
}
