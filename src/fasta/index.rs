//! The records of a FASTA text, and the residues of any range of one.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::Range;
use std::sync::Arc;

use super::residues::keep_residues;
use super::stretch::{LineShape, Stretch};
use crate::error::{Error, ErrorKind, Result};
use crate::input::Ranges;

/// Text is read so much at a time at most.
const MOST_READ: u64 = 1 << 20;

/// One record of a [`Fasta`](crate::Fasta).
#[derive(Clone, Debug)]
pub struct Reference {
    pub(super) name: Arc<[u8]>,
    /// Where the line after its header starts.
    pub(super) offset: u64,
    /// That of its first line, or `None` if its lines are too uneven for a `.fai`.
    pub(super) shape: Option<LineShape>,
    /// End to end in residues, and none of them empty.
    pub(super) stretches: Box<[Stretch]>,
}

impl Reference {
    /// The first word of its header.
    #[must_use]
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// The number of its residues.
    #[must_use]
    pub fn length(&self) -> u64 {
        self.stretches.last().map_or(0, |last| last.residues.end)
    }

    /// Whether its lines differ so that no `.fai` can describe them.
    #[must_use]
    pub fn is_ragged(&self) -> bool {
        self.shape.is_none()
    }

    /// The numbers of its line in a `.fai`: its length, the offset of its sequence in the text, and
    /// the residues and the bytes of a line. The last two are 0 if it is ragged.
    #[must_use]
    pub fn fai_columns(&self) -> [u64; 4] {
        let shape = self.shape.unwrap_or_default();
        [self.length(), self.offset, shape.residues, shape.bytes]
    }

    /// The part of `range` that it has.
    pub(crate) fn clip(&self, range: Range<u64>) -> Range<u64> {
        let end = range.end.min(self.length());
        range.start.min(end)..end
    }

    /// Appends the residues of `range` to `out`, as far as it has them.
    pub(crate) fn fetch(&self, text: &Ranges, range: Range<u64>, out: &mut Vec<u8>) -> Result<()> {
        let Range { mut start, end } = self.clip(range);
        let passed = self.stretches.partition_point(|stretch| stretch.residues.end <= start);
        for stretch in &self.stretches[passed..] {
            if start == end {
                break;
            }
            let wanted = start..end.min(stretch.residues.end);
            start = wanted.end;
            fetch_from(stretch, text, wanted, out)?;
        }
        Ok(())
    }
}

fn fetch_from(
    stretch: &Stretch,
    text: &Ranges,
    wanted: Range<u64>,
    out: &mut Vec<u8>,
) -> Result<()> {
    let (mut bytes, first_residue) = stretch.text_around(&wanted);
    let mut unwanted = wanted.start - first_residue;
    let full_length = out.len() + (wanted.end - wanted.start) as usize;
    while out.len() < full_length {
        if bytes.is_empty() {
            return Err(Error::new(ErrorKind::Busy, "it has changed since it was opened"));
        }
        let start = out.len();
        let count = MOST_READ.min(bytes.end - bytes.start);
        out.resize(start + count as usize, 0);
        text.read(bytes.start, &mut out[start..])?;
        bytes.start += count;
        keep_residues(out, start);
        let dropped = unwanted.min((out.len() - start) as u64);
        out.drain(start..start + dropped as usize);
        unwanted -= dropped;
    }
    out.truncate(full_length);
    Ok(())
}

#[derive(Default)]
pub struct Index {
    pub references: Vec<Reference>,
    numbers: HashMap<Arc<[u8]>, usize>,
    /// How many records were left out since an earlier one has their name, and the first of them.
    pub duplicates: Option<(u64, Arc<[u8]>)>,
}

impl Index {
    pub(super) fn add(&mut self, reference: Reference) {
        match self.numbers.entry(reference.name.clone()) {
            Entry::Occupied(_) => self.duplicates.get_or_insert((0, reference.name)).0 += 1,
            Entry::Vacant(entry) => {
                entry.insert(self.references.len());
                self.references.push(reference);
            }
        }
    }

    pub fn get(&self, name: &[u8]) -> Option<&Reference> {
        self.numbers.get(name).map(|&number| &self.references[number])
    }

    pub fn require(&self, name: &[u8]) -> Result<&Reference> {
        self.get(name).ok_or_else(|| {
            let cause = format!("it has no sequence named \"{}\"", name.escape_ascii());
            Error::new(ErrorKind::Io, cause)
        })
    }
}
