//! A stored span segment, as its readers and its dependents see it.

use std::cell::RefCell;
use std::ops::Range;

use super::fasta::{Layout, Shape};
use super::flat::Shortcut;
use super::literals::Literals;
use super::range::{Coder, Decoder};
use super::recipe::{Recipe, Source};
use super::{Alphabet, MAX_TEXT, edits};
use crate::codec::BLOCK;
use crate::error::{Error, Result};
use crate::ids::Address;
use crate::ids::FileKey;
use crate::wire::{Put, Take, checksum, passes};

thread_local! {
    /// Kept from block to block, so that it is still in the processor's cache.
    static RESIDUES: RefCell<Vec<u8>> = RefCell::default();
}

/// The parts of a head that come before the literals' table.
pub(super) struct Sections<'a> {
    pub alphabet: Alphabet,
    pub text_length: usize,
    /// Four bytes for each block of the text.
    pub checksums: &'a [u8],
    pub spelling: &'a [u8],
    pub titles: &'a [u8],
    /// The shape and then the recipe, in one range-coded stream.
    pub coded: &'a [u8],
}

impl<'a> Sections<'a> {
    pub fn checksums_of(text: &[u8]) -> Vec<u8> {
        text.chunks(BLOCK).flat_map(|block| checksum(block).to_le_bytes()).collect()
    }

    pub fn write(&self, head: &mut Vec<u8>) {
        // A full segment, the usual case, takes one byte.
        head.put_number(
            (self.text_length % MAX_TEXT * 2 + usize::from(self.alphabet == Alphabet::Bases))
                as u64,
        );
        head.extend(self.checksums);
        if self.alphabet == Alphabet::Bases {
            head.put_section(self.spelling);
            head.put_section(self.titles);
        }
        head.put_section(self.coded);
    }

    /// The shape, if the symbols are bases, and the breaks.
    pub fn read_shape(&self, decoder: &mut impl Coder) -> Result<(Option<Shape>, Vec<u32>)> {
        if self.alphabet == Alphabet::Bytes {
            return Ok((None, vec![self.text_length as u32]));
        }
        let mut shape = Shape::default();
        shape.code(decoder)?;
        let breaks = shape.breaks();
        Ok((Some(shape), breaks))
    }

    pub fn read(head: &mut &'a [u8]) -> Result<Self> {
        let first = head.take_at_most(2 * MAX_TEXT - 1)?;
        let text_length = if first / 2 == 0 { MAX_TEXT } else { first / 2 };
        let checksums = head.take_bytes(4 * text_length.div_ceil(BLOCK))?;
        let (alphabet, spelling, titles) = match first % 2 {
            0 => (Alphabet::Bytes, &[][..], &[][..]),
            _ => (Alphabet::Bases, head.take_section()?, head.take_section()?),
        };
        Ok(Self { alphabet, text_length, checksums, spelling, titles, coded: head.take_section()? })
    }
}

/// A segment's symbols, which is all that a dependent needs of it.
pub struct Segment {
    pub address: Address,
    /// Where the blocks of literals start in the file.
    pub body_offset: u64,
    pub(super) alphabet: Alphabet,
    pub(super) recipe: Recipe,
    pub(super) literals: Literals,
    pub(super) shortcut: Shortcut,
}

impl Segment {
    pub fn load(head: &[u8], address: Address, body_offset: u64) -> Result<Self> {
        Self::read(head, address, body_offset).map(|(segment, ..)| segment)
    }

    /// Loads a segment whose own text is wanted.
    pub fn load_to_render(
        head: &[u8],
        address: Address,
        body_offset: u64,
    ) -> Result<(Self, Rendering)> {
        let (segment, sections, shape) = Self::read(head, address, body_offset)?;
        Ok((segment, Rendering::new(&sections, shape)?))
    }

    fn read(
        mut head: &[u8],
        address: Address,
        body_offset: u64,
    ) -> Result<(Self, Sections<'_>, Option<Shape>)> {
        let sections = Sections::read(&mut head)?;
        let (alphabet, mut decoder) = (sections.alphabet, Decoder::new(sections.coded));
        let (shape, breaks) = sections.read_shape(&mut decoder)?;
        let recipe = edits::read(&mut decoder, alphabet, &breaks)?;
        let literals = Literals::read(&mut head, recipe.literal_count as usize, alphabet)?;
        let shortcut = Shortcut::default();
        Ok((Self { address, body_offset, alphabet, recipe, literals, shortcut }, sections, shape))
    }

    pub fn holds_bases(&self) -> bool {
        self.alphabet == Alphabet::Bases
    }

    /// The other files that this one draws on, once for each of their segments.
    pub fn source_files(&self) -> impl Iterator<Item = FileKey> {
        self.recipe.source_files()
    }

    /// The segments that this one draws on.
    pub fn sources(&self) -> impl Iterator<Item = Address> {
        (0..self.recipe.sources.len() as u32).map(|number| self.source(Source(number)))
    }

    pub(super) fn source(&self, source: Source) -> Address {
        match self.recipe.sources[source.0 as usize] {
            Address { file: FileKey::NONE, offset } => Address { offset, ..self.address },
            other => other,
        }
    }

    /// Where its blocks of literals lie in the file.
    pub fn body(&self) -> Range<u64> {
        self.body_offset
            ..self.body_offset
                + self.literals.blocks().last().map_or(0, |last| u64::from(last.bytes.end))
    }

    /// About how many bytes of memory this takes.
    pub fn weight(&self) -> usize {
        let Recipe { spans, patches, sources, .. } = &self.recipe;
        size_of::<Self>()
            + 512
            + self.shortcut.flat.get().map_or(0, |flat| flat.packed.len())
            + size_of_val(&spans[..])
            + size_of_val(&patches[..])
            + 2 * size_of_val(&sources[..])
    }

    /// One line for `inspect`.
    pub fn describe(&self) -> String {
        let Recipe { spans, patches, length, literal_count, .. } = &self.recipe;
        let symbols = if self.holds_bases() { "bases" } else { "bytes" };
        format!(
            "{length} {symbols}, {literal_count} literal, {} spans, {} patches",
            spans.len(),
            patches.len()
        )
    }
}

/// What turns a segment's symbols into its text, and proves the result right.
pub struct Rendering {
    pub text_length: usize,
    checksums: Vec<u32>,
    layout: Option<Layout>,
}

impl Rendering {
    fn new(sections: &Sections, shape: Option<Shape>) -> Result<Self> {
        let lay_out =
            |shape| Layout::new(shape, sections.spelling, sections.titles, sections.text_length);
        let layout = shape.map(lay_out).transpose()?;
        let checksums =
            sections.checksums.as_chunks().0.iter().map(|four| u32::from_le_bytes(*four)).collect();
        Ok(Self { text_length: sections.text_length, checksums, layout })
    }

    /// About how many bytes of memory this takes.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + 256 + self.layout.as_ref().map_or(0, Layout::weight)
    }

    /// Replaces `text` with block number `block`. `fetch` supplies the symbols from a position on.
    pub(super) fn render(
        &self,
        block: usize,
        text: &mut Vec<u8>,
        fetch: impl FnOnce(usize, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let expected = *self
            .checksums
            .get(block)
            .ok_or_else(|| Error::damaged("a segment is shorter than its index says"))?;
        text.resize(BLOCK.min(self.text_length - block * BLOCK), 0);
        match &self.layout {
            Some(layout) => RESIDUES
                .with_borrow_mut(|scratch| layout.join(block * BLOCK, text, scratch, fetch))?,
            None => fetch(block * BLOCK, text)?,
        }
        if !passes(text, expected) {
            return Err(Error::damaged(
                "decoded text fails its checksum: a source is not the one that was drawn on",
            ));
        }
        Ok(())
    }
}
