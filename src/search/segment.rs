//! Gives a parser a stored segment of FASTA without decoding it: the headers, and the residues at
//! which a match can lie.

use std::ops::Range;
use std::sync::Arc;

use super::candidates::{Carrier, FETCH_COST, merge, within};
use super::parser::Parser;
use super::store::OpenStore;
use crate::codec::layout::{Fetch, LineGroupView};
use crate::codec::span::{Rendering, Segment, SegmentLoader};
use crate::codec::{Method, gzip};
use crate::error::Result;
use crate::store::segment::StoredSegment;

/// Residues are fetched so many at a time at most, which bounds the buffer.
const MOST_FETCHED: usize = 64 << 10;

/// A segment of which only some residues need a look.
pub struct Narrowed {
    rendering: Rendering,
    /// Each match that lies within one group of lines lies within one of these.
    residues: Vec<Range<u32>>,
}

/// Whether the record before it may go on in this group.
fn continues(group: &LineGroupView) -> bool {
    !group.header.starts_with(b">")
}

impl Narrowed {
    /// Gives `None` if the segment has to be decoded, or if that is the quicker way.
    pub fn new(store: &OpenStore, stored: &StoredSegment) -> Result<Option<Self>> {
        if !stored.has_record() || stored.entry.lost != 0 {
            return Ok(None);
        }
        let plan = &store.plan;
        let record = stored.record()?;
        let mut head = record.head();
        if head.starts_with(&[gzip::METHOD]) || Method::load(&mut head)? != Method::Span {
            return Ok(None);
        }
        let (top, rendering) = Segment::load_to_render(head, stored.address(), record.body_offset)?;
        let Some(lines) =
            rendering.lines().filter(|_| rendering.text_length as u64 == stored.length)
        else {
            return Ok(None);
        };
        let (top, is_shared) = (Arc::new(top), stored.entry.shared);
        let candidates = store.resolving(stored, |loader, resolver| {
            if is_shared {
                // Or the loader would decode the record again.
                loader.has_grown(&top);
            }
            Carrier { probes: &plan.probes, known: &store.known, loader, resolver }
                .candidates(&top, is_shared)
        })?;

        let widened = |range: Range<u32>, margin: usize| {
            range.start.saturating_sub(margin as u32)
                ..lines.residue_count().min(range.end + margin as u32)
        };
        let (mut runs, mut passed) = (lines.non_bases().peekable(), 0);
        let mut residue_of = |base: u32| {
            while let Some(run) = runs.next_if(|run| run.start <= base + passed) {
                passed += run.len() as u32;
            }
            base + passed
        };
        let mut residues: Vec<Range<u32>> = candidates
            .iter()
            .map(|bases| {
                widened(residue_of(bases.start)..residue_of(bases.end - 1) + 1, plan.probes.margin)
            })
            .collect();
        drop(runs);
        if plan.matches_non_bases {
            residues.extend(lines.non_bases().map(|run| widened(run, plan.matcher.longest - 1)));
        }
        merge(&mut residues, FETCH_COST / 4);
        let fetches = residues.len() + lines.groups().filter(continues).count().saturating_sub(1);
        let cost = fetches * FETCH_COST as usize + residues.iter().map(Range::len).sum::<usize>();
        let is_quicker = (cost as u64) < stored.length;
        Ok(is_quicker.then(|| Self { rendering, residues }))
    }

    /// The text of the first block, checked against its checksum.
    pub fn first_block(&self, store: &OpenStore, stored: &StoredSegment) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        store.resolving(stored, |_, resolver| {
            resolver.read_block(stored.address(), &self.rendering, 0, &mut text)
        })?;
        Ok(text)
    }

    pub fn feed(
        &self,
        store: &OpenStore,
        stored: &StoredSegment,
        parser: &mut Parser,
    ) -> Result<()> {
        store.resolving(stored, |_, resolver| {
            self.feed_groups(parser, &mut |_, from, out| {
                resolver.read_bases(stored.address(), from.0, out)
            })
        })
    }

    fn feed_groups(&self, parser: &mut Parser, fetch: &mut Fetch) -> Result<()> {
        let lines = self.rendering.lines().expect("a narrowed segment has lines");
        let (mut buffer, mut wanted) = (Vec::new(), Vec::new());
        let mut read = |range: Range<u32>, take: &mut dyn FnMut(&[u8])| {
            range.clone().step_by(MOST_FETCHED).try_for_each(|first| {
                buffer.resize(MOST_FETCHED.min((range.end - first) as usize), 0);
                lines.fill(first, &mut buffer, fetch).map(|()| take(&buffer))
            })
        };
        let mut groups = lines.groups().peekable();
        while let Some(group) = groups.next() {
            parser.feed(group.header);
            let Range { mut start, end } = group.residues;
            // What the layout took for residues may be the rest of a header, or of a table.
            while start < end && !parser.expects_residues() {
                let line = start..end.min(start + group.width);
                start = line.end;
                read(line, &mut |text| parser.feed(text))?;
                if start < end || group.has_last_ending {
                    parser.end_line();
                }
            }
            if start == end {
                continue;
            }
            let scanner = &mut parser.scanner;
            wanted.clear();
            wanted.push(start..end.min(start + scanner.needed() as u32));
            wanted.extend(within(&self.residues, start..end));
            if groups.peek().is_none_or(continues) {
                wanted.push(
                    start.max(end.saturating_sub(scanner.plan.matcher.longest as u32 - 1))..end,
                );
            }
            wanted.push(end..end);
            merge(&mut wanted, 0);
            for range in wanted.iter().cloned() {
                if range.start > start {
                    scanner.skip((range.start - start) as usize);
                }
                start = range.end;
                read(range, &mut |residues| scanner.push(residues))?;
            }
            parser.enter_residues();
            if group.has_last_ending {
                parser.end_line();
            }
        }
        Ok(())
    }
}
