//! The kinds of symbol that a layout makes of a text.

use crate::error::Result;
use crate::ids::SymbolPosition;

/// What the symbols of a stream are. A segment has at most one stream of each alphabet, and spans
/// join only streams of the same one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Alphabet {
    /// 0 to 3 for A, C, G and T.
    Bases,
    /// The text itself.
    Bytes,
    /// The text around the bases, with operations in place of its coordinates, tags and line breaks.
    Annotation,
}

impl Alphabet {
    /// What `inspect` calls the symbols.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bases => "bases",
            Self::Bytes => "bytes",
            Self::Annotation => "annotation symbols",
        }
    }
}

/// Fills a buffer with the symbols of one of a segment's streams, from a position on.
pub type Fetch<'a> = dyn FnMut(Alphabet, SymbolPosition, &mut [u8]) -> Result<()> + 'a;
