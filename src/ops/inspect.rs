//! What a `.folca` file is made of, in words.

use std::collections::BTreeSet;
use std::io::Write;

use crate::codec::Method;
use crate::codec::span::Costs;
use crate::error::Result;
use crate::format::MAX_SIZE;
use crate::store::StoredFile;
use crate::store::segment::source_numbers;

fn joined<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    let list = items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    if list.is_empty() { "none".into() } else { list }
}

/// Prints a summary, and then a line for each segment.
pub fn describe(file: &StoredFile, out: &mut dyn Write) -> Result<()> {
    let (commit, segment_size, length) =
        (file.commit(), file.segment_size(), file.disk().length()?);
    let (mut methods, mut sources, mut count) = (BTreeSet::new(), BTreeSet::new(), 0);
    let mut costs = Costs::default();
    for stored in file.segments() {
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
    writeln!(out, "logical bytes: {}\nstored bytes: {length}", commit.size)?;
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
    writeln!(out, "sources: {}\nsegments: {count}", joined(sources))?;
    for stored in file.segments() {
        let stored = stored?;
        let (decoder, start, extent) =
            (file.decoder(&stored)?, stored.number.0 * segment_size, stored.entry.extent);
        let method = decoder.as_ref().map_or(Method::Span, |decoder| decoder.method()).name();
        let end = start + stored.length;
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
        writeln!(out)?;
    }
    Ok(())
}

/// Prints B and L of each POPPT.
pub fn print_poppts(file: &StoredFile, out: &mut dyn Write) -> Result<()> {
    for stored in file.segments() {
        let stored = stored?;
        if let Some(decoder) = file.decoder(&stored)? {
            decoder.print_poppts(&stored, out)?;
        }
    }
    Ok(())
}
