//! `folcafs compress`

use std::io::IsTerminal;
use std::path::PathBuf;

use super::Outcome;
use super::arguments::MethodArguments;
use super::output::Output;
use super::streams::{is_standard, open_input};
use crate::api::Writer;
use crate::error::{At, Error, Result};
use crate::input::spool;
use crate::ops::{Observer, pump};
use crate::store::Settings;
use crate::store::backing::names;

/// Compress one file into a .folca file that stands alone
#[derive(clap::Args)]
#[command(after_long_help = "Examples:
  folcafs compress genome.fa
  zcat genomes.fa.gz | folcafs compress - -o genomes.fa.folca
  folcafs compress genomes.fa --method lossy --interval 5M")]
pub struct Arguments {
    /// The file, or - for standard input. It is never deleted
    file: PathBuf,
    /// Where to write, or - for standard output [default: FILE.folca]
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Replace OUT if it exists
    #[arg(short, long)]
    force: bool,
    #[command(flatten)]
    method: MethodArguments,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let method = self.method.method()?;
        let (mut input, name) = open_input(&self.file)?;
        let mut usual = self.file.clone().into_os_string();
        usual.push(if is_standard(&self.file) { "" } else { names::SUFFIX });
        let mut output =
            Output::open(&self.output.clone().unwrap_or(usual.into()), Some(&input), self.force)?;
        if output.file.is_terminal() && !self.force {
            return Err(Error::usage("compressed data does not belong on a terminal; give -o OUT"));
        }
        let progress = output.progress()?;
        let metadata = input.metadata().at(name)?;
        if metadata.is_file() {
            progress.expect(metadata.len());
        }
        // The header is written last, so a pipe gets the file once it is whole.
        let mut file = if output.is_new_file() { output.file.try_clone()? } else { spool()? };
        let effort = self.method.effort.effort();
        let restart = self.method.restart;
        let settings = Settings { method, effort, restart, ..Settings::default() };
        let mut writer = Writer::alone(file.try_clone()?, &output.name, settings)?;
        pump((&mut input, name), (&mut writer, &output.name), &progress)?;
        writer.finish()?;
        if !output.is_new_file() {
            std::io::copy(&mut file, &mut output.file).at(&output.name)?;
        }
        output.finish().map(|()| Outcome::Done)
    }
}
