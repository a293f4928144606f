//! `folcafs init`

use std::path::PathBuf;

use super::Outcome;
use crate::error::{At, Result};
use crate::store::Backing;
use crate::store::backing::root;

/// Make a directory a store, so that mount --existing and the service accept it
#[derive(clap::Args)]
#[command(after_long_help = "A store that exists already keeps all that it holds.

An empty directory becomes a closed store, which only its owner may enter. The mount's root gets the
mode, owner and ACL that the directory had. Change them through the mount.

Examples:
  folcafs init /srv/genomes.store
  folcafs init --close /srv/older.store")]
pub struct Arguments {
    /// The directory that will hold the compressed files. It must exist
    backing: PathBuf,
    /// Close the directory to all but its owner, whatever it holds. The mount's root stays as it
    /// is, and the store may be mounted
    #[arg(long)]
    close: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        if !self.close || !Backing::is_store(&self.backing).at(&self.backing)? {
            crate::Store::options().write(true).open(&self.backing)?.close()?;
        }
        if self.close {
            let backing = Backing::open_to_read(&self.backing)?;
            let home = backing.home().at(&self.backing)?;
            let closed = root::close(&backing.root, &home);
            closed.map_err(|error| error.during("cannot close the store").at(&self.backing))?;
        }
        Ok(Outcome::Done)
    }
}
