//! Puts any range of a text together again, from just the bases that lie in it.

use std::ops::Range;

use super::spelling::Spelling;
use super::{Oddity, Paragraph, Shape, titles};
use crate::error::{Error, Result};
use crate::kernels;

/// A paragraph, and where its parts lie.
struct Placed {
    paragraph: Paragraph,
    /// Where its title starts in the text.
    offset: u32,
    /// Its title within [`Layout::titles`].
    title: Range<u32>,
    first_residue: u32,
}

impl Placed {
    fn lines_offset(&self) -> usize {
        self.offset as usize + self.title.len()
    }

    fn stride(&self) -> usize {
        self.paragraph.width as usize + self.paragraph.ending.bytes().len()
    }

    fn end(&self) -> usize {
        let Paragraph { residues, width, ending, .. } = self.paragraph;
        self.lines_offset()
            + residues as usize
            + residues.div_ceil(width) as usize * ending.bytes().len()
    }

    /// The first residue at or after a text offset.
    fn residue_at(&self, offset: usize) -> usize {
        let (inside, width) =
            (offset.saturating_sub(self.lines_offset()), self.paragraph.width as usize);
        let passed = inside / self.stride() * width + (inside % self.stride()).min(width);
        self.first_residue as usize + passed.min(self.paragraph.residues as usize)
    }

    /// Fills `out` with this paragraph's lines from text offset `offset`. `residues` start there too.
    fn write_lines(&self, offset: usize, mut residues: &[u8], mut out: &mut [u8]) {
        let (width, ending) = (self.paragraph.width as usize, self.paragraph.ending.bytes());
        let stride = self.stride();
        let mut inside = offset - self.lines_offset();
        while !out.is_empty() {
            let (line, column) = (inside / stride, inside % stride);
            let left = self.paragraph.residues as usize - line * width;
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
    paragraphs: Vec<Placed>,
    titles: Vec<u8>,
    /// Each oddity, and the count of odd residues before it.
    oddities: Vec<(Oddity, u32)>,
    spelling: Spelling,
}

impl Layout {
    /// Decodes the layout of a text of `length` bytes.
    pub fn new(shape: Shape, spelling: &[u8], titles: &[u8], length: usize) -> Result<Self> {
        let mismatch = || Error::damaged("the line layout does not fit the segment's length");
        let mut titles = titles::Reader::new(titles)?;
        let mut paragraphs = Vec::with_capacity(shape.paragraphs.len());
        let (mut offset, mut first_residue) = (0, 0);
        for paragraph in shape.paragraphs {
            let title = if paragraph.titled { titles.next(paragraph.residues)? } else { 0..0 };
            let placed = Placed {
                paragraph,
                offset: offset as u32,
                title: title.start as u32..title.end as u32,
                first_residue,
            };
            if offset >= length || placed.end() == offset {
                return Err(mismatch());
            }
            offset = placed.end();
            first_residue += paragraph.residues;
            paragraphs.push(placed);
        }
        if offset < length {
            return Err(mismatch());
        }
        let mut passed = 0;
        let count_before = |oddity: Oddity| {
            passed += oddity.length;
            (oddity, passed - oddity.length)
        };
        let oddities = shape.oddities.into_iter().map(count_before).collect();
        Ok(Self { paragraphs, titles: titles.text, oddities, spelling: Spelling::load(spelling)? })
    }

    /// About how many bytes of memory this takes.
    pub fn weight(&self) -> usize {
        size_of_val(&self.paragraphs[..])
            + self.titles.capacity()
            + size_of_val(&self.oddities[..])
            + self.spelling.weight()
    }

    fn paragraph_at(&self, offset: usize) -> usize {
        self.paragraphs.partition_point(|placed| placed.offset as usize <= offset) - 1
    }

    /// The first base at or after a residue.
    fn base_at(&self, residue: usize) -> usize {
        let begun = self.oddities.partition_point(|(oddity, _)| (oddity.start as usize) < residue);
        let odd = |(oddity, before): &(Oddity, u32)| {
            before + oddity.length.min(residue as u32 - oddity.start)
        };
        residue - self.oddities[..begun].last().map_or(0, odd) as usize
    }

    /// Fills `out` with the text from `offset` on. `fetch` supplies the codes from a given base on.
    pub fn join(
        &self,
        offset: usize,
        out: &mut [u8],
        scratch: &mut Vec<u8>,
        fetch: impl FnOnce(usize, &mut [u8]) -> Result<()>,
    ) -> Result<()> {
        let end = offset + out.len();
        let paragraphs = &self.paragraphs[self.paragraph_at(offset)..=self.paragraph_at(end - 1)];
        let wanted =
            paragraphs[0].residue_at(offset)..paragraphs[paragraphs.len() - 1].residue_at(end);
        if scratch.len() < wanted.len() {
            scratch.resize(wanted.len(), 0);
        }
        let residues = &mut scratch[..wanted.len()];
        // The bases go at the back, and move forward as oddities are put between them.
        let bases = self.base_at(wanted.start)..self.base_at(wanted.end);
        let odd_count = wanted.len() - bases.len();
        fetch(bases.start, &mut residues[odd_count..])?;
        kernels::spell(&mut residues[odd_count..]);
        self.insert_oddities(wanted.start, odd_count, residues);
        self.spelling.apply(wanted.start, residues)?;

        for placed in paragraphs {
            let (title_start, lines_start) =
                (offset.max(placed.offset as usize), placed.lines_offset().clamp(offset, end));
            if title_start < lines_start {
                let title = &self.titles
                    [placed.title.start as usize + title_start - placed.offset as usize..];
                out[title_start - offset..lines_start - offset]
                    .copy_from_slice(&title[..lines_start - title_start]);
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

    fn insert_oddities(&self, first: usize, odd_count: usize, residues: &mut [u8]) {
        let passed = self
            .oddities
            .partition_point(|(oddity, _)| (oddity.start + oddity.length) as usize <= first);
        let (mut to, mut from) = (0, odd_count);
        for (oddity, _) in &self.oddities[passed..] {
            if to == from {
                break;
            }
            let start = (oddity.start as usize).saturating_sub(first);
            let end = ((oddity.start + oddity.length) as usize - first).min(residues.len());
            residues.copy_within(from..from + start - to, to);
            from += start - to;
            residues[start..end].fill(oddity.byte);
            to = end;
        }
    }
}
