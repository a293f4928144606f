//! The stored forms of paragraphs and oddities.

use super::{Ending, Oddity, Paragraph};
use crate::codec::span::MAX_TEXT;
use crate::codec::span::range::{Bit, Coder, Number, Symbol};
use crate::error::{Error, Result};

/// Where the bases lie among the lines of a text.
#[derive(Default)]
pub struct Shape {
    pub(super) paragraphs: Vec<Paragraph>,
    pub(super) oddities: Vec<Oddity>,
}

/// The sum, if it lies within a segment.
pub(super) fn advance(position: u32, distance: u32) -> Result<u32> {
    let sum = position.checked_add(distance).filter(|&sum| sum as usize <= MAX_TEXT);
    sum.ok_or_else(|| Error::damaged("the line layout runs past the segment"))
}

/// Codes the length of `list`, and gives a list that is being read as many blank items.
pub(super) fn code_length<T: Default + Clone>(
    coder: &mut impl Coder,
    model: &mut Number,
    list: &mut Vec<T>,
    most: usize,
) -> Result<()> {
    let length = coder.number(model, list.len() as u32) as usize;
    if length > most {
        return Err(Error::damaged("the line layout has more parts than its segment has bytes"));
    }
    list.resize(length, T::default());
    Ok(())
}

impl Shape {
    /// Writes this shape, or reads into an empty one.
    pub fn code(&mut self, coder: &mut impl Coder) -> Result<()> {
        let mut count = Number::default();
        code_length(coder, &mut count, &mut self.paragraphs, MAX_TEXT)?;
        let residues = self.code_paragraphs(coder)?;
        code_length(coder, &mut count, &mut self.oddities, MAX_TEXT)?;
        if self.code_oddities(coder)? > residues {
            return Err(Error::damaged("letters lie outside the lines"));
        }
        Ok(())
    }

    fn code_paragraphs(&mut self, coder: &mut impl Coder) -> Result<u32> {
        let [mut titled, mut same_length, mut same_width, mut one_line, mut same_ending] =
            [Bit::default(); 5];
        let [mut lengths, mut widths] = [Number::default(); 2];
        let mut endings = Symbol::<4>::default();
        let (mut last, mut total) = (Paragraph { width: 1, ..Paragraph::default() }, 0);
        for paragraph in &mut self.paragraphs {
            last.titled = coder.bit(&mut titled, paragraph.titled);
            if !coder.bit(&mut same_length, paragraph.residues == last.residues) {
                last.residues = coder.number(&mut lengths, paragraph.residues);
            }
            total = advance(total, last.residues)?;
            let mut width = last.width;
            if !coder.bit(
                &mut same_width,
                paragraph.width.min(last.residues) == width.min(last.residues),
            ) {
                if coder.bit(&mut one_line, paragraph.width == last.residues) {
                    width = last.residues.max(1);
                } else {
                    width =
                        advance(1, coder.number(&mut widths, paragraph.width.saturating_sub(1)))?;
                    last.width = width;
                }
            }
            if !coder.bit(&mut same_ending, paragraph.ending == last.ending) {
                let ending =
                    Ending::ALL.get(coder.symbol(&mut endings, paragraph.ending as u32) as usize);
                last.ending = *ending.ok_or_else(|| Error::damaged("unknown line ending"))?;
            }
            *paragraph = Paragraph { width, ..last };
        }
        Ok(total)
    }

    /// Returns where the last oddity ends.
    fn code_oddities(&mut self, coder: &mut impl Coder) -> Result<u32> {
        if self.oddities.is_empty() {
            return Ok(0);
        }
        // Numbered sequence lines, as in GenBank, repeat a pattern: the last gaps tell the next.
        let mut gaps = [Number::default(); 8];
        let mut lengths = [Number::default(); 2];
        let [mut same_gap, mut same_byte] = [[Bit::default(); 8]; 2];
        let mut bytes = Symbol::<256>::default();
        let (mut end, mut gap, mut byte, mut streak) = (0, 0, b'N', 0);
        for oddity in &mut self.oddities {
            let wanted = oddity.start.saturating_sub(end);
            if !coder.bit(&mut same_gap[streak], wanted == gap) {
                gap = coder.number(&mut gaps[streak], wanted);
            }
            streak = if gap == 0 { 0 } else { (streak + 1).min(7) };
            if !coder.bit(&mut same_byte[streak], oddity.byte == byte) {
                byte = coder.symbol(&mut bytes, oddity.byte.into()) as u8;
            }
            let model = &mut lengths[usize::from(byte.is_ascii_alphanumeric())];
            let length = advance(1, coder.number(model, oddity.length.saturating_sub(1)))?;
            *oddity = Oddity { start: advance(end, gap)?, length, byte };
            end = advance(oddity.start, length)?;
        }
        Ok(end)
    }

    /// The base before which each title stands, and last the number of bases. Spans tend to end
    /// at these breaks.
    pub fn breaks(&self) -> Vec<u32> {
        let mut oddities = self.oddities.iter().peekable();
        let (mut residue, mut passed) = (0, 0);
        let mut base_at = |residue: u32| {
            while let Some(oddity) =
                oddities.next_if(|oddity| oddity.start + oddity.length <= residue)
            {
                passed += oddity.length;
            }
            residue
                - passed
                - oddities.peek().map_or(0, |oddity| residue.saturating_sub(oddity.start))
        };
        let mut breaks = Vec::new();
        for paragraph in &self.paragraphs {
            if paragraph.titled {
                breaks.push(base_at(residue));
            }
            residue += paragraph.residues;
        }
        breaks.push(base_at(residue));
        breaks
    }
}
