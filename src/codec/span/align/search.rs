//! Verifies the leaves and extends them over substitutions and short indels.
//!
//! This is a beam search from left to right. A *candidate* follows one diagonal to its next
//! mismatch. There it may take a patch, or offer its path to another candidate, and it is dropped
//! once others are ahead by more than a patch or two. Only text that was compared equal, or
//! patched, enters a span.

use super::indel;
use super::paths::{Chosen, Exit, Path, Paths, number_bits};
use super::windows::{SourceReader, Window};
use crate::codec::layout::Alphabet;
use crate::codec::span::effort::Effort;
use crate::codec::span::seed::{Leaf, Strand};
use crate::codec::span::stored::recipe::{Diagonal, Patch};

/// The width of the beam: the three relatives, a leaf and an indel. Time grows with it.
const MOST_CANDIDATES: usize = 5;
const BEST_CANDIDATES: usize = 10;
/// In a tandem repeat every candidate meets every variant. So past an allowance of mismatches, the
/// beam has room for just the leader and one rival. That trades an eighth of a satellite's size for
/// a third of its time. Genomes of one species stay within the allowance.
const FEWEST_CANDIDATES: usize = 2;
const FREE_MISMATCHES: u32 = 1024;
const SYMBOLS_PER_MISMATCH: u32 = 64;
/// A candidate is dropped once it has done this many bits worse than literals would, which is
/// about what a jump back to it would cost.
const DROP_BITS: i32 = 40;
/// A candidate is dropped at a mismatch where it is this many bits behind another: about two
/// patches. At 16, drafts were 0.3% larger.
const BEAM_BITS: i32 = 24;
/// How far past a mismatch a leaf may start and still be tried there: three words. A leaf is tried
/// once, so reaching further spends it too early: 400 made drafts 1% larger.
const LEAF_REACH: u32 = 96;
/// How many leaves further on are tried at a mismatch, and among how many they are looked for.
/// With all rules at hand, each more saves about 1% and takes 3% more time.
const LEAVES_AHEAD: usize = 1;
const SPARSE_LEAVES_AHEAD: usize = 4;
const BEST_LEAVES_AHEAD: usize = 8;
const LEAVES_IN_SIGHT: usize = 32;
/// They start no further on than so many times their length.
const MATCH_PER_LEAF: usize = 64;
/// Shorter leaves tell too little.
const LONG_LEAF: usize = 128;

struct Candidate {
    diagonal: Diagonal,
    /// The path up to `counted_from`, where the run that the candidate is on began for it.
    path: Path,
    counted_from: u32,
    /// The diagonal matches throughout `equal_from..end`.
    equal_from: u32,
    end: u32,
    /// The most that the path has been ahead of literals.
    best_gain: i32,
    window: Window,
}

struct Aligner<'a, 'b> {
    reader: &'a mut SourceReader<'b>,
    paths: Paths,
    candidates: Vec<Candidate>,
    spare_windows: Vec<Window>,
    /// The best way to the text behind the candidates. Literals can always go on from it.
    exit: Exit,
    /// Those not passed yet, of each.
    leaves: &'a [Leaf],
    long_leaves: &'a [&'a Leaf],
    leaves_ahead: usize,
    relatives: Vec<&'a [Leaf]>,
    breaks: &'a [u32],
    mismatches: u32,
    effort: Effort,
}

/// Chooses the spans and patches of `reader.target`. Leaves are sparse once the dictionary is full.
pub fn search(
    reader: &mut SourceReader,
    leaves: &[Leaf],
    relatives: &[Vec<Leaf>],
    breaks: &[u32],
    effort: Effort,
    are_leaves_sparse: bool,
) -> (Vec<Chosen>, Vec<Patch>) {
    let relatives = relatives.iter().map(Vec::as_slice).collect();
    let is_long = |leaf: &&Leaf| leaf.text.len() >= LONG_LEAF && leaf.strand != Strand::Unknown;
    // Annotation has so many mismatches that looking ahead would take a sixth of its time.
    let looks_ahead = reader.alphabet == Alphabet::Bases || effort == Effort::Best;
    let long_leaves =
        if looks_ahead { leaves.iter().filter(is_long).collect() } else { Vec::new() };
    let usual_ahead = if are_leaves_sparse { SPARSE_LEAVES_AHEAD } else { LEAVES_AHEAD };
    let leaves_ahead = effort.choose(usual_ahead, BEST_LEAVES_AHEAD);
    let mut search = Aligner {
        reader,
        paths: Paths::default(),
        candidates: Vec::new(),
        spare_windows: Vec::new(),
        exit: Exit::default(),
        leaves,
        long_leaves: &long_leaves,
        leaves_ahead,
        relatives,
        breaks,
        mismatches: 0,
        effort,
    };
    loop {
        if let Some(next) = (0..search.candidates.len()).min_by_key(|&candidate| {
            (search.candidates[candidate].end, search.candidates[candidate].path.bits)
        }) {
            let candidate = search.candidates.swap_remove(next);
            search.handle_mismatch(candidate);
        } else if let Some(leaf) = search.leaves.split_off_first() {
            search.try_leaf(leaf);
        } else {
            return search.paths.retrace(search.exit);
        }
    }
}

impl Aligner<'_, '_> {
    /// zstd makes most bytes cheap, so a span has to be long to beat it. What is new in annotation is
    /// mostly protein, at four bits a residue.
    #[inline]
    fn literal_bits(&self, count: u32) -> i32 {
        match self.reader.alphabet {
            Alphabet::Bases => 2 * count as i32,
            Alphabet::Bytes => count as i32,
            Alphabet::Annotation => 4 * count as i32,
        }
    }

    /// What a patch's new symbol costs beyond that of a base.
    fn difference_bits(&self) -> i32 {
        match self.reader.alphabet {
            Alphabet::Bases => 0,
            Alphabet::Bytes => 8,
            Alphabet::Annotation => 4,
        }
    }

    fn gain(&self, bits: i32, position: u32) -> i32 {
        self.literal_bits(position) - bits
    }

    fn most_candidates(&self) -> usize {
        let allowance = FREE_MISMATCHES + self.exit.position / SYMBOLS_PER_MISMATCH;
        if self.mismatches > allowance {
            self.effort.choose(FEWEST_CANDIDATES, 2 * FEWEST_CANDIDATES)
        } else {
            self.effort.choose(MOST_CANDIDATES, BEST_CANDIDATES)
        }
    }

    /// How `candidate` would close its span at its mismatch. A span that has run just past the end of
    /// a record has done so by chance.
    fn exit_of(&mut self, candidate: &Candidate) -> Exit {
        while self.breaks.len() > 1 && self.breaks[1] <= candidate.end {
            self.breaks = &self.breaks[1..];
        }
        let at_break = self.breaks[0] > candidate.counted_from
            && candidate.end.wrapping_sub(self.breaks[0]) < 12;
        let (position, bits) = if at_break {
            (self.breaks[0], 2)
        } else {
            (candidate.end, number_bits(candidate.end - candidate.counted_from))
        };
        let mut path = candidate.path;
        path.bits += bits;
        Exit { path, position }
    }

    fn handle_mismatch(&mut self, mut candidate: Candidate) {
        self.mismatches += 1;
        let here = candidate.end;
        let exit = self.exit_of(&candidate);
        let rival =
            self.candidates.iter().filter(|other| other.counted_from <= here && other.end > here);
        let rival =
            rival.map(|other| other.path.bits + number_bits(here - other.counted_from)).min();
        let behind = rival.map_or(i32::MIN, |rival| exit.path.bits - rival);
        let gain = self.gain(exit.path.bits, exit.position);
        candidate.best_gain = candidate.best_gain.max(gain);
        let is_best_exit = gain > self.gain(self.exit.path.bits, self.exit.position);
        if is_best_exit {
            self.exit = exit;
        }
        let mut goes_on = (here as usize) < self.reader.target.len()
            && behind < BEAM_BITS
            && gain > candidate.best_gain - DROP_BITS;
        if goes_on {
            self.reader.look_ahead(candidate.diagonal, here, indel::REACH, &mut candidate.window);
            if let Some((start, diagonal)) = self.alternative(&candidate, behind <= 0) {
                self.enter(exit, diagonal, start, 1);
            }
            goes_on = !candidate.window.from(here).is_empty();
        }
        let diagonal = candidate.diagonal;
        if goes_on {
            let difference = candidate.window.from(here)[0] ^ self.reader.target[here as usize];
            candidate.path.bits += number_bits(here - candidate.counted_from);
            candidate.path = self.paths.patch(candidate.path, Patch::new(here, difference));
            candidate.path.bits += self.difference_bits();
            (candidate.counted_from, candidate.equal_from) = (here + 1, here + 1);
            candidate.end =
                self.reader.run_end(candidate.diagonal, here + 1, &mut candidate.window);
            self.candidates.push(candidate);
        } else {
            self.spare_windows.push(candidate.window);
        }
        if is_best_exit && behind <= 0 && (here as usize) < self.reader.target.len() {
            self.paths.note_named(diagonal.source);
            self.branch(here, diagonal);
        } else if behind == i32::MIN {
            self.try_leaves_near(here);
        }
    }

    /// Where and on which diagonal the candidate's source could go on, if a patch will not do.
    fn alternative(&mut self, candidate: &Candidate, leads: bool) -> Option<(u32, Diagonal)> {
        let (here, window) = (candidate.end, &candidate.window);
        if here == window.covers.end && window.ends_too_deep {
            return Some((here, self.reader.shallower(candidate.diagonal, here)?));
        }
        if !leads {
            return None;
        }
        let source = window.from(here);
        let target = &self.reader.target[here as usize..];
        // Indels that match by chance must not lead on for ever.
        let is_near_exit = self.gain(candidate.path.bits, here) + DROP_BITS
            > self.gain(self.exit.path.bits, self.exit.position);
        let is_dense = self.reader.alphabet == Alphabet::Bases && is_near_exit;
        let (inserted, shift) = indel::find(source, target, is_dense)?;
        Some((here + inserted, candidate.diagonal.shifted(shift)))
    }

    /// Offers the best path to every diagonal that might carry it further than its own does.
    fn branch(&mut self, here: u32, own: Diagonal) {
        let exit = self.exit;
        for candidate in 0..self.candidates.len() {
            if self.candidates[candidate].diagonal != own {
                self.offer_path(exit, candidate);
            }
        }
        self.try_leaves_near(here);
        self.try_leaves_ahead();
        for relative in 0..self.relatives.len() {
            let samples = &mut self.relatives[relative];
            while samples.len() > 1 && samples[0].text.end <= here {
                *samples = &samples[1..];
            }
            if let Some(sample) = self.relatives[relative].first() {
                self.try_unless_followed(sample);
            }
        }
    }

    /// A match mostly begins well before its first leaf, above all where the dictionary has lost its
    /// lower rules. So the next leaves are tried here too, one of each source.
    fn try_leaves_ahead(&mut self) {
        let here = self.exit.position;
        while self.long_leaves.first().is_some_and(|leaf| leaf.text.start <= here) {
            self.long_leaves = &self.long_leaves[1..];
        }
        let is_in_reach =
            |leaf: &&&Leaf| (leaf.text.start - here) as usize <= MATCH_PER_LEAF * leaf.text.len();
        let mut tried = [None; BEST_LEAVES_AHEAD];
        let mut count = 0;
        for leaf in self.long_leaves.iter().take(LEAVES_IN_SIGHT).filter(is_in_reach) {
            if !tried[..count].contains(&leaf.source) {
                self.try_unless_followed(leaf);
                tried[count] = leaf.source;
                count += 1;
            }
            if count == self.leaves_ahead {
                break;
            }
        }
    }

    fn try_unless_followed(&mut self, sample: &Leaf) {
        if let Some(source) = self.reader.source(sample.source) {
            let diagonal = sample.diagonal(source, sample.strand == Strand::Opposite);
            if !self.candidates.iter().any(|candidate| candidate.diagonal == diagonal) {
                self.enter(self.exit, diagonal, self.exit.position, 12);
            }
        }
    }

    fn try_leaves_near(&mut self, here: u32) {
        while let Some(leaf) =
            self.leaves.first().filter(|leaf| leaf.text.start <= here + LEAF_REACH)
        {
            self.leaves = &self.leaves[1..];
            if leaf.text.end > here {
                self.try_leaf(leaf);
            }
        }
    }

    fn try_leaf(&mut self, leaf: &Leaf) {
        let Some(source) =
            self.reader.source(leaf.source).filter(|_| leaf.text.end > self.exit.position)
        else {
            return;
        };
        let strands: &[bool] = match leaf.strand {
            Strand::Same => &[false],
            Strand::Opposite => &[true],
            Strand::Unknown => &[false, true],
        };
        let diagonals = strands.iter().map(|&reverse| leaf.diagonal(source, reverse));
        if diagonals
            .clone()
            .any(|diagonal| self.candidates.iter().any(|candidate| candidate.diagonal == diagonal))
        {
            return;
        }
        let start = leaf.text.start.max(self.exit.position);
        for diagonal in diagonals {
            if self.enter_before(diagonal, start, (leaf.text.end - start).min(16)) {
                break;
            }
        }
    }

    /// Opens a candidate if `diagonal` matches `proof` symbols at `anchor`. It starts as far back, over
    /// mismatches too, as pays.
    fn enter_before(&mut self, mut diagonal: Diagonal, anchor: u32, proof: u32) -> bool {
        let mut window = self.fresh_window();
        let mut end = self.reader.run_end(diagonal, anchor, &mut window);
        if end == anchor
            && window.ends_too_deep
            && window.covers.end == anchor
            && let Some(older) = self.reader.shallower(diagonal, anchor)
        {
            diagonal = older;
            window.reset();
            end = self.reader.run_end(diagonal, anchor, &mut window);
        }
        if end - anchor < proof {
            self.spare_windows.push(window);
            return false;
        }
        let (start, equal_from) = self.walk_back(diagonal, anchor, &window);
        if start < equal_from {
            window.reset();
            end = self.reader.run_end(diagonal, start, &mut window);
        }
        self.open(self.exit, diagonal, start..end, window);
        true
    }

    /// The best start at or before `anchor`, and the start of the exact match that holds it.
    fn walk_back(&mut self, diagonal: Diagonal, anchor: u32, at_hand: &Window) -> (u32, u32) {
        let floor = self.exit.position;
        let mut behind = self.fresh_window();
        let mut position = anchor;
        let mut best = anchor;
        let mut equal_from = anchor;
        let mut score = 0;
        let mut top = 0;
        let mut stride = 64;
        while position > floor && score > top - DROP_BITS {
            position -= 1;
            if !at_hand.covers.contains(&position) && !behind.covers.contains(&position) {
                stride = (stride * 2).min(4096);
                self.reader.load(
                    diagonal,
                    floor.max(position.saturating_sub(stride))..position + 1,
                    position,
                    &mut behind,
                );
            }
            let Some(&symbol) = at_hand.from(position).first().or(behind.from(position).first())
            else {
                break;
            };
            if symbol == self.reader.target[position as usize] {
                score += 2;
                equal_from -= u32::from(equal_from == position + 1);
            } else {
                score -= 5;
            }
            if score > top {
                (top, best) = (score, position);
            }
        }
        self.spare_windows.push(behind);
        (best, equal_from)
    }

    fn fresh_window(&mut self) -> Window {
        let mut window = self.spare_windows.pop().unwrap_or_default();
        window.reset();
        window
    }

    /// Opens a candidate at `start` if `diagonal` matches `proof` symbols there.
    fn enter(&mut self, exit: Exit, diagonal: Diagonal, start: u32, proof: u32) {
        let mut window = self.fresh_window();
        let end = self.reader.run_end(diagonal, start, &mut window);
        if end - start < proof {
            self.spare_windows.push(window);
        } else {
            self.open(exit, diagonal, start..end, window);
        }
    }

    fn bits_via(&self, exit: Exit, diagonal: Diagonal, start: u32) -> i32 {
        let gap = start - exit.position;
        let literals = if gap == 0 { 0 } else { number_bits(gap) + self.literal_bits(gap) };
        exit.path.bits + literals + self.paths.jump_bits(exit, diagonal)
    }

    fn open(&mut self, exit: Exit, diagonal: Diagonal, run: std::ops::Range<u32>, window: Window) {
        if let Some(twin) = self
            .candidates
            .iter()
            .position(|candidate| candidate.diagonal == diagonal && candidate.end == run.end)
        {
            self.spare_windows.push(window);
            return self.offer_path(exit, twin);
        }
        let bits = self.bits_via(exit, diagonal, run.start);
        let path = self.paths.jump(exit, run.start, diagonal, bits);
        let best_gain = self.gain(bits, run.start);
        self.candidates.push(Candidate {
            diagonal,
            path,
            counted_from: run.start,
            equal_from: run.start,
            end: run.end,
            best_gain,
            window,
        });
        while self.candidates.len() > self.most_candidates() {
            let promise = |candidate: &Candidate| self.gain(candidate.path.bits, candidate.end);
            let worst = (0..self.candidates.len())
                .min_by_key(|&candidate| promise(&self.candidates[candidate]))
                .unwrap_or(0);
            self.spare_windows.push(self.candidates.swap_remove(worst).window);
        }
    }

    /// Lets a candidate carry on from `exit`, if that is cheaper than the path that it has.
    fn offer_path(&mut self, exit: Exit, index: usize) {
        let candidate = &self.candidates[index];
        let diagonal = candidate.diagonal;
        let start = candidate.equal_from.max(exit.position);
        if start < candidate.end && exit.path.bits < candidate.path.bits {
            let bits = self.bits_via(exit, diagonal, start);
            if bits < candidate.path.bits {
                let candidate = &mut self.candidates[index];
                (candidate.path, candidate.counted_from) =
                    (self.paths.jump(exit, start, diagonal, bits), start);
            }
        }
    }
}
