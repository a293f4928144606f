//! `folcafs decompress`

use std::path::PathBuf;

use super::Outcome;
use super::output::Output;
use super::streams::{is_standard, open_stored};
use crate::error::{Error, Result};
use crate::ops::{Observer, pump};

/// Write a .folca file's text back out. A file in a backing directory needs no mount
#[derive(clap::Args)]
#[command(after_long_help = "Examples:
  folcafs decompress genome.fa.folca
  folcafs decompress /backing/human/a.fa.folca -o a.fa")]
pub struct Arguments {
    /// The file, or - for standard input. It is never deleted
    #[arg(value_name = "FILE.folca")]
    file: PathBuf,
    /// Where to write, or - for standard output [default: FILE]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Replace OUT if it exists
    #[arg(short, long)]
    force: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let mut reader = open_stored(&self.file)?;
        let target = match self.output {
            Some(output) => output,
            None if is_standard(&self.file) => self.file.clone(),
            None if self.file.extension().is_some_and(|extension| extension == "folca") => {
                self.file.with_extension("")
            }
            None => {
                return Err(
                    Error::usage("the name does not end in .folca; give -o OUT").at(&self.file)
                );
            }
        };
        let mut output = Output::open(&target, reader.file.disk().file(), self.force)?;
        let progress = output.progress()?;
        progress.expect(reader.size());
        pump((&mut reader, &self.file), (&mut output.file, &output.name), &progress)?;
        output.finish().map(|()| Outcome::Done)
    }
}
