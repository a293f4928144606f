//! Takes a segment of gzip bytes apart into recipes and text.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::head::{Head, Piece};
use super::header::MAGIC;
use super::inflate::{Inflated, Inflater};
use super::limits::PIECE;
use super::piece::{self, Modelled};
use super::predictors::Predictors;
use super::worth::is_worth_rebuilding;
use super::writers::Writer;
use crate::codec::limits::MAX_TEXT;
use crate::wire::checksum;

/// After so many pieces in a row that no model fits, the rest of a file is kept as it is. Trying all
/// writers on a piece takes as long as modelling it, so a file that none has fitted yet gets fewer.
const MOST_FAILURES: usize = 16;
const MOST_FAILURES_AT_FIRST: usize = 2;
/// The same for segments that gain nothing. One alone may be an odd stretch of a file that does.
const MOST_LOSSES: usize = 2;

/// What the pieces of one file have shown so far, whichever threads modelled them.
#[derive(Default)]
struct Findings {
    writer: Option<Writer>,
    failures: usize,
    /// Segments in a row whose records came out no smaller than their bytes.
    losses: usize,
}

impl Findings {
    fn is_hopeless(&self) -> bool {
        let most = if self.writer.is_some() { MOST_FAILURES } else { MOST_FAILURES_AT_FIRST };
        self.failures >= most || self.losses >= MOST_LOSSES
    }
}

/// A gzip file between two of its segments.
#[derive(Clone, Default)]
pub struct Stream {
    inflater: Inflater,
    findings: Arc<Mutex<Findings>>,
}

impl Stream {
    /// A new stream, if `bytes` start as a gzip file does.
    pub fn starting(bytes: &[u8]) -> Option<Self> {
        bytes.starts_with(&MAGIC).then(Self::default)
    }

    /// The stream after a piece that was rebuilt from `text`.
    pub fn after(rebuilt: &piece::Rebuilt, text: &[u8]) -> Self {
        let findings = Findings { writer: Some(rebuilt.writer), ..Findings::default() };
        Self { inflater: rebuilt.inflater(text), findings: Arc::new(Mutex::new(findings)) }
    }

    /// Splits the next segment, unless no piece of it can be rebuilt.
    ///
    /// `hand_on` gets the stream for the segment after, as early as can be, if that is worth a try.
    /// Pieces are kept as they are once their text and tokens would exceed `memory` bytes.
    pub fn split(
        self,
        bytes: &[u8],
        predictors: &Predictors,
        memory: usize,
        hand_on: impl FnOnce(Self),
    ) -> Option<Split> {
        let Self { mut inflater, findings } = self;
        let pieces: Vec<_> = bytes.chunks(PIECE).map(|bytes| (bytes, OnceLock::new())).collect();
        let model = |(index, inflated): (usize, Inflated)| {
            let (bytes, result): &(&[u8], OnceLock<Modelled>) = &pieces[index];
            let modelled = predictors.with(|predictor| {
                let likely = Some(findings.lock()).filter(|it| !it.is_hopeless())?.writer;
                piece::model(bytes, inflated, likely, predictor)
            });
            let mut findings = findings.lock();
            findings.failures += 1;
            if let Some(modelled) = modelled.filter(|it| it.recipe.len() < bytes.len()) {
                (findings.writer, findings.failures) = (Some(modelled.writer), 0);
                result.get_or_init(|| modelled);
            }
        };
        std::thread::scope(|scope| {
            let (queue, jobs) = crossbeam_channel::unbounded();
            let (mut text, mut tokens, mut is_open) = (0, 0, false);
            for (index, (bytes, _)) in pieces.iter().enumerate() {
                if findings.lock().is_hopeless() {
                    is_open = false;
                    break;
                }
                let Some(inflated) = inflater.inflate(bytes) else { continue };
                if !is_open && !is_worth_rebuilding(inflated.own_text()) {
                    break;
                }
                if !std::mem::replace(&mut is_open, true) {
                    // A small file is one segment, and only this keeps other processors busy.
                    for _ in 1..predictors.idle().min(pieces.len() - index) {
                        let jobs = jobs.clone();
                        let helper = move || jobs.into_iter().for_each(model);
                        // Without a helper, this thread does its share.
                        drop(
                            std::thread::Builder::new()
                                .name("gzip".into())
                                .spawn_scoped(scope, helper),
                        );
                    }
                }
                if text + inflated.text.len() <= memory {
                    text += inflated.text.len();
                    tokens += size_of_val(&inflated.tokens[..]);
                    queue.send((index, inflated)).expect("`jobs` is still open");
                }
                if text + tokens > memory {
                    jobs.try_iter().for_each(model);
                    tokens = 0;
                }
            }
            drop(queue);
            if is_open && !inflater.has_given_up() {
                hand_on(Self { inflater, findings: findings.clone() });
            } else {
                drop(hand_on);
            }
            jobs.into_iter().for_each(model);
        });
        let pieces = pieces.into_iter().map(|(bytes, result)| (bytes, result.into_inner()));
        Split::join(bytes.len(), pieces, findings)
    }
}

/// A segment's recipes, and the text that they need.
pub struct Split {
    /// It has no nested records yet.
    pub head: Head,
    /// The text in parts, each with the bytes at its start that the parts before have too.
    parts: Vec<(Vec<u8>, usize)>,
    findings: Arc<Mutex<Findings>>,
}

impl Split {
    fn join<'a>(
        length: usize,
        pieces: impl Iterator<Item = (&'a [u8], Option<Modelled>)>,
        findings: Arc<Mutex<Findings>>,
    ) -> Option<Self> {
        let (mut head, mut parts) =
            (Head { length, pieces: Vec::new(), nested: Vec::new() }, Vec::new());
        // The stretch of the stream's text that the record's text ends with so far.
        let mut held = 0..0;
        for (bytes, modelled) in pieces {
            let end = head.text_length();
            let mut piece = Piece { checksum: checksum(bytes), recipe: Vec::new(), text: end..end };
            if let Some(Modelled { recipe, text, end: stream_end, .. }) = modelled {
                let start = stream_end - text.len() as u64;
                if !(held.start..=held.end).contains(&start) {
                    held = start..start;
                }
                let overlap = (held.end - start) as usize;
                (piece.recipe, piece.text) = (recipe, end - overlap..end - overlap + text.len());
                held.end = stream_end;
                parts.push((text, overlap));
            }
            head.pieces.push(piece);
        }
        (!parts.is_empty()).then_some(Self { head, parts, findings })
    }

    /// Tells the stream whether the work on this segment has paid.
    pub fn report(&self, is_smaller: bool) {
        let losses = &mut self.findings.lock().losses;
        *losses = if is_smaller { 0 } else { *losses + 1 };
    }

    /// The text of each nested record. Memory is given back as they are taken.
    pub fn take_texts(&mut self) -> impl Iterator<Item = Vec<u8>> + use<> {
        let mut parts = std::mem::take(&mut self.parts).into_iter().peekable();
        std::iter::from_fn(move || {
            parts.peek()?;
            let mut text = Vec::with_capacity(MAX_TEXT);
            while let Some((part, taken)) = parts.peek_mut().filter(|_| text.len() < MAX_TEXT) {
                let count = (part.len() - *taken).min(MAX_TEXT - text.len());
                text.extend(&part[*taken..][..count]);
                *taken += count;
                parts.next_if(|(part, taken)| *taken == part.len());
            }
            Some(text)
        })
    }
}
