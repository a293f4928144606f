//! Step 5: verifies the leaves and extends them over substitutions and short indels.
//!
//! This is a beam search from left to right. A *lane* follows one diagonal to its next mismatch.
//! There it may take a patch, or hand its path to another lane, and it dies once others are ahead
//! by more than a patch or two. Only text that was compared equal, or patched, enters a span.

mod indel;
mod texts;
mod trail;

pub use texts::Texts;
pub use trail::Chosen;

use self::texts::Window;
use self::trail::{Exit, Path, Trail, number_bits};
use super::Alphabet;
use super::leaves::{Leaf, Strand};
use super::recipe::{Diagonal, Patch};

const MOST_LANES: usize = 5;
/// In a tandem repeat every lane meets every variant. So once the lanes have met more than their
/// allowance of mismatches, there is room for just the leader and one rival.
const HURRIED_LANES: usize = 2;
const FREE_MISMATCHES: u32 = 1024;
const SYMBOLS_PER_MISMATCH: u32 = 64;
/// A lane gives up once it has done this many bits worse than literals would.
const DROP_BITS: i32 = 40;
/// A lane gives up at a mismatch where it is this many bits behind another.
const BEAM_BITS: i32 = 16;
/// How far past a mismatch a leaf or a signpost may start and still be tried there.
const LEAF_REACH: u32 = 96;
const SIGNPOST_REACH: u32 = 2048;

struct Lane {
    diagonal: Diagonal,
    /// The path up to `counted_from`, where the run that the lane is on began for it.
    path: Path,
    counted_from: u32,
    /// The diagonal matches throughout `equal_from..end`.
    equal_from: u32,
    end: u32,
    /// The most that the path has been ahead of literals.
    best_gain: i32,
    window: Window,
}

struct Search<'a, 'b> {
    texts: &'a mut Texts<'b>,
    trail: Trail,
    lanes: Vec<Lane>,
    spare_windows: Vec<Window>,
    /// The best way to the text behind the lanes. Literals can always go on from it.
    exit: Exit,
    /// Those not passed yet, of each.
    leaves: &'a [Leaf],
    relatives: Vec<&'a [Leaf]>,
    breaks: &'a [u32],
    mismatches: u32,
}

/// Chooses the spans and patches of `texts.target`.
pub fn search(
    texts: &mut Texts,
    leaves: &[Leaf],
    relatives: &[Vec<Leaf>],
    breaks: &[u32],
) -> (Vec<Chosen>, Vec<Patch>) {
    let relatives = relatives.iter().map(Vec::as_slice).collect();
    let (trail, lanes, spare_windows, exit, mismatches) = Default::default();
    let mut search =
        Search { texts, trail, lanes, spare_windows, exit, leaves, relatives, breaks, mismatches };
    loop {
        if let Some(next) = (0..search.lanes.len())
            .min_by_key(|&lane| (search.lanes[lane].end, search.lanes[lane].path.bits))
        {
            let lane = search.lanes.swap_remove(next);
            search.meet_mismatch(lane);
        } else if let Some(leaf) = search.leaves.split_off_first() {
            search.try_leaf(leaf);
        } else {
            return search.trail.retrace(search.exit);
        }
    }
}

impl Search<'_, '_> {
    /// zstd makes most other text cheap, so a span has to be long to beat it.
    #[inline]
    fn literal_bits(&self, count: u32) -> i32 {
        match self.texts.alphabet {
            Alphabet::Bases => 2 * count as i32,
            Alphabet::Bytes => count as i32,
        }
    }

    fn gain(&self, bits: i32, position: u32) -> i32 {
        self.literal_bits(position) - bits
    }

    fn most_lanes(&self) -> usize {
        let allowance = FREE_MISMATCHES + self.exit.position / SYMBOLS_PER_MISMATCH;
        if self.mismatches > allowance { HURRIED_LANES } else { MOST_LANES }
    }

    /// How `lane` would close its span at its mismatch. A span that has run just past the end of
    /// a record has done so by chance.
    fn exit_of(&mut self, lane: &Lane) -> Exit {
        while self.breaks.len() > 1 && self.breaks[1] <= lane.end {
            self.breaks = &self.breaks[1..];
        }
        let at_break =
            self.breaks[0] > lane.counted_from && lane.end.wrapping_sub(self.breaks[0]) < 12;
        let (position, bits) = if at_break {
            (self.breaks[0], 2)
        } else {
            (lane.end, number_bits(lane.end - lane.counted_from))
        };
        let mut path = lane.path;
        path.bits += bits;
        Exit { path, position }
    }

    fn meet_mismatch(&mut self, mut lane: Lane) {
        self.mismatches += 1;
        let (here, exit) = (lane.end, self.exit_of(&lane));
        let rival =
            self.lanes.iter().filter(|other| other.counted_from <= here && other.end > here);
        let rival =
            rival.map(|other| other.path.bits + number_bits(here - other.counted_from)).min();
        let behind = rival.map_or(i32::MIN, |rival| exit.path.bits - rival);
        let gain = self.gain(exit.path.bits, exit.position);
        lane.best_gain = lane.best_gain.max(gain);
        let is_best_exit = gain > self.gain(self.exit.path.bits, self.exit.position);
        if is_best_exit {
            self.exit = exit;
        }
        let mut goes_on = (here as usize) < self.texts.target.len()
            && behind < BEAM_BITS
            && gain > lane.best_gain - DROP_BITS;
        if goes_on {
            self.texts.look_ahead(lane.diagonal, here, indel::REACH, &mut lane.window);
            if let Some((start, diagonal)) = self.stand_in(&lane, behind <= 0) {
                self.enter(exit, diagonal, start, 1);
            }
            goes_on = !lane.window.from(here).is_empty();
        }
        let diagonal = lane.diagonal;
        if goes_on {
            let difference = lane.window.from(here)[0] ^ self.texts.target[here as usize];
            lane.path.bits += number_bits(here - lane.counted_from);
            lane.path = self.trail.patch(lane.path, Patch::new(here, difference));
            lane.path.bits += if self.texts.alphabet == Alphabet::Bytes { 8 } else { 0 };
            (lane.counted_from, lane.equal_from) = (here + 1, here + 1);
            lane.end = self.texts.run_end(lane.diagonal, here + 1, &mut lane.window);
            self.lanes.push(lane);
        } else {
            self.spare_windows.push(lane.window);
        }
        if is_best_exit && behind <= 0 && (here as usize) < self.texts.target.len() {
            self.trail.note_named(diagonal.source);
            self.branch(here, diagonal);
        } else if behind == i32::MIN {
            self.try_leaves_near(here);
        }
    }

    /// Where and on which diagonal the lane's source could go on, if a patch will not do.
    fn stand_in(&mut self, lane: &Lane, leads: bool) -> Option<(u32, Diagonal)> {
        let (here, window) = (lane.end, &lane.window);
        if here == window.covers.end && window.ends_too_deep {
            return Some((here, self.texts.shallower(lane.diagonal, here)?));
        }
        if !leads {
            return None;
        }
        let (inserted, shift) =
            indel::find(window.from(here), &self.texts.target[here as usize..])?;
        Some((here + inserted, lane.diagonal.shifted(shift)))
    }

    /// Offers the best path to every diagonal that might carry it further than its own does.
    fn branch(&mut self, here: u32, own: Diagonal) {
        let exit = self.exit;
        for lane in 0..self.lanes.len() {
            if self.lanes[lane].diagonal != own {
                self.hand_over(exit, lane);
            }
        }
        self.try_leaves_near(here);
        for relative in 0..self.relatives.len() {
            let way = &mut self.relatives[relative];
            while way.len() > 1 && way[0].text.end <= here {
                *way = &way[1..];
            }
            if let Some(signpost) = self.relatives[relative]
                .first()
                .filter(|signpost| signpost.text.start < here + SIGNPOST_REACH)
            {
                self.try_unless_followed(signpost);
            }
        }
    }

    fn try_unless_followed(&mut self, signpost: &Leaf) {
        if let Some(source) = self.texts.source(signpost.source) {
            let diagonal = signpost.diagonal(source, signpost.strand == Strand::Opposite);
            if !self.lanes.iter().any(|lane| lane.diagonal == diagonal) {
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
            self.texts.source(leaf.source).filter(|_| leaf.text.end > self.exit.position)
        else {
            return;
        };
        let strands: &[bool] = match leaf.strand {
            Strand::Same => &[false],
            Strand::Opposite => &[true],
            Strand::Unknown => &[false, true],
        };
        let diagonals = strands.iter().map(|&reverse| leaf.diagonal(source, reverse));
        if diagonals.clone().any(|diagonal| self.lanes.iter().any(|lane| lane.diagonal == diagonal))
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

    /// Opens a lane if `diagonal` matches `proof` symbols at `anchor`. It starts as far back, over
    /// mismatches too, as pays.
    fn enter_before(&mut self, mut diagonal: Diagonal, anchor: u32, proof: u32) -> bool {
        let mut window = self.fresh_window();
        let mut end = self.texts.run_end(diagonal, anchor, &mut window);
        if end == anchor
            && window.ends_too_deep
            && window.covers.end == anchor
            && let Some(older) = self.texts.shallower(diagonal, anchor)
        {
            diagonal = older;
            window.reset();
            end = self.texts.run_end(diagonal, anchor, &mut window);
        }
        if end - anchor < proof {
            self.spare_windows.push(window);
            return false;
        }
        let (start, equal_from) = self.walk_back(diagonal, anchor, &window);
        if start < equal_from {
            window.reset();
            end = self.texts.run_end(diagonal, start, &mut window);
        }
        self.open(self.exit, diagonal, start..end, window);
        true
    }

    /// The best start at or before `anchor`, and the start of the exact match that holds it.
    fn walk_back(&mut self, diagonal: Diagonal, anchor: u32, at_hand: &Window) -> (u32, u32) {
        let (floor, mut behind) = (self.exit.position, self.fresh_window());
        let (mut position, mut best, mut equal_from) = (anchor, anchor, anchor);
        let (mut score, mut top, mut stride) = (0, 0, 64);
        while position > floor && score > top - DROP_BITS {
            position -= 1;
            if !at_hand.covers.contains(&position) && !behind.covers.contains(&position) {
                stride = (stride * 2).min(4096);
                self.texts.load(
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
            if symbol == self.texts.target[position as usize] {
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

    /// Opens a lane at `start` if `diagonal` matches `proof` symbols there.
    fn enter(&mut self, exit: Exit, diagonal: Diagonal, start: u32, proof: u32) {
        let mut window = self.fresh_window();
        let end = self.texts.run_end(diagonal, start, &mut window);
        if end - start < proof {
            self.spare_windows.push(window);
        } else {
            self.open(exit, diagonal, start..end, window);
        }
    }

    fn bits_via(&self, exit: Exit, diagonal: Diagonal, start: u32) -> i32 {
        let gap = start - exit.position;
        let literals = if gap == 0 { 0 } else { number_bits(gap) + self.literal_bits(gap) };
        exit.path.bits + literals + self.trail.jump_bits(exit, diagonal)
    }

    fn open(&mut self, exit: Exit, diagonal: Diagonal, run: std::ops::Range<u32>, window: Window) {
        if let Some(twin) =
            self.lanes.iter().position(|lane| lane.diagonal == diagonal && lane.end == run.end)
        {
            self.spare_windows.push(window);
            return self.hand_over(exit, twin);
        }
        let bits = self.bits_via(exit, diagonal, run.start);
        let (path, best_gain) =
            (self.trail.jump(exit, run.start, diagonal, bits), self.gain(bits, run.start));
        self.lanes.push(Lane {
            diagonal,
            path,
            counted_from: run.start,
            equal_from: run.start,
            end: run.end,
            best_gain,
            window,
        });
        while self.lanes.len() > self.most_lanes() {
            let promise = |lane: &Lane| self.gain(lane.path.bits, lane.end);
            let worst =
                (0..self.lanes.len()).min_by_key(|&lane| promise(&self.lanes[lane])).unwrap_or(0);
            self.spare_windows.push(self.lanes.swap_remove(worst).window);
        }
    }

    /// Lets a lane carry on from `exit`, if that is cheaper than the path that it has.
    fn hand_over(&mut self, exit: Exit, index: usize) {
        let lane = &self.lanes[index];
        let (diagonal, start) = (lane.diagonal, lane.equal_from.max(exit.position));
        if start < lane.end && exit.path.bits < lane.path.bits {
            let bits = self.bits_via(exit, diagonal, start);
            if bits < lane.path.bits {
                let lane = &mut self.lanes[index];
                (lane.path, lane.counted_from) =
                    (self.trail.jump(exit, start, diagonal, bits), start);
            }
        }
    }
}
