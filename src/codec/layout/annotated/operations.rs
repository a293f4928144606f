//! The operations of the annotation stream. A byte below [`FIRST`] stands for itself.
//!
//! Operands follow their operation. Counts are LEB128, and differences are that with the sign in
//! the lowest bit.

pub const FIRST: u8 = 0x80;

/// A line ending and the next line's indent: `FT` with [`EMBL_PREFIX`], and then as many spaces as
/// the lowest five bits say.
pub const NEW_LINE: u8 = 0x80;
pub const EMBL_PREFIX: u8 = 0x20;
pub const MOST_SPACES: u8 = 0x1f;
pub const LAST_NEW_LINE: u8 = NEW_LINE | EMBL_PREFIX | MOST_SPACES;

/// The next so many bytes of text become a slot's identifier. Operands: the slot and a length byte.
/// The top four bits of a slot are the lowest of the operation, and the others are a byte.
pub const DEFINE: u8 = 0xc0;
pub const LAST_DEFINE: u8 = 0xcf;
/// A slot's identifier, with a difference added to its number. Operands: the slot and the difference.
pub const STEP: u8 = 0xd0;
pub const LAST_STEP: u8 = 0xdf;
pub const SLOTS: usize = 1 << 12;
pub const LONGEST_IDENTIFIER: usize = 64;

/// Two coordinates, with one of [`SEPARATORS`] between. Operands: the difference of the first from
/// the end of the last range, and the count from the first to the second.
pub const RANGE: u8 = 0xe0;
pub const LAST_RANGE: u8 = 0xe3;
/// Those of flat files, of a partial feature there, of GFF3, and of Prodigal's headers.
pub const SEPARATORS: [&[u8]; 4] = [b"..", b"..>", b"\t", b" # "];
/// The text of the last range again.
pub const SAME_RANGE: u8 = 0xe4;

/// The bytes up to the next operation, broken into lines. Operands: the width of a line with its
/// indent, and the [`NEW_LINE`] that breaks it.
pub const WRAP: u8 = 0xe5;
/// Residues in lines. Operands: their count, and the width.
pub const LINES: u8 = 0xe6;
/// Residues in groups of ten. Operand: their count.
pub const GROUPS: u8 = 0xe7;
/// Residues in numbered lines. Operands: their count, and how many the record has before them.
pub const GENBANK_LINES: u8 = 0xe8;
pub const EMBL_LINES: u8 = 0xe9;
/// The next byte stands for itself.
pub const ESCAPE: u8 = 0xea;

pub fn fold_sign(difference: i64) -> u64 {
    (difference << 1 ^ difference >> 63) as u64
}

pub fn unfold_sign(folded: u64) -> i64 {
    (folded >> 1) as i64 ^ -((folded & 1) as i64)
}
