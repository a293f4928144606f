//! The shapes that the rANS kernels work on: many coders, each with a lane of bytes of its own.

/// Four vectors, so that three work while one waits for its table. Each costs a byte a block.
pub const LANES: usize = 32;
/// The bytes of each lane in one call, and under one choice of tables. Half as many saved 0.1%, for
/// twice the choices. They are whole codons, so a frame goes on in the state that it began in.
pub const CHUNK: usize = 24;
/// The frequencies of the 256 bytes add up to `1 << SLOT_BITS`. One more bit would save about 0.1%,
/// and double the decoder's tables.
pub const SLOT_BITS: u32 = 10;
pub const SLOTS: usize = 1 << SLOT_BITS;
pub const TABLES: usize = 32;
/// A coder lies from this up to 2³¹, and gives or takes 16 bits at a time.
pub const LOW: u32 = 1 << 15;

pub type Row = [u32; LANES];
/// A chunk of each lane, four bytes to a row, after one row that ends in the byte before it.
pub type Chunks = [Row; 1 + CHUNK / 4];
/// A byte's table is the entry for its place in the chunk, modulo 3, plus the two highest bits of
/// the byte before it.
pub type Tables = [Row; 3];
/// Room for all the 16-bit words of one call.
pub type Words = [u8; 2 * LANES * CHUNK];

/// For each table and byte: its first slot, and from bit 16 on their count.
pub type EncodingEntries = [u32; TABLES * 256];
/// For each table and slot, from the lowest bit: the byte (8), which of its slots this is (10), and
/// after four spare bits their count (10).
pub type DecodingEntries = [u32; TABLES * SLOTS];
