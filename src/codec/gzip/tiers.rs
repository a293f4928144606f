//! Gives the answers of a writer's hash chain without its long walks, in which on DNA nearly every
//! try fails. Chains on longer words lead straight to the good candidates, and two positions' ranks
//! in the writer's own chain tell whether it would have got that far.

use std::hint::select_unpredictable;

use super::bits::padded;
use super::chains::{ByHash, Hash, Query, RING, Ring, common, word, zeroed};
use super::limits::WINDOW;
use super::token::Token;

/// The bytes that the two added chains are keyed on. Among 32,768 random bases a word of seven has
/// two earlier copies, and where it has none, few steps on the next chain find the best there is.
const LONG: usize = 7;
const MIDDLE: usize = 5;
/// Positions are entered this many at a time, ahead of the searches, so that each table in turn
/// has the cache to itself.
const BATCH: usize = 16_384;
/// Hashes are fetched this many at a time, so that no load has to wait for the store before it.
const GROUP: usize = 8;
const BUCKETS: usize = 1 << 15;
/// A word's hash is the sum of its bytes times these: powers of 4, times any odd numbers. Rotated by
/// one bit, A, C, G and T differ in their lowest two, so no two words of bases collide.
const WEIGHTS: [u16; LONG] =
    [0x9e37, 0x1e6d << 2, 0x07f5 << 4, 0x01c1 << 6, 0x5d << 8, 0x13 << 10, 3 << 12];
/// Bytes that are compared without a loop.
const AT_ONCE: usize = 16;

type Batch = [u8; BATCH + AT_ONCE];

/// A chain on the first `WIDTH` bytes. Its positions are taken modulo 2¹⁶, to fit the cache.
struct Tier<const WIDTH: usize> {
    latest: Box<[u16; BUCKETS]>,
    earlier: Ring<u16>,
}

impl<const WIDTH: usize> Tier<WIDTH> {
    fn new() -> Self {
        Self { latest: zeroed(), earlier: zeroed() }
    }

    /// Enters the positions from `first` on, where the `rotated` bytes start.
    #[inline(never)]
    fn enter(&mut self, rotated: &Batch, first: usize) {
        // Entries outside the window are held at its edge, lest they come round into it again.
        let latest = &mut *self.latest;
        let mut now = first as u16;
        let edge = now.wrapping_sub(WINDOW as u16);
        for entry in latest.iter_mut() {
            let is_inside = first > 0 && entry.wrapping_sub(edge) < WINDOW as u16;
            *entry = if is_inside { *entry } else { edge };
        }
        let links = &mut self.earlier[first % RING..][..BATCH];
        for (at, hash) in links.iter_mut().enumerate() {
            let terms =
                (0..WIDTH).map(|index| WEIGHTS[index].wrapping_mul(rotated[at + index].into()));
            *hash = terms.fold(0, u16::wrapping_add);
        }
        for group in links.as_chunks_mut::<GROUP>().0 {
            for (hash, link) in (*group).into_iter().zip(group) {
                *link = std::mem::replace(&mut latest[usize::from(hash) % BUCKETS], now);
                now = now.wrapping_add(1);
            }
        }
    }
}

/// A writer's chain with every position in it, and the two that shorten the way.
pub struct TieredChains {
    hash: Hash,
    /// By hash: the latest position plus 2¹⁶, so that 0 is outside the window, and its rank.
    latest: ByHash<(u32, u16)>,
    earlier: Ring<u16>,
    ranks: Ring<u16>,
    middle: Tier<MIDDLE>,
    long: Tier<LONG>,
    /// The text by position modulo 2¹⁶, which needs no bounds checks.
    recent: Box<[u8; RING + AT_ONCE]>,
    entered: usize,
}

#[expect(clippy::inline_always, reason = "a call costs as much as the usual search")]
impl TieredChains {
    pub fn new(hash: Hash) -> Self {
        let latest = zeroed();
        let earlier = zeroed();
        let ranks = zeroed();
        let recent = zeroed();
        Self {
            hash,
            latest,
            earlier,
            ranks,
            middle: Tier::new(),
            long: Tier::new(),
            recent,
            entered: 0,
        }
    }

    pub fn restart(&mut self, hash: Hash) {
        self.latest[..self.hash.count()].fill((0, 0));
        (self.hash, self.entered) = (hash, 0);
    }

    #[inline(never)]
    fn enter_batch(&mut self, text: &[u8]) {
        let (mut bytes, first): (Batch, _) = (padded(text, self.entered), self.entered);
        self.recent[first % RING..][..bytes.len()].copy_from_slice(&bytes);
        match self.hash {
            Hash::Zlib => self.enter_own(&bytes, |word| Hash::Zlib.of(word)),
            Hash::Libdeflate => self.enter_own(&bytes, |word| Hash::Libdeflate.of(word)),
            Hash::Go => self.enter_own(&bytes, |word| Hash::Go.of(word)),
            Hash::ZlibNg => self.enter_own(&bytes, |word| Hash::ZlibNg.of(word)),
        }
        for byte in &mut bytes {
            *byte = byte.rotate_right(1);
        }
        self.middle.enter(&bytes, first);
        self.long.enter(&bytes, first);
        self.entered += BATCH;
    }

    fn enter_own(&mut self, bytes: &Batch, hash: impl Fn([u8; 4]) -> usize) {
        let latest = &mut *self.latest;
        let first = self.entered;
        let links = &mut self.earlier[first % RING..][..BATCH];
        let ranks = &mut self.ranks[first % RING..][..BATCH];
        for group in (0..BATCH).step_by(GROUP) {
            let hashes: [_; GROUP] =
                std::array::from_fn(|index| hash(padded(bytes, group + index)));
            for (hash, index) in hashes.into_iter().zip(group..) {
                let (now, (old, rank)) = ((first + index + RING) as u32, latest[hash]);
                latest[hash] = (now, rank.wrapping_add(1));
                links[index] = select_unpredictable(now - old < WINDOW as u32, old, now) as u16;
                ranks[index] = rank;
            }
        }
    }

    /// `query.at` may lie a few matches before that of an earlier search, but no more.
    #[inline(always)]
    pub fn search(&mut self, text: &[u8], query: Query) -> Token {
        while query.at >= self.entered {
            self.enter_batch(text);
        }
        let best = self.walk(&self.long.earlier, LONG, text, query);
        if best.is_match() || query.beat >= LONG - 1 {
            return best;
        }
        let best = self.walk(&self.middle.earlier, MIDDLE, text, Query { nice: LONG - 1, ..query });
        if best.is_match() || query.beat >= MIDDLE - 1 {
            return best;
        }
        self.walk(&self.earlier, self.hash.width(), text, Query { nice: MIDDLE - 1, ..query })
    }

    /// The best match of `width` bytes or more.
    #[inline(always)]
    fn walk(&self, earlier: &[u16; RING], width: usize, text: &[u8], query: Query) -> Token {
        let Query { at, longest, .. } = query;
        let recent = &self.recent[..];
        let now = at as u16;
        let words = |link: u16| [0, 8].map(|skip| word(recent, usize::from(link) + skip));
        let mut beat = query.beat.max(width - 1);
        let mut best = 0;
        let nice = query.nice.min(longest);
        let here = words(now);
        let rank = self.ranks[usize::from(now)];
        let mut link = now;
        let mut nearer = 0;
        while beat < nice {
            link = earlier[usize::from(link)];
            let distance = usize::from(now.wrapping_sub(link));
            if distance > query.reach || distance <= std::mem::replace(&mut nearer, distance) {
                break;
            }
            let there = words(link);
            let mut length = (here[0] ^ there[0]).trailing_zeros() as usize / 8;
            if length < width && width == LONG {
                continue;
            }
            if length >= width && rank.wrapping_sub(self.ranks[usize::from(link)]) > query.tries {
                break;
            }
            if width == LONG {
                let more = (here[1] ^ there[1]).trailing_zeros() as usize / 8;
                length += select_unpredictable(length == 8, more, 0);
                if length == AT_ONCE && text[at - distance + beat] == text[at + beat] {
                    length = common(text, at - distance, at, length, longest);
                }
            }
            (beat, best) = select_unpredictable(length > beat, (length, distance), (beat, best));
        }
        Token::new(select_unpredictable(best == 0, 1, beat.min(longest)), best)
    }
}
