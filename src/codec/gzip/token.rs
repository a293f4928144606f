//! Deflate's tokens, and the symbols and extra bits that stand for them (RFC 1951, 3.2.5).

pub const SHORTEST_MATCH: usize = 3;
pub const LONGEST_MATCH: usize = 258;
pub const END_OF_BLOCK: usize = 256;
/// Symbols for literals, the end of a block and lengths.
pub const LENGTH_SYMBOLS: usize = 286;
pub const DISTANCE_SYMBOLS: usize = 30;

/// A match, or with distance 0 a literal. The text tells which byte that is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Token {
    pub length: u16,
    pub distance: u16,
}

impl Token {
    pub const LITERAL: Self = Self { length: 1, distance: 0 };

    #[inline]
    pub fn new(length: usize, distance: usize) -> Self {
        Self { length: length as u16, distance: distance as u16 }
    }

    #[inline]
    pub fn is_match(self) -> bool {
        self.distance != 0
    }

    #[inline]
    pub fn length(self) -> usize {
        self.length.into()
    }

    #[inline]
    pub fn distance(self) -> usize {
        self.distance.into()
    }
}

/// The least value that a symbol stands for, and how many extra bits add to it.
#[derive(Clone, Copy)]
pub struct Meaning {
    pub base: usize,
    pub extra_bits: usize,
}

/// `symbol` lies above [`END_OF_BLOCK`].
pub fn length_meaning(symbol: usize) -> Meaning {
    match symbol - END_OF_BLOCK - 1 {
        rank @ 0..4 => Meaning { base: SHORTEST_MATCH + rank, extra_bits: 0 },
        28 => Meaning { base: LONGEST_MATCH, extra_bits: 0 },
        rank => {
            let extra_bits = rank / 4 - 1;
            Meaning { base: SHORTEST_MATCH + ((4 + rank % 4) << extra_bits), extra_bits }
        }
    }
}

pub fn distance_meaning(symbol: usize) -> Meaning {
    let extra_bits = (symbol / 2).saturating_sub(1);
    Meaning { base: 1 + ((symbol - 2 * extra_bits) << extra_bits), extra_bits }
}

pub fn length_symbol(length: usize) -> usize {
    if length == LONGEST_MATCH {
        return LENGTH_SYMBOLS - 1;
    }
    let above = length - SHORTEST_MATCH;
    let extra_bits = (above | 4).ilog2() as usize - 2;
    END_OF_BLOCK + 1 + 4 * extra_bits + (above >> extra_bits)
}

/// For the 0 of a literal it is 31, which is no symbol. So loops over tokens need no branch.
#[inline]
pub fn distance_symbol(distance: u16) -> usize {
    let above = usize::from(distance.wrapping_sub(1));
    let extra_bits = (above | 2).ilog2() as usize - 1;
    (2 * extra_bits + (above >> extra_bits)) % 32
}
