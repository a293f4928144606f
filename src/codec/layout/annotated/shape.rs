//! How much of each stream each block of an annotated text takes.

use crate::codec::Form;
use crate::codec::entropy::range::{Bit, Coder, Number};
use crate::codec::layout::counts::advance;
use crate::codec::layout::residues::NonBases;
use crate::codec::limits::BLOCK;
use crate::error::Result;

#[derive(Clone, Copy, Default)]
pub struct BlockShape {
    /// Where the block's part of the annotation ends, and where its residues do.
    pub annotation_end: u32,
    pub residues_end: u32,
    /// Whether its lines end in CRLF and not in LF.
    pub is_crlf: bool,
}

pub struct Shape {
    pub blocks: Vec<BlockShape>,
    pub non_bases: NonBases,
}

impl Shape {
    /// A shape to read into.
    pub fn blank(text_length: usize) -> Self {
        let blocks = vec![BlockShape::default(); text_length.div_ceil(BLOCK)];
        Self { blocks, non_bases: NonBases::default() }
    }

    /// Writes this shape, or reads into a blank one.
    pub fn code(&mut self, coder: &mut impl Coder) -> Result<()> {
        let ([mut symbols, mut residues], mut is_crlf) = ([Number::default(); 2], Bit::default());
        let mut last = BlockShape::default();
        for block in &mut self.blocks {
            let mut code_end = |model, start, end: u32| {
                advance(start, coder.number(model, end.saturating_sub(start)))
            };
            last = BlockShape {
                annotation_end: code_end(&mut symbols, last.annotation_end, block.annotation_end)?,
                residues_end: code_end(&mut residues, last.residues_end, block.residues_end)?,
                is_crlf: coder.bit(&mut is_crlf, block.is_crlf),
            };
            *block = last;
        }
        self.non_bases.code(coder, Form::Second, &mut Number::default(), last.residues_end)
    }

    /// The number of bases, and the length of the annotation.
    pub fn lengths(&self) -> (u32, u32) {
        let last = self.blocks.last().copied().unwrap_or_default();
        (self.non_bases.base_counter()(last.residues_end), last.annotation_end)
    }
}
