//! `folcafs cat`

use std::io::Read;
use std::path::{Path, PathBuf};

use super::Outcome;
use super::arguments::size;
use super::output::Output;
use super::progress::Progress;
use super::streams::open_text;
use crate::error::{At, Error, ErrorKind, Result};
use crate::input::{Accept, Content, Opener};
use crate::ops::pump;

/// Print the text of stored files, or a range of each. It needs no mount
#[derive(clap::Args)]
#[command(
    after_long_help = "A file that cannot be read is reported, the others go on, and the exit code is 1.

Examples:
  folcafs cat genome.fa.folca | head
  folcafs cat /backing/human/a.fa.folca --offset 2G --length 4K
  folcafs cat --decompress /mnt/genomes/*.fna.gz lab.folcapack/COL.fna.gz"
)]
pub struct Arguments {
    /// A .folca file, a file of a mount, PACK/dir/file, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The first byte to print, counting from 0
    #[arg(long, value_name = "N", value_parser = size, default_value_t = 0)]
    offset: u64,
    /// The most bytes to print [default: all]
    #[arg(long, value_name = "N", value_parser = size)]
    length: Option<u64>,
    /// Of a gzip file print the text inside it, in which --offset and --length then count
    #[arg(short, long)]
    decompress: bool,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let mut opener = Opener::new(Accept::Stored);
        let mut outcome = Outcome::Done;
        for path in &self.files {
            match self.print(&mut opener, path) {
                Err(error) if !ends_all(&error) => {
                    super::report(&error);
                    let is_usage = error.kind() == ErrorKind::Usage;
                    outcome = if is_usage { Outcome::WrongUsage } else { Outcome::Failed };
                }
                printed => printed?,
            }
        }
        Ok(outcome)
    }

    fn print(&self, opener: &mut Opener, path: &Path) -> Result<()> {
        let input = open_text(opener, path)?;
        let mut output = Output::standard(input.file.as_ref())?;
        let content =
            if self.decompress { input.text.content() } else { Ok(Content::Text(input.text)) };
        let reader = content.and_then(|content| content.reader_from(self.offset)).at(&input.name)?;
        let unseen = Progress::new();
        unseen.hide();
        pump(
            (&mut reader.take(self.length.unwrap_or(u64::MAX)), &input.name),
            (&mut output.file, &output.name),
            &unseen,
        )?;
        output.close()
    }
}

/// Whether the failure is the output's, and so would be that of every file.
fn ends_all(error: &Error) -> bool {
    error.path() == Some("standard output".as_ref())
}
