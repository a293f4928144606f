//! What a layout stores beside its symbols.

use std::borrow::Cow;

use super::alphabet::Alphabet;
use super::{annotated, fasta};
use crate::codec::Form;
use crate::codec::entropy::range::Coder;
use crate::error::Result;

/// Which layout a segment has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Bytes,
    Fasta,
    /// FASTA with a mask of gaps.
    Aligned,
    Annotated,
}

/// The part of a layout that says how many symbols there are. Dependents decode it too.
pub enum Shape {
    Bytes { length: u32 },
    Fasta(fasta::Shape),
    Annotated(annotated::Shape),
}

/// The parts of a layout that only the segment's own readers decode. Any may be empty.
#[derive(Default)]
pub struct Sections<'a> {
    pub spelling: Cow<'a, [u8]>,
    pub headers: Cow<'a, [u8]>,
    pub gaps: Cow<'a, [u8]>,
}

impl Shape {
    pub fn read(
        decoder: &mut impl Coder,
        form: Form,
        kind: Kind,
        text_length: usize,
    ) -> Result<Self> {
        let mut shape = match kind {
            Kind::Bytes => Self::Bytes { length: text_length as u32 },
            Kind::Fasta => Self::Fasta(fasta::Shape::default()),
            Kind::Aligned => Self::Fasta(fasta::Shape { is_aligned: true, ..Default::default() }),
            Kind::Annotated => Self::Annotated(annotated::Shape::blank(text_length)),
        };
        shape.code(decoder, form).map(|()| shape)
    }

    /// Writes this shape, or reads into an empty one.
    pub fn code(&mut self, coder: &mut impl Coder, form: Form) -> Result<()> {
        match self {
            Self::Bytes { .. } => Ok(()),
            Self::Fasta(shape) => shape.code(coder, form),
            Self::Annotated(shape) => shape.code(coder),
        }
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Bytes { .. } => Kind::Bytes,
            Self::Fasta(shape) if shape.is_aligned => Kind::Aligned,
            Self::Fasta(_) => Kind::Fasta,
            Self::Annotated(_) => Kind::Annotated,
        }
    }

    /// Each stream's alphabet and breaks, in stored order. A break is a position at which spans
    /// tend to end, and the last one is the stream's length.
    pub fn streams(&self) -> Vec<(Alphabet, Vec<u32>)> {
        match self {
            Self::Bytes { length } => vec![(Alphabet::Bytes, vec![*length])],
            Self::Fasta(shape) => vec![(Alphabet::Bases, shape.breaks())],
            Self::Annotated(shape) => {
                let (bases, annotation) = shape.lengths();
                vec![(Alphabet::Bases, vec![bases]), (Alphabet::Annotation, vec![annotation])]
            }
        }
    }
}
