//! What a `.folca` file is made of, in words.

use std::collections::BTreeSet;
use std::io::Write;

use super::stats::UnsavedFile;
use crate::codec::Method;
use crate::codec::span::Costs;
use crate::error::{IfSound, Result};
use crate::format::MAX_SIZE;
use crate::store::Window;
use crate::store::segment::{StoredSegment, source_numbers};

fn joined<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    let list = items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    if list.is_empty() { "none".into() } else { list }
}

fn segments(text: &Window) -> impl Iterator<Item = Result<StoredSegment>> {
    text.segments().map(|found| found.map(|(stored, ..)| stored))
}

/// Those of its file, or for a member of a pack those of the segments that it lies in.
fn stored_bytes(text: &Window) -> Result<u64> {
    if text.is_whole() {
        return text.file.disk().length();
    }
    segments(text).map(|stored| Ok(stored?.entry.extent.length)).sum()
}

/// Prints a summary, and then a line for each segment.
pub fn describe(text: &Window, out: &mut dyn Write) -> Result<()> {
    let file = &text.file;
    let commit = file.next_commit();
    let segment_size = file.segment_size();
    let length = stored_bytes(text)?;
    let mut methods = BTreeSet::new();
    let mut sources = BTreeSet::new();
    let mut count = 0;
    let mut costs = Costs::default();
    for stored in segments(text) {
        let stored = stored?;
        let decoder = file.decoder(&stored)?;
        methods
            .insert(decoder.as_ref().map_or(Method::Span, |decoder| decoder.method()).to_string());
        if let Some(decoder) = decoder {
            decoder.add_costs(&stored, &mut costs)?;
            sources.extend(source_numbers(&*decoder, &stored));
        }
        count += 1;
    }
    writeln!(out, "format version: {}\nid: {:016x}", commit.version, commit.id)?;
    writeln!(out, "logical bytes: {}\nstored bytes: {length}", text.size())?;
    if methods.contains(Method::Span.name()) {
        let named: u64 = costs.by_name().map(|(_, bytes)| bytes).sum();
        let costs = costs.by_name().chain([("rest", length.saturating_sub(named))]);
        writeln!(
            out,
            "spent on: {}",
            joined(costs.map(|(name, bytes)| format!("{name} {bytes}")))
        )?;
    }
    writeln!(out, "method: {}", joined(methods))?;
    let size = if segment_size == MAX_SIZE { "unlimited".into() } else { segment_size.to_string() };
    writeln!(out, "segment size: {size}\nnumber as a source: {}", joined(commit.number))?;
    // Damaged text must not hide the records, which may tell where the damage lies.
    let reason = || UnsavedFile::find(text)?.map(|unsaved| unsaved.reason(text)).transpose();
    if let Some(reason) = reason().if_sound()?.flatten() {
        writeln!(out, "saved nothing: {reason}")?;
    }
    writeln!(out, "sources: {}\nsegments: {count}", joined(sources))?;
    for found in text.segments() {
        let (stored, bytes, start) = found?;
        let decoder = file.decoder(&stored)?;
        let extent = stored.entry.extent;
        let method = decoder.as_ref().map_or(Method::Span, |decoder| decoder.method()).name();
        let end = start + bytes.end - bytes.start;
        write!(
            out,
            "  text {start}..{end}: {} bytes at {}, {method}",
            extent.length, extent.offset
        )?;
        if let Some(decoder) = decoder
            && let Some(parts) = decoder.describe(file.records(), &stored)?
        {
            write!(out, ", {parts}, sources: {}", joined(source_numbers(&*decoder, &stored)))?;
        }
        if bytes != (0..stored.length) {
            write!(out, ", with {} bytes of other files", stored.length - (end - start))?;
        }
        writeln!(out)?;
    }
    Ok(())
}

/// Prints B and L of each POPPT.
pub fn print_poppts(text: &Window, out: &mut dyn Write) -> Result<()> {
    for stored in segments(text) {
        let stored = stored?;
        if let Some(decoder) = text.file.decoder(&stored)? {
            decoder.print_poppts(&stored, out)?;
        }
    }
    Ok(())
}
