//! Finds the records and residues in a text that comes in parts of any size.

use super::plan::Plan;
use super::rows::{Outcome, Sink};
use super::scanner::Scanner;
use crate::fasta::residues::is_residue;
use crate::input::BYTE_ORDER_MARK;

/// So much of a line that is not sequence is kept. It bounds a record's name.
const KEPT_BYTES: usize = 4096;
pub const TAR_HEADER_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Fasta,
    /// Features, and then perhaps FASTA.
    Gff,
    /// Records that start with `LOCUS` or `ID`.
    FlatFile,
}

impl Format {
    /// Tells the format by the first line of a text that is not blank or a comment.
    pub fn of(start: &[u8]) -> Option<Self> {
        // A tar starts with the name of its first member, which may look like any first line.
        if is_tar(start) {
            return None;
        }
        let start = start.strip_prefix(BYTE_ORDER_MARK).unwrap_or(start);
        let mut lines = start.split(|byte| matches!(byte, b'\n' | b'\r'));
        let is_comment = |line: &[u8]| matches!(line.first(), Some(b';' | b'#'));
        let is_gff = |line: &[u8]| line.starts_with(b"##gff-version");
        match lines
            .find(|line| is_gff(line) || !line.trim_ascii().is_empty() && !is_comment(line))?
        {
            line if line.trim_ascii_start().starts_with(b">") => Some(Self::Fasta),
            line if is_gff(line) => Some(Self::Gff),
            line if line.starts_with(b"LOCUS ") || line.starts_with(b"ID   ") => {
                Some(Self::FlatFile)
            }
            // The files of a GenBank release have a title.
            line if line.trim_ascii_end().ends_with(b"Genetic Sequence Data Bank") => {
                Some(Self::FlatFile)
            }
            _ => None,
        }
    }
}

/// Whether a text starts with a header of any kind of tar: one that has its own sum at byte 148.
fn is_tar(start: &[u8]) -> bool {
    const SUM: std::ops::Range<usize> = 148..156;
    let Some(header) = start.first_chunk::<TAR_HEADER_BYTES>() else { return false };
    let digits = header[SUM].trim_ascii_start().iter().take_while(|byte| byte.is_ascii_digit());
    let stated = digits.fold(0, |sum, digit| 8 * sum + u32::from(digit - b'0'));
    let sum_of = |bytes: &[u8]| bytes.iter().map(|&byte| u32::from(byte)).sum::<u32>();
    stated == sum_of(header) - sum_of(&header[SUM]) + sum_of(&[b' '; 8])
}

/// A line less the white space or the byte order mark at its start.
#[inline]
fn unindented(line: &[u8]) -> &[u8] {
    &line[line.iter().take_while(|&&byte| !is_residue(byte)).count()..]
}

/// What the parser is in the middle of.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Line {
    None,
    Residues,
    /// Residues among spaces and a counter.
    Numbered,
    Other,
}

pub struct Parser<'a, 'b> {
    pub scanner: Scanner<'a, 'b>,
    format: Format,
    in_sequence: bool,
    line: Line,
    kept: Vec<u8>,
    /// The name of a flat file's record, which comes long before its sequence.
    name: Vec<u8>,
}

impl<'a, 'b> Parser<'a, 'b> {
    pub fn new(format: Format, plan: &'a Plan, sink: &'a mut Sink<'b>) -> Self {
        let scanner = Scanner::new(plan, sink, format != Format::FlatFile);
        Self {
            scanner,
            format,
            in_sequence: false,
            line: Line::None,
            kept: Vec::new(),
            name: Vec::new(),
        }
    }

    pub fn feed(&mut self, text: &[u8]) {
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', text) {
            self.take(&text[start..end]);
            self.end_line();
            start = end + 1;
        }
        self.take(&text[start..]);
    }

    /// Whether lines of FASTA's residues may now go straight to the scanner.
    pub fn expects_residues(&self) -> bool {
        self.format != Format::FlatFile && self.in_sequence && self.line != Line::Other
    }

    /// Notes that a line of residues has gone straight to the scanner, perhaps without its end.
    pub fn enter_residues(&mut self) {
        self.line = Line::Residues;
    }

    #[inline]
    fn end_line(&mut self) {
        if std::mem::replace(&mut self.line, Line::None) == Line::Other {
            match self.format {
                Format::Fasta | Format::Gff => self.read_header(),
                Format::FlatFile => self.read_keyword(),
            }
        }
    }

    pub fn finish(mut self) -> Outcome {
        self.scanner.skip(0);
        if self.format == Format::Gff && !self.in_sequence {
            return Outcome::Skipped;
        }
        Outcome::Searched { matches: self.scanner.sink.count }
    }

    /// Takes a line or a part of one.
    #[inline]
    fn take(&mut self, mut part: &[u8]) {
        if self.line == Line::None && self.format != Format::FlatFile {
            part = unindented(part);
        }
        if let (Line::None, Some(first)) = (self.line, part.first()) {
            self.kept.clear();
            self.line = match (self.in_sequence, self.format, first) {
                (true, Format::FlatFile, b' ' | b'0'..=b'9') => Line::Numbered,
                (false, ..) | (_, Format::FlatFile, _) | (.., b'>' | b';' | b'#') => Line::Other,
                _ => Line::Residues,
            };
        }
        match self.line {
            Line::None => {}
            Line::Residues => self.scanner.push(part),
            Line::Numbered => self.take_numbered(part),
            Line::Other => self.kept.extend(&part[..part.len().min(KEPT_BYTES - self.kept.len())]),
        }
    }

    fn take_numbered(&mut self, mut part: &[u8]) {
        while let Some((&byte, rest)) = part.split_first() {
            part = rest;
            if is_residue(byte) && !byte.is_ascii_digit() {
                self.scanner.push(&[byte]);
                continue;
            }
            // Nearly all residues come in groups of ten after a space.
            while let Some((group, rest)) = part.split_first_chunk::<10>()
                && byte == b' '
                && group.iter().min() >= Some(&b'A')
            {
                self.scanner.push(group);
                part = rest.strip_prefix(b" ").unwrap_or(rest);
            }
        }
    }

    fn read_header(&mut self) {
        if let [b'>', header @ ..] = &self.kept[..] {
            // As in seqkit, a header that starts with a space is all name.
            let is_end = |&byte: &u8| byte == b'\t' || byte == b' ' && header[0] != b' ';
            self.scanner.start_record(header.split(is_end).next().unwrap_or(header));
            self.in_sequence = true;
        }
    }

    /// A record's name is its accession with the version, as in the databases' own FASTA files.
    fn read_keyword(&mut self) {
        let line = self.kept.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&self.kept);
        if line.starts_with(b" ") || line.starts_with(b"FT") {
            return;
        }
        let is_separator = |byte: &u8| byte.is_ascii_whitespace() || *byte == b';';
        let mut words = line.split(is_separator).filter(|word| !word.is_empty());
        match std::array::from_fn(|_| words.next()) {
            [Some(b"ID"), Some(accession), Some(b"SV"), Some(version)]
                if version.iter().all(u8::is_ascii_digit) =>
            {
                self.end_sequence([accession, version].join(&b'.'));
            }
            [Some(b"LOCUS" | b"ID" | b"VERSION"), Some(name), ..] => {
                self.end_sequence(name.to_vec());
            }
            [Some(b"ORIGIN" | b"SQ"), ..] => {
                self.scanner.start_record(&self.name);
                self.in_sequence = true;
            }
            [Some(b"//"), ..] => self.end_sequence(Vec::new()),
            _ => {}
        }
    }

    fn end_sequence(&mut self, next_name: Vec<u8>) {
        self.name = next_name;
        self.in_sequence = false;
    }
}
