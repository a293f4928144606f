//! Which residues a pattern's letter accepts, on each strand.

use crate::fasta::residues;

/// Every letter that a pattern may hold, and so every residue that can match one.
const LETTERS: &[u8; 54] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz-*";

/// A bit for each of [`LETTERS`].
static BITS: [u64; 256] = {
    let mut bits = [0; 256];
    let mut index = 0;
    while index < LETTERS.len() {
        bits[LETTERS[index] as usize] = 1 << index;
        index += 1;
    }
    bits
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Molecule {
    Dna,
    Rna,
    Protein,
}

impl Molecule {
    pub const ALL: [Self; 3] = [Self::Dna, Self::Rna, Self::Protein];
    /// So many of a record's first residues tell what it is.
    pub const SAMPLE: usize = 10_000;

    pub fn of(residues: &[u8]) -> Self {
        let sample = &residues[..residues.len().min(Self::SAMPLE)];
        let protein_letters = count(sample, is_of_proteins);
        let gaps = || count(sample, |residue| matches!(residue, b'-' | b'.'));
        // One of them in DNA must not cost a strand.
        if protein_letters > 0 && 20 * protein_letters > sample.len() - gaps() {
            return Self::Protein;
        }
        let uracils = count(sample, |residue| residue | 0x20 == b'u');
        if uracils > 0 && uracils > count(sample, |residue| residue | 0x20 == b't') {
            return Self::Rna;
        }
        Self::Dna
    }

    pub fn complement(self, residue: u8) -> u8 {
        match (self, residues::complement(residue)) {
            (Self::Rna, b'T') => b'U',
            (Self::Rna, b't') => b'u',
            (_, complement) => complement,
        }
    }
}

/// Whether it is one of the letters that make up a third of a protein, and are no IUPAC code.
#[inline]
pub fn is_of_proteins(residue: u8) -> bool {
    // With no branch, this runs on vectors.
    b"efilpq".iter().fold(0, |any, &letter| any | u8::from(residue | 0x20 == letter)) > 0
}

/// Sums of bytes let this run on vectors.
#[inline]
fn count(residues: &[u8], counts: impl Fn(u8) -> bool) -> usize {
    let sum = |part: &[u8]| {
        part.iter().fold(0u8, |sum, &residue| sum.wrapping_add(counts(residue).into()))
    };
    residues.chunks(224).map(|part| usize::from(sum(part))).sum()
}

/// The bases that an IUPAC code of either case stands for.
pub fn bases_of(code: u8) -> Option<&'static [u8]> {
    Some(match code.to_ascii_uppercase() {
        b'A' => b"A",
        b'C' => b"C",
        b'G' => b"G",
        b'T' | b'U' => b"TU",
        b'R' => b"AG",
        b'Y' => b"CTU",
        b'S' => b"CG",
        b'W' => b"ATU",
        b'K' => b"GTU",
        b'M' => b"AC",
        b'B' => b"CGTU",
        b'D' => b"AGTU",
        b'H' => b"ACTU",
        b'V' => b"ACG",
        b'N' => b"ACGTU",
        _ => return None,
    })
}

/// The residues of the written strand that each letter accepts, for a match on either strand.
pub struct Comparison {
    pub molecule: Molecule,
    accepted: [[u64; 256]; 2],
}

impl Comparison {
    pub fn new(molecule: Molecule, degenerate: bool, ignore_case: bool) -> Self {
        let accepts = |letter: u8, residue: u8| {
            let upper = residue.to_ascii_uppercase();
            (ignore_case || letter.is_ascii_lowercase() == residue.is_ascii_lowercase())
                && match bases_of(letter).filter(|_| degenerate) {
                    Some(bases) => bases.contains(&upper),
                    None => letter.to_ascii_uppercase() == upper,
                }
        };
        let mut accepted = [[0; 256]; 2];
        for &letter in LETTERS {
            for &residue in LETTERS {
                for (strand, seen) in
                    accepted.iter_mut().zip([residue, molecule.complement(residue)])
                {
                    if accepts(letter, seen) {
                        strand[usize::from(letter)] |= BITS[usize::from(residue)];
                    }
                }
            }
        }
        Self { molecule, accepted }
    }

    pub fn residues_for(&self, letter: u8, reverse: bool) -> impl Iterator<Item = u8> {
        let accepted = self.accepted[usize::from(reverse)][usize::from(letter)];
        LETTERS.iter().copied().filter(move |&residue| accepted & BITS[usize::from(residue)] != 0)
    }

    /// Whether `residues` match `letters`, which are in the order of the written strand.
    #[inline]
    pub fn matches(
        &self,
        letters: &[u8],
        reverse: bool,
        residues: &[u8],
        mismatches: usize,
    ) -> bool {
        if reverse && self.molecule == Molecule::Protein {
            return false;
        }
        let accepted = &self.accepted[usize::from(reverse)];
        let mut wrong = 0;
        // Without a branch for each letter, which the processor could not predict.
        letters.chunks(8).zip(residues.chunks(8)).all(|(letters, residues)| {
            for (&letter, &residue) in letters.iter().zip(residues) {
                wrong +=
                    usize::from(accepted[usize::from(letter)] & BITS[usize::from(residue)] == 0);
            }
            wrong <= mismatches
        })
    }
}
