//! `folcafs import`

use std::path::{Path, PathBuf};

use super::Outcome;
use super::arguments::{MethodArguments, StoreArguments};
use super::progress::Progress;
use super::words::{remarks, summary};
use crate::error::{At, Error, ErrorKind, Result};
use crate::ops::import::{Import, Imported};
use crate::ops::unpack::Unpacking;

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

Parity takes about 110 bytes of --memory for each file, old or new. An import that does not fit is
refused, with the size that would do. The default of 1G is passed instead, with a warning.

Examples:
  folcafs import /data/genomes /backing
  folcafs import --decompress downloads/*.fna.gz /backing
  folcafs import --extract ncbi_dataset.zip /backing
  folcafs import lab.folcapack/. /backing"
)]
pub struct Arguments {
    /// Files and directories. A symbolic link is followed only if it is named here
    #[arg(value_name = "SOURCE", required = true)]
    sources: Vec<PathBuf>,
    /// The directory that holds the compressed files. It must exist
    backing: PathBuf,
    #[command(flatten)]
    unpack: UnpackArguments,
    /// Replace stored files of the same name
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    store: StoreArguments,
    #[command(flatten)]
    method: MethodArguments,
}

/// The flags that `pack` has too.
#[derive(clap::Args)]
pub(super) struct UnpackArguments {
    /// Store .gz, .bgz and .zst files as their content, without the suffix
    #[arg(short, long)]
    decompress: bool,
    /// As --decompress, and also .xz and .bz2. Store the members of tar and zip files in their place
    ///
    /// Members that are compressed are unpacked too. They belong to the owner of the archive. One
    /// whose name leads outside is refused, and so is an archive that is cut off.
    #[arg(short = 'x', long)]
    extract: bool,
    /// Refuse a source that --extract unpacks to over 64M and over N times its size
    #[arg(long, value_name = "N", default_value_t = 1000, requires = "extract")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    max_ratio: u64,
}

impl UnpackArguments {
    pub(super) fn unpacking(&self) -> Unpacking {
        if self.extract {
            Unpacking::Extract { max_ratio: self.max_ratio }
        } else if self.decompress {
            Unpacking::Decompress
        } else {
            Unpacking::Nothing
        }
    }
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
        let import = Import {
            sources: &self.sources,
            unpacking: self.unpack.unpacking(),
            force: self.force,
        };
        let Imported { tally, unsaved } = import
            .run(&self.backing, settings, &progress)
            .map_err(|error| error.advise(ErrorKind::Interrupted, "run it again to go on"))?;
        progress.say(&summary(&tally, "imported"));
        remarks(&tally, unsaved).for_each(|remark| progress.warn(&remark));
        Ok(if tally.failed == 0 { Outcome::Done } else { Outcome::Failed })
    }
}
