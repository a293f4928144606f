//! `folcafs faidx`

use std::ffi::OsString;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::output::Output;
use super::streams::{is_standard, lines_of, open_text, read_list, write_name};
use super::words::counted;
use super::{Outcome, report};
use crate::api::Fasta;
use crate::error::{At, Error, ErrorKind, Escaped, Result};
use crate::fasta::Reference;
use crate::fasta::residues::complement;
use crate::input::{Accept, Opener};

/// Residues are fetched so many at a time, so that a chromosome takes no more memory than a gene.
const MOST_FETCHED: u64 = 1 << 20;

/// Print regions of a FASTA file by name, or its index, as samtools faidx does. It needs no mount
#[derive(clap::Args)]
#[command(
    after_long_help = "No index file is read or written. Lines may be ragged, and the file may be gzip or bgzip.

A region that names no record ends the output, with exit code 1. One that reaches past its record's
end is cut short, with a warning.

Examples:
  folcafs faidx /backing/human/a.fa.folca chr20:1,000,001-1,001,000
  folcafs faidx lab.folcapack/COL.fna.gz -r regions.txt -o regions.fa
  folcafs faidx /mnt/genomes/a.fa > a.fa.fai"
)]
pub struct Arguments {
    /// A .folca file, a file of a mount, PACK/dir/file, a plain file, or - for standard input
    file: PathBuf,
    /// NAME, NAME:FROM or NAME:FROM-TO, counting from 1 and with both ends [default: print the .fai]
    #[arg(value_name = "REGION", value_hint = clap::ValueHint::Other)]
    regions: Vec<OsString>,
    /// A file with a region on each line, or - for standard input. Its regions come first
    #[arg(short, long, value_name = "FILE")]
    region_file: Option<PathBuf>,
    /// The residues on each line, or 0 for one line
    #[arg(short = 'n', long, value_name = "WIDTH", default_value_t = 60)]
    length: usize,
    /// Print the reverse complement, and add /rc to each header
    #[arg(short = 'i', long)]
    reverse_complement: bool,
    /// Go on after a region that names no record, and exit with 0
    #[arg(short = 'c', long = "continue")]
    goes_on: bool,
    /// Where to write. A file that exists is replaced [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Arguments {
    pub(super) fn run(self) -> Result<Outcome> {
        let listed = self.region_file.as_deref().map(|path| self.read_regions(path)).transpose()?;
        let input = open_text(&mut Opener::new(Accept::Any), &self.file)?;
        let output = Output::open(
            self.output.as_deref().unwrap_or("-".as_ref()),
            input.file.as_ref(),
            true,
        )?;
        let fasta = Fasta::of(input.text, input.name.clone())?;
        let mut printer = Printer {
            arguments: &self,
            fasta: &fasta,
            input: &input.name,
            output: &output.name,
            is_terminal: output.file.is_terminal(),
            out: BufWriter::with_capacity(64 << 10, &output.file),
        };
        printer.warn_of_duplicates();
        if listed.is_none() && self.regions.is_empty() {
            printer.print_index().at(&output.name)?;
        }
        let given = self.regions.iter().map(|region| region.as_bytes());
        for region in lines_of(listed.as_deref().unwrap_or_default()).chain(given) {
            printer.print_region(region)?;
        }
        printer.out.flush().at(&output.name)?;
        drop(printer);
        if self.output.is_some() { output.finish() } else { output.close() }?;
        Ok(Outcome::Done)
    }

    fn read_regions(&self, path: &Path) -> Result<Vec<u8>> {
        if is_standard(path) && is_standard(&self.file) {
            return Err(Error::usage("standard input cannot hold both the regions and the file"));
        }
        let text = read_list(path, u64::MAX)?;
        if lines_of(&text).next().is_none() {
            return Err(Error::new(ErrorKind::Io, "it holds no region").at(path));
        }
        Ok(text)
    }
}

struct Printer<'a> {
    arguments: &'a Arguments,
    fasta: &'a Fasta,
    input: &'a Path,
    output: &'a Path,
    is_terminal: bool,
    out: BufWriter<&'a std::fs::File>,
}

impl Printer<'_> {
    fn warn(&self, message: std::fmt::Arguments) {
        report(&format_args!("{}: {message}", Escaped(self.input)));
    }

    fn warn_of_duplicates(&self) {
        if let Some((count, name)) = &self.fasta.index.duplicates {
            self.warn(format_args!(
                "left out {} with the name of an earlier one, such as \"{}\"",
                counted(*count, "record"),
                name.escape_ascii()
            ));
        }
    }

    fn print_index(&mut self) -> io::Result<()> {
        for reference in self.fasta.references() {
            let [length, offset, residues, bytes] = reference.fai_columns();
            write_name(&mut self.out, reference.name(), self.is_terminal)?;
            writeln!(self.out, "\t{length}\t{offset}\t{residues}\t{bytes}")?;
        }
        if let Some(ragged) = self.fasta.references().iter().find(|it| it.is_ragged()) {
            self.warn(format_args!(
                "records such as \"{}\" have ragged lines, so their last two columns are 0",
                ragged.name().escape_ascii()
            ));
        }
        Ok(())
    }

    fn print_region(&mut self, region: &[u8]) -> Result<()> {
        // samtools prints the header even of a region that it cannot find.
        self.print_header(region).at(self.output)?;
        let (reference, asked) = match self.fasta.region(region) {
            Err(error) if self.arguments.goes_on => {
                report(&error);
                return Ok(());
            }
            found => found?,
        };
        let range = reference.clip(asked.clone());
        if range.is_empty() || (asked.end != u64::MAX && range != asked) {
            let outcome = if range.is_empty() { "is empty" } else { "is cut short" };
            self.warn(format_args!(
                "region \"{}\" {outcome}: the positions are 1 to {}",
                region.escape_ascii(),
                reference.length()
            ));
        }
        self.print_residues(reference, range)
    }

    fn print_header(&mut self, region: &[u8]) -> io::Result<()> {
        self.out.write_all(b">")?;
        write_name(&mut self.out, region, self.is_terminal)?;
        self.out.write_all(if self.arguments.reverse_complement { b"/rc\n" } else { b"\n" })
    }

    fn print_residues(&mut self, reference: &Reference, mut left: Range<u64>) -> Result<()> {
        let mut column = 0;
        while !left.is_empty() {
            let count = MOST_FETCHED.min(left.end - left.start);
            let mut residues;
            if self.arguments.reverse_complement {
                left.end -= count;
                residues = self.fasta.fetch(reference.name(), left.end..left.end + count)?;
                residues.reverse();
                for residue in &mut residues {
                    *residue = complement(*residue);
                }
            } else {
                residues = self.fasta.fetch(reference.name(), left.start..left.start + count)?;
                left.start += count;
            }
            column = self.print_lines(&residues, column).at(self.output)?;
        }
        if column > 0 {
            self.out.write_all(b"\n").at(self.output)?;
        }
        Ok(())
    }

    /// Goes on from `column`, and gives the one that it reaches.
    fn print_lines(&mut self, mut residues: &[u8], mut column: usize) -> io::Result<usize> {
        let width = if self.arguments.length == 0 { usize::MAX } else { self.arguments.length };
        while let Some(line) = residues.split_off(..width - column) {
            self.out.write_all(line)?;
            self.out.write_all(b"\n")?;
            column = 0;
        }
        self.out.write_all(residues)?;
        Ok(column + residues.len())
    }
}
