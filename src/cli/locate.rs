//! `folcafs locate`

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use super::Outcome;
use super::arguments::size;
use super::streams::{is_standard, lines_of, read_list, write_name};
use super::words::counted;
use crate::error::{At, Error, Escaped, Result};
use crate::search::{self, Detail, Event, Pattern, Query, Row, STANDARD_INPUT, Scope};

const HEADER: &[u8] = b"seqID\tpatternName\tpattern\tstrand\tstart\tend\tmatched\tfile\n";
const OUTPUT: &str = "standard output";

/// Find sequences in all files of a store, without decoding them
#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("patterns").required(true).multiple(true),
    after_long_help = "FASTA, GenBank, EMBL and the ##FASTA of GFF3 are searched, also inside gzip files. Other files,
zip and tar among them, are skipped and counted. The columns are those of seqkit locate, and then the
file. Rows come in the order of files, records and positions.

The store may be mounted, and is not changed. A file that cannot be read is reported, the others go
on, and the exit code is 1. To find nothing is no failure.

Examples:
  folcafs locate -p GCCGTCTGAA /mnt/genomes
  folcafs locate -f primers.fa -m 2 -l /backing
  folcafs locate -d -p GTGYCAGCMGCCGCGGTAA --bed /mnt/genomes/COL.fasta"
)]
#[allow(clippy::struct_excessive_bools, reason = "they are independent flags")]
pub struct Arguments {
    /// A file or a directory in a mount, a backing directory or a pack; a plain file or a pipe; or -
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// A sequence to find. Give the flag again, or use commas, for more
    #[arg(short, long, group = "patterns", value_delimiter = ',', value_hint = clap::ValueHint::Other)]
    pattern: Vec<String>,
    /// A FASTA file of sequences to find, or - for standard input
    #[arg(short = 'f', long, group = "patterns", value_name = "PATTERNS.fa")]
    pattern_file: Vec<PathBuf>,
    /// The most substitutions in a match
    #[arg(short, long, value_name = "MISMATCHES", default_value_t = 0)]
    max_mismatch: usize,
    /// Let a letter match both its cases
    #[arg(short, long)]
    ignore_case: bool,
    /// Let IUPAC codes such as R and N match the bases that they stand for. Not with -m
    #[arg(short, long)]
    degenerate: bool,
    /// Leave out the negative strand
    #[arg(short = 'P', long)]
    only_positive_strand: bool,
    /// Print the six columns of BED, and then the file
    #[arg(long, group = "form")]
    bed: bool,
    /// Print only the files that match
    #[arg(short = 'l', long, group = "form")]
    files_with_matches: bool,
    /// Print each file that was searched, and the number of its matches
    #[arg(long, group = "form")]
    count: bool,
    /// Decode all text and check it against its checksums, as a read does. This is slower
    #[arg(long)]
    verify: bool,
    /// The files to search at once [default: the processors, one for each 128M at most]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// The most memory to use, at least 64M
    #[arg(long, value_name = "SIZE", value_parser = size, default_value = "1G")]
    memory: u64,
}

impl Arguments {
    fn query(&self) -> Result<Query> {
        let given = self.pattern.iter().map(|pattern| Pattern {
            name: pattern.clone().into(),
            letters: pattern.clone().into(),
        });
        let mut query = Query {
            patterns: given.collect(),
            mismatches: self.max_mismatch,
            ignore_case: self.ignore_case,
            degenerate: self.degenerate,
            only_positive_strand: self.only_positive_strand,
            detail: match (self.files_with_matches, self.count) {
                (true, _) => Detail::Presence,
                (_, true) => Detail::Count,
                _ => Detail::Rows,
            },
            verify: self.verify,
            ..Query::default()
        };
        query.settings.memory = self.memory;
        query.settings.threads = self.threads;
        crate::store::Engine::check(&query.settings)?;
        let is_input = |path: &PathBuf| is_standard(path) || path == Path::new(STANDARD_INPUT);
        if self.pattern_file.iter().any(is_input) && self.paths.iter().any(is_input) {
            return Err(Error::usage("standard input cannot hold both patterns and sequences"));
        }
        for path in &self.pattern_file {
            // Short patterns take several times their text.
            let list = read_list(path, self.memory / 32)?;
            let name = if is_standard(path) { "standard input".as_ref() } else { path.as_path() };
            query.patterns.extend(parse_patterns(&list).at(name)?);
        }
        Ok(query)
    }

    pub(super) fn run(self) -> Result<Outcome> {
        let query = self.query()?;
        let file = File::from(io::stdout().as_fd().try_clone_to_owned().at(OUTPUT)?);
        let mut printer = Printer {
            is_terminal: file.is_terminal(),
            out: BufWriter::with_capacity(64 << 10, file),
            header: if query.detail == Detail::Rows && !self.bed { HEADER } else { b"" },
            arguments: &self,
            file: (PathBuf::new(), String::new()),
            skipped: None,
            has_failed: false,
        };
        let paths = self
            .paths
            .iter()
            .map(|path| if is_standard(path) { STANDARD_INPUT.into() } else { path.clone() });
        search::run(query, Scope::Paths(Box::new(paths)), &mut |event| {
            printer.print(event).at(OUTPUT)
        })?;
        printer.print(Event::Pause).at(OUTPUT)?;
        crate::system::close(printer.out.into_parts().0).at(OUTPUT)?;
        if let Some((count, example)) = printer.skipped {
            super::report(&format_args!(
                "skipped {}, such as {}: only FASTA, GenBank and EMBL are searched, plain or in gzip",
                counted(count, "file"),
                Escaped(&example)
            ));
        }
        Ok(if printer.has_failed { Outcome::Failed } else { Outcome::Done })
    }
}

/// As in seqkit, a pattern's name is its whole header.
fn parse_patterns(list: &[u8]) -> Result<Vec<Pattern>> {
    let mut patterns = Vec::<Pattern>::new();
    for line in lines_of(list) {
        match (line, patterns.last_mut()) {
            ([b';' | b'#', ..], _) => {}
            ([b'>', name @ ..], _) => {
                let name =
                    name.iter().map(|&byte| if byte == b'\t' { b' ' } else { byte }).collect();
                patterns.push(Pattern { name, letters: Vec::new() });
            }
            (_, Some(pattern)) => {
                // Suppliers print primers in threes, and web pages with spaces of their own.
                let line = String::from_utf8_lossy(line);
                pattern.letters.extend(line.split_whitespace().flat_map(str::bytes));
            }
            (_, None) => return Err(Error::usage("it is not FASTA: its first line has no >")),
        }
    }
    if patterns.is_empty() {
        return Err(Error::usage("it holds no pattern"));
    }
    Ok(patterns)
}

struct Printer<'a> {
    out: BufWriter<File>,
    is_terminal: bool,
    /// It waits for the first event, so that a query that is refused prints nothing.
    header: &'static [u8],
    arguments: &'a Arguments,
    /// The file of the last row, and the end of its rows.
    file: (PathBuf, String),
    /// How many files were skipped, and the first of them.
    skipped: Option<(u64, PathBuf)>,
    has_failed: bool,
}

impl Printer<'_> {
    fn print(&mut self, event: Event) -> io::Result<()> {
        self.out.write_all(std::mem::take(&mut self.header))?;
        match event {
            Event::Row(path, row) => self.print_row(path, row)?,
            Event::Searched { path, matches } if self.arguments.count => {
                writeln!(self.out, "{}\t{matches}", Escaped(path))?;
            }
            Event::Searched { path, matches: 1.. } if self.arguments.files_with_matches => {
                writeln!(self.out, "{}", Escaped(path))?;
            }
            Event::Searched { .. } => {}
            Event::Skipped(path) => self.skipped.get_or_insert_with(|| (0, path.to_owned())).0 += 1,
            Event::Failed(error) => {
                self.out.flush()?;
                super::report(&error);
                self.has_failed = true;
            }
            Event::Pause => self.out.flush()?,
        }
        Ok(())
    }

    fn print_row(&mut self, path: &Path, row: Row) -> io::Result<()> {
        if self.file.0.as_os_str() != path.as_os_str() {
            self.file = (path.to_owned(), format!("\t{}\n", Escaped(path)));
        }
        let Row { record, pattern: Pattern { name, letters }, start, matched, .. } = row;
        let out = &mut self.out;
        let end = start + matched.len() as u64;
        let strand = if row.reverse { b"\t-" } else { b"\t+" };
        write_name(out, record, self.is_terminal)?;
        if self.arguments.bed {
            write!(out, "\t{start}\t{end}\t")?;
            write_name(out, name, self.is_terminal)?;
            out.write_all(b"\t0")?;
            out.write_all(strand)?;
        } else {
            out.write_all(b"\t")?;
            write_name(out, name, self.is_terminal)?;
            out.write_all(b"\t")?;
            if self.arguments.ignore_case && !self.arguments.degenerate {
                out.write_all(&letters.to_ascii_lowercase())?;
            } else {
                out.write_all(letters)?;
            }
            out.write_all(strand)?;
            write!(out, "\t{}\t{end}\t", start + 1)?;
            out.write_all(matched)?;
        }
        out.write_all(self.file.1.as_bytes())
    }
}
