//! Puts any range of a text together again, from just the bases that lie in it.

use std::ops::Range;

use super::gaps::Gaps;
use super::headers;
use super::shape::{LineGroup, Shape};
use crate::codec::Form;
use crate::codec::layout::alphabet::Fetch;
use crate::codec::layout::residues::Residues;
use crate::error::{Error, Result};
use crate::kernels;

/// A group, and where its parts lie.
pub(super) struct Placed {
    pub(super) group: LineGroup,
    /// Where its header starts in the text.
    offset: u32,
    /// Its header within [`Layout::headers`].
    pub(super) header: Range<u32>,
    /// In an alignment it is a multiple of eight, and so a byte of the mask.
    pub(super) first_residue: u32,
}

impl Placed {
    pub(super) fn lines_offset(&self) -> usize {
        self.offset as usize + self.header.len()
    }

    fn stride(&self) -> usize {
        self.group.width as usize + self.group.ending.bytes().len()
    }

    pub(super) fn end(&self) -> usize {
        let LineGroup { residues, width, ending, .. } = self.group;
        self.lines_offset()
            + residues as usize
            + residues.div_ceil(width) as usize * ending.bytes().len()
    }

    /// The first residue at or after a text offset.
    fn residue_at(&self, offset: usize) -> usize {
        let inside = offset.saturating_sub(self.lines_offset());
        let width = self.group.width as usize;
        let passed = inside / self.stride() * width + (inside % self.stride()).min(width);
        self.first_residue as usize + passed.min(self.group.residues as usize)
    }

    /// Fills `out` with this group's lines from text offset `offset`. `residues` start there too.
    fn write_lines(&self, offset: usize, mut residues: &[u8], mut out: &mut [u8]) {
        let width = self.group.width as usize;
        let ending = self.group.ending.bytes();
        let stride = self.stride();
        let mut inside = offset - self.lines_offset();
        while !out.is_empty() {
            let (line, column) = (inside / stride, inside % stride);
            let left = self.group.residues as usize - line * width;
            let whole = if column == 0 { (out.len() / stride).min(left / width) } else { 0 };
            let (taken, written) = if whole > 0 {
                kernels::write_lines(
                    &residues[..whole * width],
                    width,
                    ending,
                    &mut out[..whole * stride],
                );
                (whole * width, whole * stride)
            } else if column < left.min(width) {
                let count = (left.min(width) - column).min(out.len());
                out[..count].copy_from_slice(&residues[..count]);
                (count, count)
            } else {
                out[0] = ending[column - left.min(width)];
                (0, 1)
            };
            residues = &residues[taken..];
            out = &mut out[written..];
            inside += written;
        }
    }
}

/// Everything about a text but its bases, ready for random access.
pub struct Layout {
    pub(super) groups: Vec<Placed>,
    pub(super) headers: Vec<u8>,
    pub(super) residues: Residues,
    pub(super) gaps: Option<Gaps>,
}

impl Layout {
    /// Decodes the layout of a text of `length` bytes.
    pub fn new(
        shape: Shape,
        form: Form,
        spelling: &[u8],
        headers: &[u8],
        gaps: &[u8],
        length: usize,
    ) -> Result<Self> {
        let mismatch = || Error::damaged("the line layout does not fit the segment's length");
        let mut headers = headers::Reader::new(headers, form)?;
        let mut groups = Vec::with_capacity(shape.groups.len());
        let (mut offset, mut first_residue) = (0, 0);
        for group in shape.groups {
            let header = if group.has_header { headers.next(group.residues)? } else { 0..0 };
            let placed = Placed {
                group,
                offset: offset as u32,
                header: header.start as u32..header.end as u32,
                first_residue,
            };
            if offset >= length || placed.end() == offset {
                return Err(mismatch());
            }
            offset = placed.end();
            first_residue += group.residues.next_multiple_of(if shape.is_aligned { 8 } else { 1 });
            groups.push(placed);
        }
        if offset < length {
            return Err(mismatch());
        }
        let residues = Residues::new(shape.non_bases, spelling)?;
        let gaps =
            shape.is_aligned.then(|| Gaps::load(gaps, first_residue as usize / 8)).transpose()?;
        Ok(Self { groups, headers: headers.text, residues, gaps })
    }

    /// About how many bytes of memory this takes.
    pub fn weight(&self) -> usize {
        size_of_val(&self.groups[..])
            + self.headers.capacity()
            + self.residues.weight()
            + self.gaps.as_ref().map_or(0, Gaps::weight)
    }

    pub(super) fn group_at(&self, offset: usize) -> usize {
        self.groups.partition_point(|placed| placed.offset as usize <= offset) - 1
    }

    /// Fills `out` with the text from `offset` on.
    pub fn join(
        &self,
        offset: usize,
        out: &mut [u8],
        scratch: &mut Vec<u8>,
        fetch: &mut Fetch,
    ) -> Result<()> {
        let end = offset + out.len();
        let groups = &self.groups[self.group_at(offset)..=self.group_at(end - 1)];
        let wanted = groups[0].residue_at(offset)..groups[groups.len() - 1].residue_at(end);
        let residues = if let Some(gaps) = &self.gaps {
            gaps.fill(wanted.clone(), &self.residues, scratch, fetch)?
        } else {
            scratch.resize(scratch.len().max(wanted.len()), 0);
            self.residues.fill(wanted.start, &mut scratch[..wanted.len()], fetch)?;
            &scratch[..wanted.len()]
        };

        for placed in groups {
            let header_start = offset.max(placed.offset as usize);
            let lines_start = placed.lines_offset().clamp(offset, end);
            if header_start < lines_start {
                let header = &self.headers
                    [placed.header.start as usize + header_start - placed.offset as usize..];
                out[header_start - offset..lines_start - offset]
                    .copy_from_slice(&header[..lines_start - header_start]);
            }
            if lines_start < end {
                let residues = &residues[placed.residue_at(lines_start) - wanted.start..];
                placed.write_lines(
                    lines_start,
                    residues,
                    &mut out[lines_start - offset..placed.end().min(end) - offset],
                );
            }
        }
        Ok(())
    }
}
