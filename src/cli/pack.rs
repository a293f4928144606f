//! `folcafs pack`

use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use indicatif::HumanBytes;

use super::Outcome;
use super::arguments::{EffortArguments, MemoryArguments, percent};
use super::import::UnpackArguments;
use super::output::Output;
use super::streams::open_input;
use super::words::{remarks, summary};
use crate::error::{At, Error, Result};
use crate::ops::pack::{MakePack, Packed};
use crate::store::{Gzip, Settings};

/// Put files and trees into a pack: one file that stands alone, to send, mount or merge
#[derive(clap::Args)]
#[command(
    after_long_help = "As with cp -r, a directory goes in under its own name, and DIR/. stands for what DIR holds. A source
may lie in a mount, a backing directory or another pack, and then stands for its text. Modes, owners,
times, links, holes and extended attributes are kept. No source is deleted.

The pack gets its name only after it has been read back and synced. If a source fails or changes
meanwhile, there is no pack, and the exit code is 1.

Examples:
  folcafs pack genomes/. -o lab.folcapack
  folcafs pack /backing/gonorrhoeae old.folcapack/. -o all.folcapack
  folcafs pack --extract batch.tar.xz -o batch.folcapack
  find . -name '*.fna.gz' | folcafs pack --decompress --files-from - -o lab.folcapack"
)]
pub struct Arguments {
    /// Files and directories. A symbolic link is followed only if it is named here
    #[arg(value_name = "SOURCE", required_unless_present = "files_from")]
    sources: Vec<PathBuf>,
    /// The pack to make. By custom its name ends in .folcapack
    #[arg(short, long, value_name = "PACK")]
    output: PathBuf,
    /// Take more sources from this file, or - for standard input: one a line, or each ended by a zero byte
    #[arg(long, value_name = "LIST")]
    files_from: Option<PathBuf>,
    #[command(flatten)]
    unpack: UnpackArguments,
    /// Replace PACK if it exists
    #[arg(short, long)]
    force: bool,
    /// How to store gzip files. Either way they read back bit for bit
    #[arg(long, value_enum, default_value_t)]
    gzip: Gzip,
    /// Parity against damage, in percent of the pack, and at least 16K unless this is 0 [default: 3]
    #[arg(long, value_name = "PERCENT", value_parser = percent, allow_negative_numbers = true)]
    parity: Option<u8>,
    #[command(flatten)]
    effort: EffortArguments,
    #[command(flatten)]
    memory: MemoryArguments,
}

/// Paths, one a line or each ended by a zero byte.
pub(super) fn read_list(path: &Path) -> Result<Vec<PathBuf>> {
    let (mut input, name) = open_input(path)?;
    let mut list = Vec::new();
    input.read_to_end(&mut list).at(name)?;
    let ending = if list.contains(&0) { 0 } else { b'\n' };
    let lines = list.split(|&byte| byte == ending).filter(|line| !line.is_empty());
    Ok(lines.map(|line| OsStr::from_bytes(line).into()).collect())
}

impl Arguments {
    pub(super) fn run(mut self) -> Result<Outcome> {
        let settings = Settings {
            effort: self.effort.effort(),
            gzip: self.gzip,
            parity: self.parity,
            ..self.memory.settings()
        };
        crate::store::Engine::check(&settings)?;
        if let Some(list) = &self.files_from {
            self.sources.extend(read_list(list)?);
            if self.sources.is_empty() {
                return Err(Error::usage("the list names no source").at(list));
            }
        }
        let output = Output::new_file(&self.output, self.force)?;
        let scratch = output.scratch()?;
        let progress = output.progress()?;
        let request = MakePack {
            sources: &self.sources,
            unpacking: self.unpack.unpacking(),
            path: &self.output,
            file: &output.file,
            scratch: &scratch,
        };
        let Packed { tally, unsaved } = request.run(settings, &progress)?;
        let length = output.file.metadata().at(&self.output)?.len();
        output.finish()?;
        progress.say(&format!("{} into {}", summary(&tally, "packed"), HumanBytes(length)));
        remarks(&tally, unsaved).for_each(|remark| progress.warn(&remark));
        Ok(Outcome::Done)
    }
}
