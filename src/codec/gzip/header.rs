//! The header of a dynamic block (RFC 1951, 3.2.7).

use super::bits::{BitReader, BitWriter};
use super::code::Code;
use super::huffman::{self, Table};
use super::token::{DISTANCE_SYMBOLS, END_OF_BLOCK, LENGTH_SYMBOLS};

/// The precode is the code in which a block's header gives the lengths of the other two.
pub const PRECODE_SYMBOLS: usize = 19;
pub const LONGEST_PRECODE: usize = 7;
const PRECODE_ORDER: [usize; PRECODE_SYMBOLS] =
    [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
/// The symbols from this one on repeat the last length, a few zeros and many zeros.
const REPEAT: usize = 16;
/// The shortest run and the extra bits of each.
const RUNS: [(usize, usize); 3] = [(3, 2), (3, 3), (11, 7)];

/// Reads a dynamic block's header after its first three bits. Gives the precode too.
pub fn read_block(reader: &mut BitReader) -> Option<(Code, Vec<u8>)> {
    let (first, second) = (reader.take(5) + END_OF_BLOCK + 1, reader.take(5) + 1);
    let mut precode = vec![0; PRECODE_SYMBOLS];
    for &symbol in &PRECODE_ORDER[..reader.take(4) + 4] {
        precode[symbol] = reader.take(3) as u8;
    }
    if first > LENGTH_SYMBOLS || second > DISTANCE_SYMBOLS || !huffman::is_prefix_code(&precode) {
        return None;
    }
    let table = Table::<_, 128>::new(&precode, |symbol, count| Some((symbol as u8, count as u8)));
    let mut lengths = Vec::with_capacity(LENGTH_SYMBOLS + DISTANCE_SYMBOLS);
    while lengths.len() < first + second {
        let Some((symbol, count)) = table.get(reader.peek()) else {
            // The fault may lie in any of these bits, so the caller must learn if some are missing.
            reader.position += LONGEST_PRECODE;
            return None;
        };
        reader.position += usize::from(count);
        let Some(kind) = usize::from(symbol).checked_sub(REPEAT) else {
            lengths.push(symbol);
            continue;
        };
        let length = if kind == 0 { *lengths.last()? } else { 0 };
        lengths.extend(std::iter::repeat_n(length, RUNS[kind].0 + reader.take(RUNS[kind].1)));
    }
    let mut distances = lengths.split_off(first);
    let is_sound = distances.len() == second
        && huffman::is_prefix_code(&lengths)
        && huffman::is_prefix_code(&distances);
    lengths.resize(LENGTH_SYMBOLS, 0);
    distances.resize(DISTANCE_SYMBOLS, 0);
    is_sound.then_some((Code { lengths, distances }, precode))
}

/// A dynamic block's header as the common writers spell it: every run as long as it can be.
pub struct BlockHeader {
    lengths: usize,
    distances: usize,
    /// Symbols of the precode, each with the value of its extra bits.
    symbols: Vec<(usize, usize)>,
}

impl BlockHeader {
    /// If `is_joined`, a run may go on from the first code into the second.
    pub fn new(code: &Code, is_joined: bool) -> Self {
        let used = |lengths: &[u8]| lengths.iter().rposition(|&it| it > 0).map_or(1, |it| it + 1);
        let lengths = used(&code.lengths).max(END_OF_BLOCK + 1);
        let distances = used(&code.distances);
        let all = [&code.lengths[..lengths], &code.distances[..distances]].concat();
        let (first, second) = all.split_at(if is_joined { 0 } else { lengths });
        let mut symbols = Vec::new();
        for run in first.chunk_by(u8::eq).chain(second.chunk_by(u8::eq)) {
            let length = usize::from(run[0]);
            let mut left = run.len();
            if length > 0 {
                symbols.push((length, 0));
                left -= 1;
            }
            for &kind in if length > 0 { &[0][..] } else { &[2, 1] } {
                let (shortest, extra_bits) = RUNS[kind];
                while left >= shortest {
                    let extra = (left - shortest).min((1 << extra_bits) - 1);
                    symbols.push((REPEAT + kind, extra));
                    left -= shortest + extra;
                }
            }
            symbols.extend(std::iter::repeat_n((length, 0), left));
        }
        Self { lengths, distances, symbols }
    }

    pub fn precode_counts(&self) -> [u32; PRECODE_SYMBOLS] {
        let mut counts = [0; PRECODE_SYMBOLS];
        self.symbols.iter().for_each(|&(symbol, _)| counts[symbol] += 1);
        counts
    }

    pub fn write(&self, precode: &[u8], out: &mut BitWriter) {
        let given =
            PRECODE_ORDER.iter().rposition(|&it| precode[it] > 0).map_or(4, |it| 4.max(it + 1));
        out.put(5, (self.lengths - END_OF_BLOCK - 1) as u64);
        out.put(5, self.distances as u64 - 1);
        out.put(4, given as u64 - 4);
        for &symbol in &PRECODE_ORDER[..given] {
            out.put(3, u64::from(precode[symbol] % 8));
        }
        let mut codes = [(0, 0); PRECODE_SYMBOLS];
        for (symbol, count, bits) in huffman::codes(precode) {
            codes[symbol] = (count, bits as u64);
        }
        for &(symbol, extra) in &self.symbols {
            out.put(codes[symbol].0, codes[symbol].1);
            if let Some(kind) = symbol.checked_sub(REPEAT) {
                out.put(RUNS[kind].1, extra as u64);
            }
        }
    }
}
