//! Restores any range of residues from just the bases that lie in it.

use super::runs::{NonBases, Run};
use super::spelling::Spelling;
use crate::codec::layout::alphabet::{Alphabet, Fetch};
use crate::error::Result;
use crate::ids::SymbolPosition;
use crate::kernels;

/// Everything about a segment's residues but the bases.
pub struct Residues {
    /// Each run, and the count of non-bases before it.
    runs: Vec<(Run, u32)>,
    spelling: Spelling,
}

impl Residues {
    pub fn new(non_bases: NonBases, spelling: &[u8]) -> Result<Self> {
        let mut passed = 0;
        let count_before = |run: Run| {
            passed += run.length;
            (run, passed - run.length)
        };
        let runs = non_bases.0.into_iter().map(count_before).collect();
        Ok(Self { runs, spelling: Spelling::load(spelling)? })
    }

    /// About how many bytes of memory this takes.
    pub fn weight(&self) -> usize {
        size_of_val(&self.runs[..]) + self.spelling.weight()
    }

    pub fn non_bases(&self) -> impl Iterator<Item = (std::ops::Range<u32>, u8)> {
        self.runs.iter().map(|(run, _)| (run.start..run.end(), run.byte))
    }

    pub fn has_uracil(&self) -> Result<bool> {
        self.spelling.has_uracil()
    }

    /// The first base at or after a residue.
    fn base_at(&self, residue: usize) -> usize {
        let begun = self.runs.partition_point(|(run, _)| (run.start as usize) < residue);
        let passed =
            |(run, before): &(Run, u32)| before + run.length.min(residue as u32 - run.start);
        residue - self.runs[..begun].last().map_or(0, passed) as usize
    }

    /// Fills `out` with the residues from number `first` on.
    pub fn fill(&self, first: usize, out: &mut [u8], fetch: &mut Fetch) -> Result<()> {
        // The bases go at the back, and move forward as the runs are put between them.
        let bases = self.base_at(first)..self.base_at(first + out.len());
        let non_bases = out.len() - bases.len();
        fetch(Alphabet::Bases, SymbolPosition(bases.start as u32), &mut out[non_bases..])?;
        kernels::spell(&mut out[non_bases..]);
        self.insert_runs(first, non_bases, out);
        self.spelling.apply(first, out)
    }

    fn insert_runs(&self, first: usize, non_bases: usize, out: &mut [u8]) {
        let passed = self.runs.partition_point(|(run, _)| run.end() as usize <= first);
        let mut to = 0;
        let mut from = non_bases;
        for (run, _) in &self.runs[passed..] {
            if to == from {
                break;
            }
            let start = (run.start as usize).saturating_sub(first);
            let end = (run.end() as usize - first).min(out.len());
            out.copy_within(from..from + start - to, to);
            from += start - to;
            out[start..end].fill(run.byte);
            to = end;
        }
    }
}
