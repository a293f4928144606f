//! `folcafs export`

use std::path::PathBuf;

use super::Outcome;
use super::arguments::MemoryArguments;
use super::progress::Progress;
use super::words::{remarks, summary};
use crate::error::{ErrorKind, Result};
use crate::ops::export::Export;
use crate::ops::stats::Unsaved;

/// Write the plain tree of a store or a pack back out, without a mount
#[derive(clap::Args)]
#[command(
    after_long_help = "A store must not be mounted for writing, and is not changed. Modes, times, links and holes are
kept, and owners where that is allowed. A file appears only once it is whole. DESTINATION gets what
the store, the pack or PACK/DIR holds, or the one file PACK/DIR/FILE.

After an interruption, run the same command again: a file that is there with the same content and
time is skipped. A damaged file is reported, the others go on, and the exit code is 1.

Examples:
  folcafs export /backing /data/genomes
  folcafs export lab.folcapack/human /data/human"
)]
pub struct Arguments {
    /// A backing directory, a pack, or a path in a pack
    source: PathBuf,
    /// The directory to fill. It is made if need be
    destination: PathBuf,
    /// Replace files of the same name
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    memory: MemoryArguments,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let settings = self.memory.settings();
        crate::store::Engine::check(&settings)?;
        let progress = Progress::interruptible()?;
        let export =
            Export { source: &self.source, destination: &self.destination, force: self.force };
        let tally = export
            .run(&settings, &progress)
            .map_err(|error| error.advise(ErrorKind::Interrupted, "run it again to go on"))?;
        progress.say(&summary(&tally, "exported"));
        remarks(&tally, Unsaved::default()).for_each(|remark| progress.warn(&remark));
        Ok(if tally.failed == 0 { Outcome::Done } else { Outcome::Failed })
    }
}
