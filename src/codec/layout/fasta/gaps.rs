//! The gaps of aligned FASTA, as a mask with a bit for each column.
//!
//! Each line group's bits start on a whole byte. Records of one alignment have nearly the same
//! mask, so zstd codes each against the earlier ones, and the letters are left to match as any do.

use std::ops::Range;

use super::shape::LineGroup;
use crate::codec::entropy::zstd;
use crate::codec::layout::alphabet::Fetch;
use crate::codec::layout::residues::{Residues, Separator};
use crate::error::{Error, Result};
use crate::kernels;
use crate::wire::Take;

/// An alignment is told by this many samples of this length.
const SAMPLES: usize = 16;
const SAMPLE: usize = 256;
/// With fewer runs of gaps than one in so many bytes, they are cheaper as runs of non-bases.
const BYTES_PER_RUN: usize = 128;
/// On an alignment of 16S genes, level 7 saved 2.5% of the size for a tenth more time.
const ZSTD_LEVEL: i32 = 3;
/// Bytes of mask between two counts of the letters so far. A read counts no more than these.
const COUNTED_EVERY: usize = 512;

/// The byte that the gaps of `text` mostly are, if it looks like an alignment of bases.
pub fn gap_byte(text: &[u8]) -> Option<u8> {
    let samples = text.chunks(text.len().div_ceil(SAMPLES).max(8 * SAMPLE));
    let samples = samples.map(|sample| &sample[..sample.len().min(SAMPLE)]);
    let sampled: usize = samples.clone().map(|sample| sample.len() - 1).sum();
    let runs = [b'-', b'.'].map(|gap| {
        let runs_in = |sample: &[u8]| {
            memchr::memchr_iter(gap, &sample[1..]).filter(|&before| sample[before] != gap).count()
        };
        samples.clone().map(runs_in).sum::<usize>()
    });
    let is_other = |byte: &&u8| !b"ACGTUN-.\n\r".contains(&byte.to_ascii_uppercase());
    // Headers may take a quarter. In a protein or in FASTQ, far more are other bytes.
    let is_aligned = runs[0].max(runs[1]) > sampled / BYTES_PER_RUN + 2
        && samples.flat_map(|sample| &sample[1..]).filter(is_other).count() < sampled / 4;
    is_aligned.then_some(if runs[0] >= runs[1] { b'-' } else { b'.' })
}

/// Gives the letters among the `columns` of `groups` to `separator`, and counts each group's gaps.
/// Returns the stored mask.
pub fn remove(
    mut columns: &[u8],
    gap: u8,
    groups: &mut [LineGroup],
    separator: &mut Separator,
) -> Vec<u8> {
    let (mut mask, mut letters) = (Vec::new(), Vec::new());
    for group in groups {
        let own = &columns[..group.residues as usize];
        let start = mask.len();
        columns = &columns[own.len()..];
        mask.resize(start + own.len().div_ceil(8), 0);
        letters.resize(letters.len().max(own.len()), 0);
        let count = kernels::remove_gaps(own, gap, &mut mask[start..], &mut letters);
        separator.take_all(&letters[..count]);
        group.gaps = (own.len() - count) as u32;
    }
    [vec![gap], zstd::compress(&mask, ZSTD_LEVEL).unwrap_or(mask)].concat()
}

fn count_letters(mask: &[u8]) -> usize {
    let (words, rest) = mask.as_chunks();
    let words = words.iter().map(|word| u64::from_le_bytes(*word).count_ones());
    words.chain(rest.iter().map(|byte| byte.count_ones())).sum::<u32>() as usize
}

/// A decoded mask.
pub struct Gaps {
    gap: u8,
    mask: Vec<u8>,
    /// The letters before every [`COUNTED_EVERY`]th byte of the mask.
    counts: Vec<u32>,
}

impl Gaps {
    /// Decodes a mask of `length` bytes.
    pub fn load(mut stored: &[u8], length: usize) -> Result<Self> {
        let gap = stored.take_u8()?;
        let mask = if stored.len() == length {
            stored.to_vec()
        } else {
            zstd::decompress(stored, length)?
        };
        if mask.len() != length {
            return Err(Error::damaged("the gaps do not fit the lines"));
        }
        let mut counts = vec![0];
        for part in mask.chunks(COUNTED_EVERY) {
            counts.push(counts[counts.len() - 1] + count_letters(part) as u32);
        }
        Ok(Self { gap, mask, counts })
    }

    /// About how many bytes of memory this takes.
    pub fn weight(&self) -> usize {
        self.mask.capacity() + size_of_val(&self.counts[..])
    }

    /// Restores the `wanted` columns in `scratch`.
    pub fn fill<'a>(
        &self,
        wanted: Range<usize>,
        residues: &Residues,
        scratch: &'a mut Vec<u8>,
        fetch: &mut Fetch,
    ) -> Result<&'a [u8]> {
        let (first, counted) = (wanted.start / 8, wanted.start / 8 / COUNTED_EVERY);
        let mask = &self.mask[first..wanted.end.div_ceil(8)];
        let before = self.counts[counted] as usize
            + count_letters(&self.mask[counted * COUNTED_EVERY..first]);
        let count = count_letters(mask);
        scratch.resize(scratch.len().max(count + 8 * mask.len()), 0);
        let (letters, columns) = scratch.split_at_mut(count);
        residues.fill(before, letters, fetch)?;
        kernels::insert_gaps(letters, self.gap, mask, &mut columns[..8 * mask.len()]);
        Ok(&columns[wanted.start % 8..][..wanted.len()])
    }
}
