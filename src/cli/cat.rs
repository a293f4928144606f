//! `folcafs cat`

use std::io::{Read, Seek, SeekFrom};
use std::path::PathBuf;

use super::Outcome;
use super::arguments::size;
use super::output::Output;
use super::progress::Progress;
use super::streams::open_stored;
use crate::error::Result;
use crate::ops::pump;

/// Print a .folca file's text, or a range of it. A file in a backing directory needs no mount
#[derive(clap::Args)]
#[command(after_long_help = "Examples:
  folcafs cat genome.fa.folca | head
  folcafs cat /backing/human/a.fa.folca --offset 2G --length 4K")]
pub struct Arguments {
    /// The file, or - for standard input
    #[arg(value_name = "FILE.folca")]
    file: PathBuf,
    /// The first byte to print, counting from 0
    #[arg(long, value_name = "N", value_parser = size, default_value_t = 0)]
    offset: u64,
    /// The most bytes to print [default: all]
    #[arg(long, value_name = "N", value_parser = size)]
    length: Option<u64>,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let (mut reader, unseen) = (open_stored(&self.file)?, Progress::new());
        let mut output = Output::standard(reader.file.disk().file())?;
        unseen.hide();
        reader.seek(SeekFrom::Start(self.offset))?;
        pump(
            (&mut reader.take(self.length.unwrap_or(u64::MAX)), &self.file),
            (&mut output.file, &output.name),
            &unseen,
        )?;
        output.close().map(|()| Outcome::Done)
    }
}
