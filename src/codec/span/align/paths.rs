//! The ways through the text that the search has tried, and what each step would cost in bits.

use crate::codec::span::stored::edits::{NEAR, RECENT};
use crate::codec::span::stored::recipe::{Diagonal, Patch, Source};

// These estimate what `stored::edits` spends once its models have adapted.
/// What a patch costs beside the run before it.
const PATCH_BITS: i32 = 2;
/// What a jump costs beside its distance or position: the flags, and the name of its source.
/// A new source takes a file number and a record's offset.
const NEAR_JUMP_BITS: i32 = 4;
const NAMED_SOURCE_BITS: i32 = 10;
const NEW_SOURCE_BITS: i32 = 26;

/// About what the coder takes for a count or a distance.
#[inline]
pub fn number_bits(value: u32) -> i32 {
    (value + 1).ilog2() as i32 + 3
}

/// One way to encode the text so far: its cost, and its last jump and patch in [`Paths`].
#[derive(Clone, Copy, Default)]
pub struct Path {
    pub bits: i32,
    jump: u32,
    patch: u32,
}

/// A path that has closed its last span at `position`.
#[derive(Clone, Copy, Default)]
pub struct Exit {
    pub path: Path,
    pub position: u32,
}

struct Jump {
    before: u32,
    /// Where the span before ended.
    left_at: u32,
    start: u32,
    diagonal: Diagonal,
}

/// A span that the search chose.
pub struct Chosen {
    pub text: std::ops::Range<u32>,
    pub diagonal: Diagonal,
}

/// All steps of all paths. Each points to the one before it, counting from 1.
#[derive(Default)]
pub struct Paths {
    jumps: Vec<Jump>,
    patches: Vec<(u32, Patch)>,
    /// The sources that a leading path has paid to name.
    named: Vec<bool>,
}

impl Paths {
    fn jumps(&self, path: Path) -> impl Iterator<Item = &Jump> {
        let jump = |number: u32| self.jumps.get((number as usize).wrapping_sub(1));
        std::iter::successors(jump(path.jump), move |later| jump(later.before))
    }

    /// The diagonals of a path, the latest first.
    fn diagonals(&self, path: Path) -> impl Iterator<Item = Diagonal> {
        self.jumps(path).map(|jump| jump.diagonal)
    }

    pub fn note_named(&mut self, source: Source) {
        if source != Source::OWN {
            self.named.resize(self.named.len().max(source.0 as usize + 1), false);
            self.named[source.0 as usize] = true;
        }
    }

    /// The cost of going on from `exit` with a span on `diagonal`, without the literals between.
    pub fn jump_bits(&self, exit: Exit, diagonal: Diagonal) -> i32 {
        for (rank, old) in self.diagonals(exit.path).take(RECENT).enumerate() {
            let shift = diagonal.shift_from(old).unsigned_abs();
            if old.is_parallel_to(diagonal) && shift < NEAR {
                return NEAR_JUMP_BITS
                    + 2 * (rank as u32 + 1).ilog2() as i32
                    + if shift == 0 { 0 } else { number_bits(shift) };
            }
        }
        let last = self.diagonals(exit.path).next().map_or(0, |last| last.read_by(exit.position));
        let misalignment = last.abs_diff(diagonal.read_by(exit.position));
        let position = if misalignment < NEAR { number_bits(misalignment) + 1 } else { 21 };
        let is_named = self
            .named
            .get(diagonal.source.0 as usize)
            .copied()
            .unwrap_or(diagonal.source == Source::OWN);
        position + if is_named { NAMED_SOURCE_BITS } else { NEW_SOURCE_BITS }
    }

    /// The path that goes on from `exit` with a span from `start`, at `bits` in all.
    pub fn jump(&mut self, exit: Exit, start: u32, diagonal: Diagonal, bits: i32) -> Path {
        self.jumps.push(Jump { before: exit.path.jump, left_at: exit.position, start, diagonal });
        Path { bits, jump: self.jumps.len() as u32, patch: exit.path.patch }
    }

    pub fn patch(&mut self, path: Path, patch: Patch) -> Path {
        self.patches.push((path.patch, patch));
        Path { bits: path.bits + PATCH_BITS, patch: self.patches.len() as u32, ..path }
    }

    /// The spans and patches that lead to `exit`, in order.
    pub fn retrace(&self, exit: Exit) -> (Vec<Chosen>, Vec<Patch>) {
        let mut end = exit.position;
        let span = |jump: &Jump| Chosen {
            text: jump.start..std::mem::replace(&mut end, jump.left_at),
            diagonal: jump.diagonal,
        };
        let mut spans: Vec<Chosen> = self.jumps(exit.path).map(span).collect();
        let patch = |number: u32| self.patches.get((number as usize).wrapping_sub(1));
        let patches = std::iter::successors(patch(exit.path.patch), |later| patch(later.0));
        let mut patches: Vec<Patch> = patches.map(|&(_, patch)| patch).collect();
        spans.reverse();
        patches.reverse();
        (spans, patches)
    }
}
