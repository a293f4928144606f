//! Line groups, and their stored form.

use crate::codec::Form;
use crate::codec::entropy::range::{Bit, Coder, Number, Symbol};
use crate::codec::layout::counts::{advance, code_length};
use crate::codec::layout::residues::NonBases;
use crate::codec::limits::MAX_TEXT;
use crate::error::{Error, Result};

/// How the lines of a group end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Ending {
    #[default]
    Lf,
    CrLf,
    Cr,
}

impl Ending {
    const ALL: [Self; 3] = [Self::Lf, Self::CrLf, Self::Cr];

    #[inline]
    pub fn at_start_of(text: &[u8]) -> Option<Self> {
        match text {
            [b'\n', ..] => Some(Self::Lf),
            [b'\r', b'\n', ..] => Some(Self::CrLf),
            [b'\r', ..] => Some(Self::Cr),
            _ => None,
        }
    }

    pub fn bytes(self) -> &'static [u8] {
        match self {
            Self::Lf => b"\n",
            Self::CrLf => b"\r\n",
            Self::Cr => b"\r",
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct LineGroup {
    pub has_header: bool,
    pub residues: u32,
    /// How many of those are gaps that the mask holds.
    pub gaps: u32,
    /// At least 1.
    pub width: u32,
    pub ending: Ending,
}

/// Where the bases lie among the lines of a text.
#[derive(Default)]
pub struct Shape {
    pub groups: Vec<LineGroup>,
    /// They lie among the residues that are no gaps.
    pub non_bases: NonBases,
    pub is_aligned: bool,
}

impl Shape {
    /// Writes this shape, or reads into an empty one.
    pub fn code(&mut self, coder: &mut impl Coder, form: Form) -> Result<()> {
        let mut count = form.prior(Number::expecting(0..=6));
        code_length(coder, &mut count, &mut self.groups, MAX_TEXT)?;
        let residues = self.code_groups(coder, form)?;
        self.non_bases.code(coder, form, &mut count, residues)
    }

    /// Whether the lengths are shorter as differences, as those of sorted contigs or of one gene are.
    fn has_close_lengths(&self) -> bool {
        let saving = |pair: &[LineGroup]| {
            let digits = |value: u32| i64::from((value + 1).ilog2());
            let (last, next) = (pair[0].residues, pair[1].residues);
            if last == next { 0 } else { digits(next) - digits(next.abs_diff(last)) - 1 }
        };
        self.groups.windows(2).map(saving).sum::<i64>() > 0
    }

    /// Returns the count of residues that are no gaps.
    fn code_groups(&mut self, coder: &mut impl Coder, form: Form) -> Result<u32> {
        let by_difference = form == Form::Second
            && self.groups.len() > 1
            && coder.raw_bits(1, self.has_close_lengths().into()) == 1;
        let [
            mut same_length,
            mut one_line,
            mut is_shorter,
            mut has_header,
            mut same_width,
            mut same_ending,
        ] = [1, 4, 12, 14, 14, 15].map(|ones| form.prior(Bit::expecting(ones, 16)));
        let [mut lengths, mut widths, mut letters] =
            [5..=19, 5..=6, 5..=19].map(|usual| form.prior(Number::expecting(usual)));
        let mut endings = Symbol::<4>::default();
        let mut last = LineGroup { width: 1, ..LineGroup::default() };
        let mut total = 0;
        for group in &mut self.groups {
            last.has_header = coder.bit(&mut has_header, group.has_header);
            if !coder.bit(&mut same_length, group.residues == last.residues) {
                last.residues = if by_difference {
                    let distance = group.residues.abs_diff(last.residues).saturating_sub(1);
                    let distance = coder.number(&mut lengths, distance) + 1;
                    if coder.bit(&mut is_shorter, group.residues < last.residues) {
                        last.residues.wrapping_sub(distance)
                    } else {
                        advance(last.residues, distance)?
                    }
                } else {
                    coder.number(&mut lengths, group.residues)
                };
            }
            total = advance(total, last.residues)?;
            if self.is_aligned {
                let letters = coder.number(&mut letters, group.residues - group.gaps);
                let gaps = last.residues.checked_sub(letters);
                last.gaps = gaps.ok_or_else(|| Error::damaged("letters lie outside the lines"))?;
            }
            let mut width = last.width;
            if !coder
                .bit(&mut same_width, group.width.min(last.residues) == width.min(last.residues))
            {
                if coder.bit(&mut one_line, group.width == last.residues) {
                    width = last.residues.max(1);
                } else {
                    width = advance(1, coder.number(&mut widths, group.width.saturating_sub(1)))?;
                    last.width = width;
                }
            }
            if !coder.bit(&mut same_ending, group.ending == last.ending) {
                let ending =
                    Ending::ALL.get(coder.symbol(&mut endings, group.ending as u32) as usize);
                last.ending = *ending.ok_or_else(|| Error::damaged("unknown line ending"))?;
            }
            *group = LineGroup { width, ..last };
        }
        Ok(total - self.groups.iter().map(|group| group.gaps).sum::<u32>())
    }

    /// The base before which each header stands, and last the number of bases. Spans tend to end
    /// at these breaks.
    pub fn breaks(&self) -> Vec<u32> {
        let mut base_at = self.non_bases.base_counter();
        let mut residue = 0;
        let mut breaks = Vec::new();
        for group in &self.groups {
            if group.has_header {
                breaks.push(base_at(residue));
            }
            residue += group.residues - group.gaps;
        }
        breaks.push(base_at(residue));
        breaks
    }
}
