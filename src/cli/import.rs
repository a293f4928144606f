//! `folcafs import`

use std::path::{Path, PathBuf};

use super::Outcome;
use super::arguments::{MethodArguments, StoreArguments};
use super::progress::Progress;
use super::words::{remarks, summary};
use crate::error::{At, Error, ErrorKind, Result};
use crate::ops::import::{Import, Imported};

/// Copy files, trees, packs and other stores into a store, without a mount
#[derive(clap::Args)]
#[command(
    after_long_help = "As with cp -r, a directory goes in under its own name, and DIR/. stands for what DIR holds.
Modes, times, links and holes are kept, and owners where that is allowed. Each file is read back
before it gets its name. No source is deleted.

A pack or a backing directory that is named here counts as a directory of its files' text, so
PACK/. and OTHER/. merge them into the store. A pack that is found inside a tree stays a file.

After an interruption, run the same command again: a file that is there with the same content and
time is skipped. A file that fails is reported, the others go on, and the exit code is 1.

Examples:
  folcafs import /data/genomes /backing
  folcafs import --decompress downloads/*.fna.gz /backing
  folcafs import lab.folcapack/. /backing"
)]
pub struct Arguments {
    /// Files and directories. A symbolic link is followed only if it is named here
    #[arg(value_name = "SOURCE", required = true)]
    sources: Vec<PathBuf>,
    /// The directory that holds the compressed files. It must exist
    backing: PathBuf,
    /// Store .gz, .bgz and .zst files as their content, without the suffix
    #[arg(short, long)]
    decompress: bool,
    /// Replace stored files of the same name
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    store: StoreArguments,
    #[command(flatten)]
    method: MethodArguments,
}

fn refuse_mount(path: &Path) -> Result<()> {
    if crate::mount_table::mount_of(&path.canonicalize().at(path)?)?.is_some() {
        let cause = "this is a mount, not a backing directory; copy through the mount instead";
        return Err(Error::new(ErrorKind::Busy, cause).at(path));
    }
    Ok(())
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let settings = self.store.settings(Some(&self.method))?;
        refuse_mount(&self.backing)?;
        let progress = Progress::interruptible()?;
        let import =
            Import { sources: &self.sources, decompress: self.decompress, force: self.force };
        let Imported { tally, left_packed } = import
            .run(&self.backing, settings, &progress)
            .map_err(|error| error.advise(ErrorKind::Interrupted, "run it again to go on"))?;
        progress.say(&summary(&tally, "imported"));
        remarks(&tally, left_packed).for_each(|remark| progress.warn(&remark));
        Ok(if tally.failed == 0 { Outcome::Done } else { Outcome::Failed })
    }
}
