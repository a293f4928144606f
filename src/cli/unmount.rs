//! `folcafs unmount`

use std::path::PathBuf;

use super::Outcome;
use crate::error::Result;

/// Unmount, and wait until everything is on disk and the store is free
#[derive(clap::Args)]
#[command(
    alias = "umount",
    after_long_help = "Examples:
  folcafs unmount /mnt/genomes"
)]
pub struct Arguments {
    /// Where the store is mounted
    mountpoint: PathBuf,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        crate::mount::unmount(&self.mountpoint).map(|()| Outcome::Done)
    }
}
