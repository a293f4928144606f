//! Makes the index of a text. Where a segment is stored as FASTA, its headers and its shape tell all
//! that is needed, and no base is decoded.

use std::io::Read;

use super::index::{Index, Reference};
use super::residues::{are_all_residues, is_residue};
use super::stretch::{LineShape, Stretch};
use crate::codec::BLOCK;
use crate::codec::layout::LineGroupView;
use crate::error::{Error, ErrorKind, Result};
use crate::input::{Excerpt, Text, TextReader, is_wide};
use crate::store::segment;

const LONGEST_NAME: usize = 64 << 10;

pub fn index(text: &Text) -> Result<Index> {
    let mut indexer = Indexer::default();
    let mut reader = text.clone().reader();
    for excerpt in text.excerpts_from(0) {
        let excerpt = excerpt?;
        // Before it there may be a hole.
        indexer.decode(&mut reader, excerpt.offset)?;
        if !indexer.take_shape(&excerpt)? {
            indexer.decode(&mut reader, excerpt.end())?;
        }
    }
    indexer.decode(&mut reader, text.size())?;
    indexer.finish()
}

fn not_fasta(cause: &str) -> Error {
    Error::new(ErrorKind::Io, format!("it is not FASTA: {cause}"))
}

/// What a line is. Its first visible byte tells.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Kind {
    #[default]
    Blank,
    /// A header whose name has not ended yet.
    Name,
    Description,
    Comment,
    Sequence,
}

/// The line that is being read.
#[derive(Default)]
struct Line {
    kind: Kind,
    start: u64,
    residues: u64,
    /// Whether another byte stands before one of its residues.
    has_gaps: bool,
    /// Whether its last byte is CR. It then ends with the next LF, or before anything else.
    is_ending: bool,
}

/// The record that is being read.
struct Record {
    name: Vec<u8>,
    offset: u64,
    first_line: Option<LineShape>,
    /// Whether a line has come after which samtools takes no more.
    has_ended: bool,
    is_ragged: bool,
    stretches: Vec<Stretch>,
}

impl Record {
    /// Adds `count` lines of one shape, which begin with `line`.
    fn add_lines(&mut self, line: &Line, shape: LineShape, count: u64) {
        let first = *self.first_line.get_or_insert(shape);
        let is_short = shape.bytes < first.bytes;
        if shape.residues > 0 {
            self.is_ragged |= self.has_ended || shape.bytes > first.bytes || is_short && count > 1;
            let length = self.stretches.last().map_or(0, |last| last.residues.end);
            let stretch = Stretch {
                residues: length..length + count * shape.residues,
                text: line.start..line.start + count * shape.bytes,
                shape: (!line.has_gaps).then_some(shape),
            };
            if !self.stretches.last_mut().is_some_and(|last| last.absorb(&stretch)) {
                self.stretches.push(stretch);
            }
        } else if let Some(last) = self.stretches.last_mut()
            && last.text.end == line.start
        {
            // Or each line of a text with double spacing would be a stretch.
            last.text.end += count * shape.bytes;
        }
        self.has_ended |= is_short || shape.residues == 0;
    }

    /// As in samtools, a header with no line after it, or only empty ones, is no record.
    fn into_reference(self) -> Option<Reference> {
        let first_line = self.first_line?;
        if self.stretches.is_empty() && first_line.bytes == 1 {
            return None;
        }
        Some(Reference {
            name: self.name.into(),
            offset: self.offset,
            shape: (!self.is_ragged).then_some(first_line),
            stretches: self.stretches.into(),
        })
    }
}

#[derive(Default)]
struct Indexer {
    index: Index,
    offset: u64,
    line: Line,
    name: Vec<u8>,
    record: Option<Record>,
}

impl Indexer {
    /// Reads the text up to `end`.
    fn decode(&mut self, reader: &mut TextReader, end: u64) -> Result<()> {
        let mut buffer = vec![0; end.saturating_sub(self.offset).min(BLOCK as u64) as usize];
        reader.position = self.offset;
        while self.offset < end {
            let block = &mut buffer[..(end - self.offset).min(BLOCK as u64) as usize];
            reader.read_exact(block)?;
            if self.offset == 0 && is_wide(block) {
                return Err(not_fasta("it is UTF-16 or UTF-32; convert it with iconv"));
            }
            self.take_text(block)?;
        }
        Ok(())
    }

    /// Gives `false` if the excerpt has to be decoded.
    fn take_shape(&mut self, excerpt: &Excerpt) -> Result<bool> {
        let Some(rendering) = segment::load_rendering(&excerpt.stored)? else { return Ok(false) };
        let lines =
            rendering.lines().filter(|lines| lines.non_bases().all(|(_, byte)| is_residue(byte)));
        let Some(groups) = lines.and_then(|lines| lines.groups_in(&excerpt.bytes)) else {
            return Ok(false);
        };
        let mut groups = groups.peekable();
        // What the layout took for residues may be the rest of a name.
        if self.line.kind == Kind::Name && groups.peek().is_some_and(|it| it.header.is_empty()) {
            return Ok(false);
        }
        for group in groups {
            self.take_group(&group)?;
        }
        Ok(true)
    }

    fn take_group(&mut self, group: &LineGroupView) -> Result<()> {
        self.take_text(group.header)?;
        let width = u64::from(group.width);
        let mut left = group.residues.len() as u64;
        if left > width {
            // The first line may have begun in the segment before.
            self.pass_residues(width)?;
            self.take_text(group.ending)?;
            left -= width;
        }
        if left > width {
            self.end_line_after_cr();
            let count = (left - 1) / width;
            let shape = LineShape { residues: width, bytes: width + group.ending.len() as u64 };
            self.record.as_mut().ok_or_else(no_header)?.add_lines(&self.line, shape, count);
            self.offset += count * shape.bytes;
            self.line.start = self.offset;
            left -= count * width;
        }
        if left > 0 {
            self.pass_residues(left)?;
            self.take_text(group.last_ending)?;
        }
        Ok(())
    }

    fn take_text(&mut self, text: &[u8]) -> Result<()> {
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', text) {
            self.take_part(&text[start..end])?;
            self.offset += 1;
            self.line.is_ending = true;
            if text[end] == b'\n' {
                self.end_line();
            }
            start = end + 1;
        }
        self.take_part(&text[start..])
    }

    /// Takes bytes of one line, without its ending.
    fn take_part(&mut self, mut part: &[u8]) -> Result<()> {
        if part.is_empty() {
            return Ok(());
        }
        self.end_line_after_cr();
        let end = self.offset + part.len() as u64;
        if self.line.kind == Kind::Blank {
            part = &part[part.iter().take_while(|&&byte| !is_residue(byte)).count()..];
            self.line.kind = match part.first() {
                None => Kind::Blank,
                Some(b'>') => Kind::Name,
                Some(b';' | b'#') => Kind::Comment,
                Some(_) if self.record.is_some() => Kind::Sequence,
                Some(b'@') => return Err(not_fasta("it starts as FASTQ does")),
                Some(_) => return Err(no_header()),
            };
            part = &part[usize::from(self.line.kind == Kind::Name)..];
        }
        self.offset = end - part.len() as u64;
        match self.line.kind {
            Kind::Name => self.take_name(part)?,
            Kind::Sequence if are_all_residues(part) => self.count_residues(part.len() as u64),
            Kind::Sequence => {
                for &byte in part {
                    self.count_residues(is_residue(byte).into());
                    self.offset += 1;
                }
            }
            Kind::Blank | Kind::Description | Kind::Comment => {}
        }
        self.offset = end;
        Ok(())
    }

    fn take_name(&mut self, part: &[u8]) -> Result<()> {
        for &byte in part {
            if !matches!(byte, b' ' | b'\t' | b'\x0b' | b'\x0c') {
                self.name.push(byte);
            } else if !self.name.is_empty() {
                self.line.kind = Kind::Description;
                break;
            }
        }
        if self.name.len() > LONGEST_NAME {
            return Err(not_fasta("a name is longer than 64 KiB"));
        }
        Ok(())
    }

    /// As [`Self::take_part`], for so many bytes that are all residues and start no header or comment.
    fn pass_residues(&mut self, count: u64) -> Result<()> {
        self.end_line_after_cr();
        if self.line.kind == Kind::Blank {
            self.record.as_ref().ok_or_else(no_header)?;
            self.line.kind = Kind::Sequence;
        }
        if self.line.kind == Kind::Sequence {
            self.count_residues(count);
        }
        self.offset += count;
        Ok(())
    }

    /// They start at the present offset.
    fn count_residues(&mut self, count: u64) {
        self.line.has_gaps |= count > 0 && self.line.start + self.line.residues != self.offset;
        self.line.residues += count;
    }

    fn end_line_after_cr(&mut self) {
        if self.line.is_ending {
            self.end_line();
        }
    }

    fn end_line(&mut self) {
        let line =
            std::mem::replace(&mut self.line, Line { start: self.offset, ..Line::default() });
        match (line.kind, &mut self.record) {
            (Kind::Name | Kind::Description, _) => {
                self.end_record();
                self.record = Some(Record {
                    name: std::mem::take(&mut self.name),
                    offset: self.offset,
                    first_line: None,
                    has_ended: false,
                    is_ragged: false,
                    stretches: Vec::with_capacity(1),
                });
            }
            (Kind::Comment, Some(record)) => record.has_ended = true,
            (Kind::Blank | Kind::Sequence, Some(record)) => {
                let shape = LineShape { residues: line.residues, bytes: self.offset - line.start };
                record.add_lines(&line, shape, 1);
            }
            (_, None) => {}
        }
    }

    fn end_record(&mut self) {
        if let Some(reference) = self.record.take().and_then(Record::into_reference) {
            self.index.add(reference);
        }
    }

    fn finish(mut self) -> Result<Index> {
        let size = self.offset;
        if self.line.start < size {
            // samtools counts the LF that the last line lacks.
            self.offset += u64::from(!self.line.is_ending);
            self.end_line();
        }
        if let Some(last) = self.record.as_mut().and_then(|record| record.stretches.last_mut()) {
            last.text.end = last.text.end.min(size);
        }
        self.end_record();
        if self.index.references.is_empty() {
            return Err(not_fasta("it holds no sequence"));
        }
        Ok(self.index)
    }
}

fn no_header() -> Error {
    not_fasta("its first line has no >")
}
