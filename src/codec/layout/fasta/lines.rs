//! The headers and residues of a text, for a search that does not want its lines put together.

use std::ops::Range;

use super::join::Layout;
use crate::codec::layout::alphabet::Fetch;
use crate::error::Result;

/// A header and the lines after it. None of those starts with `>`, `;` or `#`.
pub struct LineGroupView<'a> {
    /// With its line endings. It may be empty.
    pub header: &'a [u8],
    pub residues: Range<u32>,
    pub width: u32,
    /// Whether the last line ends within the text.
    pub has_last_ending: bool,
}

/// A text of FASTA that is no alignment.
#[derive(Clone, Copy)]
pub struct Lines<'a> {
    layout: &'a Layout,
    text_length: usize,
}

impl<'a> Lines<'a> {
    pub fn new(layout: &'a Layout, text_length: usize) -> Option<Self> {
        // The format lets a text end anywhere in its last group, but no writer cuts more than an ending.
        let last = layout.groups.last()?;
        let is_whole = last.end()
            <= text_length + last.group.residues.min(1) as usize * last.group.ending.bytes().len();
        (layout.gaps.is_none() && is_whole).then_some(Self { layout, text_length })
    }

    pub fn residue_count(self) -> u32 {
        self.layout.groups.last().map_or(0, |last| last.first_residue + last.group.residues)
    }

    pub fn groups(self) -> impl Iterator<Item = LineGroupView<'a>> {
        self.layout.groups.iter().map(move |placed| LineGroupView {
            header: &self.layout.headers[placed.header.start as usize..placed.header.end as usize],
            residues: placed.first_residue..placed.first_residue + placed.group.residues,
            width: placed.group.width,
            has_last_ending: placed.end() < self.text_length + placed.group.ending.bytes().len(),
        })
    }

    /// The residues that are not bases, in order.
    pub fn non_bases(self) -> impl Iterator<Item = Range<u32>> {
        self.layout.residues.non_bases()
    }

    /// Fills `out` with the residues from number `first` on.
    pub fn fill(self, first: u32, out: &mut [u8], fetch: &mut Fetch) -> Result<()> {
        self.layout.residues.fill(first as usize, out, fetch)
    }
}
