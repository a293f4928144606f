//! Finds the match that a deflate writer's hash chain would give.
//!
//! A writer tries the latest few positions whose first bytes hash alike. [`Chain`] does just that.

use std::hint::select_unpredictable;

use super::bits::padded;
use super::token::Token;

/// What a writer's chain is keyed on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hash {
    Zlib,
    Libdeflate,
    Go,
    ZlibNg,
}

impl Hash {
    /// The bytes that it covers, and so the shortest match that it finds.
    pub fn width(self) -> usize {
        if self == Self::Zlib { 3 } else { 4 }
    }

    /// How many values it has.
    pub fn count(self) -> usize {
        match self {
            Self::Zlib => 1 << 15,
            Self::Libdeflate | Self::ZlibNg => 1 << 16,
            Self::Go => MOST_HASHES,
        }
    }

    #[inline]
    pub fn of(self, bytes: [u8; 4]) -> usize {
        let [first, second, third, _] = bytes.map(u32::from);
        let value = match self {
            Self::Zlib => (first << 10 ^ second << 5 ^ third) % (1 << 15),
            Self::Libdeflate => u32::from_le_bytes(bytes).wrapping_mul(0x1e35_a7bd) >> 16,
            Self::Go => u32::from_be_bytes(bytes).wrapping_mul(0x1e35_a7bd) >> 15,
            Self::ZlibNg => u32::from_le_bytes(bytes).wrapping_mul(0x9e37_79b1) >> 16,
        };
        value as usize
    }
}

/// An array with an entry for every value of any hash.
pub type ByHash<T> = Box<[T; MOST_HASHES]>;
const MOST_HASHES: usize = 1 << 17;

/// One search. Its answer is the nearest of the longest matches among those tried, or a literal.
#[derive(Clone, Copy)]
pub struct Query {
    pub at: usize,
    /// The greatest distance, which is at most `at` and below 32,768.
    pub reach: usize,
    /// A match must be longer than this, and is cut off at `longest`.
    pub beat: usize,
    pub longest: usize,
    /// A match of this length ends the search. It is 8 or more.
    pub nice: usize,
    pub tries: u16,
}

/// An array with an entry for every `u16`. Positions go round in it.
pub type Ring<T> = Box<[T; RING]>;
pub const RING: usize = 1 << 16;

#[expect(clippy::unnecessary_box_returns, reason = "the array is too large for the stack")]
pub fn zeroed<T: Copy + Default, const N: usize>() -> Box<[T; N]> {
    let Ok(array) = vec![T::default(); N].try_into() else { unreachable!("the sizes agree") };
    array
}

#[inline]
pub fn word(text: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(padded(text, at))
}

/// How far the text at `from` agrees with that at `at`, given that the first `length` bytes do.
#[inline]
pub fn common(text: &[u8], from: usize, at: usize, mut length: usize, longest: usize) -> usize {
    while length < longest {
        let difference = word(text, from + length) ^ word(text, at + length);
        length += difference.trailing_zeros() as usize / 8;
        if difference != 0 {
            break;
        }
    }
    length.min(longest)
}

/// A chain that holds only the positions that it is given.
pub struct Chain {
    hash: Hash,
    /// By hash and by position: the latest earlier position plus one, or 0.
    latest: ByHash<u32>,
    earlier: Ring<u32>,
}

impl Chain {
    pub fn new(hash: Hash) -> Self {
        Self { hash, latest: zeroed(), earlier: zeroed() }
    }

    pub fn restart(&mut self, hash: Hash) {
        self.latest[..self.hash.count()].fill(0);
        self.hash = hash;
    }

    #[inline]
    pub fn enter(&mut self, text: &[u8], at: usize) {
        let latest = &mut self.latest[self.hash.of(padded(text, at))];
        self.earlier[usize::from(at as u16)] = std::mem::replace(latest, at as u32 + 1);
    }

    /// Undoes the last entry, which was that of `at`.
    pub fn take_back(&mut self, text: &[u8], at: usize) {
        self.latest[self.hash.of(padded(text, at))] = self.earlier[usize::from(at as u16)];
    }

    /// All entered positions lie before `query.at`.
    #[inline]
    pub fn search(&self, text: &[u8], query: Query) -> Token {
        let Query { at, longest, .. } = query;
        let mut best = Token::LITERAL;
        let mut beat = query.beat.max(self.hash.width() - 1);
        let mut link = self.latest[self.hash.of(padded(text, at))] as usize;
        for _ in 0..query.tries {
            if link <= at - query.reach {
                break;
            }
            let from = link - 1;
            let length = common(text, from, at, 0, longest);
            best = select_unpredictable(length > beat, Token::new(length, at - from), best);
            beat = beat.max(length);
            if best.length() >= query.nice {
                break;
            }
            link = self.earlier[usize::from(from as u16)] as usize;
        }
        best
    }
}
