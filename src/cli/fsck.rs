//! `folcafs fsck`

use std::path::PathBuf;

use super::Outcome;
use super::progress::Progress;
use crate::error::Result;
use crate::ops::fsck::{Checked, check};
use crate::store::Settings;

/// Verify every checksum and reference of a store, and name what is lost
#[derive(clap::Args)]
#[command(
    after_long_help = "The store must not be mounted for writing. The exit code is 1 if anything was found, even
if it was then repaired. After a repair, lost ranges still read as errors. Remove
.folcafs/damaged once it is no longer wanted, and then run gc.

Examples:
  folcafs fsck /backing
  folcafs fsck /backing --repair"
)]
pub struct Arguments {
    /// The directory that holds the compressed files
    backing: PathBuf,
    /// Keep all that is readable, after setting each damaged file aside in .folcafs/damaged
    #[arg(long)]
    repair: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let progress = if self.repair { Progress::interruptible()? } else { Progress::new() };
        let Checked { files, problems, repaired } =
            check(&self.backing, Settings::default(), self.repair, &progress, &|line| {
                progress.say(line);
            })?;
        progress.say(&match (problems, self.repair) {
            (0, _) => format!("{files} files checked, all sound"),
            (_, true) => format!("{files} files checked, {problems} problems, {repaired} repaired"),
            (_, false) => format!("{files} files checked, {problems} problems; restore from a backup, or run with --repair"),
        });
        Ok(if problems == 0 { Outcome::Done } else { Outcome::Failed })
    }
}
