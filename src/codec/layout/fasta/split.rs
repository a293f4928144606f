//! Takes a text apart, line by line. Runs of regular lines go through one kernel.

use std::ops::Range;

use super::headers;
use super::shape::{Ending, LineGroup};
use crate::codec::layout::residues::Separator;

/// Gives the residues of `text` to `separator`, and returns its line groups and stored headers.
/// Gives up on text that is mostly not sequence.
pub fn split(text: &[u8], separator: &mut Separator) -> Option<(Vec<LineGroup>, Vec<u8>)> {
    let mut lines = Lines { text, at: 0, separator };
    let (mut headers, mut header_bytes) = (Vec::<Range<usize>>::new(), 0);
    let mut groups = Vec::<LineGroup>::new();
    // Whether the last group can take another line, and whether a header waits for one.
    let (mut open, mut has_header) = (false, false);
    while lines.at < text.len() {
        let start = lines.at;
        if let Some((residues, ending)) = lines.sequence_line() {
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
                    width: residues,
                    ending: ending.unwrap_or_default(),
                }),
            }
            let last = groups.last_mut()?;
            (open, has_header) = (residues == last.width, false);
            if open {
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
        // FASTQ is half other text, and stays bytes. Past one irregularity in four bytes, the
        // runs and switches alone would cost about what zstd takes for the whole text.
        if header_bytes > text.len() * 2 / 5 || lines.separator.irregularities() > text.len() / 4 {
            return None;
        }
    }
    if has_header {
        groups.push(LineGroup { has_header, residues: 0, width: 1, ending: Ending::Lf });
    }
    let mut writer = headers::Writer::default();
    for (header, group) in headers.into_iter().zip(groups.iter().filter(|group| group.has_header)) {
        writer.push(&text[header], group.residues);
    }
    Some((groups, writer.finish()))
}

struct Lines<'a, 'b> {
    text: &'a [u8],
    at: usize,
    separator: &'a mut Separator<'b>,
}

impl Lines<'_, '_> {
    /// Reads a line of sequence and gives its residues and ending. Leaves any other line unread.
    fn sequence_line(&mut self) -> Option<(u32, Option<Ending>)> {
        let (separator, mut at) = (&mut *self.separator, self.at);
        let (start, runs_before) = (separator.progress(), separator.run_count());
        if matches!(self.text[at], b'>' | b';' | b'#' | b'\n' | b'\r') {
            return None;
        }
        loop {
            at += separator.take_bases(&self.text[at..]);
            let (rest, residues) = (&self.text[at..], at - self.at);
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

    /// Adds the following full lines of nothing but bases to `group`.
    fn regular_lines(&mut self, group: &mut LineGroup) {
        // A line that ends in CR could be the start of a CRLF.
        if group.ending == Ending::Cr {
            return;
        }
        let (width, ending) = (group.width as usize, group.ending.bytes());
        let lines = self.separator.take_lines(&self.text[self.at..], width, ending);
        self.at += lines * (width + ending.len());
        group.residues += (lines * width) as u32;
    }
}
