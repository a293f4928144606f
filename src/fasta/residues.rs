//! Which bytes of a sequence line are residues, and their complements.

/// As in samtools: white space, control characters and bytes beyond ASCII are not.
#[inline]
pub fn is_residue(byte: u8) -> bool {
    byte.is_ascii_graphic()
}

#[inline]
pub fn are_all_residues(bytes: &[u8]) -> bool {
    // With no early exit this runs on vectors.
    bytes.iter().fold(true, |all, &byte| all & is_residue(byte))
}

/// Takes all that is no residue out of `text`, from byte `start` on.
pub fn keep_residues(text: &mut Vec<u8>, start: usize) {
    if are_all_residues(&text[start..]) {
        return;
    }
    let mut kept = start;
    for at in start..text.len() {
        let byte = text[at];
        text[kept] = byte;
        kept += usize::from(is_residue(byte));
    }
    text.truncate(kept);
}

/// That of a base or an IUPAC code in DNA, in the same case. Any other residue is its own.
pub fn complement(residue: u8) -> u8 {
    let other = match residue.to_ascii_uppercase() {
        b'A' => b'T',
        b'T' | b'U' => b'A',
        b'C' => b'G',
        b'G' => b'C',
        b'R' => b'Y',
        b'Y' => b'R',
        b'K' => b'M',
        b'M' => b'K',
        b'B' => b'V',
        b'V' => b'B',
        b'D' => b'H',
        b'H' => b'D',
        _ => return residue,
    };
    other | residue & 0x20
}
