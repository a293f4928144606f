//! `folcafs locate`

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use super::Outcome;
use super::arguments::size;
use super::streams::open_input;
use super::words::counted;
use crate::error::{At, Error, Escaped, Result};
use crate::search::{self, Detail, Event, Pattern, Query, Row};

const HEADER: &[u8] = b"seqID\tpatternName\tpattern\tstrand\tstart\tend\tmatched\tfile\n";
const OUTPUT: &str = "standard output";

/// Find sequences in all files of a store, without decoding them
#[derive(clap::Args)]
#[command(
    group = clap::ArgGroup::new("patterns").required(true).multiple(true),
    after_long_help = "FASTA, GenBank, EMBL and the ##FASTA of GFF3 are searched, also inside gzip files. Other files are
skipped and counted. The columns are those of seqkit locate, and then the file. Rows come in the
order of files, records and positions.

The store may be mounted, and is not changed. A file that cannot be read is reported, the others go
on, and the exit code is 1. To find nothing is no failure.

Examples:
  folcafs locate -p GCCGTCTGAA /mnt/genomes
  folcafs locate -f primers.fa -m 2 -l /backing
  folcafs locate -d -p GTGYCAGCMGCCGCGGTAA --bed /mnt/genomes/COL.fasta"
)]
#[allow(clippy::struct_excessive_bools, reason = "they are independent flags")]
pub struct Arguments {
    /// A file or a directory, in a mount or in a backing directory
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
        (query.settings.memory, query.settings.threads) = (self.memory, self.threads);
        crate::store::Engine::check(&query.settings)?;
        for path in &self.pattern_file {
            let (file, name) = open_input(path)?;
            // Short patterns take several times their text.
            read_patterns(file, self.memory / 32, &mut query.patterns).at(name)?;
        }
        Ok(query)
    }

    pub(super) fn run(self) -> Result<Outcome> {
        let query = self.query()?;
        let file = File::from(io::stdout().as_fd().try_clone_to_owned().at(OUTPUT)?);
        let mut printer = Printer {
            out: BufWriter::with_capacity(64 << 10, file),
            header: if query.detail == Detail::Rows && !self.bed { HEADER } else { b"" },
            arguments: &self,
            file: (PathBuf::new(), String::new()),
            skipped: None,
            has_failed: false,
        };
        search::run(query, &mut self.paths.iter().cloned(), &mut |event| {
            printer.print(event).at(OUTPUT)
        })?;
        printer.print(Event::Pause).at(OUTPUT)?;
        crate::system::close(printer.out.into_parts().0).at(OUTPUT)?;
        if let Some((count, example)) = printer.skipped {
            let (files, example) = (counted(count, "file"), Escaped(&example));
            super::report(&format_args!(
                "skipped {files} with no FASTA, GenBank or EMBL, such as {example}"
            ));
        }
        Ok(if printer.has_failed { Outcome::Failed } else { Outcome::Done })
    }
}

/// As in seqkit, a pattern's name is its whole header.
fn read_patterns(file: File, most: u64, patterns: &mut Vec<Pattern>) -> Result<()> {
    let (mut text, earlier) = (Vec::new(), patterns.len());
    if file.take(most + 1).read_to_end(&mut text)? as u64 > most {
        return Err(Error::usage("it is too large for this --memory"));
    }
    for line in text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii) {
        match (line, patterns[earlier..].last_mut()) {
            ([], _) => {}
            ([b'>', name @ ..], _) => {
                let name =
                    name.iter().map(|&byte| if byte == b'\t' { b' ' } else { byte }).collect();
                patterns.push(Pattern { name, letters: Vec::new() });
            }
            (_, Some(pattern)) => pattern.letters.extend(line),
            (_, None) => return Err(Error::usage("it is not FASTA: its first line has no >")),
        }
    }
    if patterns.len() == earlier {
        return Err(Error::usage("it holds no pattern"));
    }
    Ok(())
}

struct Printer<'a> {
    out: BufWriter<File>,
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
        let (out, end, strand) =
            (&mut self.out, start + matched.len() as u64, if row.reverse { b"-" } else { b"+" });
        out.write_all(record)?;
        if self.arguments.bed {
            write!(out, "\t{start}\t{end}\t")?;
            [&name[..], b"\t0\t", strand].iter().try_for_each(|part| out.write_all(part))?;
        } else {
            let is_folded = self.arguments.ignore_case && !self.arguments.degenerate;
            let folded = is_folded.then(|| letters.to_ascii_lowercase());
            let parts =
                [b"\t", &name[..], b"\t", folded.as_ref().unwrap_or(letters), b"\t", strand];
            parts.iter().try_for_each(|part| out.write_all(part))?;
            write!(out, "\t{}\t{end}\t", start + 1)?;
            out.write_all(matched)?;
        }
        out.write_all(self.file.1.as_bytes())
    }
}
