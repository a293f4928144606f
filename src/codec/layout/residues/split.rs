//! Separates residues into bases, runs of non-bases and switches of spelling.

use super::runs::{NonBases, Run};
use super::spelling::Switches;
use crate::error::Result;
use crate::kernels;

/// How much a [`Separator`] has taken in.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub residues: u32,
    bases: usize,
}

/// Takes in the residues of one segment.
pub struct Separator<'a> {
    codes: &'a mut [u8],
    progress: Progress,
    runs: Vec<Run>,
    spelling: Switches,
}

impl<'a> Separator<'a> {
    /// The bases go to `codes`, which is at least as long as the segment's text.
    pub fn new(codes: &'a mut [u8]) -> Self {
        Self {
            codes,
            progress: Progress::default(),
            runs: Vec::default(),
            spelling: Switches::default(),
        }
    }

    pub fn progress(&self) -> Progress {
        self.progress
    }

    pub fn run_count(&self) -> usize {
        self.runs.len()
    }

    /// Past one run or switch in four bytes of a text, they alone would cost about what zstd takes
    /// for all of it.
    pub fn is_too_irregular(&self, text_length: usize) -> bool {
        self.runs.len() + self.spelling.case.len() + self.spelling.uracil.len() > text_length / 4
    }

    fn letters(&self) -> [u8; 4] {
        [*b"ACGT", *b"acgt", *b"ACGU", *b"acgu"]
            [self.spelling.case.len() % 2 + self.spelling.uracil.len() % 2 * 2]
    }

    fn count_bases(&mut self, count: usize) {
        self.progress.bases += count;
        self.progress.residues += count as u32;
    }

    /// Takes the leading bytes of `text` that are bases in the present spelling, and counts them.
    #[inline]
    pub fn take_bases(&mut self, text: &[u8]) -> usize {
        let letters = self.letters();
        let count = kernels::read_bases(text, letters, &mut self.codes[self.progress.bases..]);
        self.count_bases(count);
        count
    }

    /// Takes the leading lines of just `width` such bases and an `ending`, and counts them.
    pub fn take_lines(&mut self, text: &[u8], width: usize, ending: &[u8]) -> usize {
        let letters = self.letters();
        let codes = &mut self.codes[self.progress.bases..];
        let lines = kernels::read_lines(text, letters, width, ending, codes);
        self.count_bases(lines * width);
        lines
    }

    /// Deals with the first byte of `text`, which [`Self::take_bases`] stopped at: switches the
    /// spelling, or takes a run of non-bases. Counts the bytes taken.
    pub fn take_irregular(&mut self, text: &[u8]) -> usize {
        let byte = text[0];
        let here = self.progress.residues;
        let upper = byte.to_ascii_uppercase();
        if byte.is_ascii_alphabetic()
            && byte.is_ascii_lowercase() != (self.spelling.case.len() % 2 == 1)
        {
            self.spelling.case.push(here);
            return 0;
        }
        if matches!(upper, b'T' | b'U') {
            self.spelling.uracil.push(here);
            return 0;
        }
        let length = 1 + kernels::common_prefix(text, &text[1..]) as u32;
        match self.runs.last_mut() {
            Some(last) if last.byte == upper && last.end() == here => last.length += length,
            _ => self.runs.push(Run { start: here, length, byte: upper }),
        }
        self.progress.residues += length;
        length as usize
    }

    /// Takes every byte of `residues`.
    pub fn take_all(&mut self, mut residues: &[u8]) {
        while !residues.is_empty() {
            residues = &residues[self.take_bases(residues)..];
            if !residues.is_empty() {
                residues = &residues[self.take_irregular(residues)..];
            }
        }
    }

    /// Forgets all that was taken since `earlier`.
    pub fn rewind(&mut self, earlier: Progress) {
        self.progress = earlier;
        for switches in [&mut self.spelling.case, &mut self.spelling.uracil] {
            while switches.pop_if(|at| *at >= earlier.residues).is_some() {}
        }
        while self.runs.pop_if(|run| run.start >= earlier.residues).is_some() {}
        if let Some(last) = self.runs.last_mut() {
            last.length = last.length.min(earlier.residues - last.start);
        }
    }

    /// The bases, the non-bases and the stored spelling.
    pub fn finish(self) -> Result<(&'a [u8], NonBases, Vec<u8>)> {
        let spelling = self.spelling.store(self.progress.residues as usize)?;
        Ok((&self.codes[..self.progress.bases], NonBases(self.runs), spelling))
    }
}
