//! `folcafs unmount`

use std::path::PathBuf;

use super::Outcome;
use crate::error::Result;

/// Unmount, and wait until everything is on disk and the daemon has ended
#[derive(clap::Args)]
#[command(
    alias = "umount",
    after_long_help = "The daemon goes on while the store is mounted anywhere else, as by a bind mount or in a container.
unmount then says where, and waits.

Examples:
  folcafs unmount /mnt/genomes"
)]
pub struct Arguments {
    /// Where the store is mounted
    mountpoint: PathBuf,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        crate::mount::unmount(&self.mountpoint, &|line| super::report(&line))
            .map(|()| Outcome::Done)
    }
}
