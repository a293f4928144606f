//! The head of a span record: its parts in order, and how they decode.

use super::edits;
use super::literals::Literals;
use super::recipe::Recipe;
use crate::codec::Form;
use crate::codec::entropy::range::Coder;
use crate::codec::layout::{Alphabet, Kind, Sections, Shape};
use crate::codec::limits::{BLOCK, MAX_TEXT};
use crate::codec::method::{SPAN_FORM_1, SPAN_FORM_2};
use crate::error::{Error, Result};
use crate::wire::{Put, Take, checksum};

/// The lowest two bits of the method byte choose one of these.
const KINDS: [Kind; 4] = [Kind::Bytes, Kind::Fasta, Kind::Aligned, Kind::Annotated];
const HAS_SPELLING: u8 = 4;
const HAS_HEADERS: u8 = 8;
/// The text is shorter than a full segment, and its length follows.
const IS_SHORT: u8 = 16;
/// No stream has literals, so the coded part goes on to the end and needs no length.
const HAS_NO_LITERALS: u8 = 32;

pub struct Head<'a> {
    pub form: Form,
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
        let Sections { spelling, headers, gaps } = &self.sections;
        let kind = KINDS.iter().take_while(|&&kind| kind != self.kind).count() as u8;
        let mut head = vec![SPAN_FORM_2.start() | kind];
        if self.text_length < MAX_TEXT {
            head[0] |= IS_SHORT;
            head.put_number(self.text_length as u64);
        }
        head.extend(self.checksums);
        for (flag, section) in [(HAS_SPELLING, spelling), (HAS_HEADERS, headers)] {
            if !section.is_empty() {
                head[0] |= flag;
                head.put_section(section);
            }
        }
        if self.kind == Kind::Aligned {
            head.put_section(gaps);
        }
        if self.literals.is_empty() {
            head[0] |= HAS_NO_LITERALS;
            head.extend(self.coded);
        } else {
            head.put_section(self.coded);
            head.extend(self.literals);
        }
        head
    }

    pub fn parse(mut head: &'a [u8]) -> Result<Self> {
        match head.take_u8()? {
            SPAN_FORM_1 => Self::parse_form_1(head),
            flags if SPAN_FORM_2.contains(&flags) => Self::parse_form_2(flags, head),
            _ => Err(Error::damaged("a span draws on a segment of another method")),
        }
    }

    fn parse_form_2(flags: u8, mut head: &'a [u8]) -> Result<Self> {
        let kind = KINDS[usize::from(flags & 3)];
        let has = |flag| flags & flag != 0;
        let text_length = if has(IS_SHORT) { head.take_at_most(MAX_TEXT)? } else { MAX_TEXT };
        if text_length == 0 {
            return Err(Error::damaged("a segment has no text"));
        }
        let checksums = head.take_bytes(4 * text_length.div_ceil(BLOCK))?;
        let mut section = |is_there| if is_there { head.take_section() } else { Ok(&[][..]) };
        let sections = Sections {
            spelling: section(has(HAS_SPELLING))?.into(),
            headers: section(has(HAS_HEADERS))?.into(),
            gaps: section(kind == Kind::Aligned)?.into(),
        };
        let coded =
            if has(HAS_NO_LITERALS) { std::mem::take(&mut head) } else { head.take_section()? };
        Ok(Self {
            form: Form::Second,
            kind,
            text_length,
            checksums,
            sections,
            coded,
            literals: head,
        })
    }

    fn parse_form_1(mut head: &'a [u8]) -> Result<Self> {
        let first = head.take_at_most(2 * MAX_TEXT - 1)?;
        let text_length = if first / 2 == 0 { MAX_TEXT } else { first / 2 };
        let checksums = head.take_bytes(4 * text_length.div_ceil(BLOCK))?;
        let kind = [Kind::Bytes, Kind::Fasta][first % 2];
        let mut sections = Sections::default();
        if kind == Kind::Fasta {
            sections.spelling = head.take_section()?.into();
            sections.headers = head.take_section()?.into();
        }
        let coded = head.take_section()?;
        Ok(Self {
            form: Form::First,
            kind,
            text_length,
            checksums,
            sections,
            coded,
            literals: head,
        })
    }

    /// The shape and the streams. `decoder` reads [`Self::coded`].
    pub fn decode(&self, decoder: &mut impl Coder) -> Result<(Shape, Vec<StoredStream>)> {
        let shape = Shape::read(decoder, self.form, self.kind, self.text_length)?;
        let mut streams = Vec::new();
        let mut tables = self.literals;
        let mut body_length = 0;
        for (alphabet, breaks) in shape.streams() {
            let recipe = edits::read(decoder, self.form, alphabet, &breaks)?;
            let count = recipe.literal_count as usize;
            let literals =
                Literals::read(&mut tables, count, alphabet, self.form, &mut body_length)?;
            streams.push(StoredStream { alphabet, recipe, literals });
        }
        Ok((shape, streams))
    }
}
