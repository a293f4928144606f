//! Where a segment's bases come from, for a search that follows the spans without decoding them.

use std::ops::Range;

use super::resolve::Resolver;
use super::segment::{Segment, Stream};
use crate::codec::layout::Alphabet;
use crate::codec::span::stored::recipe::Source;
use crate::error::Result;
use crate::ids::{Address, SymbolPosition};

/// The bases that a span copies.
pub struct Copied {
    pub range: Range<u32>,
    /// Whether the span is their reverse complement.
    pub reverse: bool,
}

pub enum Origin {
    Literals,
    /// Earlier bases of the segment. In a tandem repeat they reach into the span itself.
    Own(Copied),
    /// The bases of one of [`Bases::sources`], by its number.
    Source(usize, Copied),
}

/// A segment's stream of bases.
pub struct Bases<'a>(&'a Segment, &'a Stream);

impl Segment {
    pub fn bases(&self) -> Option<Bases<'_>> {
        self.stream(Alphabet::Bases).map(|stream| Bases(self, stream))
    }
}

impl Bases<'_> {
    pub fn address(&self) -> Address {
        self.0.address
    }

    pub fn length(&self) -> u32 {
        self.1.recipe.length
    }

    pub fn sources(&self) -> impl Iterator<Item = Address> {
        (0..self.1.recipe.sources.len() as u32).map(|number| self.0.source(self.1, Source(number)))
    }

    /// In order, with no gaps.
    pub fn spans(&self) -> impl Iterator<Item = (Range<u32>, Origin)> {
        self.1.recipe.placed_spans().map(|(diagonal, span)| {
            let reverse = diagonal.reverse;
            let from = diagonal.read_by(if reverse { span.end - 1 } else { span.start }) as u32;
            let copied = Copied { range: from..from + span.len() as u32, reverse };
            let origin = match diagonal.source {
                Source::LITERALS => Origin::Literals,
                Source::OWN => Origin::Own(copied),
                Source(number) => Origin::Source(number as usize, copied),
            };
            (span, origin)
        })
    }

    /// The bases that differ from what their span copies, in order.
    pub fn patches(&self) -> impl Iterator<Item = u32> {
        self.1.recipe.patches.iter().map(|patch| patch.position())
    }
}

impl Resolver<'_> {
    /// Fills `out` with the codes of a segment's bases. The checksums of their records cover them,
    /// and that of their block of text does not.
    pub fn read_bases(&mut self, address: Address, from: u32, out: &mut [u8]) -> Result<()> {
        self.read_symbols(address, Alphabet::Bases, SymbolPosition(from), out)
    }
}
