//! Takes annotated text apart, a block at a time and in it a line at a time.

use super::detect::{SHORTEST_SEQUENCE, is_protein, starts_as_bases};
use super::fields::Fields;
use super::numbered::{GROUP, LINE_RESIDUES, LONGEST_LINE, Style};
use super::operations::{
    EMBL_LINES, EMBL_PREFIX, GENBANK_LINES, GROUPS, LINES, MOST_SPACES, NEW_LINE, WRAP,
};
use super::shape::{BlockShape, Shape};
use crate::codec::layout::residues::{NonBases, Separator};
use crate::codec::limits::{BLOCK, MAX_TEXT};
use crate::wire::Put;

/// Replaces `annotation` with that of `text`, and gives its residues to `separator`. Gives up where
/// the parts would be more than the whole.
pub fn split(text: &[u8], separator: &mut Separator, annotation: &mut Vec<u8>) -> Option<Shape> {
    annotation.clear();
    let (mut blocks, mut residues) = (Vec::new(), Vec::new());
    for block in text.chunks(BLOCK) {
        let is_crlf = memchr::memrchr(b'\n', block).is_some_and(|at| block[..at].ends_with(b"\r"));
        residues.clear();
        let mut lines = Lines { rest: Some(block), is_crlf };
        let mut writer = Writer { out: annotation, residues: &mut residues, fields: Fields::new() };
        let mut is_first = true;
        while let Some(line) = lines.next() {
            writer.write(line, std::mem::take(&mut is_first), &mut lines);
        }
        separator.take_all(&residues);
        if annotation.len() > MAX_TEXT.min(2 * text.len()) || separator.is_too_irregular(text.len())
        {
            return None;
        }
        let annotation_end = annotation.len() as u32;
        let residues_end = separator.progress().residues;
        blocks.push(BlockShape { annotation_end, residues_end, is_crlf });
    }
    Some(Shape { blocks, non_bases: NonBases::default() })
}

/// What lies between a block's line endings. The other kind of ending is text like any other.
#[derive(Clone)]
struct Lines<'a> {
    rest: Option<&'a [u8]>,
    is_crlf: bool,
}

impl<'a> Lines<'a> {
    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        let rest = self.rest.take()?;
        let end = if self.is_crlf {
            memchr::memchr_iter(b'\n', rest).find(|&at| rest[..at].ends_with(b"\r"))
        } else {
            memchr::memchr(b'\n', rest)
        };
        self.rest = end.map(|end| &rest[end + 1..]);
        Some(end.map_or(rest, |end| &rest[..end - usize::from(self.is_crlf)]))
    }

    /// Takes the next line if `accept` makes something of it.
    #[inline]
    fn next_if<T>(&mut self, accept: impl FnOnce(&'a [u8]) -> Option<T>) -> Option<T> {
        let mut ahead = self.clone();
        let accepted = accept(ahead.next()?)?;
        *self = ahead;
        Some(accepted)
    }
}

/// The [`NEW_LINE`] that starts a line, and the line after its indent.
#[inline]
fn strip_indent(line: &[u8]) -> (u8, &[u8]) {
    let (prefix, rest) =
        if line.starts_with(b"FT ") { (EMBL_PREFIX, &line[2..]) } else { (0, line) };
    let spaces = rest.iter().take(MOST_SPACES.into()).take_while(|&&byte| byte == b' ').count();
    (NEW_LINE | prefix | spaces as u8, &rest[spaces..])
}

struct Writer<'a, 'b> {
    out: &'b mut Vec<u8>,
    residues: &'b mut Vec<u8>,
    fields: Fields<'a>,
}

impl<'a> Writer<'a, '_> {
    /// Writes `line` with the ending before it, and those of the next `lines` that go with it.
    fn write(&mut self, line: &'a [u8], is_first: bool, lines: &mut Lines<'a>) {
        let start = self.out.len();
        if !is_first {
            self.out.push(NEW_LINE);
        }
        let is_at_edge = is_first || lines.rest.is_none();
        if self.numbered_lines(line, lines)
            || is_at_edge && self.part_of_numbered_line(line)
            || self.base_lines(line, lines)
        {
            return;
        }
        let mut content = line;
        if !is_first {
            (self.out[start], content) = strip_indent(line);
        }
        if !self.wrapped_protein(content, line.len(), lines) {
            self.fields.write_line(content, self.out);
        }
    }

    fn numbered_lines(&mut self, first: &[u8], lines: &mut Lines) -> bool {
        let read = |style: Style| Some((style, style.read(first)?));
        let Some((style, mut line)) = Style::ALL.into_iter().find_map(read) else { return false };
        let before = line.before;
        let mut count = 0;
        loop {
            self.residues.extend_from_slice(line.residues());
            count += line.residues().len() as u64;
            let is_full = line.residues().len() == LINE_RESIDUES;
            let follows =
                |text| style.read(text).filter(|next| is_full && next.before == before + count);
            let Some(next) = lines.next_if(follows) else { break };
            line = next;
        }
        self.out.push(if style == Style::GenBank { GENBANK_LINES } else { EMBL_LINES });
        self.out.put_number(count);
        self.out.put_number(before);
        true
    }

    /// Keeps the bases of a line that a block's edge has cut, so that spans run on across it.
    fn part_of_numbered_line(&mut self, mut line: &[u8]) -> bool {
        let belongs = |byte: &u8| b" 0123456789acgtn".contains(&byte.to_ascii_lowercase());
        let is_grouped = line.len() <= GROUP || line.len() <= LONGEST_LINE && line.contains(&b' ');
        if !is_grouped || !line.iter().all(belongs) {
            return false;
        }
        while let Some(&byte) = line.first() {
            if !byte.is_ascii_alphabetic() {
                self.out.push(byte);
                line = &line[1..];
                continue;
            }
            let start = self.residues.len();
            loop {
                let letters = line.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
                self.residues.extend_from_slice(&line[..letters.min(GROUP)]);
                line = &line[letters.min(GROUP)..];
                match line {
                    [b' ', next, ..] if letters == GROUP && next.is_ascii_alphabetic() => {
                        line = &line[1..];
                    }
                    _ => break,
                }
            }
            self.out.push(GROUPS);
            self.out.put_number((self.residues.len() - start) as u64);
        }
        true
    }

    fn base_lines(&mut self, first: &[u8], lines: &mut Lines) -> bool {
        if first.len() < SHORTEST_SEQUENCE || !starts_as_bases(first) {
            return false;
        }
        let start = self.residues.len();
        let width = first.len();
        let mut line = first;
        loop {
            self.residues.extend_from_slice(line);
            let follows =
                |next: &&[u8]| line.len() == width && next.len() <= width && starts_as_bases(next);
            let Some(next) = lines.next_if(|next| Some(next).filter(follows)) else { break };
            line = next;
        }
        self.out.push(LINES);
        self.out.put_number((self.residues.len() - start) as u64);
        self.out.put_number(width as u64);
        true
    }

    /// Joins the lines of a protein, since an indel would move every later line break. `first` is
    /// the first line without its indent, and `width` its length with it.
    fn wrapped_protein(&mut self, first: &[u8], width: usize, lines: &mut Lines) -> bool {
        if !first.last_chunk::<SHORTEST_SEQUENCE>().is_some_and(|end| is_protein(end))
            || !first.is_ascii()
        {
            return false;
        }
        let mut line_break = None;
        let mut is_full = true;
        while is_full
            && let Some((operation, content, length)) = lines.next_if(|line| {
                let (operation, content) = strip_indent(line);
                let fits = line.len() <= width && line_break.is_none_or(|known| known == operation);
                (fits && !content.is_empty() && is_protein(content)).then_some((
                    operation,
                    content,
                    line.len(),
                ))
            })
        {
            if line_break.replace(operation).is_none() {
                self.out.push(WRAP);
                self.out.put_number(width as u64);
                self.out.push(operation);
                self.out.extend_from_slice(first);
            }
            self.out.extend_from_slice(content);
            is_full = length == width;
        }
        line_break.is_some()
    }
}
