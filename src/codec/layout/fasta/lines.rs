//! The headers and residues of a text, for readers that do not want whole blocks put together.

use std::ops::Range;

use super::join::{Layout, Placed};
use crate::codec::layout::alphabet::Fetch;
use crate::error::Result;

/// A header and the lines after it. None of those starts with `>`, `;` or `#`.
pub struct LineGroupView<'a> {
    /// With its line endings. It may be empty.
    pub header: &'a [u8],
    pub residues: Range<u32>,
    pub width: u32,
    pub ending: &'static [u8],
    /// As much of the last line's ending as lies within the text.
    pub last_ending: &'static [u8],
}

/// A text of FASTA that is no alignment.
#[derive(Clone, Copy)]
pub struct Lines<'a> {
    layout: &'a Layout,
    text_length: usize,
}

/// The text from a group's first residue to its last.
fn residue_bytes(placed: &Placed) -> Range<usize> {
    let ending = if placed.group.residues == 0 { 0 } else { placed.group.ending.bytes().len() };
    placed.lines_offset()..placed.end() - ending
}

impl<'a> Lines<'a> {
    pub fn new(layout: &'a Layout, text_length: usize) -> Option<Self> {
        layout.gaps.is_none().then_some(Self { layout, text_length })
    }

    pub fn residue_count(self) -> u32 {
        self.layout.groups.last().map_or(0, |last| last.first_residue + last.group.residues)
    }

    /// The groups that make up a range of the text. Gives `None` if the range starts within the
    /// lines of a group, or ends before its last residue.
    pub fn groups_in(
        self,
        bytes: &Range<u64>,
    ) -> Option<impl Iterator<Item = LineGroupView<'a>> + use<'a>> {
        if bytes.is_empty() || bytes.end > self.text_length as u64 {
            return None;
        }
        let layout = self.layout;
        let Range { start, end } = bytes.start as usize..bytes.end as usize;
        let groups = &layout.groups[layout.group_at(start)..=layout.group_at(end - 1)];
        let last_residues = residue_bytes(groups.last()?);
        if start > groups[0].lines_offset() || last_residues.start < end && end < last_residues.end
        {
            return None;
        }
        Some(groups.iter().map(move |placed| {
            let lines = residue_bytes(placed);
            let header = &layout.headers[placed.header.start as usize..placed.header.end as usize];
            let header_start = lines.start - header.len();
            let count = if lines.start < end { placed.group.residues } else { 0 };
            let ending = placed.group.ending.bytes();
            LineGroupView {
                header: &header
                    [start.saturating_sub(header_start)..end.min(lines.start) - header_start],
                residues: placed.first_residue..placed.first_residue + count,
                width: placed.group.width,
                ending,
                last_ending: &ending[..end.saturating_sub(lines.end).min(ending.len())],
            }
        }))
    }

    /// Whether a header starts at this offset, with `>`.
    pub fn has_header_at(self, offset: u64) -> bool {
        let first = self.groups_in(&(offset..offset + 1)).and_then(|mut groups| groups.next());
        first.is_some_and(|group| group.header == b">")
    }

    /// The runs of residues that are not bases, in order, each with its byte. Letters are in upper case.
    pub fn non_bases(self) -> impl Iterator<Item = (Range<u32>, u8)> {
        self.layout.residues.non_bases()
    }

    /// Whether a base may be spelled U.
    pub fn has_uracil(self) -> Result<bool> {
        self.layout.residues.has_uracil()
    }

    /// Fills `out` with the residues from number `first` on.
    pub fn fill(self, first: u32, out: &mut [u8], fetch: &mut Fetch) -> Result<()> {
        self.layout.residues.fill(first as usize, out, fetch)
    }

    /// Fills `out` with the text from `offset` on. Gives `false` if that is no part of the text.
    pub fn fill_text(self, offset: u64, out: &mut [u8], fetch: &mut Fetch) -> Result<bool> {
        if out.is_empty() || offset + out.len() as u64 > self.text_length as u64 {
            return Ok(false);
        }
        self.layout.join(offset as usize, out, &mut Vec::new(), fetch).map(|()| true)
    }
}
