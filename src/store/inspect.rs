//! What a `.folca` file is made of, in words.

use std::collections::BTreeSet;
use std::io::Write;

use super::StoredFile;
use super::paper::PaperHead;
use super::shelf::Stored;
use crate::codec::span::{Costs, Segment};
use crate::codec::{Method, paper};
use crate::error::{Error, Result};
use crate::format::{MAX_SIZE, VERSION};

/// A segment's method, and its spans if it has any.
pub(super) fn load(stored: &Stored) -> Result<(Method, Option<Segment>)> {
    if stored.entry.extent.length == 0 {
        return Ok((Method::Span, None));
    }
    let record = stored.record()?;
    let mut head = record.head();
    let method = Method::load(&mut head)?;
    let segment =
        (method == Method::Span).then(|| Segment::load(head, stored.address(), record.body_offset));
    Ok((method, segment.transpose()?))
}

/// The numbers of the other files that a segment draws on.
pub(super) fn source_numbers(segment: Option<&Segment>) -> impl Iterator<Item = u32> {
    segment.into_iter().flat_map(Segment::source_files).map(|file| file.0 as u32)
}

fn joined<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    let list = items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    if list.is_empty() { "none".into() } else { list }
}

/// Prints a summary, and then a line for each segment.
pub fn describe(file: &StoredFile, out: &mut dyn Write) -> Result<()> {
    let (commit, segment_size) = (file.status().0, file.segment_size());
    let (mut methods, mut sources, mut count) = (BTreeSet::new(), BTreeSet::new(), 0);
    let mut costs = Costs::default();
    for stored in file.segments() {
        let stored = stored?;
        let (method, segment) = load(&stored)?;
        if segment.is_some() {
            let record = stored.record()?;
            let mut head = record.head();
            Method::load(&mut head).and_then(|_| costs.add(head))?;
        }
        methods.insert(method.to_string());
        sources.extend(source_numbers(segment.as_ref()));
        count += 1;
    }
    writeln!(out, "format version: {VERSION}\nid: {:016x}", commit.id)?;
    writeln!(out, "logical bytes: {}\nstored bytes: {}", commit.size, file.disk().length()?)?;
    if methods.contains(Method::Span.name()) {
        let named: u64 = costs.by_name().map(|(_, bytes)| bytes).sum();
        let costs = costs.by_name().chain([("rest", file.disk().length()?.saturating_sub(named))]);
        writeln!(
            out,
            "spent on: {}",
            joined(costs.map(|(name, bytes)| format!("{name} {bytes}")))
        )?;
    }
    writeln!(out, "method: {}", joined(methods))?;
    writeln!(
        out,
        "segment size: {}",
        if segment_size == MAX_SIZE { "unlimited".into() } else { segment_size.to_string() }
    )?;
    writeln!(
        out,
        "number as a source: {}",
        joined(Some(commit.number).filter(|&number| number != 0))
    )?;
    writeln!(out, "sources: {}\nsegments: {count}", joined(sources))?;
    for stored in file.segments() {
        let stored = stored?;
        let ((method, segment), start, extent) =
            (load(&stored)?, stored.number.0 * segment_size, stored.entry.extent);
        write!(
            out,
            "  text {start}..{}: {} bytes at {}, {}",
            start + stored.length,
            extent.length,
            extent.offset,
            method.name()
        )?;
        if let Some(segment) = &segment {
            let sources: BTreeSet<u32> = source_numbers(Some(segment)).collect();
            write!(out, ", {}, sources: {}", segment.describe(), joined(sources))?;
        }
        writeln!(out)?;
    }
    Ok(())
}

/// Prints B and L of each POPPT.
pub fn print_poppts(file: &StoredFile, mut out: &mut dyn Write) -> Result<()> {
    for stored in file.segments() {
        let stored = stored?;
        if load(&stored)?.0 == Method::Span {
            return Err(Error::usage(
                "--poppt is for the paper's methods, and this file uses span",
            ));
        }
        let record = stored.record()?;
        let head = PaperHead::read(&record)?;
        paper::print_poppts(
            head.method,
            head.stream(stored.disk.clone(), &record),
            head.text_length,
            &mut out,
        )?;
    }
    Ok(())
}
