//! The outline of a stretch: with the text it gives all tokens. It names a writer and lists what the
//! model of that writer misses.

use super::inflate::{Coding, Inflated};
use super::limits::{MAX_RUNS, MAX_TOKENS, WINDOW};
use super::token::{LONGEST_MATCH, SHORTEST_MATCH, Token};
use super::writers::{Extent, Memory, Predictor, Writer};
use crate::codec::entropy::range::{Bit, Coder, Number};
use crate::error::{Error, Result};

/// A miss takes about as many bits as two tokens of the file. At one in twelve they would take a
/// sixth of it, which is all that a genome without relatives gains.
const TOKENS_PER_MISS: usize = 12;
/// Misses that a writer is allowed beyond that share. The greedy levels start a stretch with some
/// hundreds, because they cannot know which positions of the window were in the chain.
const EARLY_MISSES: usize = 600;
/// With no more than one miss in so many tokens, a better writer would save too little to look for.
const CLOSE_ENOUGH: usize = 4096;
const MAX_MISSES: usize = EARLY_MISSES + MAX_TOKENS / TOKENS_PER_MISS;

/// A token that differs from its prediction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Miss {
    /// Tokens between the last miss and this one.
    hits: u32,
    token: Token,
}

/// Positions count from the first byte that the stretch needs, which lies up to 32 KiB before its own.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outline {
    pub writer: Writer,
    pub runs: Vec<Extent>,
    misses: Vec<Miss>,
}

/// Each token of a stretch, with its position in the text and the index of its run.
fn positioned(stretch: &Inflated) -> impl Iterator<Item = (usize, usize, Token)> {
    stretch.runs.iter().enumerate().flat_map(|(index, run)| {
        stretch.tokens[run.tokens.clone()].iter().scan(run.text.start, move |at, &token| {
            Some((index, std::mem::replace(at, *at + token.length()), token))
        })
    })
}

/// The runs of a stretch, and how many bytes at the start of its text no match draws on.
fn extents(stretch: &Inflated) -> (Vec<Extent>, usize) {
    let mut lowest = usize::MAX;
    let mut runs = Vec::with_capacity(stretch.runs.len());
    for run in stretch.runs.iter().rev() {
        let mut at = run.text.start;
        for token in &stretch.tokens[run.tokens.clone()] {
            if at >= run.text.start + WINDOW {
                break;
            }
            lowest = lowest.min(if token.is_match() { at - token.distance() } else { lowest });
            at += token.length();
        }
        runs.push(Extent {
            text: run.text.clone(),
            has_tokens: !matches!(run.block.coding, Coding::Stored(_)),
            memory: if lowest > run.text.start { Memory::Cleared } else { Memory::Kept },
        });
    }
    runs.reverse();
    let unused = runs.first().map_or(0, |run| run.text.start.min(lowest));
    for run in &mut runs {
        run.text = run.text.start - unused..run.text.end - unused;
    }
    (runs, unused)
}

/// Marks the runs that draw on a position which a greedy writer had left out of its chain.
fn mark_primed(stretch: &Inflated, most_entered: usize, runs: &mut [Extent]) {
    let mut is_left_out = vec![false; stretch.text.len()];
    let mut primed_at = 0;
    for (index, at, token) in positioned(stretch).filter(|(.., token)| token.is_match()) {
        let from = at - token.distance();
        let start = stretch.runs[index].text.start;
        if (primed_at..start).contains(&from) && is_left_out[from] {
            (runs[index].memory, primed_at) = (Memory::Primed, start);
        }
        if token.length() > most_entered {
            is_left_out[at + 1..at + token.length()].fill(true);
        }
    }
}

impl Outline {
    /// The outline with the fewest misses, if any writer comes close. `likely` is tried first.
    pub fn find(
        stretch: &Inflated,
        likely: Option<Writer>,
        predictor: &mut Predictor,
    ) -> Option<Self> {
        let (runs, unused) = extents(stretch);
        let text = &stretch.text[unused..];
        let mut best: Option<Self> = None;
        let others = Writer::likeliest_first().filter(|&writer| Some(writer) != likely);
        for writer in likely.into_iter().chain(others) {
            let mut outline = Self { writer, runs: runs.clone(), misses: Vec::new() };
            let mut uncertain = 0;
            if let Some(most_entered) = writer.most_entered() {
                mark_primed(stretch, most_entered, &mut outline.runs);
            }
            if writer.leaves_out_positions() && runs.first()?.text.start > 0 {
                uncertain = 2 * WINDOW;
            }
            let to_beat = best.as_ref().map_or(MAX_MISSES, |best| best.misses.len());
            let mut seen = 0;
            let mut hits = 0;
            let mut clear_misses = 0;
            let misses = &mut outline.misses;
            let walked = predictor.walk(writer, text, &outline.runs, |rest, guess| {
                let token = *stretch.tokens.get(seen)?;
                (seen, hits) = (seen + 1, hits + 1);
                if token == guess {
                    return Some(token);
                }
                misses.push(Miss { hits: std::mem::take(&mut hits) - 1, token });
                clear_misses += usize::from(rest.start >= uncertain);
                let allowed =
                    if rest.start < uncertain { seen / 2 } else { seen / TOKENS_PER_MISS };
                let counted = if rest.start < uncertain { misses.len() } else { clear_misses };
                (misses.len() < to_beat && counted < EARLY_MISSES + allowed).then_some(token)
            });
            if walked.is_some() {
                best = Some(outline);
                if clear_misses <= seen / CLOSE_ENOUGH
                    && (uncertain == 0 || text.len() > 2 * uncertain)
                {
                    break;
                }
            }
        }
        best
    }

    /// How much text the stretch needs.
    pub fn text_length(&self) -> usize {
        self.runs.last().map_or(0, |run| run.text.end)
    }

    /// The tokens of all runs. Each run's tokens stand for exactly its text.
    pub fn tokens(&self, text: &[u8], predictor: &mut Predictor) -> Result<Vec<Token>> {
        let mut tokens = Vec::with_capacity(MAX_TOKENS.min(text.len() / 4));
        let mut misses = self.misses.iter();
        let mut miss = misses.next().copied();
        let walked = predictor.walk(self.writer, text, &self.runs, |rest, mut token| {
            match &mut miss {
                Some(Miss { hits: 0, token: stored }) => {
                    token = Some(*stored).filter(|token| token.length() <= rest.len())?;
                    miss = misses.next().copied();
                }
                Some(Miss { hits, .. }) => *hits -= 1,
                None => {}
            }
            tokens.push(token);
            (tokens.len() <= MAX_TOKENS).then_some(token)
        });
        walked.map(|()| tokens).ok_or_else(|| Error::damaged("gzip tokens do not fit their text"))
    }

    /// Writes this outline, or reads one in place of the default. Its text has `text_length` bytes.
    pub fn code(&self, coder: &mut impl Coder, text_length: usize) -> Result<Self> {
        let senseless = || Error::damaged("a gzip reconstruction makes no sense");
        let writer = Writer::from_number(coder.raw_bits(6, self.writer.number().into()) as u32)
            .ok_or_else(|| Error::unsupported("a gzip reconstruction names an unknown writer"))?;
        let mut count = Number::default();
        let mut code_count = |coder: &mut _, value: usize, limit| {
            let value = Coder::number(coder, &mut count, value as u32) as usize;
            (value <= limit).then_some(value).ok_or_else(senseless)
        };

        // Backwards, so that the length of the window need not be stored.
        let (mut size, mut is_same) = (Number::default(), Bit::default());
        let [mut has_tokens, mut is_cleared, mut is_primed] = [Bit::default(); 3];
        let mut runs = Vec::new();
        let mut given = self.runs.iter().rev();
        let mut end = text_length;
        let mut length = 1;
        for _ in 0..code_count(coder, self.runs.len(), MAX_RUNS)? {
            let run = given.next().cloned().unwrap_or_default();
            if !coder.bit(&mut is_same, run.text.len() == length) {
                length =
                    coder.number(&mut size, run.text.len().saturating_sub(1) as u32) as usize + 1;
            }
            let start = end.checked_sub(length).ok_or_else(senseless)?;
            let has_tokens = coder.bit(&mut has_tokens, run.has_tokens);
            let memory = if coder.bit(&mut is_cleared, run.memory == Memory::Cleared) {
                Memory::Cleared
            } else if coder.bit(&mut is_primed, run.memory == Memory::Primed) {
                Memory::Primed
            } else {
                Memory::Kept
            };
            runs.push(Extent { text: start..end, has_tokens, memory });
            end = start;
        }
        runs.reverse();

        let ([mut hits, mut length, mut distance], mut is_match) =
            ([Number::default(); 3], Bit::default());
        let mut misses = Vec::new();
        for index in 0..code_count(coder, self.misses.len(), MAX_MISSES)? {
            let given = self.misses.get(index).unwrap_or(&Miss { hits: 0, token: Token::LITERAL });
            let mut miss =
                Miss { hits: coder.number(&mut hits, given.hits), token: Token::LITERAL };
            if coder.bit(&mut is_match, given.token.is_match()) {
                let mut above = |model, value: usize, least: usize, most| {
                    let value =
                        coder.number(model, value.saturating_sub(least) as u32) as usize + least;
                    (value <= most).then_some(value).ok_or_else(senseless)
                };
                miss.token = Token::new(
                    above(&mut length, given.token.length(), SHORTEST_MATCH, LONGEST_MATCH)?,
                    above(&mut distance, given.token.distance(), 1, WINDOW)?,
                );
            }
            misses.push(miss);
        }
        if runs.is_empty() { Err(senseless()) } else { Ok(Self { writer, runs, misses }) }
    }
}
