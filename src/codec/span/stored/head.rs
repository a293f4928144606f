//! The head of a span record: its parts in order, and how they decode.

use super::edits;
use super::literals::Literals;
use super::recipe::Recipe;
use crate::codec::entropy::range::Coder;
use crate::codec::layout::{Alphabet, Kind, Sections, Shape};
use crate::codec::limits::{BLOCK, MAX_TEXT};
use crate::codec::method::SPAN_FORM_1;
use crate::error::{Error, Result};
use crate::wire::{Put, Take, checksum};

pub struct Head<'a> {
    pub kind: Kind,
    pub text_length: usize,
    /// Four bytes for each block of the text.
    pub checksums: &'a [u8],
    pub sections: Sections<'a>,
    /// The shape and then each stream's recipe, range-coded together.
    pub coded: &'a [u8],
    /// The table of each stream's literals.
    pub literals: &'a [u8],
}

/// The symbols of one alphabet, as they are stored.
pub struct StoredStream {
    pub alphabet: Alphabet,
    pub recipe: Recipe,
    pub literals: Literals,
}

impl<'a> Head<'a> {
    pub fn checksums_of(text: &[u8]) -> Vec<u8> {
        text.chunks(BLOCK).flat_map(|block| checksum(block).to_le_bytes()).collect()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let (mut head, is_fasta) = (vec![SPAN_FORM_1], self.kind == Kind::Fasta);
        // A full segment, the usual case, takes one byte.
        head.put_number((self.text_length % MAX_TEXT * 2 + usize::from(is_fasta)) as u64);
        head.extend(self.checksums);
        if is_fasta {
            head.put_section(&self.sections.spelling);
            head.put_section(&self.sections.headers);
        }
        head.put_section(self.coded);
        head.extend(self.literals);
        head
    }

    pub fn parse(mut head: &'a [u8]) -> Result<Self> {
        if head.take_u8()? != SPAN_FORM_1 {
            return Err(Error::damaged("a span draws on a segment of another method"));
        }
        let first = head.take_at_most(2 * MAX_TEXT - 1)?;
        let text_length = if first / 2 == 0 { MAX_TEXT } else { first / 2 };
        let checksums = head.take_bytes(4 * text_length.div_ceil(BLOCK))?;
        let (kind, mut sections) = ([Kind::Bytes, Kind::Fasta][first % 2], Sections::default());
        if kind == Kind::Fasta {
            sections.spelling = head.take_section()?.into();
            sections.headers = head.take_section()?.into();
        }
        let coded = head.take_section()?;
        Ok(Self { kind, text_length, checksums, sections, coded, literals: head })
    }

    /// The shape and the streams. `decoder` reads [`Self::coded`].
    pub fn decode(&self, decoder: &mut impl Coder) -> Result<(Shape, Vec<StoredStream>)> {
        let shape = Shape::read(decoder, self.kind, self.text_length)?;
        let (mut streams, mut tables, mut body_length) = (Vec::new(), self.literals, 0);
        for (alphabet, breaks) in shape.streams() {
            let recipe = edits::read(decoder, alphabet, &breaks)?;
            let count = recipe.literal_count as usize;
            let literals = Literals::read(&mut tables, count, alphabet, &mut body_length)?;
            streams.push(StoredStream { alphabet, recipe, literals });
        }
        Ok((shape, streams))
    }
}
