//! Takes a segment apart into reconstructions and text.

use std::ops::Range;
use std::thread;

use super::findings::Findings;
use super::head::{Form, Head, Piece, Stretch};
use super::limits::PIECE;
use super::predictors::Predictors;
use super::reconstruction::Modelled;
use super::scanner::{Found, Scanner};
use super::{content, cuts};
use crate::codec::limits::MAX_TEXT;
use crate::system::locks::Mutex;
use crate::wire::checksum;

/// A stretch that has a reconstruction.
struct Done {
    /// Within the segment.
    bytes: Range<usize>,
    modelled: Modelled,
    findings: Findings,
}

/// A segment's reconstructions, and the text that they need.
pub struct Split {
    /// It has no nested records yet.
    pub head: Head,
    text: Vec<u8>,
    /// The length of each nested record's text.
    lengths: Vec<usize>,
    /// Of its last stream.
    findings: Findings,
}

impl Split {
    /// Splits the next segment of a file, unless nothing in it can be rebuilt.
    ///
    /// `hand_on` gets the scanner for the segment after, as early as can be. Stretches are left as
    /// they are once their text and tokens would exceed `memory` bytes.
    pub fn new(
        mut scanner: Scanner,
        bytes: &[u8],
        predictors: &Predictors,
        memory: usize,
        hand_on: impl FnOnce(Scanner),
    ) -> Option<Self> {
        let done = Mutex::<_>::new(Vec::new());
        let model = |Found { bytes: range, inflated, findings }| {
            if let Some(modelled) = findings.model(&bytes[range.clone()], inflated, predictors) {
                done.lock().push(Done { bytes: range, modelled, findings });
            }
        };
        let is_gzip_file = thread::scope(|scope| {
            let (queue, jobs) = crossbeam_channel::unbounded();
            let mut text = 0;
            let mut tokens = 0;
            for (start, piece) in (0..).step_by(PIECE).zip(bytes.chunks(PIECE)) {
                for mut found in scanner.scan(piece) {
                    if text + found.inflated.text.len() > memory {
                        continue;
                    }
                    if text == 0 {
                        // A small file is one segment, and only this keeps other processors busy.
                        for _ in 1..predictors.idle().min((bytes.len() - start).div_ceil(PIECE)) {
                            let jobs = jobs.clone();
                            let helper = move || jobs.into_iter().for_each(model);
                            let builder = thread::Builder::new().name("gzip".into());
                            // Without a helper, this thread does its share.
                            drop(builder.spawn_scoped(scope, helper));
                        }
                    }
                    text += found.inflated.text.len();
                    tokens += size_of_val(&found.inflated.tokens[..]);
                    found.bytes = start + found.bytes.start..start + found.bytes.end;
                    queue.send(found).expect("`jobs` is still open");
                    if text + tokens > memory {
                        jobs.try_iter().for_each(model);
                        tokens = 0;
                    }
                }
            }
            drop(queue);
            let is_gzip_file = scanner.is_gzip_file();
            hand_on(scanner);
            jobs.into_iter().for_each(model);
            is_gzip_file
        });
        let mut done = done.into_inner();
        done.sort_unstable_by_key(|done| done.bytes.start);
        Self::join(bytes, done, is_gzip_file)
    }

    fn join(bytes: &[u8], done: Vec<Done>, is_gzip_file: bool) -> Option<Self> {
        let findings = done.last()?.findings.clone();
        let is_mixed_tar = |done: &Done| {
            let text = &done.modelled.text;
            content::tar_members(text).next().is_some() && cuts::lengths_by_sort(text).len() > 1
        };
        let is_archive = !is_gzip_file || done.iter().any(is_mixed_tar);
        let form = if is_archive { Form::Archive } else { Form::Gzip };
        let capacity = done.iter().map(|done| done.modelled.text.len()).sum::<usize>();
        let mut text = Text { bytes: Vec::with_capacity(capacity + bytes.len()), form, end: 0 };

        let mut done = done.into_iter().peekable();
        let mut pieces = Vec::new();
        for (mut at, piece) in (0..).step_by(PIECE).zip(bytes.chunks(PIECE)) {
            let end = at + piece.len();
            let mut stretches = Vec::new();
            while let Some(next) = done.next_if(|next| next.bytes.start < end) {
                stretches.extend(text.add_other(&bytes[at..next.bytes.start]));
                stretches.push(text.add_modelled(next.bytes.len(), next.modelled));
                at = next.bytes.end;
            }
            stretches.extend(text.add_other(&bytes[at..end]));
            debug_assert!(is_archive || stretches.len() == 1);
            pieces.push(Piece { checksum: checksum(piece), stretches });
        }
        let text = text.bytes;
        let lengths = if is_archive { cuts::lengths_by_sort(&text) } else { vec![text.len()] };
        let ends_gzip_file = !is_archive && bytes.len() < MAX_TEXT;
        let trailer = if ends_gzip_file { bytes.last_chunk().copied() } else { None };
        let head = Head { form, length: bytes.len(), trailer, pieces, nested: Vec::new() };
        Some(Self { head, text, lengths, findings })
    }

    /// Tells the scanner whether the work on this segment has paid.
    pub fn report(&self, is_smaller: bool) {
        self.findings.note_segment(is_smaller);
    }

    /// The text of each nested record.
    pub fn texts(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.text[..];
        let parts = self.lengths.iter().filter_map(move |&length| rest.split_off(..length));
        parts.flat_map(|part| part.chunks(MAX_TEXT))
    }
}

/// A record's text as it grows.
struct Text {
    bytes: Vec<u8>,
    form: Form,
    /// The [`Modelled::end`] of the last stretch that had a reconstruction.
    end: u64,
}

impl Text {
    fn add_other(&mut self, bytes: &[u8]) -> Option<Stretch> {
        let start = self.bytes.len();
        if self.form == Form::Archive {
            self.bytes.extend(bytes);
        }
        let text = start..self.bytes.len();
        (!bytes.is_empty()).then_some(Stretch {
            length: bytes.len(),
            reconstruction: Vec::new(),
            text,
        })
    }

    /// The window of a stretch is stored once, if the text ends with it. Positions in the stream only
    /// suggest how much of it that is, and the bytes decide.
    fn add_modelled(&mut self, length: usize, modelled: Modelled) -> Stretch {
        let Modelled { reconstruction, text, end, .. } = modelled;
        let start = end - text.len() as u64;
        let overlap = match text.get(..self.end.saturating_sub(start) as usize) {
            Some(window) if self.bytes.ends_with(window) => window.len(),
            _ => 0,
        };
        self.bytes.extend(&text[overlap..]);
        self.end = end;
        Stretch { length, reconstruction, text: self.bytes.len() - text.len()..self.bytes.len() }
    }
}
