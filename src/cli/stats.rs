//! `folcafs stats`

use std::io::{self, Write};
use std::path::PathBuf;

use indicatif::HumanBytes;
use serde_json::json;

use super::Outcome;
use super::arguments::CacheArguments;
use crate::error::{At, Escaped, Result};
use crate::ops::stats::Stats;

/// Show what a store, a directory or a file holds, and what that costs
#[derive(clap::Args)]
#[command(
    after_long_help = "The store may be mounted. A file with several names counts once. The stored size is the sum of the
lengths of the backing files, and the size on disk that of their blocks.

The keys of --json are files, logical_bytes, stored_bytes, disk_bytes, ratio and largest, and for a
whole store reclaimable_bytes and cache_bytes. To see the size of the cache, give the --cache-dir
that the store is written with.

Examples:
  folcafs stats /mnt/genomes
  folcafs stats /backing --json"
)]
pub struct Arguments {
    /// A backing directory, a mountpoint, a directory or file in either, or a .folca file
    path: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// How many of the files that cost most to list
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
    #[command(flatten)]
    cache: CacheArguments,
}

fn ratio(logical_bytes: u64, stored_bytes: u64) -> f64 {
    logical_bytes as f64 / stored_bytes.max(1) as f64
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let stats = self.measure().at(&self.path)?;
        stats.failures.iter().for_each(|failure| super::report(failure));
        let out = &mut io::stdout().lock();
        if self.json { self.print_json(&stats, out) } else { self.print(&stats, out) }
            .at("standard output")?;
        Ok(if stats.failures.is_empty() { Outcome::Done } else { Outcome::Failed })
    }

    fn measure(&self) -> Result<Stats> {
        let (real, cache) = (self.path.canonicalize()?, self.cache.directory());
        match crate::mount::mount_of(&real)? {
            Some(mounted) => {
                let inside =
                    mounted.root.join(real.strip_prefix(&mounted.mountpoint).unwrap_or(&real));
                Stats::in_mount(
                    &mounted.backing,
                    inside.strip_prefix("/").unwrap_or(&inside),
                    cache.as_deref(),
                )
            }
            None => Stats::of(&self.path, cache.as_deref()),
        }
    }

    fn print_json(&self, stats: &Stats, out: &mut impl Write) -> io::Result<()> {
        let largest = stats.files.iter().take(self.top).map(|file| {
            json!({
                "path": file.path.to_string_lossy(),
                "logical_bytes": file.logical_bytes,
                "stored_bytes": file.stored_bytes,
            })
        });
        let mut object = json!({
            "files": stats.files.len(),
            "logical_bytes": stats.logical_bytes(),
            "stored_bytes": stats.stored_bytes,
            "disk_bytes": stats.disk_bytes,
            "ratio": ratio(stats.logical_bytes(), stats.stored_bytes),
            "largest": largest.collect::<Vec<_>>(),
        });
        if let Some(store) = &stats.store {
            object["reclaimable_bytes"] = store.reclaimable_bytes.into();
            object["cache_bytes"] = store.cache_bytes.into();
        }
        writeln!(out, "{object:#}")
    }

    fn print(&self, stats: &Stats, out: &mut impl Write) -> io::Result<()> {
        let size = |bytes| format!("{} ({bytes} bytes)", HumanBytes(bytes));
        writeln!(out, "files:          {}", stats.files.len())?;
        writeln!(out, "logical size:   {}", size(stats.logical_bytes()))?;
        writeln!(out, "stored size:    {}", size(stats.stored_bytes))?;
        writeln!(out, "on disk:        {}", size(stats.disk_bytes))?;
        writeln!(out, "ratio:          {:.1}", ratio(stats.logical_bytes(), stats.stored_bytes))?;
        if let Some(store) = &stats.store {
            writeln!(out, "gc frees up to: {}", size(store.reclaimable_bytes))?;
            writeln!(out, "cache:          {}", size(store.cache_bytes))?;
        }
        if stats.files.len() > 1 && self.top > 0 {
            writeln!(out, "\n{:>12} {:>12} {:>8}  file", "stored", "logical", "ratio")?;
            for file in stats.files.iter().take(self.top) {
                let [stored, logical] = [file.stored_bytes, file.logical_bytes]
                    .map(|size| HumanBytes(size).to_string());
                let ratio = ratio(file.logical_bytes, file.stored_bytes);
                writeln!(out, "{stored:>12} {logical:>12} {ratio:>8.1}  {}", Escaped(&file.path))?;
            }
        }
        Ok(())
    }
}
