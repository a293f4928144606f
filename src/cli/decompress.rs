//! `folcafs decompress`

use std::path::PathBuf;

use super::Outcome;
use super::output::Output;
use super::streams::{is_standard, open_text};
use crate::error::{Error, Result};
use crate::input::{Accept, Opener, Origin};
use crate::ops::{Observer, pump};

/// Write a stored file's text back out. It needs no mount
#[derive(clap::Args)]
#[command(after_long_help = "Examples:
  folcafs decompress genome.fa.folca
  folcafs decompress /backing/human/a.fa.folca -o a.fa")]
pub struct Arguments {
    /// A .folca file, a file of a mount, PACK/dir/file, or - for standard input. It is never deleted
    file: PathBuf,
    /// Where to write, or - for standard output [default: FILE less its .folca; for a file of a mount
    /// or a pack, its name in this directory]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Replace OUT if it exists
    #[arg(short, long)]
    force: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let input = open_text(&mut Opener::new(Accept::Stored), &self.file)?;
        let target = match self.output {
            Some(output) => output,
            None if is_standard(&self.file) => self.file.clone(),
            None if input.origin != Origin::File => {
                self.file.file_name().unwrap_or_default().into()
            }
            None if self.file.extension().is_some_and(|extension| extension == "folca") => {
                self.file.with_extension("")
            }
            None => {
                return Err(
                    Error::usage("the name does not end in .folca; give -o OUT").at(&self.file)
                );
            }
        };
        let mut output = Output::open(&target, input.file.as_ref(), self.force)?;
        let progress = output.progress()?;
        progress.expect(input.text.size());
        pump((&mut input.text.reader(), &input.name), (&mut output.file, &output.name), &progress)?;
        output.finish().map(|()| Outcome::Done)
    }
}
