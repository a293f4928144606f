//! The lengths of the windows that the kernels hash and compare.

/// Long enough that a cut depends on more than a short motif, and short enough that a
/// substitution moves few cuts.
pub const KMER: usize = 12;
/// A k-mer's hash is three exclusive ors, each of the bases at four of its positions. The other
/// strand swaps the first two and keeps the third, so both strands are cut at the same places.
pub const TAPS: [[usize; 4]; 3] = [[0, 1, 3, 7], [11, 10, 8, 4], [2, 5, 6, 9]];

/// The bytes whose hash cuts other text into words. Eight letters of bases are enough to vary.
pub const BYTE_WINDOW: usize = 8;

/// An indel is told by so many symbols after it, and is at most so long: a vector's bytes.
pub const PROBE: usize = 24;
pub const SHIFTS: usize = 32;
