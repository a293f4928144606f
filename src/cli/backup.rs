//! `folcafs backup`

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use indicatif::HumanBytes;
use serde_json::json;

use super::Outcome;
use super::arguments::MemoryArguments;
use super::progress::Progress;
use super::words::counted;
use crate::error::{At, Error, ErrorKind, IfPresent, Result};
use crate::mount_table::{mount_of, mounts_of_store, resolve};
use crate::ops::backup::{self, BackedUp, Options, Report, Writer};
use crate::store::backing::backups;
use crate::store::{Backing, Engine};

/// Make or refresh a checked copy of a store that may be in use, and keep what it replaces for a while
#[derive(clap::Args)]
#[command(
    after_long_help = "The copy is a store, and holds the original as it was at one moment. Both are read from the disk and
checked. A file that is damaged or has vanished never replaces a good copy: it is named, the rest is
copied, and the exit code is 1. Damage in the copy is mended. It is safe to stop a backup at any point.

What a refresh replaces or removes, deleted text included, lives on in the copy for --keep days. See
folcafs history and folcafs restore. Nothing expires while a backup has problems.

Its lists take about 570 bytes of --memory for each file: 768M serves a million. A store that does not
fit is refused, with the size that would do. The default of 1G is passed instead, with a warning.

HOST:PATH needs rsync on both machines, and a shell there. RSYNC_RSH names another way to it than ssh.

The keys of --json are whole, backup, files, copied_files, copied_bytes, moved_to_history, mended,
expired_backups and problems. Its lines of text go to standard error.

For any other tool, give its command after --. It runs while gc waits, and none of the above holds.

Examples:
  folcafs backup /mnt/genomes /backup/genomes
  folcafs backup /backing archive:/backup/genomes --keep 90
  folcafs backup /backing -- tar --acls --xattrs -cf /backup/genomes.tar -C /backing ."
)]
pub struct Arguments {
    /// A backing directory, or its mountpoint
    path: PathBuf,
    /// Where the copy goes: a new or empty directory, an earlier copy, or HOST:PATH
    #[arg(required_unless_present = "command", conflicts_with = "command")]
    destination: Option<PathBuf>,
    /// How long the copy keeps what a refresh replaces or removes; 0 removes it all
    #[arg(long, value_name = "DAYS", default_value_t = 30, conflicts_with = "command")]
    keep: u32,
    /// Leave unread, on both sides, the files that have not changed
    #[arg(long, conflicts_with = "command")]
    quick: bool,
    /// Print one JSON object
    #[arg(long, conflicts_with = "command")]
    json: bool,
    #[command(flatten)]
    memory: MemoryArguments,
    /// A command to run in place of all this
    #[arg(last = true)]
    command: Vec<OsString>,
}

/// A copy on this machine must be written where it lies, and hold nothing of `store`.
pub fn require_apart(destination: &Path, store: &Path) -> Result<()> {
    if backup::is_remote(destination)? {
        return Ok(());
    }
    let absolute = std::path::absolute(destination)?;
    let nearest =
        absolute.ancestors().find_map(|path| path.canonicalize().if_present().transpose());
    let nearest = nearest.transpose().at(destination)?.unwrap_or_default();
    if nearest.starts_with(store.canonicalize().at(store)?) || mount_of(&nearest)?.is_some() {
        let cause = "the copy must lie outside the backing directory and any folcafs mount";
        return Err(Error::usage(cause).at(destination));
    }
    Ok(())
}

/// The daemon that writes the store at this path, if it runs on this machine.
struct Daemon(PathBuf);

impl Writer for Daemon {
    fn pause(&self, limit: Duration, work: &mut dyn FnMut()) -> Result<Option<bool>> {
        for mounted in mounts_of_store(&self.0)?.iter().filter(|mounted| !mounted.is_read_only) {
            if let Some(has_lasted) = crate::mount::pause(mounted, limit, work)? {
                return Ok(Some(has_lasted));
            }
        }
        Ok(None)
    }
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let real = resolve(&self.path)?;
        let mounted = mount_of(&real)?.filter(|mounted| mounted.mountpoint == real);
        if let Some(mounted) = &mounted {
            mounted.require_store()?;
        }
        let path = mounted.map_or(self.path.clone(), |mounted| mounted.backing);
        Backing::require_store(&path)?;
        match &self.destination {
            Some(destination) => self.back_up(&path, destination),
            None => run_command(&path, &self.command),
        }
    }

    fn back_up(&self, path: &Path, destination: &Path) -> Result<Outcome> {
        let settings = self.memory.settings();
        Engine::check(&settings)?;
        require_apart(destination, path)?;
        crate::system::raise_file_limit();
        let mut copy = backup::open_destination(destination, path)?;
        let progress = Progress::interruptible()?;
        let say = |line: &str| if self.json { progress.warn(line) } else { progress.say(line) };
        let mut report = Report::new(&say);
        let options = Options { keep_days: self.keep, is_quick: self.quick };
        let writer = Daemon(path.canonicalize().at(path)?);
        let done =
            backup::back_up(path, &mut *copy, (settings, options), &writer, &progress, &mut report)
                .map_err(|error| error.advise(ErrorKind::Interrupted, "run it again to go on"))?;
        let problems = &report.problems;
        progress.say(&if self.json { as_json(&done, problems) } else { summary(&done, problems) });
        Ok(if problems.is_empty() { Outcome::Done } else { Outcome::Failed })
    }
}

fn run_command(path: &Path, words: &[OsString]) -> Result<Outcome> {
    let backing = Backing::open_to_read(path)?;
    let on_wait = || super::report(&"waiting for gc or a repair to end");
    let _locks = backups::hold(&backing, on_wait).at(path)?;
    let status = Command::new(&words[0]).args(&words[1..]).status().at(&words[0])?;
    if status.success() {
        return Ok(Outcome::Done);
    }
    Err(Error::new(ErrorKind::Io, format!("it ended with {status}")).at(&words[0]))
}

fn as_json(done: &BackedUp, problems: &[String]) -> String {
    let object = json!({
        "whole": problems.is_empty(),
        "backup": done.time.map(|time| time.to_string()),
        "files": done.files,
        "copied_files": done.copied_files,
        "copied_bytes": done.copied_bytes,
        "moved_to_history": done.moved_to_history,
        "mended": done.mended,
        "expired_backups": done.expired_backups,
        "problems": problems,
    });
    format!("{object:#}")
}

fn summary(done: &BackedUp, problems: &[String]) -> String {
    let mut parts = vec![
        format!("{} in the copy", counted(done.files as u64, "file")),
        format!("{} copied ({})", done.copied_files, HumanBytes(done.copied_bytes)),
    ];
    if done.moved_to_history > 0 {
        parts.push(format!("{} moved to the history", done.moved_to_history));
    }
    if done.mended > 0 {
        parts.push(format!("{} mended", done.mended));
    }
    if done.expired_backups > 0 {
        parts.push(format!("{} expired", counted(done.expired_backups as u64, "earlier backup")));
    }
    parts.push(match problems.len() {
        0 => "all whole".into(),
        count => {
            let problems = counted(count as u64, "problem");
            format!("{problems}; run folcafs scrub on the store, with --from this copy")
        }
    });
    parts.join(", ")
}
