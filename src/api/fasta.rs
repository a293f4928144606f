//! Regions of a FASTA file by name.

use std::fmt;
use std::ops::{Bound, Range, RangeBounds};
use std::path::{Path, PathBuf};

use super::reader::Reader;
use crate::error::{At, Result};
use crate::fasta::{self, Index, Reference};
use crate::input::{Accept, Opener, Ranges, Text};

/// Fetches residues by a record's name, as `folcafs faidx` does. It needs no index file, and takes
/// ragged lines and gzip files too. Threads can share it.
///
/// ```
/// use std::io::Write;
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("tiny.fa.folca");
/// let mut writer = folcafs::Writer::create(&path, folcafs::Method::Span)?;
/// writer.write_all(b">tiny genome\nCCGAT\nTACAT\n")?;
/// writer.finish()?;
///
/// let fasta = folcafs::Fasta::open(&path)?;
/// assert_eq!(fasta.references()[0].length(), 10);
/// assert_eq!(fasta.fetch("tiny", 2..9)?, b"GATTACA");
/// assert_eq!(fasta.region("tiny:3-9")?.1, 2..9);
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Fasta {
    pub(crate) index: Index,
    text: Ranges,
    path: PathBuf,
}

impl Fasta {
    /// Opens whatever [`Reader::open`] does, or a plain file.
    ///
    /// # Errors
    /// If the file cannot be read, or is not FASTA.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let input = Opener::new(Accept::Any).open(path.as_ref())?;
        Self::of(input.text, input.name)
    }

    /// Takes all of a reader's file, such as one of a [`Store`](crate::Store).
    ///
    /// # Errors
    /// If the file cannot be read, or is not FASTA.
    pub fn new(reader: Reader) -> Result<Self> {
        Self::of(reader.reader.text, reader.path)
    }

    pub(crate) fn of(file: Text, path: PathBuf) -> Result<Self> {
        let text = file.content().and_then(crate::input::Content::into_text).at(&path)?;
        Ok(Self { index: fasta::index(&text).at(&path)?, text: Ranges::new(text), path })
    }

    /// The records in the order of the file. As in samtools, those with no sequence line are left
    /// out, and so are those whose name an earlier one has.
    #[must_use]
    pub fn references(&self) -> &[Reference] {
        &self.index.references
    }

    /// The record of this name.
    pub fn reference(&self, name: impl AsRef<[u8]>) -> Option<&Reference> {
        self.index.get(name.as_ref())
    }

    /// Reads a region as samtools spells it, such as `chr20:1,001-2,000`. The range counts from 0,
    /// may reach past the record's end, and ends at `u64::MAX` if the region gives no end.
    ///
    /// # Errors
    /// If the region is malformed or ambiguous, or no record has its name.
    pub fn region(&self, region: impl AsRef<[u8]>) -> Result<(&Reference, Range<u64>)> {
        fasta::parse_region(&self.index, region.as_ref()).at(&self.path)
    }

    /// The residues of a range, counting from 0, as far as the record has them.
    ///
    /// # Errors
    /// If no record has this name, or the file cannot be read.
    pub fn fetch(&self, name: impl AsRef<[u8]>, range: impl RangeBounds<u64>) -> Result<Vec<u8>> {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        let reference = self.index.require(name.as_ref()).at(&self.path)?;
        let mut residues = Vec::new();
        reference.fetch(&self.text, start..end, &mut residues).at(&self.path)?;
        Ok(residues)
    }
}

impl fmt::Debug for Fasta {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fasta").field("path", &self.path).finish_non_exhaustive()
    }
}
