//! Where the residues of a record lie in its text.

use std::ops::Range;

/// Uneven lines are gathered into stretches of about this many bytes. A region reads that much in
/// vain at most, and the index takes about 1% of the text at most.
const UNEVEN_BYTES: u64 = 4096;

/// Lines that are all alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LineShape {
    pub residues: u64,
    /// With the line's ending.
    pub bytes: u64,
}

/// Sequence lines that follow each other. A record that samtools takes is one stretch.
#[derive(Clone, Debug)]
pub struct Stretch {
    pub residues: Range<u64>,
    pub text: Range<u64>,
    /// If each line has its residues first, and all but the last have this shape.
    pub shape: Option<LineShape>,
}

impl Stretch {
    /// Takes in the lines of `next` if that keeps its residues easy to find, and tells whether.
    pub fn absorb(&mut self, next: &Self) -> bool {
        if self.text.end != next.text.start {
            return false;
        }
        if !self.goes_on_evenly(next) {
            if next.text.end - self.text.start > UNEVEN_BYTES {
                return false;
            }
            self.shape = None;
        }
        self.residues.end = next.residues.end;
        self.text.end = next.text.end;
        true
    }

    fn goes_on_evenly(&self, next: &Self) -> bool {
        let (Some(shape), Some(next_shape)) = (self.shape, next.shape) else { return false };
        let count = self.residues.end - self.residues.start;
        let ends_with_full_line = count.is_multiple_of(shape.residues)
            && count / shape.residues * shape.bytes == self.text.end - self.text.start;
        let next_count = next.residues.end - next.residues.start;
        let is_last_line = next_count == next_shape.residues && next_count <= shape.residues;
        ends_with_full_line && (next_shape == shape || is_last_line)
    }

    /// The text that holds some of its residues, and the first residue in that text.
    pub fn text_around(&self, wanted: &Range<u64>) -> (Range<u64>, u64) {
        let Some(shape) = self.shape else { return (self.text.clone(), self.residues.start) };
        let offset_of = |residue: u64| {
            let passed = residue - self.residues.start;
            self.text.start + passed / shape.residues * shape.bytes + passed % shape.residues
        };
        (offset_of(wanted.start)..offset_of(wanted.end - 1) + 1, wanted.start)
    }
}
