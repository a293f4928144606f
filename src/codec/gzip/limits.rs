//! The bounds of a gzip record. They are part of the stored format.

/// The most gzip bytes in a piece.
pub const PIECE: usize = crate::codec::limits::BLOCK;
/// How far back a deflate match may reach.
pub const WINDOW: usize = 1 << 15;
/// The most text of a piece. It bounds a read's memory and time, and gives up on ratios above 32.
pub const MAX_PIECE_TEXT: usize = 32 * PIECE;
/// The most tokens of a stretch: two bits each, which is what bare bases take.
pub const MAX_TOKENS: usize = 4 * PIECE;
/// The most runs of a stretch. Blocks of under 128 bytes cost more to describe than they can gain.
pub const MAX_RUNS: usize = PIECE / 128;
/// The most stretches of a piece, for the same reason.
pub const MAX_STRETCHES: usize = PIECE / 128;
/// The most nested records of a segment.
pub const MAX_NESTED: usize = 128;
