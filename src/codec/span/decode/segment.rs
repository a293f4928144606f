//! A stored span segment, as its readers and its dependents see it.

use std::ops::Range;
use std::sync::Arc;

use super::directory::Directory;
use super::flat::FlatCache;
use crate::codec::entropy::range::Decoder;
use crate::codec::layout::{Alphabet, Fetch, Layout, Lines, Shape};
use crate::codec::limits::BLOCK;
use crate::codec::span::stored::head::{Head, StoredStream};
use crate::codec::span::stored::literals::Literals;
use crate::codec::span::stored::recipe::{Recipe, Source};
use crate::error::{Error, Result};
use crate::ids::{Address, FileKey, RecordOffset};
use crate::wire::passes;

/// A segment's symbols of one alphabet.
pub struct Stream {
    pub alphabet: Alphabet,
    pub recipe: Recipe,
    pub directory: Directory,
    pub literals: Literals,
    pub flat_cache: FlatCache,
}

impl Stream {
    fn weight(&self) -> usize {
        let Recipe { spans, patches, sources, .. } = &self.recipe;
        size_of::<Self>()
            + 512
            + self.directory.weight()
            + self.flat_cache.flat.get().map_or(0, |flat| flat.packed.len())
            + size_of_val(&spans[..])
            + size_of_val(&patches[..])
            + 2 * size_of_val(&sources[..])
    }

    fn describe(&self) -> String {
        let Recipe { spans, patches, length, literal_count, .. } = &self.recipe;
        let symbols = self.alphabet.name();
        let spans = spans.len();
        let patches = patches.len();
        format!("{length} {symbols}, {literal_count} literal, {spans} spans, {patches} patches")
    }
}

/// A segment's symbols, which is all that a dependent needs of it.
pub struct Segment {
    pub address: Address,
    /// Where the blocks of literals start in the file.
    pub body_offset: u64,
    pub(in crate::codec::span) streams: Vec<Arc<Stream>>,
}

impl Segment {
    /// Among the sources in a record's own file, this offset stands for the record itself, and a
    /// little less for one so far before it. A nested record needs that before its place is known.
    pub const ITSELF: RecordOffset = RecordOffset(1 << 62);

    /// `head` starts with its method byte.
    pub fn load(head: &[u8], address: Address, body_offset: u64) -> Result<Self> {
        Self::decode(head, address, body_offset).map(|(segment, ..)| segment)
    }

    /// Loads a segment whose own text is wanted.
    pub fn load_to_render(
        head: &[u8],
        address: Address,
        body_offset: u64,
    ) -> Result<(Self, Rendering)> {
        let (segment, head, shape) = Self::decode(head, address, body_offset)?;
        Ok((segment, Rendering::new(&head, shape)?))
    }

    fn decode(head: &[u8], address: Address, body_offset: u64) -> Result<(Self, Head<'_>, Shape)> {
        let head = Head::parse(head)?;
        let (shape, streams) = head.decode(&mut Decoder::new(head.coded))?;
        let stream = |StoredStream { alphabet, recipe, literals }| {
            let directory = Directory::new(&recipe);
            let flat_cache = FlatCache::default();
            Arc::new(Stream { alphabet, recipe, directory, literals, flat_cache })
        };
        let streams = streams.into_iter().map(stream).collect();
        Ok((Self { address, body_offset, streams }, head, shape))
    }

    pub(super) fn stream(&self, alphabet: Alphabet) -> Option<&Arc<Stream>> {
        self.streams.iter().find(|stream| stream.alphabet == alphabet)
    }

    /// Whether several blocks of its text tend to need the same block of literals. Of plain bytes, few do.
    pub fn reuses_literals(&self) -> bool {
        self.stream(Alphabet::Bytes).is_none()
    }

    /// The other files that this one draws on. A file may come more than once.
    pub fn source_files(&self) -> impl Iterator<Item = FileKey> {
        self.streams.iter().flat_map(|stream| stream.recipe.source_files())
    }

    /// The segments that this one draws on. A segment may come once for each stream.
    pub fn sources(&self) -> impl Iterator<Item = Address> {
        self.streams.iter().flat_map(move |stream| {
            let numbers = 0..stream.recipe.sources.len() as u32;
            numbers.map(move |number| self.source(stream, Source(number)))
        })
    }

    pub(super) fn source(&self, stream: &Stream, source: Source) -> Address {
        match stream.recipe.sources[source.0 as usize] {
            Address { file: FileKey::NONE, mut offset } => {
                if (Self::ITSELF.0 / 2..Self::ITSELF.0).contains(&offset.0) {
                    offset.0 = self.address.offset.0.saturating_sub(Self::ITSELF.0 - offset.0);
                }
                Address { offset, ..self.address }
            }
            other => other,
        }
    }

    /// Where its blocks of literals lie in the file.
    pub fn body(&self) -> Range<u64> {
        let last = self.streams.iter().rev().find_map(|stream| stream.literals.blocks().last());
        self.body_offset..self.body_offset + last.map_or(0, |last| u64::from(last.bytes.end))
    }

    /// About how many bytes of memory this takes.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + self.streams.iter().map(|stream| stream.weight()).sum::<usize>()
    }

    /// One line for `inspect`.
    pub fn describe(&self) -> String {
        self.streams.iter().map(|stream| stream.describe()).collect::<Vec<_>>().join("; ")
    }
}

/// What turns a segment's symbols into its text, and proves the result right.
pub struct Rendering {
    pub text_length: usize,
    checksums: Vec<u32>,
    layout: Layout,
}

impl Rendering {
    /// Decodes the shape of a head, and not its spans.
    pub fn load(head: &[u8]) -> Result<Self> {
        let head = Head::parse(head)?;
        let mut decoder = Decoder::new(head.coded);
        Self::new(&head, Shape::read(&mut decoder, head.form, head.kind, head.text_length)?)
    }

    fn new(head: &Head, shape: Shape) -> Result<Self> {
        let layout = Layout::new(shape, head.form, &head.sections, head.text_length)?;
        let checksums =
            head.checksums.as_chunks().0.iter().map(|four| u32::from_le_bytes(*four)).collect();
        Ok(Self { text_length: head.text_length, checksums, layout })
    }

    /// About how many bytes of memory this takes.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + 256 + self.layout.weight()
    }

    /// Its headers and residues, if it has the layout of FASTA.
    pub fn lines(&self) -> Option<Lines<'_>> {
        match &self.layout {
            Layout::Fasta(layout) => Lines::new(layout, self.text_length),
            _ => None,
        }
    }

    /// Whether `text` passes the checksum of block number `block`.
    pub fn confirms(&self, block: usize, text: &[u8]) -> bool {
        self.checksums.get(block).is_some_and(|&expected| passes(text, expected))
    }

    /// Replaces `text` with block number `block`.
    pub(super) fn render(&self, block: usize, text: &mut Vec<u8>, fetch: &mut Fetch) -> Result<()> {
        let expected = *self
            .checksums
            .get(block)
            .ok_or_else(|| Error::damaged("a segment is shorter than its index says"))?;
        text.resize(BLOCK.min(self.text_length - block * BLOCK), 0);
        self.layout.join(block, text, fetch)?;
        if !passes(text, expected) {
            return Err(Error::damaged(
                "decoded text fails its checksum: a source is not the one that was drawn on",
            ));
        }
        Ok(())
    }
}
