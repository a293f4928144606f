//! Chooses a text's layout and takes the text apart.

use super::alphabet::Alphabet;
use super::reads::is_reads_or_variants;
use super::residues::{Progress, Separator};
use super::shape::{Sections, Shape};
use super::{annotated, fasta};
use crate::error::Result;

/// A text, taken apart.
pub struct Split<'a> {
    pub shape: Shape,
    pub sections: Sections<'static>,
    text: &'a [u8],
    bases: &'a [u8],
    annotation: &'a [u8],
}

impl<'a> Split<'a> {
    pub fn symbols(&self, alphabet: Alphabet) -> &'a [u8] {
        match alphabet {
            Alphabet::Bases => self.bases,
            Alphabet::Bytes => self.text,
            Alphabet::Annotation => self.annotation,
        }
    }
}

/// Takes texts apart. It keeps its buffers from one to the next.
#[derive(Default)]
pub struct Splitter {
    bases: Vec<u8>,
    /// The annotation, or the columns of an alignment.
    other: Vec<u8>,
}

impl Splitter {
    pub fn split<'a>(&'a mut self, text: &'a [u8]) -> Result<Split<'a>> {
        self.bases.resize(self.bases.len().max(text.len()), 0);
        let mut separator = Separator::new(&mut self.bases);
        let mut sections = Sections::default();
        let mut shape = None;
        let gap = fasta::gap_byte(text);
        if gap.is_none() && annotated::is_annotated(text) {
            shape = annotated::split(text, &mut separator, &mut self.other).map(Shape::Annotated);
        }
        if shape.is_none() && !is_reads_or_variants(text) {
            separator.rewind(Progress::default());
            if let Some(parts) = fasta::split(text, gap, &mut separator, &mut self.other) {
                (sections.headers, sections.gaps) = (parts.headers.into(), parts.gaps.into());
                shape = Some(Shape::Fasta(parts.shape));
            }
        }
        let mut shape = shape.unwrap_or(Shape::Bytes { length: text.len() as u32 });
        let mut bases = &[][..];
        if let Shape::Fasta(fasta::Shape { non_bases, .. })
        | Shape::Annotated(annotated::Shape { non_bases, .. }) = &mut shape
        {
            let spelling;
            (bases, *non_bases, spelling) = separator.finish()?;
            sections.spelling = spelling.into();
        }
        Ok(Split { shape, sections, text, bases, annotation: &self.other })
    }
}
