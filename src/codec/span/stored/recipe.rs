//! What a segment's symbols are made of: spans of literals or of other text, and patches on them.

use crate::ids::{Address, FileKey};

/// The most spans into other segments between any symbol and its literal. It bounds a read's work.
pub const MAX_HOPS: u8 = 32;
/// The most spans within one segment on that way.
pub const MAX_OWN_HOPS: u8 = 15;

/// Where a span takes its symbols from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Source(pub u32);

impl Source {
    /// Earlier symbols of the same segment.
    pub const OWN: Self = Self(u32::MAX - 1);
    /// The segment's literals.
    pub const LITERALS: Self = Self(u32::MAX);
}

/// An alignment with a source: position `p` reads `offset + p`, or the complement of `offset - p`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Diagonal {
    pub source: Source,
    pub offset: i32,
    pub reverse: bool,
}

impl Diagonal {
    /// The diagonal on which `position` reads `from`.
    pub fn through(source: Source, reverse: bool, position: u32, from: i32) -> Self {
        Self {
            source,
            reverse,
            offset: if reverse { from + position as i32 } else { from - position as i32 },
        }
    }

    /// The position in the source that `position` reads.
    #[inline]
    pub fn read_by(self, position: u32) -> i32 {
        if self.reverse { self.offset - position as i32 } else { self.offset + position as i32 }
    }

    /// The diagonal that reads `distance` symbols further along the source's strand.
    pub fn shifted(self, distance: i32) -> Self {
        Self { offset: self.offset + if self.reverse { -distance } else { distance }, ..self }
    }

    /// The distance that [`Self::shifted`] takes to this one's offset from that of `other`.
    pub fn shift_from(self, other: Self) -> i32 {
        if self.reverse { other.offset - self.offset } else { self.offset - other.offset }
    }

    pub fn is_parallel_to(self, other: Self) -> bool {
        self.source == other.source && self.reverse == other.reverse
    }
}

/// Symbols from `start` up to the next span's start.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub start: u32,
    pub diagonal: Diagonal,
}

/// A substitution: the symbol at a position differs from its source by an exclusive or.
#[derive(Clone, Copy, Debug)]
pub struct Patch(u32);

impl Patch {
    pub fn new(position: u32, difference: u8) -> Self {
        Self(position << 8 | u32::from(difference))
    }

    #[inline]
    pub fn position(self) -> u32 {
        self.0 >> 8
    }

    #[inline]
    pub fn difference(self) -> u8 {
        self.0 as u8
    }
}

/// The spans of one segment, with no gaps, and their patches, both in order.
#[derive(Default)]
pub struct Recipe {
    pub spans: Vec<Span>,
    pub patches: Vec<Patch>,
    /// What each [`Source`] number stands for. File 0 is the segment's own file.
    pub sources: Vec<Address>,
    pub length: u32,
    pub literal_count: u32,
}

impl Recipe {
    pub fn of_literals(count: u32) -> Self {
        let mut recipe = Self::default();
        recipe.take_literals(count);
        recipe
    }

    /// Adds `count` symbols on `diagonal`.
    pub fn copy(&mut self, diagonal: Diagonal, count: u32) {
        self.spans.push(Span { start: self.length, diagonal });
        self.length += count;
    }

    /// Adds the next `count` literals.
    pub fn take_literals(&mut self, count: u32) {
        if count > 0
            && self.spans.last().is_none_or(|last| last.diagonal.source != Source::LITERALS)
        {
            self.copy(
                Diagonal::through(Source::LITERALS, false, self.length, self.literal_count as i32),
                0,
            );
        }
        self.length += count;
        self.literal_count += count;
    }

    #[inline]
    pub fn span_end(&self, index: usize) -> u32 {
        self.spans.get(index + 1).map_or(self.length, |next| next.start)
    }

    /// The index of the span that holds `position`.
    #[inline]
    pub fn span_at(&self, position: u32) -> usize {
        self.spans.partition_point(|span| span.start <= position) - 1
    }

    #[inline]
    pub fn patches_from(&self, position: u32) -> &[Patch] {
        &self.patches[self.patches.partition_point(|patch| patch.position() < position)..]
    }

    /// The files of its sources, but for its own.
    pub fn source_files(&self) -> impl Iterator<Item = FileKey> {
        self.sources.iter().map(|source| source.file).filter(|&file| file != FileKey::NONE)
    }

    /// Each span's diagonal and positions.
    pub fn placed_spans(&self) -> impl Iterator<Item = (Diagonal, std::ops::Range<u32>)> {
        self.spans
            .iter()
            .enumerate()
            .map(|(index, span)| (span.diagonal, span.start..self.span_end(index)))
    }
}

/// Fills `symbols` with copies of its first `period`.
pub fn repeat_period(symbols: &mut [u8], period: usize) {
    let mut done = period;
    while done < symbols.len() {
        let count = done.min(symbols.len() - done);
        symbols.copy_within(..count, done);
        done += count;
    }
}
