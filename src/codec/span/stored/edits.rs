//! The stored form of a recipe.
//!
//! It alternates literals and spans. A span is a jump to a diagonal, its patches and its end. A
//! jump is told as a shift from a recent diagonal where that is shorter than a position.

use super::models::Models;
use super::recipe::{Diagonal, Patch, Recipe, Source};
use crate::codec::Form;
use crate::codec::entropy::Purpose;
use crate::codec::entropy::range::{Coder, Encoder, Number};
use crate::codec::layout::Alphabet;
use crate::codec::limits::MAX_TEXT;
use crate::error::{Error, Result};
use crate::ids::{Address, FileKey, RecordOffset};

/// How many diagonals a jump can start from. The format fixes it. The search scans as many for
/// each jump that it prices, so more would cost time.
pub const RECENT: usize = 16;
/// The longest shift that the encoder prefers to a position: with its magnitude and sign, a longer
/// one takes the 20 bits of a position.
pub const NEAR: u32 = 1 << 14;
/// The most segments that one stream draws on. It bounds the records that a read opens.
pub const MAX_SOURCES: usize = 1024;

/// A run is *round* if its length plus one ends in this many zero bits. Fewer would not pay for
/// their count.
pub const ROUND_ZEROS: u32 = 4;

const POSITION_BITS: u32 = MAX_TEXT.ilog2();
/// Where a file's first record lies, unless the file was changed.
const FIRST_RECORD: RecordOffset = RecordOffset(96);

fn broken() -> Error {
    Error::damaged("a span lies outside its segment")
}

/// The state that writer and reader share. Each method codes one part in either direction.
struct RecipeCoder<'a, C> {
    coder: &'a mut C,
    form: Form,
    models: Models,
    alphabet: Alphabet,
    /// Those not passed yet. The last is the length.
    breaks: &'a [u32],
    at_break: bool,
    /// Both hold the latest first.
    recent: Vec<Diagonal>,
    known: Vec<Source>,
    /// The recipe so far, with sources numbered by first use.
    recipe: Recipe,
}

impl<'a, C: Coder> RecipeCoder<'a, C> {
    fn new(coder: &'a mut C, form: Form, alphabet: Alphabet, breaks: &'a [u32]) -> Self {
        Self {
            coder,
            form,
            models: Models::new(form),
            alphabet,
            breaks,
            at_break: true,
            recent: Vec::with_capacity(RECENT),
            known: Vec::with_capacity(32),
            recipe: Recipe::default(),
        }
    }

    fn left(&self) -> u32 {
        self.breaks.last().map_or(0, |length| length - self.recipe.length)
    }

    fn literals(&mut self, count: u32) -> Result<u32> {
        self.coder.turn_to(Purpose::Jumps);
        if !self.coder.bit(&mut self.models.has_literals[usize::from(self.at_break)], count > 0) {
            return Ok(0);
        }
        let count = self.coder.number(&mut self.models.literals, count.saturating_sub(1)) + 1;
        if count > self.left() {
            return Err(broken());
        }
        self.recipe.take_literals(count);
        Ok(count)
    }

    fn signed(coder: &mut C, model: &mut Number, value: i32) -> Result<i32> {
        let magnitude = coder.number(model, value.unsigned_abs());
        if magnitude as usize > 2 * MAX_TEXT {
            return Err(broken());
        }
        let negative = magnitude > 0 && coder.raw_bits(1, u64::from(value < 0)) == 1;
        Ok(if negative { -(magnitude as i32) } else { magnitude as i32 })
    }

    /// The rank of the recent diagonal from which `wanted` takes the fewest bits.
    fn nearest(&self, wanted: Diagonal) -> Option<usize> {
        let distance = |old: &Diagonal| wanted.shift_from(*old).unsigned_abs();
        let is_near = |old: &Diagonal| old.is_parallel_to(wanted) && distance(old) < NEAR;
        let near = self.recent.iter().enumerate().filter(|(_, old)| is_near(old));
        let cost = |&(rank, old): &(usize, &Diagonal)| (distance(old) + 1) * (rank as u32 + 1);
        near.min_by_key(cost).map(|(rank, _)| rank)
    }

    /// Starts a span after `literals` literals. `address` is that of the diagonal's source.
    fn jump(&mut self, wanted: Diagonal, address: Address, literals: u32) -> Result<()> {
        let near = if C::WRITES { self.nearest(wanted) } else { None };
        let model = &mut self.models.is_near[usize::from(self.at_break)];
        let diagonal;
        if !self.recent.is_empty() && self.coder.bit(model, near.is_some()) {
            let rank =
                self.coder.number(&mut self.models.recent, near.unwrap_or(0) as u32) as usize;
            let old = *self.recent.get(rank).ok_or_else(broken)?;
            diagonal = old.shifted(self.shift(wanted.shift_from(old), rank == 0, literals)?);
            if rank > 0 {
                self.recent.copy_within(..rank, 1);
            }
            self.recent[0] = diagonal;
        } else {
            diagonal = self.far_jump(wanted, address)?;
            self.recent.truncate(RECENT - 1);
            self.recent.insert(0, diagonal);
        }
        self.recipe.copy(diagonal, 0);
        Ok(())
    }

    fn shift(&mut self, shift: i32, is_last: bool, literals: u32) -> Result<i32> {
        let models = &mut self.models;
        let last = usize::from(is_last);
        if literals > 0
            && self.coder.bit(&mut models.is_insertion[last], shift == -(literals as i32))
        {
            Ok(-(literals as i32))
        } else if self
            .coder
            .bit(&mut models.is_straight[2 * last + usize::from(literals > 0)], shift == 0)
        {
            Ok(0)
        } else {
            Self::signed(self.coder, &mut models.shift[last], shift)
        }
    }

    fn far_jump(&mut self, wanted: Diagonal, address: Address) -> Result<Diagonal> {
        let here = self.recipe.length;
        self.coder.turn_to(Purpose::Sources);
        let source = self.source(wanted.source, address)?;
        self.coder.turn_to(Purpose::Jumps);
        let reverse = self.alphabet == Alphabet::Bases
            && self.coder.bit(&mut self.models.is_reverse, wanted.reverse);
        // Genomes of one species often have their text at nearly the same positions.
        let expected = self.recent.first().map_or(0, |last| last.read_by(here));
        let misalignment = wanted.read_by(here) - expected;
        let model = &mut self.models.is_aligned[usize::from(self.at_break)];
        let from = if self.coder.bit(model, misalignment.unsigned_abs() < NEAR) {
            expected + Self::signed(self.coder, &mut self.models.misalignment, misalignment)?
        } else {
            let bits = if source == Source::OWN { here.max(1).ilog2() + 1 } else { POSITION_BITS };
            self.coder.raw_bits(bits, wanted.read_by(here) as u64) as i32
        };
        Ok(Diagonal::through(source, reverse, here, from))
    }

    fn source(&mut self, wanted: Source, address: Address) -> Result<Source> {
        let coder = &mut *self.coder;
        let models = &mut self.models;
        let sources = &mut self.recipe.sources;
        if coder.bit(&mut models.is_own, wanted == Source::OWN) {
            return Ok(Source::OWN);
        }
        let searched = if C::WRITES { self.known.len() } else { 0 };
        let rank = self.known[..searched].iter().position(|&known| known == wanted);
        let source = if !self.known.is_empty() && coder.bit(&mut models.is_known, rank.is_some()) {
            let rank = coder.number(&mut models.known, rank.unwrap_or(0) as u32) as usize;
            self.known.get(rank).ok_or_else(broken)?;
            self.known.remove(rank)
        } else {
            if sources.len() == MAX_SOURCES {
                return Err(Error::damaged("a segment names too many sources"));
            }
            let file_of = |source: &Source| sources[source.0 as usize].file;
            let rank =
                self.known[..searched].iter().position(|known| file_of(known) == address.file);
            let file =
                if !self.known.is_empty() && coder.bit(&mut models.is_known_file, rank.is_some()) {
                    let rank = coder.number(&mut models.known, rank.unwrap_or(0) as u32) as usize;
                    self.known.get(rank).map(file_of).ok_or_else(broken)?
                } else if coder.bit(&mut models.is_own_file, address.file == FileKey::NONE) {
                    FileKey::NONE
                } else {
                    let file = FileKey(coder.wide(&mut models.file, address.file.0));
                    file.number().ok_or_else(broken)?.into()
                };
            let is_first = self.form == Form::Second
                && coder.bit(&mut models.is_first_record, address.offset == FIRST_RECORD);
            let offset = if is_first {
                FIRST_RECORD
            } else {
                RecordOffset(coder.wide(&mut models.record, address.offset.0))
            };
            sources.push(Address { file, offset });
            Source(sources.len() as u32 - 1)
        };
        self.known.insert(0, source);
        Ok(source)
    }

    /// Codes the patches of the span that was started, and its end.
    fn runs(&mut self, patches: &[Patch], end: u32) -> Result<()> {
        let mut patches = patches.iter().take_while(|patch| patch.position() < end);
        let mut context = 0;
        self.coder.turn_to(Purpose::Patches);
        loop {
            let next = patches.next();
            let here = self.recipe.length;
            if !self.coder.bit(&mut self.models.is_patch[context], next.is_some()) {
                break;
            }
            let next = next.copied().unwrap_or(Patch::new(here, 0));
            let run = self.coder.number(&mut self.models.run[context], next.position() - here);
            let difference = match self.alphabet {
                Alphabet::Bases => {
                    self.coder.symbol(&mut self.models.base, next.difference().into())
                }
                Alphabet::Bytes | Alphabet::Annotation => {
                    self.coder.symbol(&mut self.models.byte, next.difference().into())
                }
            };
            if run >= self.left() {
                return Err(broken());
            }
            self.recipe.patches.push(Patch::new(here + run, difference as u8));
            self.recipe.length += run + 1;
            context = 1 + usize::from(run >= 16) + usize::from(run >= 256);
        }
        self.coder.turn_to(Purpose::Jumps);
        let here = self.recipe.length;
        while self.breaks.len() > 1 && self.breaks[0] <= here {
            self.breaks = &self.breaks[1..];
        }
        self.at_break = self.coder.bit(&mut self.models.is_break, end == self.breaks[0]);
        let run = if self.at_break {
            self.breaks[0] - here
        } else {
            self.last_run(end.saturating_sub(here))?
        };
        if run > self.left() {
            return Err(broken());
        }
        self.recipe.length += run;
        Ok(())
    }

    /// Where two sources agree, the change from one to the other may lie anywhere. The encoder then
    /// chooses a round length, whose zeros are only counted.
    fn last_run(&mut self, run: u32) -> Result<u32> {
        let models = &mut self.models;
        let zeros = (run + 1).trailing_zeros();
        if self.form == Form::First || !self.coder.bit(&mut models.is_round, zeros >= ROUND_ZEROS) {
            return Ok(self.coder.number(&mut models.last_run, run));
        }
        let zeros = zeros.clamp(ROUND_ZEROS, ROUND_ZEROS + 15) - ROUND_ZEROS;
        let zeros = self.coder.symbol(&mut models.zeros, zeros) + ROUND_ZEROS;
        let half = self.coder.number(&mut models.round_run, (run + 1) >> zeros >> 1);
        u32::try_from(((2 * u64::from(half) + 1) << zeros) - 1).map_err(|_| broken())
    }

    /// Checks that the span just read is not empty and reads only what can exist.
    fn check_span(&self) -> Result<()> {
        let span = self.recipe.spans.last().ok_or_else(broken)?;
        let end = self.recipe.length;
        let limit =
            if span.diagonal.source == Source::OWN { span.start as i32 } else { MAX_TEXT as i32 };
        let sound = span.start < end
            && (0..limit).contains(&span.diagonal.read_by(span.start))
            && span.diagonal.read_by(end - 1) >= 0;
        if sound { Ok(()) } else { Err(broken()) }
    }
}

/// Writes a recipe whose sources are numbered by first use. The last of `breaks` is its length.
pub fn write(
    encoder: &mut Encoder,
    recipe: &Recipe,
    alphabet: Alphabet,
    breaks: &[u32],
) -> Result<()> {
    let mut stream = RecipeCoder::new(encoder, Form::Second, alphabet, breaks);
    for (diagonal, text) in
        recipe.placed_spans().filter(|(diagonal, _)| diagonal.source != Source::LITERALS)
    {
        let literals = stream.literals(text.start - stream.recipe.length)?;
        let address = recipe.sources.get(diagonal.source.0 as usize).copied().unwrap_or_default();
        stream.jump(diagonal, address, literals)?;
        stream.runs(recipe.patches_from(text.start), text.end)?;
        stream.check_span()?;
    }
    if stream.left() > 0 {
        stream.literals(stream.left())?;
    }
    Ok(())
}

/// Reads what [`write`] wrote.
pub fn read(
    decoder: &mut impl Coder,
    form: Form,
    alphabet: Alphabet,
    breaks: &[u32],
) -> Result<Recipe> {
    let unknown = Diagonal { source: Source::LITERALS, offset: 0, reverse: false };
    let mut stream = RecipeCoder::new(decoder, form, alphabet, breaks);
    while stream.left() > 0 {
        let literals = stream.literals(0)?;
        if stream.left() > 0 {
            stream.jump(unknown, Address::default(), literals)?;
            stream.runs(&[], 0)?;
            stream.check_span()?;
        }
    }
    let mut recipe = stream.recipe;
    recipe.spans.shrink_to_fit();
    recipe.patches.shrink_to_fit();
    Ok(recipe)
}
