//! Finds the streams in a file, piece by piece, and follows those whose text is worth it.
//!
//! Inflating takes several times as long as storing bytes as they are. So a file pays for it only
//! as far as it shows genomes, or is gzip of other text from its first byte.

use std::borrow::Cow;
use std::ops::Range;

use super::content;
use super::findings::Findings;
use super::inflate::{Inflated, Inflater, Room};
use super::limits::{MAX_PIECE_TEXT, MAX_STRETCHES, PIECE};
use super::member::{self, GZIP_MAGIC, Header, Kind, TRAILER};
use super::reconstruction::Rebuilt;

/// The most text to inflate and drop, in pieces that have too much, before a sound piece comes.
/// It passes the longest runs of N in a human genome (30 MB) in about 50 ms.
const MOST_DROPPED: usize = 64 << 20;
/// The bytes of a member that are inflated to see what it is: a block's header and a few lines.
const GLANCE: usize = 256;
/// A glance takes about a twentieth of the time of storing so many bytes. A member of this size
/// always gets one, and smaller ones get one for each such amount that has gone by.
const BYTES_PER_GLANCE: usize = 32 << 10;
/// Tokens of binary data that are passed at the start of a tar file, in case genomes follow.
const TAR_ALLOWANCE: usize = 4 << 20;
/// So many bytes of a stored block take as long as a token.
const BYTES_PER_TOKEN: usize = 16;

/// A stretch that is worth modelling.
pub struct Found {
    /// Within its piece.
    pub bytes: Range<usize>,
    pub inflated: Inflated,
    pub findings: Findings,
}

/// The stream that the last piece ended in.
#[derive(Clone)]
struct Stream {
    inflater: Inflater,
    /// That of its first member, if known.
    kind: Option<Kind>,
    has_text: bool,
    has_genome: bool,
    /// Without a genome: how many more tokens of binary data or reads it may have.
    allowance: usize,
}

enum Verdict {
    Rebuild,
    Pass,
    GiveUp,
}

impl Stream {
    fn new(inflater: Inflater, kind: Option<Kind>) -> Self {
        Self { inflater, kind, has_text: false, has_genome: false, allowance: 0 }
    }

    fn judge(&mut self, inflated: &Inflated) -> Verdict {
        let text = inflated.own_text();
        if !self.has_text {
            self.has_text = true;
            self.has_genome = content::starts_as_genome(&inflated.text);
            if content::starts_as_tar(&inflated.text) && !content::holds_reads(text) {
                self.allowance = TAR_ALLOWANCE;
            }
        }
        let starts_genome = content::tar_members(text).any(content::starts_as_genome);
        self.has_genome |= starts_genome;
        let work = inflated.tokens.len().max(text.len() / BYTES_PER_TOKEN);
        if starts_genome || content::is_worth_rebuilding(text) {
            self.allowance = self.allowance.saturating_add(work);
            return Verdict::Rebuild;
        }
        if !self.has_genome && work > self.allowance {
            return Verdict::GiveUp;
        }
        self.allowance = self.allowance.saturating_sub(work);
        Verdict::Pass
    }
}

/// A file between two of its pieces.
#[derive(Clone, Default)]
pub struct Scanner {
    stream: Option<Stream>,
    /// Of the latest stream.
    findings: Findings,
    /// Outside a stream: the last bytes, if a member starts in them that has had no glance yet.
    held: Vec<u8>,
    /// All bytes so far belong to one stream that began with a gzip header.
    is_gzip_file: bool,
    has_genome: bool,
    /// The members that follow belong to a bgzip file that was given up.
    skips_bgzf: bool,
    /// Bytes that must go by before a small member gets a glance.
    glance_debt: usize,
    /// The text that was dropped since the last sound piece.
    dropped: usize,
}

/// What a piece has yielded so far.
#[derive(Default)]
struct Yield {
    found: Vec<Found>,
    text: usize,
}

impl Scanner {
    /// The scanner after a stretch that was rebuilt from `text`, and that ends a piece.
    pub fn after(rebuilt: &Rebuilt, text: &[u8], is_gzip_file: bool) -> Self {
        let inflater = rebuilt.inflater(text);
        let stream = Stream { has_text: true, has_genome: true, ..Stream::new(inflater, None) };
        let scanner = Self { stream: Some(stream), is_gzip_file, ..Self::default() };
        scanner.findings.note_fit(rebuilt.writer);
        scanner
    }

    /// Comes before each segment's pieces. Where many files lie end to end, one that starts a segment
    /// owes nothing to those before, even if the last was cut off.
    pub fn start_segment(&mut self, bytes: &[u8], is_first: bool) {
        let kind = match Header::read(bytes) {
            Header::Whole { kind, .. } => Some(kind),
            _ => None,
        };
        let goes_on_with_bgzf = kind != Some(Kind::Gzip) && (self.skips_bgzf || self.is_gzip_file);
        if bytes.starts_with(&GZIP_MAGIC) && (is_first || kind.is_some()) && !goes_on_with_bgzf {
            let stream = Stream::new(Inflater::before_gzip_header(), kind);
            *self = Self { stream: Some(stream), is_gzip_file: true, ..Self::default() };
        }
    }

    pub fn is_gzip_file(&self) -> bool {
        self.is_gzip_file
    }

    /// Takes the next piece. The stretches are in order, and keep to the limits of a piece.
    pub fn scan(&mut self, piece: &[u8]) -> Vec<Found> {
        let dropped_before = self.dropped;
        let mut gained = Yield::default();
        if self.findings.is_hopeless() {
            self.give_up();
        }
        let mut at = 0;
        if self.stream.is_some() {
            at = self.follow(piece, 0, &mut gained);
        }
        if self.stream.is_none() {
            self.search(piece, at, &mut gained);
        }
        if self.dropped == dropped_before && !gained.found.is_empty() {
            self.dropped = 0;
        }
        self.glance_debt = self.glance_debt.saturating_sub(piece.len());
        gained.found
    }

    fn give_up(&mut self) {
        if let Some(stream) = self.stream.take() {
            self.skips_bgzf = stream.kind == Some(Kind::Bgzf);
            self.is_gzip_file = false;
        }
    }

    /// Goes on with the stream from byte `start` of `piece`. Gives the byte after its stretch.
    fn follow(&mut self, piece: &[u8], start: usize, gained: &mut Yield) -> usize {
        let Some(stream) = &mut self.stream else { return start };
        let room = Room {
            kept: MAX_PIECE_TEXT - gained.text,
            dropped: MOST_DROPPED.saturating_sub(self.dropped),
        };
        let progress = stream.inflater.inflate(&piece[start..], room);
        self.dropped = self.dropped.saturating_add(progress.dropped);
        let mut end = progress.end.map_or(piece.len(), |length| start + length);
        if end > start && matches!(stream.kind, Some(Kind::Gzip | Kind::Bgzf)) {
            // A reconstruction can tell the trailer from the text.
            end = piece.len().min(end + TRAILER);
        }

        let mut verdict = Verdict::Pass;
        if let Some(inflated) = progress.inflated {
            verdict = stream.judge(&inflated);
            self.has_genome |= stream.has_genome;
            gained.text += inflated.text.len();
            if let Verdict::Rebuild = verdict {
                let findings = self.findings.clone();
                gained.found.push(Found { bytes: start..end, inflated, findings });
            }
        }
        if progress.dropped > room.dropped {
            self.give_up();
            return piece.len();
        }
        if progress.end.is_some() {
            self.held = self.stream.take().map_or(Vec::new(), |it| it.inflater.into_unused());
            self.is_gzip_file = false;
        } else if let Verdict::GiveUp = verdict {
            self.give_up();
        }
        end
    }

    /// Looks for members from byte `from` of `piece` on, and follows them.
    fn search(&mut self, piece: &[u8], from: usize, gained: &mut Yield) {
        let held = std::mem::take(&mut self.held);
        let bytes = match from {
            0 if !held.is_empty() => Cow::Owned([&held, piece].concat()),
            _ => Cow::Borrowed(&piece[from..]),
        };
        // Both end together.
        let in_piece = |at: usize| (at + piece.len()).saturating_sub(bytes.len());
        let positions = member::magic_positions(&bytes);
        let mut followed = 0;
        for (index, &position) in positions.iter().enumerate() {
            if in_piece(position) < followed {
                continue;
            }
            let (kind, start) = match Header::read(&bytes[position..]) {
                Header::Other => continue,
                Header::Whole { kind, length } if position + length + GLANCE <= bytes.len() => {
                    (kind, position + length)
                }
                Header::Whole { .. } | Header::CutOff => {
                    self.held = bytes[position..].to_vec();
                    return;
                }
            };
            let is_small = match positions.get(index + 1) {
                Some(next) => next - position < BYTES_PER_GLANCE,
                None => piece.len() < PIECE && bytes.len() - position < BYTES_PER_GLANCE,
            };
            let is_spent = is_small && self.glance_debt > in_piece(position) + BYTES_PER_GLANCE;
            let is_full = 2 * gained.found.len() + 3 > MAX_STRETCHES;
            if self.skips(kind) || is_spent || is_full || !self.glance(kind, &bytes[start..]) {
                continue;
            }
            let mut inflater = Inflater::before_first_block();
            let before_piece = bytes.get(start..bytes.len().saturating_sub(piece.len()));
            if before_piece.is_some_and(|it| inflater.inflate(it, Room::PIECE).end.is_some()) {
                continue;
            }
            self.held.clear();
            self.stream = Some(Stream::new(inflater, Some(kind)));
            self.findings = self.findings.for_next_stream();
            followed = self.follow(piece, in_piece(start), gained);
            if self.stream.is_some() {
                return;
            }
        }
        self.held = member::unfinished_magic(&bytes).to_vec();
    }

    fn skips(&mut self, kind: Kind) -> bool {
        if kind == Kind::LastBgzf {
            self.skips_bgzf = false;
        }
        kind == Kind::LastBgzf || kind == Kind::Bgzf && self.skips_bgzf
    }

    /// Whether the member whose deflate data starts `bytes` is to be followed.
    fn glance(&mut self, kind: Kind, bytes: &[u8]) -> bool {
        let progress = Inflater::before_first_block().inflate(&bytes[..GLANCE], Room::PIECE);
        let is_wanted = progress.inflated.is_some_and(|Inflated { text, .. }| {
            let is_one_byte = text.iter().all(|&byte| byte == text[0]);
            let is_companion = self.has_genome && content::is_worth_rebuilding(&text);
            let is_genome = content::starts_as_genome(&text) || content::starts_as_tar(&text);
            !is_one_byte && (is_genome || is_companion)
        });
        self.skips_bgzf = kind == Kind::Bgzf && !is_wanted;
        if !is_wanted {
            self.glance_debt += BYTES_PER_GLANCE;
        }
        is_wanted
    }
}
