//! Takes a text apart, line by line. Runs of regular lines go through one kernel.

use std::ops::Range;

use super::spelling::Switches;
use super::{Ending, Oddity, Paragraph, Shape, Split, titles};
use crate::kernels;

/// Splits `text` and puts its bases at the front of `codes`, which is at least as long.
/// Gives up on text that is mostly not sequence.
pub fn split(text: &[u8], codes: &mut [u8]) -> Option<Split> {
    let mut splitter = Splitter { text, codes, state: State::default() };
    let (mut titles, mut title_bytes) = (Vec::<Range<usize>>::new(), 0);
    let mut paragraphs = Vec::<Paragraph>::new();
    // Whether the last paragraph can take another line, and whether a title waits for one.
    let (mut open, mut titled) = (false, false);
    while splitter.state.marks.at < text.len() {
        let start = splitter.state.marks.at;
        if let Some((residues, ending)) = splitter.sequence_line() {
            match paragraphs.last_mut() {
                Some(last)
                    if open
                        && residues <= last.width
                        && ending.is_none_or(|end| end == last.ending) =>
                {
                    last.residues += residues;
                }
                _ => paragraphs.push(Paragraph {
                    titled,
                    residues,
                    width: residues,
                    ending: ending.unwrap_or_default(),
                }),
            }
            let last = paragraphs.last_mut()?;
            (open, titled) = (residues == last.width, false);
            if open {
                splitter.regular_lines(last);
            }
        } else {
            let end = memchr::memchr2(b'\n', b'\r', &text[start..])
                .map_or(text.len(), |found| start + found + 1);
            match titles.last_mut() {
                Some(title) if titled => title.end = end,
                _ => titles.push(start..end),
            }
            (open, titled, splitter.state.marks.at) = (false, true, end);
            title_bytes += end - start;
        }
        if title_bytes > text.len() * 2 / 5 || splitter.state.irregularities() > text.len() / 4 {
            return None;
        }
    }
    if titled {
        paragraphs.push(Paragraph { titled, residues: 0, width: 1, ending: Ending::Lf });
    }
    let mut writer = titles::Writer::default();
    for (title, paragraph) in
        titles.into_iter().zip(paragraphs.iter().filter(|paragraph| paragraph.titled))
    {
        writer.push(&text[title], paragraph.residues);
    }
    let State { marks, oddities, spelling } = splitter.state;
    Some(Split {
        shape: Shape { paragraphs, oddities },
        base_count: marks.bases,
        spelling,
        titles: writer,
    })
}

/// How far the split has come in the text, in its residues and in its bases.
#[derive(Clone, Copy, Default)]
struct Marks {
    at: usize,
    residues: u32,
    bases: usize,
}

#[derive(Default)]
struct State {
    marks: Marks,
    oddities: Vec<Oddity>,
    spelling: Switches,
}

impl State {
    fn irregularities(&self) -> usize {
        self.oddities.len() + self.spelling.case.len() + self.spelling.uracil.len()
    }

    fn letters(&self) -> [u8; 4] {
        [*b"ACGT", *b"acgt", *b"ACGU", *b"acgu"]
            [self.spelling.case.len() % 2 + self.spelling.uracil.len() % 2 * 2]
    }

    /// Forgets all that was read since `marks`.
    fn rewind(&mut self, marks: Marks) {
        self.marks = marks;
        for switches in [&mut self.spelling.case, &mut self.spelling.uracil] {
            while switches.pop_if(|at| *at >= marks.residues).is_some() {}
        }
        while self.oddities.pop_if(|oddity| oddity.start >= marks.residues).is_some() {}
        if let Some(last) = self.oddities.last_mut() {
            last.length = last.length.min(marks.residues - last.start);
        }
    }

    /// Takes in the first byte of `rest`, which the present letters do not spell: switches the
    /// spelling, or passes a run of oddities.
    fn irregular(&mut self, rest: &[u8]) {
        let (byte, here) = (rest[0], self.marks.residues);
        let upper = byte.to_ascii_uppercase();
        if byte.is_ascii_alphabetic()
            && byte.is_ascii_lowercase() != (self.spelling.case.len() % 2 == 1)
        {
            self.spelling.case.push(here);
        } else if matches!(upper, b'T' | b'U') {
            self.spelling.uracil.push(here);
        } else {
            let length = 1 + kernels::common_prefix(rest, &rest[1..]) as u32;
            match self.oddities.last_mut() {
                Some(last) if last.byte == upper && last.start + last.length == here => {
                    last.length += length;
                }
                _ => self.oddities.push(Oddity { start: here, length, byte: upper }),
            }
            self.marks.at += length as usize;
            self.marks.residues += length;
        }
    }
}

struct Splitter<'a> {
    text: &'a [u8],
    codes: &'a mut [u8],
    state: State,
}

impl Splitter<'_> {
    /// Reads a line of sequence and gives its residues and ending. Leaves any other line unread.
    fn sequence_line(&mut self) -> Option<(u32, Option<Ending>)> {
        let state = &mut self.state;
        let (start, oddities_before) = (state.marks, state.oddities.len());
        if matches!(self.text[start.at], b'>' | b';' | b'#' | b'\n' | b'\r') {
            return None;
        }
        loop {
            let count = kernels::read_bases(
                &self.text[state.marks.at..],
                state.letters(),
                &mut self.codes[state.marks.bases..],
            );
            state.marks.at += count;
            state.marks.bases += count;
            state.marks.residues += count as u32;
            let rest = &self.text[state.marks.at..];
            let ending = match rest {
                [b'\n', ..] => Some(Ending::Lf),
                [b'\r', b'\n', ..] => Some(Ending::CrLf),
                [b'\r', ..] => Some(Ending::Cr),
                _ => None,
            };
            let ended = ending.is_some() || rest.is_empty();
            let residues = state.marks.residues - start.residues;
            // Prose has an oddity at most letters. An unfinished line gets the benefit of the doubt.
            if state.oddities.len() - oddities_before
                > residues as usize / 3 + if ended { 2 } else { 12 }
            {
                state.rewind(start);
                return None;
            }
            if ended {
                state.marks.at += ending.map_or(0, |ending| ending.bytes().len());
                return Some((residues, ending));
            }
            state.irregular(rest);
        }
    }

    /// Adds the following full lines of nothing but bases to `paragraph`.
    fn regular_lines(&mut self, paragraph: &mut Paragraph) {
        // A line that ends in CR could be the start of a CRLF.
        if paragraph.ending == Ending::Cr {
            return;
        }
        let (letters, marks) = (self.state.letters(), &mut self.state.marks);
        let (width, ending) = (paragraph.width as usize, paragraph.ending.bytes());
        let lines = kernels::read_lines(
            &self.text[marks.at..],
            letters,
            width,
            ending,
            &mut self.codes[marks.bases..],
        );
        marks.at += lines * (width + ending.len());
        marks.bases += lines * width;
        marks.residues += (lines * width) as u32;
        paragraph.residues += (lines * width) as u32;
    }
}
