//! Takes a text apart, line by line. Runs of regular lines go through one kernel.

use std::ops::Range;

use super::shape::{Ending, LineGroup, Shape};
use super::{gaps, headers};
use crate::codec::layout::residues::{NonBases, Separator};

/// All of a text but its residues.
pub struct Parts {
    pub shape: Shape,
    pub headers: Vec<u8>,
    pub gaps: Vec<u8>,
}

/// Gives the residues of `text` to `separator`. With a `gap` it is an alignment, whose `columns` are
/// gathered first. Gives up on text that is mostly not sequence.
pub fn split(
    text: &[u8],
    gap: Option<u8>,
    separator: &mut Separator,
    columns: &mut Vec<u8>,
) -> Option<Parts> {
    columns.clear();
    let mut lines = Lines { text, at: 0, separator };
    let mut headers = Vec::<Range<usize>>::new();
    let mut header_bytes = 0;
    let mut groups = Vec::<LineGroup>::new();
    // Whether the last group can take another line, and whether a header waits for one.
    let (mut open, mut has_header) = (false, false);
    while lines.at < text.len() {
        let start = lines.at;
        let line = match text[start] {
            b'>' | b';' | b'#' | b'\n' | b'\r' => None,
            _ if gap.is_some() => Some(lines.aligned_line(columns)),
            _ => lines.sequence_line(),
        };
        if let Some((residues, ending)) = line {
            match groups.last_mut() {
                Some(last)
                    if open
                        && residues <= last.width
                        && ending.is_none_or(|end| end == last.ending) =>
                {
                    last.residues += residues;
                }
                _ => groups.push(LineGroup {
                    has_header,
                    residues,
                    gaps: 0,
                    width: residues,
                    ending: ending.unwrap_or_default(),
                }),
            }
            let last = groups.last_mut()?;
            (open, has_header) = (residues == last.width, false);
            if open && gap.is_none() {
                lines.regular_lines(last);
            }
        } else {
            let end = memchr::memchr2(b'\n', b'\r', &text[start..])
                .map_or(text.len(), |found| start + found + 1);
            match headers.last_mut() {
                Some(header) if has_header => header.end = end,
                _ => headers.push(start..end),
            }
            (open, has_header, lines.at) = (false, true, end);
            header_bytes += end - start;
        }
        // FASTQ is half other text, and stays bytes.
        if header_bytes > text.len() * 2 / 5 || lines.separator.is_too_irregular(text.len()) {
            return None;
        }
    }
    if has_header {
        groups.push(LineGroup { has_header, width: 1, ..LineGroup::default() });
    }
    let gaps = gap.map(|gap| gaps::remove(columns, gap, &mut groups, separator));
    if separator.is_too_irregular(text.len()) {
        return None;
    }
    let mut writer = headers::Writer::default();
    for (header, group) in headers.into_iter().zip(groups.iter().filter(|group| group.has_header)) {
        writer.push(&text[header], group.residues);
    }
    let shape = Shape { groups, non_bases: NonBases::default(), is_aligned: gap.is_some() };
    Some(Parts { shape, headers: writer.finish(), gaps: gaps.unwrap_or_default() })
}

struct Lines<'a, 'b> {
    text: &'a [u8],
    at: usize,
    separator: &'a mut Separator<'b>,
}

impl Lines<'_, '_> {
    /// Reads a line of sequence and gives its residues and ending. Leaves any other line unread.
    fn sequence_line(&mut self) -> Option<(u32, Option<Ending>)> {
        let separator = &mut *self.separator;
        let mut at = self.at;
        let (start, runs_before) = (separator.progress(), separator.run_count());

        loop {
            at += separator.take_bases(&self.text[at..]);
            let rest = &self.text[at..];
            let residues = at - self.at;
            let ending = Ending::at_start_of(rest);
            let ended = ending.is_some() || rest.is_empty();
            // Prose starts a run at most letters. An unfinished line gets the benefit of the doubt.
            if separator.run_count() - runs_before > residues / 3 + if ended { 2 } else { 12 } {
                separator.rewind(start);
                return None;
            }
            if ended {
                self.at = at + ending.map_or(0, |ending| ending.bytes().len());
                return Some((residues as u32, ending));
            }
            at += separator.take_irregular(rest);
        }
    }

    /// Appends a line to `columns`, and gives its length and ending.
    fn aligned_line(&mut self, columns: &mut Vec<u8>) -> (u32, Option<Ending>) {
        let rest = &self.text[self.at..];
        let length = memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
        let ending = Ending::at_start_of(&rest[length..]);
        columns.extend_from_slice(&rest[..length]);
        self.at += length + ending.map_or(0, |ending| ending.bytes().len());
        (length as u32, ending)
    }

    /// Adds the following full lines of nothing but bases to `group`.
    fn regular_lines(&mut self, group: &mut LineGroup) {
        // A line that ends in CR could be the start of a CRLF.
        if group.ending == Ending::Cr {
            return;
        }
        let width = group.width as usize;
        let ending = group.ending.bytes();
        let lines = self.separator.take_lines(&self.text[self.at..], width, ending);
        self.at += lines * (width + ending.len());
        group.residues += (lines * width) as u32;
    }
}
