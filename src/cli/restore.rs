//! `folcafs restore`

use std::path::{Path, PathBuf};

use super::Outcome;
use super::backup::require_apart;
use super::output::Output;
use super::progress::Progress;
use super::words::counted;
use crate::api::Reader;
use crate::error::{Error, Result};
use crate::ops::backup::{self, Report};
use crate::ops::{Observer, pump};

/// Get back all of a backup as a new store, or one file of it as text
#[derive(clap::Args)]
#[command(
    after_long_help = "Every file is checked. One that is damaged is named, the rest is restored, and the exit code is 1. The
copy is not changed. After an interruption, run the same command again.

A store that is restored from the latest backup can go on being backed up to the same copy.

Examples:
  folcafs restore /backup/genomes /srv/genomes.store
  folcafs restore /backup/genomes /srv/march.store --at 2026-03
  folcafs restore /backup/genomes --at 2026-03-01 --file human/a.fa /mnt/genomes/human/a.fa"
)]
pub struct Arguments {
    /// What folcafs backup has made, as a directory on this machine
    copy: PathBuf,
    /// A new or empty directory, or HOST:PATH. With --file, the file to write, or - for standard output
    target: PathBuf,
    /// The last backup whose name starts with this [default: the latest]
    #[arg(long, value_name = "TIME", value_hint = clap::ValueHint::Other)]
    at: Option<String>,
    /// Only this file, by the path that it had in the mount
    #[arg(long, value_name = "PATH")]
    file: Option<PathBuf>,
    /// With --file, replace TARGET if it exists
    #[arg(short, long, requires = "file")]
    force: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        if backup::is_remote(&self.copy)? {
            let cause = "a restore reads a copy on its own machine; run it there, or fetch the copy with rsync -aHAX";
            return Err(Error::usage(cause).at(&self.copy));
        }
        match &self.file {
            Some(path) => self.restore_file(path),
            None => self.restore_store(),
        }
    }

    fn restore_store(&self) -> Result<Outcome> {
        require_apart(&self.target, &self.copy)?;
        crate::system::raise_file_limit();
        let mut target = backup::open_destination(&self.target, &self.copy)?;
        let progress = Progress::interruptible()?;
        let say = |line: &str| progress.say(line);
        let mut report = Report::new(&say);
        let (time, files) =
            backup::restore(&self.copy, self.at.as_deref(), &mut *target, &progress, &mut report)?;
        drop(target);
        // The history keeps neither the list of files nor the parity.
        if backup::is_remote(&self.target)? {
            say("run folcafs scrub there, which adds the parity and the list of files");
        } else {
            backup::list_files(&self.target, &progress)?;
        }
        let outcome = match report.problems.len() {
            0 => "all whole".into(),
            count => counted(count as u64, "problem"),
        };
        say(&format!(
            "{} restored from the backup of {time}, {outcome}",
            counted(files as u64, "file")
        ));
        Ok(if report.problems.is_empty() { Outcome::Done } else { Outcome::Failed })
    }

    fn restore_file(&self, path: &Path) -> Result<Outcome> {
        let (place, _no_refresh) =
            backup::find_file(&self.copy, self.at.as_deref(), path, &Progress::new())?;
        let mut reader = Reader::open(&place)?;
        let mut output =
            Output::open(&self.target, Some(&std::fs::File::open(&place)?), self.force)?;
        let progress = output.progress()?;
        progress.expect(reader.size());
        pump((&mut reader, path), (&mut output.file, &output.name), &progress)?;
        output.finish().map(|()| Outcome::Done)
    }
}
