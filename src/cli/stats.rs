//! `folcafs stats`

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use indicatif::{HumanBytes, HumanDuration};
use serde_json::{Value, json};

use super::Outcome;
use super::arguments::CacheArguments;
use super::words::path_as_json;
use crate::error::{At, Escaped, Result};
use crate::ops::pack::PackStats;
use crate::ops::stats::{FileStats, Stats, Unsaved};
use crate::store::pack::PackPath;
use crate::store::parity::{Health, LastScrub};

/// Less disk space than this is not worth any advice.
const NOTABLE_BYTES: u64 = 1 << 20;

/// Show what a store, a pack, a directory or a file holds, and what that costs
#[derive(clap::Args)]
#[command(
    after_long_help = "The store may be mounted. A file with several names counts once. The stored size is the sum of the
lengths of the backing files, parity included, and the size on disk that of their blocks.

The keys of --json are files, logical_bytes, stored_bytes, disk_bytes, ratio, largest, unsaved_files
and unsaved_bytes (the compressed files that saved nothing), and for a
whole store data_bytes, parity_bytes, unprotected_bytes, reclaimable_bytes, cache_bytes, repairs,
last_scrub (in seconds since 1970) and last_scrub_problems. The last four may be null. To see the
size of the cache, give the --cache-dir that the store is written with. In a path that is not UTF-8,
each stray byte becomes U+FFFD and two hex digits, and the key path_hex has all of its bytes.

Of a whole pack it also gives data_bytes, parity_bytes and unprotected_bytes, and no disk_bytes.

On another user's mount, it counts the files that you can read.

Examples:
  folcafs stats /mnt/genomes
  folcafs stats /backing --json"
)]
pub struct Arguments {
    /// A backing directory, a mountpoint, a pack, a directory or file in one of them, or a .folca file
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

fn size(bytes: u64) -> String {
    format!("{} ({bytes} bytes)", HumanBytes(bytes))
}

fn ratio(logical_bytes: u64, stored_bytes: u64) -> f64 {
    logical_bytes as f64 / stored_bytes.max(1) as f64
}

/// The repairs so far, and the last scrub.
fn describe(health: Option<Health>) -> [String; 2] {
    let Some(Health { repairs, last_scrub }) = health else {
        return ["unknown"; 2].map(|word| format!("{word}, since .folcafs/health is damaged"));
    };
    let last_scrub = last_scrub.map_or("never".into(), |LastScrub { time, problems }| {
        let age = (crate::system::now().tv_sec as u64).saturating_sub(time);
        let outcome =
            if problems == 0 { "all whole".into() } else { format!("{problems} problems left") };
        format!("{} ago, {outcome}", HumanDuration(Duration::from_secs(age)))
    });
    [repairs.to_string(), last_scrub]
}

fn print_unsaved(unsaved: Unsaved, out: &mut impl Write) -> io::Result<()> {
    if unsaved.files == 0 { Ok(()) } else { writeln!(out, "\n{unsaved}") }
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        if let Some(pack) = PackPath::of(&self.path)? {
            let stats = PackStats::of(&pack, self.top)?;
            self.print_pack(&stats, &mut io::stdout().lock()).at("standard output")?;
            return Ok(Outcome::Done);
        }
        let stats = self.measure().at(&self.path)?;
        stats.failures.iter().for_each(|failure| super::report(failure));
        if stats.denied > 0 {
            super::report(&format_args!(
                "entries left out, since you may not read them: {}",
                stats.denied
            ));
        }
        let out = &mut io::stdout().lock();
        if self.json { self.print_json(&stats, out) } else { self.print(&stats, out) }
            .at("standard output")?;
        Ok(if stats.failures.is_empty() { Outcome::Done } else { Outcome::Failed })
    }

    fn measure(&self) -> Result<Stats> {
        let real = self.path.canonicalize()?;
        let cache = self.cache.directory();
        match crate::mount_table::mount_of(&real)? {
            Some(mounted) => {
                mounted.require_store()?;
                let inside =
                    mounted.root.join(real.strip_prefix(&mounted.mountpoint).unwrap_or(&real));
                Stats::in_mount(
                    &mounted.backing,
                    inside.strip_prefix("/").unwrap_or(&inside),
                    &real,
                    cache.as_deref(),
                )
            }
            None => Stats::of(&self.path, cache.as_deref()),
        }
    }

    fn print_json(&self, stats: &Stats, out: &mut impl Write) -> io::Result<()> {
        let mut object = json!({
            "files": stats.files.len(),
            "logical_bytes": stats.logical_bytes(),
            "stored_bytes": stats.stored_bytes,
            "disk_bytes": stats.disk_bytes,
            "ratio": ratio(stats.logical_bytes(), stats.stored_bytes),
            "largest": self.largest_as_json(&stats.files),
            "unsaved_files": stats.unsaved.files,
            "unsaved_bytes": stats.unsaved.bytes,
        });
        if let Some(store) = &stats.store {
            object["reclaimable_bytes"] = store.reclaimable_bytes.into();
            object["cache_bytes"] = store.cache_bytes.into();
            object["data_bytes"] = stats.data_bytes().into();
            object["parity_bytes"] = store.coverage.parity_bytes.into();
            object["unprotected_bytes"] = store.coverage.unprotected_bytes.into();
            let last_scrub = store.health.and_then(|health| health.last_scrub);
            object["repairs"] = store.health.map(|health| health.repairs).into();
            object["last_scrub"] = last_scrub.map(|last| last.time).into();
            object["last_scrub_problems"] = last_scrub.map(|last| last.problems).into();
        }
        writeln!(out, "{object:#}")
    }

    fn print(&self, stats: &Stats, out: &mut impl Write) -> io::Result<()> {
        writeln!(out, "files:          {}", stats.files.len())?;
        writeln!(out, "logical size:   {}", size(stats.logical_bytes()))?;
        writeln!(out, "stored size:    {}", size(stats.stored_bytes))?;
        if let Some(store) = &stats.store {
            writeln!(out, "  data:         {}", size(stats.data_bytes()))?;
            writeln!(out, "  parity:       {}", size(store.coverage.parity_bytes))?;
        }
        writeln!(out, "on disk:        {}", size(stats.disk_bytes))?;
        writeln!(out, "ratio:          {:.1}", ratio(stats.logical_bytes(), stats.stored_bytes))?;
        if let Some(store) = &stats.store {
            writeln!(out, "gc frees up to: {}", size(store.reclaimable_bytes))?;
            writeln!(out, "cache:          {}", store.cache_bytes.map_or("unknown".into(), size))?;
            writeln!(out, "not protected:  {}", size(store.coverage.unprotected_bytes))?;
            let [repairs, last_scrub] = describe(store.health);
            writeln!(out, "repairs:        {repairs}\nlast scrub:     {last_scrub}")?;
        }
        if stats.disk_bytes > (2 * stats.stored_bytes).max(NOTABLE_BYTES) {
            writeln!(
                out,
                "\nPartly used blocks are most of the cost. A backing filesystem that keeps small files in\n\
                 their inodes avoids that: see \"Small files\" in folcafs's operations.md."
            )?;
        }
        print_unsaved(stats.unsaved, out)?;
        self.print_largest(&stats.files, out)
    }

    fn print_pack(&self, stats: &PackStats, out: &mut impl Write) -> io::Result<()> {
        let ratio = ratio(stats.logical_bytes, stats.stored_bytes);
        if self.json {
            let mut object = json!({
                "files": stats.files,
                "logical_bytes": stats.logical_bytes,
                "stored_bytes": stats.stored_bytes,
                "ratio": ratio,
                "largest": self.largest_as_json(&stats.largest),
                "unsaved_files": stats.unsaved.files,
                "unsaved_bytes": stats.unsaved.bytes,
            });
            if let Some(header) = &stats.header {
                object["data_bytes"] = header.data_bytes.into();
                object["parity_bytes"] = header.parity_bytes().into();
                object["unprotected_bytes"] = header.unprotected_bytes().into();
            }
            return writeln!(out, "{object:#}");
        }
        writeln!(out, "files:          {}", stats.files)?;
        writeln!(out, "logical size:   {}", size(stats.logical_bytes))?;
        writeln!(out, "stored size:    {}", size(stats.stored_bytes))?;
        if let Some(header) = &stats.header {
            writeln!(out, "  data:         {}", size(header.data_bytes))?;
            writeln!(out, "  parity:       {}", size(header.parity_bytes()))?;
        }
        writeln!(out, "ratio:          {ratio:.1}")?;
        print_unsaved(stats.unsaved, out)?;
        self.print_largest(&stats.largest, out)
    }

    fn largest_as_json(&self, files: &[FileStats]) -> Vec<Value> {
        let as_json = |file: &FileStats| {
            let mut object = path_as_json(&file.path);
            object["logical_bytes"] = file.logical_bytes.into();
            object["stored_bytes"] = file.stored_bytes.into();
            object
        };
        files.iter().take(self.top).map(as_json).collect()
    }

    fn print_largest(&self, files: &[FileStats], out: &mut impl Write) -> io::Result<()> {
        if files.len() > 1 && self.top > 0 {
            writeln!(out, "\n{:>12} {:>12} {:>8}  file", "stored", "logical", "ratio")?;
            for file in files.iter().take(self.top) {
                let [stored, logical] = [file.stored_bytes, file.logical_bytes]
                    .map(|size| HumanBytes(size).to_string());
                let ratio = ratio(file.logical_bytes, file.stored_bytes);
                writeln!(out, "{stored:>12} {logical:>12} {ratio:>8.1}  {}", Escaped(&file.path))?;
            }
        }
        Ok(())
    }
}
