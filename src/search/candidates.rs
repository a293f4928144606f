//! Tells where among a segment's bases a probe can match, with work that follows the stored size.
//!
//! A match lies within one unchanged stretch of a span, or it touches a literal, a patch or a
//! joint. The first kind is a match of the source, moved and perhaps turned round. The second is
//! found by a scan of just those places. The result may hold more than the matches, and never less.

use std::ops::Range;
use std::sync::Arc;

use super::matcher::Hit;
use super::plan::Probes;
use crate::codec::span::{Bases, Copied, Origin, Resolver, Segment, SegmentLoader};
use crate::error::{Error, Result};
use crate::ids::Address;
use crate::kernels;
use crate::store::cache::Cache;

/// To fetch a range through the spans costs about as much as to decode and scan so many bases.
pub const FETCH_COST: u32 = 1024;
/// What is copied from a source is scanned like a literal, until that has cost about as much as
/// finding the source's own candidates. So a search of one file does not go through the whole store.
const SOURCE_COST: u32 = 128 << 10;
/// The longest chain of sources that is followed at once. It bounds the stack, and ends any circle.
const DEEPEST: u32 = 48;
/// Bases are scanned so many at a time, while they are still in the processor's cache.
const CHUNK: usize = 64 << 10;

/// Ranges of bases, in order and apart. Each match lies within one of them.
pub type Candidates = Arc<[Range<u32>]>;

#[derive(Clone)]
enum Knowledge {
    /// So much was spent on scanning copies of the segment.
    Spent(u32),
    Candidates(Candidates),
    /// A part of it cannot be read, which need not be a part that is copied.
    Unreadable,
}

/// What one search knows of the shared segments of one store.
pub struct Known(Cache<Address, Knowledge>);

impl Known {
    pub fn new(bytes: usize) -> Self {
        Self(Cache::new(bytes))
    }

    fn put(&self, address: Address, knowledge: Knowledge) {
        let ranges = if let Knowledge::Candidates(ranges) = &knowledge { &ranges[..] } else { &[] };
        let weight = 160 + size_of_val(ranges);
        self.0.put(address, knowledge, weight);
    }
}

/// Sorts ranges, and joins those that overlap or lie within `gap` of each other.
pub fn merge(ranges: &mut Vec<Range<u32>>, gap: u32) {
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let is_near = next.start <= last.end + gap;
        if is_near {
            last.end = last.end.max(next.end);
        }
        is_near
    });
}

/// The parts of `ranges`, which are in order and apart, that lie within `bounds`.
pub fn within(ranges: &[Range<u32>], bounds: Range<u32>) -> impl Iterator<Item = Range<u32>> {
    let rest = &ranges[ranges.partition_point(|range| range.end <= bounds.start)..];
    let overlapping = rest.iter().take_while(move |range| range.start < bounds.end);
    overlapping.map(move |range| range.start.max(bounds.start)..range.end.min(bounds.end))
}

pub struct Carrier<'a, 'b> {
    pub probes: &'a Probes,
    pub known: &'a Known,
    pub loader: &'a dyn SegmentLoader,
    pub resolver: &'a mut Resolver<'b>,
}

impl Carrier<'_, '_> {
    /// A segment that is not shared has no dependents, and its address may be used again.
    pub fn candidates(&mut self, segment: &Segment, is_shared: bool) -> Result<Candidates> {
        if is_shared && let Some(Knowledge::Candidates(found)) = self.known.0.get(&segment.address)
        {
            return Ok(found);
        }
        let found = self.find(segment, 0)?;
        if is_shared {
            self.known.put(segment.address, Knowledge::Candidates(found.clone()));
        }
        Ok(found)
    }

    /// Gives `None` if the copies of a source are to be scanned, which has the given `cost`.
    fn of_source(&mut self, address: Address, cost: u32, depth: u32) -> Option<Candidates> {
        let spent = match self.known.0.get(&address) {
            Some(Knowledge::Candidates(found)) => return Some(found),
            Some(Knowledge::Unreadable) => return None,
            Some(Knowledge::Spent(earlier)) => earlier.saturating_add(cost),
            None => cost,
        };
        if spent < SOURCE_COST || depth == DEEPEST {
            self.known.put(address, Knowledge::Spent(spent));
            return None;
        }
        // The scan of the copies meets the same error, if it concerns them.
        let found =
            self.loader.segment(address).and_then(|source| self.find(&source, depth + 1)).ok();
        self.known.put(address, found.clone().map_or(Knowledge::Unreadable, Knowledge::Candidates));
        found
    }

    fn find(&mut self, segment: &Segment, depth: u32) -> Result<Candidates> {
        let bases =
            segment.bases().ok_or_else(|| Error::damaged("a span does not fit its source"))?;
        let mut costs = vec![0; bases.sources().count()];
        for (span, origin) in bases.spans() {
            if let Origin::Source(number, _) = origin {
                costs[number] += span.len() as u32;
            }
        }
        let sources: Vec<Option<Candidates>> = bases
            .sources()
            .zip(costs)
            .map(|(address, cost)| self.of_source(address, cost, depth))
            .collect();

        let reach = self.probes.matcher.longest as u32 - 1;
        let length = bases.length();
        let around =
            |range: Range<u32>| range.start.saturating_sub(reach)..length.min(range.end + reach);
        let mut edited: Vec<Range<u32>> = bases.patches().map(|at| around(at..at + 1)).collect();
        let (mut found, mut own_copies) = (Vec::new(), Vec::new());
        for (span, origin) in bases.spans() {
            match origin {
                Origin::Source(number, copied) if let Some(source) = &sources[number] => {
                    self.carry(source, &copied, span.start, &mut found);
                }
                Origin::Own(copied) if copied.range.end <= span.start => {
                    own_copies.push((span.start, copied));
                }
                _ => edited.push(around(span.clone())),
            }
            if span.start > 0 {
                edited.push(around(span.start..span.start));
            }
        }
        merge(&mut edited, 0);
        self.scan(&bases, &edited, &mut found)?;
        merge(&mut found, 0);

        // A copy within the segment may be of an earlier one, so these go in order.
        let (mut copied_ranges, mut new) = (Vec::new(), Vec::new());
        for (start, copied) in own_copies {
            self.carry(&found, &copied, start, &mut new);
            self.carry(&copied_ranges, &copied, start, &mut new);
            merge(&mut new, 0);
            copied_ranges.append(&mut new);
        }
        found.append(&mut copied_ranges);
        merge(&mut found, 0);
        // So many are not worth a fetch each, nor their memory.
        if found.len() > (length / FETCH_COST) as usize + 1 {
            merge(&mut found, FETCH_COST);
        }
        Ok(found.into())
    }

    /// Adds what a span that begins at `start` copies of its source's candidates.
    fn carry(
        &self,
        source: &[Range<u32>],
        copied: &Copied,
        start: u32,
        found: &mut Vec<Range<u32>>,
    ) {
        let Copied { range, reverse } = copied;
        let parts =
            within(source, range.clone()).filter(|part| part.len() >= self.probes.matcher.shortest);
        found.extend(parts.map(|part| {
            let to = start + if *reverse { range.end - part.end } else { part.start - range.start };
            to..to + part.len() as u32
        }));
    }

    /// Adds the matches within `edited`. They are scanned end to end, since most are short.
    fn scan(
        &mut self,
        bases: &Bases,
        edited: &[Range<u32>],
        found: &mut Vec<Range<u32>>,
    ) -> Result<()> {
        let Probes { matcher, comparison, .. } = self.probes;
        let (mut letters, mut hits) = (Vec::new(), Vec::<Hit>::new());
        // Where each part starts among the letters, and which bases it holds.
        let mut parts = Vec::<(u32, Range<u32>)>::new();
        let mut waiting = edited.iter().flat_map(|range| {
            let part =
                |start: u32| start..range.end.min(start + (CHUNK + matcher.longest - 1) as u32);
            // Parts that start on a multiple of the chunk need no block of literals twice.
            let starts = (range.start / CHUNK as u32 * CHUNK as u32..range.end).step_by(CHUNK);
            starts.map(move |start| start.max(range.start)..part(start).end)
        });
        loop {
            parts.clear();
            let mut filled = 0;
            while filled < CHUNK
                && let Some(part) = waiting.next()
            {
                let end = filled + part.len();
                letters.resize(letters.len().max(end), 0);
                self.resolver.read_bases(bases.address(), part.start, &mut letters[filled..end])?;
                parts.push((filled as u32, part));
                filled = end;
            }
            if filled == 0 {
                return Ok(());
            }
            kernels::spell(&mut letters[..filled]);
            let mut starts = 0..filled;
            let mut number = 0;
            while !starts.is_empty() {
                matcher.find(&letters[..filled], &mut starts, comparison, &mut hits);
                for &hit in &hits {
                    number +=
                        parts[number + 1..].iter().take_while(|part| part.0 <= hit.start).count();
                    let (first, part) = &parts[number];
                    let start = part.start + hit.start - first;
                    let end = start + matcher.needle(hit).letters.len() as u32;
                    match found.last_mut() {
                        _ if end > part.end => {}
                        Some(last) if (last.start..=last.end).contains(&start) => {
                            last.end = last.end.max(end);
                        }
                        _ => found.push(start..end),
                    }
                }
            }
        }
    }
}
