//! `folcafs export`

use std::path::PathBuf;

use super::Outcome;
use super::progress::Progress;
use super::words::{counted, summary};
use crate::error::{ErrorKind, Escaped, Result};
use crate::ops::export::{Exported, export};

/// Write a store's plain tree back out, without a mount
#[derive(clap::Args)]
#[command(
    after_long_help = "The store must not be mounted for writing, and is not changed. Modes, times, links and holes are
kept, and owners where that is allowed. A file appears only once it is whole.

After an interruption, run the same command again: a file that is there with the same content and
time is skipped. A damaged file is reported, the others go on, and the exit code is 1.

Examples:
  folcafs export /backing /data/genomes"
)]
pub struct Arguments {
    /// The directory that holds the compressed files
    backing: PathBuf,
    /// The directory to fill. It is made if need be
    destination: PathBuf,
    /// Replace files of the same name
    #[arg(short, long)]
    force: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let progress = Progress::interruptible()?;
        let Exported { tally, foreign } =
            export(&self.backing, &self.destination, self.force, &progress)
                .map_err(|error| error.advise(ErrorKind::Interrupted, "run it again to go on"))?;
        progress.say(&summary(&tally, "exported"));
        if let Some(example) = foreign.first() {
            progress.warn(&format!(
                "left out {} in the backing directory, such as {}",
                counted(foreign.len() as u64, "ordinary file"),
                Escaped(&self.backing.join(example))
            ));
        }
        Ok(if tally.failed == 0 { Outcome::Done } else { Outcome::Failed })
    }
}
