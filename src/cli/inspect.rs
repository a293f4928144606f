//! `folcafs inspect`

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use super::Outcome;
use super::output::Output;
use super::streams::open_text;
use crate::error::{At, Error, ErrorKind, Result};
use crate::input::{Accept, Opener, Origin, Text};
use crate::ops::{inspect, stats};

/// Show a stored file's method, parameters, segments and sources
#[derive(clap::Args)]
#[command(after_long_help = "Source N is the file .folcafs/sources/N of the backing directory.
The line \"spent on\" divides the stored bytes; its \"rest\" is header, index, checksums and unused space.
Of a file in a mount whose backing directory is closed to you, only the sizes are shown.

Examples:
  folcafs inspect /backing/human/a.fa.folca
  printf abababab | folcafs compress - --method plain | folcafs inspect - --poppt")]
pub struct Arguments {
    /// A .folca file, a file of a mount, PACK/dir/file, or - for standard input
    file: PathBuf,
    /// For the paper's methods, print instead the bits B and the labels L of each POPPT
    #[arg(long)]
    poppt: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let input = open_text(&mut Opener::new(Accept::Stored), &self.file)?;
        let output = Output::standard(input.file.as_ref())?;
        let mut out = BufWriter::new(&output.file);
        match &input.text {
            Text::Stored(text) if self.poppt => inspect::print_poppts(text, &mut out),
            Text::Stored(text) => inspect::describe(text, &mut out),
            _ if input.origin == Origin::PackMount => {
                Err(Error::usage("it lies in a mount of packs; give it as PACK/dir/file"))
            }
            through_mount => self.print_sizes(through_mount.size(), &mut out),
        }
        .at(&input.name)?;
        out.flush().at(&output.name)?;
        drop(out);
        output.close().map(|()| Outcome::Done)
    }

    /// What a mount tells anyone who may read the file.
    fn print_sizes(&self, size: u64, out: &mut dyn Write) -> Result<()> {
        const CAUSE: &str = "its backing file is closed to you, or it is being written";
        if self.poppt {
            return Err(Error::new(ErrorKind::Io, CAUSE));
        }
        let stored = stats::stored_size(&self.file.canonicalize()?)?;
        writeln!(out, "logical bytes: {size}\nstored bytes: {stored}")?;
        super::report(&format_args!("only its sizes are shown: {CAUSE}"));
        Ok(())
    }
}
