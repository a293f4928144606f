//! `folcafs gc`

use std::path::PathBuf;

use super::Outcome;
use super::arguments::StoreArguments;
use super::progress::Progress;
use crate::error::Result;
use crate::ops::gc::{Collected, collect};

/// Free deleted data, and encode afresh the files that still draw on it
#[derive(clap::Args)]
#[command(
    after_long_help = "The store must not be mounted for writing. It is safe to stop gc at any point.
Give the --share that the store is mounted with.

Examples:
  folcafs gc /backing"
)]
pub struct Arguments {
    /// The directory that holds the compressed files
    backing: PathBuf,
    #[command(flatten)]
    store: StoreArguments,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let (settings, progress) = (self.store.settings(None)?, Progress::interruptible()?);
        let Collected { rewritten, failed, bytes_before, bytes_after } =
            collect(&self.backing, settings, &progress)?;
        progress.say(&format!("{rewritten} files encoded afresh; the store went from {bytes_before} to {bytes_after} bytes"));
        Ok(if failed == 0 { Outcome::Done } else { Outcome::Failed })
    }
}
