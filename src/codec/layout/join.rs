//! Puts a block of text together from its symbols, whatever the layout.

use std::cell::RefCell;

use super::alphabet::{Alphabet, Fetch};
use super::shape::{Sections, Shape};
use super::{annotated, fasta};
use crate::codec::Form;
use crate::codec::limits::BLOCK;
use crate::error::Result;
use crate::ids::SymbolPosition;

thread_local! {
    /// Kept from block to block, so that it is still in the processor's cache.
    static SCRATCH: RefCell<Vec<u8>> = RefCell::default();
}

/// Everything about a text but its symbols, ready for random access.
pub enum Layout {
    Bytes,
    Fasta(fasta::Layout),
    Annotated(annotated::Layout),
}

impl Layout {
    pub fn new(shape: Shape, form: Form, sections: &Sections, text_length: usize) -> Result<Self> {
        match shape {
            Shape::Bytes { .. } => Ok(Self::Bytes),
            Shape::Fasta(shape) => fasta::Layout::new(
                shape,
                form,
                &sections.spelling,
                &sections.headers,
                &sections.gaps,
                text_length,
            )
            .map(Self::Fasta),
            Shape::Annotated(shape) => {
                annotated::Layout::new(shape, &sections.spelling).map(Self::Annotated)
            }
        }
    }

    /// About how many bytes of memory this takes.
    pub fn weight(&self) -> usize {
        match self {
            Self::Bytes => 0,
            Self::Fasta(layout) => layout.weight(),
            Self::Annotated(layout) => layout.weight(),
        }
    }

    /// Fills `text` with block number `block`, which has just that length.
    pub fn join(&self, block: usize, text: &mut [u8], fetch: &mut Fetch) -> Result<()> {
        let offset = block * BLOCK;
        SCRATCH.with_borrow_mut(|scratch| match self {
            Self::Bytes => fetch(Alphabet::Bytes, SymbolPosition(offset as u32), text),
            Self::Fasta(layout) => layout.join(offset, text, scratch, fetch),
            Self::Annotated(layout) => layout.join(block, text, scratch, fetch),
        })
    }
}
