//! `folcafs inspect`

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use super::Outcome;
use super::output::Output;
use super::streams::open_stored;
use crate::error::{At, Result};
use crate::ops::inspect;

/// Show a .folca file's method, parameters, segments and sources
#[derive(clap::Args)]
#[command(after_long_help = "Source N is the file .folcafs/sources/N of the backing directory.
The line \"spent on\" divides the stored bytes; its \"rest\" is header, index, checksums and unused space.

Examples:
  folcafs inspect /backing/human/a.fa.folca
  printf abababab | folcafs compress - --method plain | folcafs inspect - --poppt")]
pub struct Arguments {
    /// The file, or - for standard input
    #[arg(value_name = "FILE.folca")]
    file: PathBuf,
    /// For the paper's methods, print instead the bits B and the labels L of each POPPT
    #[arg(long)]
    poppt: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let reader = open_stored(&self.file)?;
        let output = Output::standard(reader.file.disk().file())?;
        let mut out = BufWriter::new(&output.file);
        let print = if self.poppt { inspect::print_poppts } else { inspect::describe };
        print(&reader.file, &mut out).at(&self.file)?;
        out.flush().at(&output.name)?;
        drop(out);
        output.close().map(|()| Outcome::Done)
    }
}
