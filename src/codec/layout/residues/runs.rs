//! The residues that are no bases, and their stored form.

use crate::codec::Form;
use crate::codec::entropy::range::{Bit, Coder, Number, Symbol};
use crate::codec::layout::counts::{advance, code_length};
use crate::codec::limits::MAX_TEXT;
use crate::error::{Error, Result};

/// A run of one residue that is not a base. Letters are kept in upper case.
#[derive(Clone, Copy, Debug, Default)]
pub struct Run {
    pub start: u32,
    pub length: u32,
    pub byte: u8,
}

impl Run {
    pub fn end(self) -> u32 {
        self.start + self.length
    }
}

/// The runs of one segment, in order.
#[derive(Default)]
pub struct NonBases(pub(super) Vec<Run>);

impl NonBases {
    /// Writes the runs, or reads into an empty list. They lie within so many `residues`.
    pub fn code(
        &mut self,
        coder: &mut impl Coder,
        form: Form,
        count: &mut Number,
        residues: u32,
    ) -> Result<()> {
        code_length(coder, count, &mut self.0, MAX_TEXT)?;
        if self.0.is_empty() {
            return Ok(());
        }
        // Spaces within lines repeat a pattern: the last distances tell the next.
        let mut distances = [form.prior(Number::expecting(0..=17)); 8];
        let mut lengths = [form.prior(Number::expecting(0..=8)); 2];
        let mut same_distance = [form.prior(Bit::expecting(1, 8)); 8];
        let mut same_byte = [form.prior(Bit::expecting(7, 8)); 8];
        let mut bytes = Symbol::<256>::default();
        let mut end = 0;
        let mut distance = 0;
        let mut byte = b'N';
        let mut streak = 0;
        for run in &mut self.0 {
            let wanted = run.start.saturating_sub(end);
            if !coder.bit(&mut same_distance[streak], wanted == distance) {
                distance = coder.number(&mut distances[streak], wanted);
            }
            streak = if distance == 0 { 0 } else { (streak + 1).min(7) };
            if !coder.bit(&mut same_byte[streak], run.byte == byte) {
                byte = coder.symbol(&mut bytes, run.byte.into()) as u8;
            }
            let model = &mut lengths[usize::from(byte.is_ascii_alphanumeric())];
            let length = advance(1, coder.number(model, run.length.saturating_sub(1)))?;
            *run = Run { start: advance(end, distance)?, length, byte };
            end = advance(run.start, length)?;
        }
        if end > residues {
            return Err(Error::damaged("letters lie outside the lines"));
        }
        Ok(())
    }

    /// A function that counts the bases before a residue. Its arguments must not fall.
    pub fn base_counter(&self) -> impl FnMut(u32) -> u32 {
        let mut runs = self.0.iter().peekable();
        let mut passed = 0;
        move |residue| {
            while let Some(run) = runs.next_if(|run| run.end() <= residue) {
                passed += run.length;
            }
            residue - passed - runs.peek().map_or(0, |run| residue.saturating_sub(run.start))
        }
    }
}
