//! Gives a parser a stored segment of FASTA without decoding it: the headers, and the residues at
//! which a match can lie.

use std::ops::Range;
use std::sync::Arc;

use super::candidates::{Carrier, FETCH_COST, Known, merge, within};
use super::letters::is_of_proteins;
use super::parser::Parser;
use super::plan::Plan;
use crate::codec::layout::{Fetch, LineGroupView, Lines};
use crate::codec::span::{Rendering, Resolver, SegmentLoader, Visits};
use crate::error::Result;
use crate::fasta::residues::is_residue;
use crate::input::Excerpt;
use crate::store::segment::{self, FileLoader, Records, StoredSegment};
use crate::system::locks::Mutex;

/// Residues are fetched so many at a time at most, which bounds the buffer.
const MOST_FETCHED: usize = 64 << 10;

/// Narrows the segments of one store, and reads what is left of them.
pub struct Narrower {
    pub plan: Arc<Plan>,
    pub records: Arc<Records>,
    pub known: Known,
    /// Relatives have much the same sources, and to look them up is half of a short read.
    pub idle_visits: Mutex<Vec<Visits>>,
}

/// A segment of which only some residues need a look.
pub struct Narrowed {
    rendering: Rendering,
    /// Each match that lies within one group of lines lies within one of these.
    residues: Vec<Range<u32>>,
    /// Whether none of its residues could make a record RNA or protein.
    is_dna: bool,
}

/// Whether the record before it may go on in this group.
fn continues(group: &LineGroupView) -> bool {
    !group.header.starts_with(b">")
}

/// The residues around `candidates`, and around what is no base if that can match.
fn residues_to_scan(lines: Lines, candidates: &[Range<u32>], plan: &Plan) -> Vec<Range<u32>> {
    let widened = |range: Range<u32>, margin: usize| {
        range.start.saturating_sub(margin as u32)
            ..lines.residue_count().min(range.end + margin as u32)
    };
    let non_bases = || lines.non_bases().map(|(run, _)| run);
    let mut runs = non_bases().peekable();
    let mut passed = 0;
    let mut residue_of = |base: u32| {
        while let Some(run) = runs.next_if(|run| run.start <= base + passed) {
            passed += run.len() as u32;
        }
        base + passed
    };
    let mut residues = Vec::with_capacity(candidates.len());
    for bases in candidates {
        let range = residue_of(bases.start)..residue_of(bases.end - 1) + 1;
        residues.push(widened(range, plan.probes.margin));
    }
    if plan.matches_non_bases {
        residues.extend(non_bases().map(|run| widened(run, plan.matcher.longest - 1)));
    }
    merge(&mut residues, FETCH_COST / 4);
    residues
}

impl Narrower {
    /// Gives `None` if the segment has to be decoded, or if that is the quicker way.
    pub fn narrow(&self, stored: &StoredSegment) -> Result<Option<Narrowed>> {
        let Some((top, rendering)) = segment::load_spans(stored)? else { return Ok(None) };
        let Some(lines) = rendering.lines() else { return Ok(None) };
        let Some(groups) = lines.groups_in(&(0..stored.length)) else { return Ok(None) };
        // The layout counts white space among the residues, and a match reaches across it.
        if !lines.non_bases().all(|(_, byte)| is_residue(byte)) {
            return Ok(None);
        }
        let top = Arc::new(top);
        let is_shared = stored.entry.shared;
        let candidates = self.resolving(stored, |loader, resolver| {
            if is_shared {
                // Or the loader would decode the record again.
                loader.has_grown(&top);
            }
            Carrier { probes: &self.plan.probes, known: &self.known, loader, resolver }
                .candidates(&top, is_shared)
        })?;
        let residues = residues_to_scan(lines, &candidates, &self.plan);
        let fetches = residues.len() + groups.filter(continues).count().saturating_sub(1);
        let cost = fetches * FETCH_COST as usize + residues.iter().map(Range::len).sum::<usize>();
        if cost as u64 >= stored.length {
            return Ok(None);
        }
        let is_dna =
            !lines.non_bases().any(|(_, byte)| is_of_proteins(byte)) && !lines.has_uracil()?;
        Ok(Some(Narrowed { rendering, residues, is_dna }))
    }

    /// Runs `work` with the means to read the bases of a segment.
    fn resolving<T>(
        &self,
        stored: &StoredSegment,
        work: impl FnOnce(&FileLoader, &mut Resolver) -> T,
    ) -> T {
        let loader = FileLoader::reading(&self.records, stored);
        // The address of a record that is not shared may be used again.
        if !stored.entry.shared {
            return work(&loader, &mut Resolver::new(&loader));
        }
        let visits = self.idle_visits.lock().pop().unwrap_or_default();
        let mut resolver = Resolver::resume(&loader, visits);
        let result = work(&loader, &mut resolver);
        self.idle_visits.lock().push(resolver.suspend());
        result
    }

    fn fetching<T>(&self, stored: &StoredSegment, work: impl FnOnce(&mut Fetch) -> T) -> T {
        self.resolving(stored, |_, resolver| {
            work(&mut |_, from, out| resolver.read_bases(stored.address(), from.0, out))
        })
    }
}

impl Narrowed {
    /// About how many bytes of memory this takes.
    pub fn weight(&self) -> usize {
        self.rendering.weight() + size_of_val(&self.residues[..])
    }

    fn lines(&self) -> Lines<'_> {
        self.rendering.lines().expect("a narrowed segment has lines")
    }

    /// The text of the first block, checked against its checksum.
    pub fn first_block(&self, narrower: &Narrower, stored: &StoredSegment) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        narrower.resolving(stored, |_, resolver| {
            resolver.read_block(stored.address(), &self.rendering, 0, &mut text)
        })?;
        Ok(text)
    }

    /// The first bytes of an excerpt, up to `most`. No checksum of the text covers them.
    pub fn start(&self, narrower: &Narrower, excerpt: &Excerpt, most: usize) -> Result<Vec<u8>> {
        let Range { start, end } = excerpt.bytes;
        let mut text = vec![0; most.min((end - start) as usize)];
        narrower
            .fetching(&excerpt.stored, |fetch| self.lines().fill_text(start, &mut text, fetch))?;
        Ok(text)
    }

    /// Gives `false` if the excerpt cuts through lines, and has to be decoded.
    pub fn feed(
        &self,
        narrower: &Narrower,
        excerpt: &Excerpt,
        parser: &mut Parser,
    ) -> Result<bool> {
        let Some(groups) = self.lines().groups_in(&excerpt.bytes) else { return Ok(false) };
        log::debug!("following the spans from byte {}", excerpt.offset);
        narrower.fetching(&excerpt.stored, |fetch| {
            let mut feeder =
                Feeder { narrowed: self, parser, fetch, buffer: Vec::new(), wanted: Vec::new() };
            let mut groups = groups.peekable();
            while let Some(group) = groups.next() {
                feeder.feed_group(&group, groups.peek().is_none_or(continues))?;
            }
            Ok(true)
        })
    }
}

struct Feeder<'a, 'b, 'c, 'd> {
    narrowed: &'a Narrowed,
    parser: &'a mut Parser<'b, 'c>,
    fetch: &'a mut Fetch<'d>,
    buffer: Vec<u8>,
    wanted: Vec<Range<u32>>,
}

impl<'b, 'c> Feeder<'_, 'b, 'c, '_> {
    /// If the record `may_go_on`, its last residues here may start a match.
    fn feed_group(&mut self, group: &LineGroupView, may_go_on: bool) -> Result<()> {
        self.parser.feed(group.header);
        let Range { mut start, end } = group.residues;
        // What the layout took for residues may be the rest of a header, or of a table.
        while start < end && !self.parser.expects_residues() {
            let line = start..end.min(start + group.width);
            start = line.end;
            self.read(line, Parser::feed)?;
            self.parser.feed(if start < end { group.ending } else { group.last_ending });
        }
        if start < end {
            self.feed_residues(start..end, may_go_on)?;
            self.parser.enter_residues();
            self.parser.feed(group.last_ending);
        }
        Ok(())
    }

    fn feed_residues(&mut self, range: Range<u32>, may_go_on: bool) -> Result<()> {
        let Range { mut start, end } = range;
        let scanner = &mut self.parser.scanner;
        if self.narrowed.is_dna {
            scanner.expect_dna(range.len(), may_go_on);
        }
        let mut wanted = std::mem::take(&mut self.wanted);
        wanted.clear();
        wanted.push(start..end.min(start + scanner.needed() as u32));
        wanted.extend(within(&self.narrowed.residues, range));
        if may_go_on {
            let reach = scanner.plan.matcher.longest as u32 - 1;
            wanted.push(start.max(end.saturating_sub(reach))..end);
        }
        wanted.push(end..end);
        merge(&mut wanted, 0);
        for range in wanted.iter().cloned() {
            if range.start > start {
                self.parser.scanner.skip((range.start - start) as usize);
            }
            start = range.end;
            self.read(range, |parser, residues| parser.scanner.push(residues))?;
        }
        self.wanted = wanted;
        Ok(())
    }

    fn read(&mut self, range: Range<u32>, take: impl Fn(&mut Parser<'b, 'c>, &[u8])) -> Result<()> {
        for first in range.clone().step_by(MOST_FETCHED) {
            self.buffer.resize(MOST_FETCHED.min((range.end - first) as usize), 0);
            self.narrowed.lines().fill(first, &mut self.buffer, self.fetch)?;
            take(self.parser, &self.buffer);
        }
        Ok(())
    }
}
