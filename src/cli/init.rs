//! `folcafs init`

use std::path::PathBuf;

use super::Outcome;
use crate::error::Result;

/// Make a directory a store, so that mount --existing and the service accept it
#[derive(clap::Args)]
#[command(after_long_help = "A store that exists already keeps all that it holds.

Examples:
  folcafs init /srv/genomes.store")]
pub struct Arguments {
    /// The directory that will hold the compressed files. It must exist
    backing: PathBuf,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        crate::Store::options().write(true).open(&self.backing)?.close().map(|()| Outcome::Done)
    }
}
