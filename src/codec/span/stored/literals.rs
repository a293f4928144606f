//! The symbols that no span covers. They lie in blocks, each with its own checksum, so that a small
//! read decodes little. A handful of them lie in the segment's head instead.

use std::ops::Range;
use std::sync::Arc;

use crate::codec::entropy::zstd;
use crate::codec::layout::Alphabet;
use crate::error::{Error, Result};
use crate::kernels;
use crate::wire::{Put, Take, checksum, passes};

/// Literals of up to this many bytes need no block, which would cost a checksum and another read.
/// Every dependent loads them with the head, so they must be few.
const INLINE_BYTES: usize = 256;

impl Alphabet {
    /// Literals in a block. Bases take 16 KiB; other text needs a longer window to compress.
    pub fn block_symbols(self) -> usize {
        match self {
            Self::Bases => 64 << 10,
            Self::Bytes | Self::Annotation => 256 << 10,
        }
    }

    pub fn packed_length(self, symbols: usize) -> usize {
        match self {
            Self::Bases => symbols.div_ceil(4),
            Self::Bytes | Self::Annotation => symbols,
        }
    }

    /// On packed bases zstd is little more than a Huffman code of 4-mers. In proteins, the short
    /// matches of higher levels are chance and cost more than they save: level 3 was 5% larger.
    fn zstd_level(self) -> i32 {
        match self {
            Self::Bases | Self::Annotation => 1,
            Self::Bytes => 3,
        }
    }
}

/// Appends the literals' table to `head` and their blocks to `body`.
pub fn write(symbols: &[u8], alphabet: Alphabet, head: &mut Vec<u8>, body: &mut Vec<u8>) {
    let inline = alphabet.packed_length(symbols.len()) <= INLINE_BYTES;
    let mut buffer = Vec::new();
    for block in symbols.chunks(alphabet.block_symbols()) {
        let packed = if alphabet == Alphabet::Bases {
            buffer.resize(alphabet.packed_length(block.len()), 0);
            kernels::pack(block, &mut buffer);
            &buffer
        } else {
            block
        };
        if inline {
            return head.extend(packed);
        }
        let frame = zstd::compress(packed, alphabet.zstd_level());
        let stored = frame.as_deref().unwrap_or(packed);
        head.put_number(stored.len() as u64);
        head.put_u32(checksum(stored));
        body.extend(stored);
    }
}

/// One stored block.
pub struct Block {
    /// Where it lies in the segment's body.
    pub bytes: Range<u32>,
    pub checksum: u32,
    packed_length: u32,
}

impl Block {
    /// Whether `packed` has the length of this block's literals.
    pub fn fits(&self, packed: &[u8]) -> bool {
        packed.len() == self.packed_length as usize
    }

    /// Checks the stored bytes and gives the packed literals.
    pub fn open(&self, stored: Vec<u8>) -> Result<Vec<u8>> {
        if !passes(&stored, self.checksum) {
            return Err(Error::damaged("a block of literals fails its checksum"));
        }
        let length = self.packed_length as usize;
        let packed =
            if stored.len() == length { stored } else { zstd::decompress(&stored, length)? };
        if !self.fits(&packed) {
            return Err(Error::damaged("a block of literals has the wrong length"));
        }
        Ok(packed)
    }
}

/// Where a segment's literals are.
pub enum Literals {
    Inline(Arc<Vec<u8>>),
    Blocks(Vec<Block>),
}

impl Literals {
    /// Reads the table of `count` literals, whose blocks start at byte `end` of the body. Moves
    /// `end` past them.
    pub fn read(head: &mut &[u8], count: usize, alphabet: Alphabet, end: &mut u32) -> Result<Self> {
        if alphabet.packed_length(count) <= INLINE_BYTES {
            return Ok(Self::Inline(Arc::new(
                head.take_bytes(alphabet.packed_length(count))?.to_vec(),
            )));
        }

        let blocks = (0..count).step_by(alphabet.block_symbols()).map(|first| {
            let packed_length = alphabet.packed_length(alphabet.block_symbols().min(count - first));
            let start = *end;
            *end += head.take_at_most(packed_length)? as u32;
            Ok(Block {
                bytes: start..*end,
                checksum: head.take_u32()?,
                packed_length: packed_length as u32,
            })
        });
        blocks.collect::<Result<_>>().map(Self::Blocks)
    }

    pub fn stored_length(&self) -> usize {
        match self {
            Self::Inline(packed) => packed.len(),
            Self::Blocks(blocks) => blocks.iter().map(|block| block.bytes.len()).sum(),
        }
    }

    pub fn blocks(&self) -> &[Block] {
        match self {
            Self::Inline(_) => &[],
            Self::Blocks(blocks) => blocks,
        }
    }
}
