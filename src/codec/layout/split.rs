//! Chooses a text's layout and takes the text apart.

use super::alphabet::Alphabet;
use super::fasta;
use super::residues::Separator;
use super::shape::{Sections, Shape};
use crate::error::Result;

/// A text, taken apart.
pub struct Split<'a> {
    pub shape: Shape,
    pub sections: Sections<'static>,
    text: &'a [u8],
    bases: &'a [u8],
}

impl<'a> Split<'a> {
    pub fn symbols(&self, alphabet: Alphabet) -> &'a [u8] {
        match alphabet {
            Alphabet::Bases => self.bases,
            Alphabet::Bytes => self.text,
        }
    }
}

/// Takes texts apart. It keeps its buffers from one to the next.
#[derive(Default)]
pub struct Splitter {
    bases: Vec<u8>,
}

impl Splitter {
    pub fn split<'a>(&'a mut self, text: &'a [u8]) -> Result<Split<'a>> {
        self.bases.resize(self.bases.len().max(text.len()), 0);
        let mut separator = Separator::new(&mut self.bases);
        let Some((groups, headers)) = fasta::split(text, &mut separator) else {
            let shape = Shape::Bytes { length: text.len() as u32 };
            return Ok(Split { shape, sections: Sections::default(), text, bases: &[] });
        };
        let (bases, non_bases, spelling) = separator.finish()?;
        let sections = Sections { spelling: spelling.into(), headers: headers.into() };
        Ok(Split { shape: Shape::Fasta(fasta::Shape { groups, non_bases }), sections, text, bases })
    }
}
