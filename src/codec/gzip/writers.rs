//! The tokens that zlib, GNU gzip, pigz, libdeflate, Go and zlib-ng choose for a text.
//!
//! Stored reconstructions hold only what these predictions miss, so **no prediction may ever change**.
//! Another writer, or a better model of one, takes a new number.

use std::ops::Range;

use super::chains::{Chain, Hash, Query};
use super::limits::WINDOW;
use super::sparse::SparseChain;
use super::tiers::TieredChains;
use super::token::{LONGEST_MATCH, Token};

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
    /// As zlib's lazy one, but always as hard.
    Go { lazy: usize },
    /// Takes each match, unless the one after it reaches back over all but its first byte.
    ZlibNg,
}

impl Strategy {
    fn hash(self) -> Hash {
        match self {
            Self::ZlibGreedy { .. } | Self::ZlibLazy { .. } => Hash::Zlib,
            Self::Libdeflate { .. } => Hash::Libdeflate,
            Self::Go { .. } => Hash::Go,
            Self::ZlibNg => Hash::ZlibNg,
        }
    }

    /// The greatest distance.
    fn reach(self) -> usize {
        match self {
            Self::ZlibGreedy { .. } | Self::ZlibLazy { .. } | Self::ZlibNg => WINDOW - 263,
            Self::Libdeflate { .. } | Self::Go { .. } => WINDOW - 1,
        }
    }
}

/// Strategy, nice length and tries: zlib's levels 1 to 9, libdeflate's 2 to 9, Go's 5 (its default
/// in zip files), 6 and 9, and zlib-ng's 6.
const WRITERS: [(Strategy, usize, u16); 21] = [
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
    (Strategy::Go { lazy: 16 }, 32, 32),
    (Strategy::Go { lazy: 16 }, 128, 128),
    (Strategy::Go { lazy: 258 }, 258, 4096),
    (Strategy::ZlibNg, 128, 128),
];
/// The lazy writers take no match from further away that is only as long as their hash.
const TOO_FAR: usize = 4096;
/// zlib-ng lengthens a match up to this, and leaves the inside of a longer one out of its chain.
const ZLIB_NG_LONG: usize = 256;
/// The shortest match that libdeflate takes in DNA. In other text it takes shorter ones.
const LIBDEFLATE_SHORTEST: usize = 9;

impl Writer {
    /// All of them, with zlib's best level and each writer's default first.
    pub fn likeliest_first() -> impl Iterator<Item = Self> {
        let first = [8, 5, 14, 13, 20, 18, 17, 0];
        first.into_iter().chain([7, 6, 4, 3, 2, 1, 19, 16, 15, 12, 11, 10, 9]).map(Self)
    }

    pub fn from_number(number: u32) -> Option<Self> {
        ((number as usize) < WRITERS.len()).then_some(Self(number as u8))
    }

    pub fn number(self) -> u32 {
        self.0.into()
    }

    /// Whether its chain lacks some positions, which a stretch cannot know of its window.
    pub fn leaves_out_positions(self) -> bool {
        matches!(WRITERS[usize::from(self.0)].0, Strategy::ZlibGreedy { .. } | Strategy::ZlibNg)
    }

    /// For a greedy writer: the longest match whose inside it enters into its chain.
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
        let hash = strategy.hash();
        let reach = strategy.reach();
        let mut search = MatchFinder { text, floor: 0, end: 0, hash, reach, nice, tries };
        let decide = &mut decide;
        match strategy {
            Strategy::ZlibGreedy { most_entered } => {
                let chain = self.chain.get_or_insert_with(|| Chain::new(hash));
                for (index, run) in runs.iter().enumerate() {
                    let start = run.text.start;
                    if index == 0 || run.memory == Memory::Primed {
                        chain.restart(hash);
                        (start.saturating_sub(WINDOW)..start).for_each(|at| chain.enter(text, at));
                    }
                    search.turn_to(run);
                    if run.has_tokens {
                        search.zlib_greedy(chain, start, most_entered, decide)?;
                    } else {
                        run.text.clone().for_each(|at| chain.enter(text, at));
                    }
                }
                Some(())
            }
            Strategy::ZlibLazy { good, lazy } => {
                let tiers = restarted(&mut self.tiers, hash);
                search.each_run(runs, |search, at| search.lazy(tiers, at, good, lazy, decide))
            }
            Strategy::Go { lazy } => {
                let tiers = restarted(&mut self.tiers, hash);
                search.each_run(runs, |search, at| search.lazy(tiers, at, usize::MAX, lazy, decide))
            }
            Strategy::Libdeflate { ahead } => {
                let tiers = restarted(&mut self.tiers, hash);
                let mut shortest = LIBDEFLATE_SHORTEST;
                search.each_run(runs, |search, at| {
                    search.libdeflate(tiers, at, &mut shortest, ahead, decide)
                })
            }
            Strategy::ZlibNg => {
                let plain = self.chain.get_or_insert_with(|| Chain::new(hash));
                plain.restart(hash);
                let mut chain = SparseChain::new(restarted(&mut self.tiers, hash), plain);
                search.each_run(runs, |search, at| search.zlib_ng(&mut chain, at, decide))
            }
        }
    }
}

fn restarted(tiers: &mut Option<TieredChains>, hash: Hash) -> &mut TieredChains {
    if let Some(used) = tiers {
        used.restart(hash);
    }
    tiers.get_or_insert_with(|| TieredChains::new(hash))
}

/// What all searches of one run have in common.
struct MatchFinder<'a> {
    text: &'a [u8],
    /// No match starts before `floor` or goes past `end`.
    floor: usize,
    end: usize,
    hash: Hash,
    reach: usize,
    nice: usize,
    tries: u16,
}

impl MatchFinder<'_> {
    fn turn_to(&mut self, run: &Extent) {
        self.end = run.text.end;
        if run.memory == Memory::Cleared {
            // Only Go can tell its first position from an empty chain.
            self.floor = run.text.start + usize::from(self.hash != Hash::Go);
        }
    }

    /// Calls `predict` with the start of each run that has tokens.
    fn each_run(
        &mut self,
        runs: &[Extent],
        mut predict: impl FnMut(&Self, usize) -> Option<()>,
    ) -> Option<()> {
        for run in runs {
            self.turn_to(run);
            if run.has_tokens {
                predict(self, run.text.start)?;
            }
        }
        Some(())
    }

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

    fn lazy(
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
                if guess.length() == self.hash.width() && guess.distance() > TOO_FAR {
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

    fn zlib_ng(
        &self,
        chain: &mut SparseChain,
        mut at: usize,
        decide: &mut impl FnMut(Range<usize>, Token) -> Option<Token>,
    ) -> Option<()> {
        // The token at `at`, if it was found from the one before.
        let mut held = None;
        while at < self.end {
            let mut search = |at| chain.search(self.text, self.query(at, 0, self.tries));
            let mut guess = held.take().unwrap_or_else(|| search(at));
            let after = at + guess.length();
            if guess.is_match() && guess.length() <= ZLIB_NG_LONG && after < self.end {
                let next = search(after);
                let back = self.reach_back(after, next, guess.length());
                held = Some(next);
                if back + 1 >= guess.length() {
                    held = Some(Token::new(next.length() + back, next.distance()));
                    if back == guess.length() {
                        continue;
                    }
                    guess = Token::LITERAL;
                }
            }
            let token = decide(at..self.end, guess)?;
            if token != guess {
                held = None;
            }
            if token.length() > ZLIB_NG_LONG {
                chain.leave_out(self.text, at + 1..at + token.length() - 1);
            }
            at += token.length();
        }
        Some(())
    }

    /// By how many bytes, up to `most`, the `token` at `at` could start earlier.
    #[inline]
    fn reach_back(&self, at: usize, token: Token, most: usize) -> usize {
        if !token.is_match() {
            return 0;
        }
        let from = at - token.distance();
        let most = most.min(from - self.floor);
        let most = most.min(ZLIB_NG_LONG.saturating_sub(token.length()));
        (1..=most).take_while(|back| self.text[from - back] == self.text[at - back]).count()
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
