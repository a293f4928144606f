//! The symbols that no span covers. They lie in blocks, each with its own checksum, so that a small
//! read decodes little. A handful of them lie in the segment's head instead.

use std::ops::Range;
use std::sync::Arc;

use crate::codec::entropy::bases::{self, Compressor, Model};
use crate::codec::entropy::zstd;
use crate::codec::layout::Alphabet;
use crate::codec::span::effort::Effort;
use crate::codec::{BLOCK, Form};
use crate::error::{Error, Result};
use crate::kernels;
use crate::wire::{Put, Take, checksum, passes};

/// Literals of up to this many bytes need no block, which would cost a checksum and another read.
/// Every dependent loads them with the head, so they must be few.
const INLINE_BYTES: usize = 256;
/// Packed bases get a model from this many bytes on. It takes 320, and saves about 4% in microbes.
const MODELLED_BYTES: usize = 8 << 10;

/// In proteins, the short matches of higher levels are chance: level 3 was 5% larger. In FASTQ, SAM
/// and VCF it was no smaller, and took twice the time.
const ZSTD_LEVEL: i32 = 1;
/// [`Effort::Best`] tries this one too.
const BEST_ZSTD_LEVEL: i32 = 6;

impl Alphabet {
    /// Literals in a block. Bases take 16 KiB. Other text needs a longer window to compress, but
    /// bytes get no more than one block of text needs.
    fn block_symbols(self, form: Form) -> usize {
        match (self, form) {
            (Self::Bases, _) => 64 << 10,
            (Self::Bytes, Form::Second) => BLOCK,
            _ => 256 << 10,
        }
    }

    pub fn packed_length(self, symbols: usize) -> usize {
        match self {
            Self::Bases => symbols.div_ceil(4),
            Self::Bytes | Self::Annotation => symbols,
        }
    }

    /// Whether a table of blocks starts by saying if it has a model.
    fn may_have_model(self, form: Form) -> bool {
        (self, form) == (Self::Bases, Form::Second)
    }
}

/// Runs of one base and short tandem repeats have no cuts, so no span finds them, and zstd must. It
/// wins once a hasty try saves more than a model would.
fn is_repetitive(blocks: &[&[u8]]) -> bool {
    const HASTY: i32 = -8;
    let saved =
        |block: &&[u8]| zstd::compress(block, HASTY).map_or(0, |frame| block.len() - frame.len());
    blocks.iter().map(saved).sum::<usize>()
        > blocks.iter().map(|block| block.len()).sum::<usize>() / 25
}

/// Appends the literals' table to `head` and their blocks to `body`.
pub fn write(
    symbols: &[u8],
    alphabet: Alphabet,
    effort: Effort,
    head: &mut Vec<u8>,
    body: &mut Vec<u8>,
) {
    let mut buffer = Vec::new();
    let packed = if alphabet == Alphabet::Bases {
        buffer.resize(alphabet.packed_length(symbols.len()), 0);
        kernels::pack(symbols, &mut buffer);
        &buffer
    } else {
        symbols
    };
    if packed.len() <= INLINE_BYTES {
        return head.extend(packed);
    }
    let blocks: Vec<_> =
        packed.chunks(alphabet.packed_length(alphabet.block_symbols(Form::Second))).collect();
    let may_have_model = alphabet.may_have_model(Form::Second);
    let has_model = may_have_model && packed.len() >= MODELLED_BYTES && !is_repetitive(&blocks);
    let compressor = has_model.then(|| Compressor::new(&blocks));
    head.extend(may_have_model.then_some(u8::from(has_model)));
    head.extend(compressor.iter().flat_map(|compressor| compressor.model.bytes()));
    for (number, packed) in blocks.iter().enumerate() {
        let shorter = if let Some(compressor) = &compressor {
            compressor.compress(number)
        } else {
            let levels = [ZSTD_LEVEL, BEST_ZSTD_LEVEL].into_iter().take(effort.choose(1, 2));
            levels.filter_map(|level| zstd::compress(packed, level)).min_by_key(Vec::len)
        };
        let stored = shorter.as_deref().unwrap_or(packed);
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
    /// Without one, the block is zstd's.
    model: Option<Arc<Model>>,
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
        let packed = match &self.model {
            _ if stored.len() == length => stored,
            Some(model) => bases::decompress(model, &stored, length)?,
            None => zstd::decompress(&stored, length)?,
        };
        if !self.fits(&packed) {
            return Err(Error::damaged("a block of literals has the wrong length"));
        }
        Ok(packed)
    }
}

/// Where a segment's literals are.
pub enum Literals {
    Inline(Arc<Vec<u8>>),
    /// All but the last hold `1 << bits` literals.
    Blocks {
        blocks: Vec<Block>,
        bits: u32,
    },
}

impl Literals {
    /// Reads the table of `count` literals, whose blocks start at byte `end` of the body. Moves
    /// `end` past them.
    pub fn read(
        head: &mut &[u8],
        count: usize,
        alphabet: Alphabet,
        form: Form,
        end: &mut u32,
    ) -> Result<Self> {
        if alphabet.packed_length(count) <= INLINE_BYTES {
            return Ok(Self::Inline(Arc::new(
                head.take_bytes(alphabet.packed_length(count))?.to_vec(),
            )));
        }

        let has_model = alphabet.may_have_model(form) && head.take_at_most(1)? == 1;
        let model = has_model.then(|| Model::take(head).map(Arc::new)).transpose()?;
        let symbols = alphabet.block_symbols(form);
        let blocks = (0..count).step_by(symbols).map(|first| {
            let packed_length = alphabet.packed_length(symbols.min(count - first));
            let start = *end;
            *end += head.take_at_most(packed_length)? as u32;
            Ok(Block {
                bytes: start..*end,
                checksum: head.take_u32()?,
                packed_length: packed_length as u32,
                model: model.clone(),
            })
        });
        Ok(Self::Blocks { blocks: blocks.collect::<Result<_>>()?, bits: symbols.ilog2() })
    }

    pub fn stored_length(&self) -> usize {
        match self {
            Self::Inline(packed) => packed.len(),
            Self::Blocks { blocks, .. } => {
                let model = blocks[0].model.as_ref().map_or(0, |model| model.bytes().len());
                model + blocks.iter().map(|block| block.bytes.len()).sum::<usize>()
            }
        }
    }

    pub fn blocks(&self) -> &[Block] {
        match self {
            Self::Inline(_) => &[],
            Self::Blocks { blocks, .. } => blocks,
        }
    }
}
