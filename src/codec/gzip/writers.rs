//! The tokens that zlib, GNU gzip, pigz and libdeflate choose for a text.
//!
//! Stored recipes hold only what these predictions miss, so **no prediction may ever change**.
//! Another writer, or a better model of one, takes a new number.

use std::ops::Range;

use super::chains::{Chain, Hash, Query};
use super::limits::WINDOW;
use super::tiers::TieredChains;
use super::token::{LONGEST_MATCH, SHORTEST_MATCH, Token};

/// A model of a deflate writer at one level, by its stored number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Writer(u8);

#[derive(Clone, Copy)]
enum Strategy {
    /// Takes each match. The inside of one longer than `most_entered` stays out of the chain.
    ZlibGreedy { most_entered: usize },
    /// Tries the next position after a match shorter than `lazy`, less hard from `good` on.
    ZlibLazy { good: usize, lazy: usize },
    /// Tries so many positions after a match.
    Libdeflate { ahead: usize },
}

/// Strategy, nice length and tries, as the writers' sources set them: zlib's levels 1 to 9, and
/// then libdeflate's levels 2 to 9.
const WRITERS: [(Strategy, usize, u16); 17] = [
    (Strategy::ZlibGreedy { most_entered: 4 }, 8, 4),
    (Strategy::ZlibGreedy { most_entered: 5 }, 16, 8),
    (Strategy::ZlibGreedy { most_entered: 6 }, 32, 32),
    (Strategy::ZlibLazy { good: 4, lazy: 4 }, 16, 16),
    (Strategy::ZlibLazy { good: 8, lazy: 16 }, 32, 32),
    (Strategy::ZlibLazy { good: 8, lazy: 16 }, 128, 128),
    (Strategy::ZlibLazy { good: 8, lazy: 32 }, 128, 256),
    (Strategy::ZlibLazy { good: 32, lazy: 128 }, 258, 1024),
    (Strategy::ZlibLazy { good: 32, lazy: 258 }, 258, 4096),
    (Strategy::Libdeflate { ahead: 0 }, 10, 6),
    (Strategy::Libdeflate { ahead: 0 }, 14, 12),
    (Strategy::Libdeflate { ahead: 0 }, 30, 16),
    (Strategy::Libdeflate { ahead: 1 }, 30, 16),
    (Strategy::Libdeflate { ahead: 1 }, 65, 35),
    (Strategy::Libdeflate { ahead: 1 }, 130, 100),
    (Strategy::Libdeflate { ahead: 2 }, 258, 300),
    (Strategy::Libdeflate { ahead: 2 }, 258, 600),
];
const ZLIB_REACH: usize = WINDOW - 263;
/// zlib's lazy levels take no match of three bytes from further away.
const ZLIB_TOO_FAR: usize = 4096;
/// The shortest match that libdeflate takes in DNA. In other text it takes shorter ones.
const LIBDEFLATE_SHORTEST: usize = 9;

impl Writer {
    /// All of them, with the best level and the defaults of gzip and bgzip first.
    pub fn likeliest_first() -> impl Iterator<Item = Self> {
        [8, 5, 14, 13, 0, 7, 6, 4, 3, 2, 1, 16, 15, 12, 11, 10, 9].into_iter().map(Self)
    }

    pub fn from_number(number: u32) -> Option<Self> {
        ((number as usize) < WRITERS.len()).then_some(Self(number as u8))
    }

    pub fn number(self) -> u32 {
        self.0.into()
    }

    /// For a writer that leaves long matches out of its chain: the longest that it enters.
    pub fn most_entered(self) -> Option<usize> {
        match WRITERS[usize::from(self.0)].0 {
            Strategy::ZlibGreedy { most_entered } => Some(most_entered),
            _ => None,
        }
    }
}

/// What a writer remembers of the text before a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Memory {
    /// Whatever it did at the end of the run before.
    #[default]
    Kept,
    /// Nothing, as at the start of a member or after a full flush.
    Cleared,
    /// Every position of the window, as when pigz gives it a dictionary.
    Primed,
}

/// A run as a writer's model sees it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    pub text: Range<usize>,
    pub has_tokens: bool,
    pub memory: Memory,
}

/// Tables that are worth keeping from one prediction to the next. They never affect its result.
#[derive(Default)]
pub struct Predictor {
    chain: Option<Chain>,
    tiers: Option<TieredChains>,
}

impl Predictor {
    /// Goes through `runs`, which follow on from each other in `text`. `decide` gets the rest of
    /// the run and the predicted token. It gives the true one, which must fit, or ends the walk.
    pub fn walk(
        &mut self,
        writer: Writer,
        text: &[u8],
        runs: &[Extent],
        mut decide: impl FnMut(Range<usize>, Token) -> Option<Token>,
    ) -> Option<()> {
        let (strategy, nice, tries) = WRITERS[usize::from(writer.0)];
        let mut search = Search { text, floor: 0, end: 0, reach: ZLIB_REACH, nice, tries };
        let (mut hash, mut shortest) = (Hash::Zlib, LIBDEFLATE_SHORTEST);
        if let Strategy::Libdeflate { .. } = strategy {
            (hash, search.reach) = (Hash::Libdeflate, WINDOW - 1);
        }
        self.tiers.iter_mut().for_each(|tiers| tiers.restart(hash));
        for (index, run) in runs.iter().enumerate() {
            search.end = run.text.end;
            if run.memory == Memory::Cleared {
                // No writer can tell its first position from an empty chain.
                search.floor = run.text.start + 1;
            }
            let (start, decide) = (run.text.start, &mut decide);
            let new_tiers = || TieredChains::new(hash);
            match strategy {
                Strategy::ZlibGreedy { most_entered } => {
                    let chain = self.chain.get_or_insert_with(|| Chain::new(hash));
                    if index == 0 || run.memory == Memory::Primed {
                        chain.clear();
                        (start.saturating_sub(WINDOW)..start).for_each(|at| chain.enter(text, at));
                    }
                    if run.has_tokens {
                        search.zlib_greedy(chain, start, most_entered, decide)?;
                    } else {
                        run.text.clone().for_each(|at| chain.enter(text, at));
                    }
                }
                _ if !run.has_tokens => {}
                Strategy::ZlibLazy { good, lazy } => {
                    let tiers = self.tiers.get_or_insert_with(new_tiers);
                    search.zlib_lazy(tiers, start, good, lazy, decide)?;
                }
                Strategy::Libdeflate { ahead } => {
                    let tiers = self.tiers.get_or_insert_with(new_tiers);
                    search.libdeflate(tiers, start, &mut shortest, ahead, decide)?;
                }
            }
        }
        Some(())
    }
}

/// What all searches of one run have in common.
struct Search<'a> {
    text: &'a [u8],
    /// No match starts before `floor` or goes past `end`.
    floor: usize,
    end: usize,
    reach: usize,
    nice: usize,
    tries: u16,
}

impl Search<'_> {
    #[inline]
    fn query(&self, at: usize, beat: usize, tries: u16) -> Query {
        let reach = at.saturating_sub(self.floor).min(self.reach);
        Query {
            at,
            reach,
            beat,
            longest: (self.end - at).min(LONGEST_MATCH),
            nice: self.nice,
            tries,
        }
    }

    fn zlib_greedy(
        &self,
        chain: &mut Chain,
        mut at: usize,
        most_entered: usize,
        decide: &mut impl FnMut(Range<usize>, Token) -> Option<Token>,
    ) -> Option<()> {
        while at < self.end {
            let guess = chain.search(self.text, self.query(at, 0, self.tries));
            let length = decide(at..self.end, guess)?.length();
            let entered = if length <= most_entered { length } else { 1 };
            (at..at + entered).for_each(|at| chain.enter(self.text, at));
            at += length;
        }
        Some(())
    }

    fn zlib_lazy(
        &self,
        chains: &mut TieredChains,
        mut at: usize,
        good: usize,
        lazy: usize,
        decide: &mut impl FnMut(Range<usize>, Token) -> Option<Token>,
    ) -> Option<()> {
        // The match at `at`, if the search that made the last token a literal has found it.
        let mut held = Token::LITERAL;
        while at < self.end {
            let mut guess = std::mem::replace(&mut held, Token::LITERAL);
            if !guess.is_match() {
                guess = chains.search(self.text, self.query(at, 0, self.tries));
                if guess.length() == SHORTEST_MATCH && guess.distance() > ZLIB_TOO_FAR {
                    guess = Token::LITERAL;
                }
            }
            if guess.is_match() && guess.length() < lazy {
                let tries = if guess.length() >= good { self.tries / 4 } else { self.tries };
                held = chains.search(self.text, self.query(at + 1, guess.length(), tries));
                if held.is_match() {
                    guess = Token::LITERAL;
                }
            }
            let token = decide(at..self.end, guess)?;
            if token != guess {
                held = Token::LITERAL;
            }
            at += token.length();
        }
        Some(())
    }

    /// libdeflate wants longer matches where literals are cheap, and judges that from the start of
    /// a block, which may lie in another piece. So the model learns `shortest` from its misses.
    fn libdeflate(
        &self,
        chains: &mut TieredChains,
        mut at: usize,
        shortest: &mut usize,
        ahead: usize,
        decide: &mut impl FnMut(Range<usize>, Token) -> Option<Token>,
    ) -> Option<()> {
        // A match that was found ahead, and where it starts. Literals lead up to it.
        let mut held = None;
        while at < self.end {
            let mut search = |at: usize, beat, tries| match self.end - at {
                ..5 => Token::LITERAL,
                _ => chains.search(self.text, self.query(at, beat, tries)),
            };
            let mut guess = match held {
                Some((from, _)) if from > at => Token::LITERAL,
                Some((_, found)) => found,
                None => search(at, *shortest - 1, self.tries),
            };
            if guess.is_match() {
                let steps = if guess.length() < self.nice { ahead } else { 0 };
                let worth = |it: Token| 4 * it.length() + 16 - it.distance.ilog2() as usize;
                held = (1..=steps).find_map(|step| {
                    let next = search(at + step, guess.length() - 1, self.tries >> step);
                    (next.is_match() && worth(next) > worth(guess) + 4 * step - 2)
                        .then_some((at + step, next))
                });
                if held.is_some() {
                    guess = Token::LITERAL;
                }
            }
            let token = decide(at..self.end, guess)?;
            if token != guess {
                held = None;
                if token.is_match() {
                    *shortest = token.length().min(*shortest);
                } else if guess.length() < LIBDEFLATE_SHORTEST {
                    *shortest = guess.length() + 1;
                }
            }
            at += token.length();
        }
        Some(())
    }
}
