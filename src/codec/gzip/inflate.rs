//! Inflates a stream stretch by stretch, and notes which bits stand for which tokens and text.
//!
//! The input may stop at any byte, and none is an error: the stream ends at bits that make no sense.
//! Trailers are skipped unread, since they are kept and never trusted.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use super::bits::BitReader;
use super::code::{Code, Read, TokenReader};
use super::header;
use super::limits::{MAX_PIECE_TEXT, MAX_RUNS, MAX_TOKENS, WINDOW};
use super::member::{self, GZIP_MAGIC, TRAILER};
use super::token::{LONGEST_MATCH, Token};

/// Room for the longest extra field and a long name. A longer header counts as junk.
const LONGEST_HEADER: usize = 1 << 17;
/// Matches are copied this many bytes at a time.
const STRIDE: usize = 16;
/// The text grows by at most this much between two looks at the limits.
const GROWTH: usize = 1 << 16;

static FIXED: LazyLock<Arc<TokenReader>> =
    LazyLock::new(|| Arc::new(TokenReader::new(&Code::fixed())));

/// How a deflate block holds its text.
#[derive(Clone, Debug)]
pub enum Coding {
    /// With the count of its bytes that are still to come.
    Stored(usize),
    Fixed,
    Dynamic(Arc<Code>),
}

/// A deflate block, as far as it has been read.
#[derive(Clone, Debug)]
pub struct Block {
    pub coding: Coding,
    /// It ends its member.
    pub is_last: bool,
    /// Its end has been read.
    pub is_closed: bool,
}

/// The whole tokens, or the stored bytes, that one deflate block has within a stretch.
pub struct Run {
    pub block: Block,
    /// Where the header of a dynamic block starts, if within the stretch, and its precode.
    pub header: Option<(usize, Vec<u8>)>,
    pub bits: Range<usize>,
    pub text: Range<usize>,
    pub tokens: Range<usize>,
}

/// What a stretch holds. The text of its runs follows on without a gap, to the end of `text`.
#[derive(Default)]
pub struct Inflated {
    /// It starts with the window: up to 32 KiB from before the stretch.
    pub text: Vec<u8>,
    /// How much text the inflater has given up to the end of `text`.
    pub end: u64,
    pub tokens: Vec<Token>,
    pub runs: Vec<Run>,
}

impl Inflated {
    /// The text that the stretch's own runs stand for.
    pub fn own_text(&self) -> &[u8] {
        self.runs.first().map_or(&[], |run| &self.text[run.text.start..])
    }
}

#[derive(Clone)]
enum Next {
    /// A gzip member's header, after so many bytes of a trailer.
    Member(usize),
    BlockHeader,
    Content(Block),
    Nothing,
}

impl Next {
    fn after(block: &Block) -> Self {
        match block {
            Block { is_closed: false, .. } => Self::Content(block.clone()),
            Block { is_last: true, .. } => Self::Member(TRAILER),
            _ => Self::BlockHeader,
        }
    }
}

/// How much text one call may make.
#[derive(Clone, Copy)]
pub struct Room {
    /// With more than this the stretch is lost, and its text is dropped.
    pub kept: usize,
    /// With more than this dropped, the stream ends.
    pub dropped: usize,
}

impl Room {
    /// That of a whole piece, and none beyond.
    pub const PIECE: Self = Self { kept: MAX_PIECE_TEXT, dropped: 0 };
}

/// What came of one call.
pub struct Progress {
    /// Nothing if the stretch has no text, or is lost.
    pub inflated: Option<Inflated>,
    /// The text of a lost stretch.
    pub dropped: usize,
    /// If the stream has ended: how many of the bytes belong to it.
    pub end: Option<usize>,
}

/// All that one stretch of a stream hands to the next.
#[derive(Clone)]
pub struct Inflater {
    next: Next,
    window: Vec<u8>,
    /// The bytes of a header or token that is not complete, and how many of their bits precede it.
    pending: Vec<u8>,
    used_bits: usize,
    /// All text so far.
    inflated: u64,
}

impl Inflater {
    fn before(next: Next) -> Self {
        Self { next, window: Vec::new(), pending: Vec::new(), used_bits: 0, inflated: 0 }
    }

    pub fn before_gzip_header() -> Self {
        Self::before(Next::Member(0))
    }

    pub fn before_first_block() -> Self {
        Self::before(Next::BlockHeader)
    }

    /// The state after a run of `block` that ends with `text`, and at bit `position` of `bytes`.
    pub fn resume(block: &Block, text: &[u8], bytes: &[u8], position: usize) -> Self {
        Self {
            next: Next::after(block),
            window: text[text.len().saturating_sub(WINDOW)..].to_vec(),
            pending: bytes[position / 8..].to_vec(),
            used_bits: position % 8,
            inflated: WINDOW as u64,
        }
    }

    /// After the end: the bytes of earlier calls that have turned out to lie past it.
    pub fn into_unused(self) -> Vec<u8> {
        self.pending
    }

    /// Takes the next bytes, which are at most a piece.
    pub fn inflate(&mut self, input: &[u8], room: Room) -> Progress {
        let held = self.pending.len();
        let bytes = match held {
            0 => Cow::Borrowed(input),
            _ => Cow::Owned([&self.pending, input].concat()),
        };
        let window = self.window.len();
        let mut pass = Pass {
            reader: BitReader { bytes: &bytes, position: self.used_bits },
            start: 8 * held,
            filled: window,
            found: Inflated { text: std::mem::take(&mut self.window), ..Inflated::default() },
            header: None,
            room,
            dropped: 0,
            is_lost: false,
        };
        // About what DNA needs, which saves copying as they grow.
        pass.found.text.reserve(4 * input.len());
        pass.found.tokens.reserve(input.len() * 2 / 3);
        while pass.step(&mut self.next) {}
        let Pass { mut found, filled, dropped, is_lost, reader, .. } = pass;

        found.text.truncate(filled);
        self.window = found.text[filled.saturating_sub(WINDOW)..].to_vec();
        let made = filled + dropped - window;
        self.inflated += made as u64;
        found.end = self.inflated;

        let mut end = None;
        if let Next::Nothing = self.next {
            let used = reader.position.div_ceil(8);
            self.pending.drain(..used.min(held));
            end = Some(used.saturating_sub(held));
        } else {
            self.pending = bytes[reader.position / 8..].to_vec();
            self.used_bits = reader.position % 8;
        }
        if is_lost {
            return Progress { inflated: None, dropped: made, end };
        }
        found.text.shrink_to_fit();
        found.tokens.shrink_to_fit();
        Progress { inflated: (!found.runs.is_empty()).then_some(found), dropped: 0, end }
    }
}

/// Why the reading of a block's content stopped.
#[derive(PartialEq)]
enum Stop {
    Closed,
    Paused,
    Starved,
    Malformed,
}

/// The work on one stretch.
struct Pass<'a> {
    reader: BitReader<'a>,
    /// The stretch's first bit. Those before it were pending.
    start: usize,
    found: Inflated,
    /// How much of `found.text` is text. The rest is room.
    filled: usize,
    header: Option<(usize, Vec<u8>)>,
    room: Room,
    dropped: usize,
    is_lost: bool,
}

impl Pass<'_> {
    /// Reads one header or run. Returns whether there may be more.
    fn step(&mut self, next: &mut Next) -> bool {
        let before = self.reader.position;
        match next {
            Next::Nothing => return false,
            Next::Member(trailer) => match self.member_header(*trailer) {
                Some(after) => *next = after,
                None => return false,
            },
            Next::BlockHeader => {
                let block = self.block_header();
                if self.reader.is_past_end() {
                    self.reader.position = before;
                    return false;
                }
                *next = block.map_or(Next::Nothing, Next::Content);
            }
            Next::Content(block) => {
                let stop = self.run(block);
                if stop == Stop::Malformed || self.dropped > self.room.dropped {
                    *next = Next::Nothing;
                    return false;
                }
                *next = Next::after(block);
                return stop != Stop::Starved;
            }
        }
        true
    }

    /// Goes past the header of a gzip member that follows. Gives `None` while that cannot be told.
    fn member_header(&mut self, trailer: usize) -> Option<Next> {
        let start = self.reader.position.div_ceil(8) + trailer;
        let rest = self.reader.bytes.get(start..)?;
        if rest.first_chunk()? != &GZIP_MAGIC {
            return Some(Next::Nothing);
        }
        let Some(length) = member::gzip_header_length(rest) else {
            return (rest.len() >= LONGEST_HEADER).then_some(Next::Nothing);
        };
        self.reader.position = 8 * (start + length);
        Some(Next::BlockHeader)
    }

    fn block_header(&mut self) -> Option<Block> {
        let reader = &mut self.reader;
        let is_last = reader.take(1) == 1;
        let coding = match reader.take(2) {
            0 => {
                reader.position = reader.position.next_multiple_of(8);
                let (length, complement) = (reader.take(16), reader.take(16));
                (length ^ complement == 0xffff).then_some(Coding::Stored(length))?
            }
            1 => Coding::Fixed,
            2 => {
                let start = reader.position.checked_sub(self.start);
                let (code, precode) = header::read_block(reader)?;
                self.header = start.map(|start| (start, precode));
                Coding::Dynamic(Arc::new(code))
            }
            _ => return None,
        };
        Some(Block { coding, is_last, is_closed: false })
    }

    fn run(&mut self, block: &mut Block) -> Stop {
        let tokens = match &block.coding {
            Coding::Stored(_) => None,
            Coding::Fixed => Some(FIXED.clone()),
            Coding::Dynamic(code) => Some(Arc::new(TokenReader::new(code))),
        };
        let mut read = |pass: &mut Self, until| match (&tokens, &mut block.coding) {
            (Some(tokens), _) => pass.read_tokens(tokens, until),
            (_, Coding::Stored(left)) => pass.read_stored(left, until),
            _ => Stop::Malformed,
        };
        // A token that began in the stretch before belongs to no run: its text joins the window.
        let mut stop = Stop::Paused;
        while stop == Stop::Paused && self.reader.position < self.start {
            stop = read(self, self.start);
            self.found.tokens.clear();
        }
        let bit = self.reader.position;
        let text = self.filled;
        let token = self.found.tokens.len();
        while stop == Stop::Paused && self.dropped <= self.room.dropped {
            stop = read(self, usize::MAX);
            self.keep_to_limits();
        }
        block.is_closed = stop == Stop::Closed;
        let header = self.header.take();
        if self.filled > text && !self.is_lost {
            self.found.runs.push(Run {
                block: block.clone(),
                header,
                bits: bit - self.start..self.reader.position - self.start,
                text: text..self.filled,
                tokens: token..self.found.tokens.len(),
            });
        }
        stop
    }

    /// Past a limit the stretch is lost, but the window is kept up for those that follow.
    fn keep_to_limits(&mut self) {
        let Inflated { text, tokens, runs, .. } = &mut self.found;
        if self.filled > self.room.kept || tokens.len() > MAX_TOKENS || runs.len() >= MAX_RUNS {
            self.is_lost = true;
            let kept = self.filled.min(WINDOW);
            text.copy_within(self.filled - kept..self.filled, 0);
            self.dropped += self.filled - kept;
            self.filled = kept;
            tokens.clear();
            runs.clear();
        }
    }

    fn read_stored(&mut self, left: &mut usize, until: usize) -> Stop {
        let rest = &self.reader.bytes[self.reader.position / 8..];
        let count = (*left).min(rest.len()).min((until - self.reader.position).div_ceil(8));
        self.found.text.truncate(self.filled);
        self.found.text.extend(&rest[..count]);
        self.filled += count;
        self.reader.position += 8 * count;
        *left -= count;
        match *left {
            0 => Stop::Closed,
            _ if count == rest.len() => Stop::Starved,
            _ => Stop::Paused,
        }
    }

    /// Pauses at the first token from bit `until` on, or when the text needs more room.
    fn read_tokens(&mut self, code: &TokenReader, until: usize) -> Stop {
        let Inflated { text, tokens, .. } = &mut self.found;
        let margin = LONGEST_MATCH + STRIDE;
        if text.len() <= self.filled + margin {
            // A glance at a few bytes must not pay for clearing much.
            let growth = GROWTH.min(8 * self.reader.bytes.len() + 2 * margin);
            text.resize(self.filled + growth, 0);
        }
        let mut reader = self.reader;
        let mut filled = self.filled;
        let text = &mut text[..];
        let end = 8 * reader.bytes.len();
        let room = text.len() - margin;
        let stop = loop {
            if filled >= room || reader.position >= until {
                break Stop::Paused;
            }
            let (read, count) = match code.read(reader.peek()) {
                Some((read, count)) if reader.position + count <= end => (read, count),
                _ if reader.position + TokenReader::LONGEST > end => break Stop::Starved,
                _ => break Stop::Malformed,
            };
            let token = match read {
                Read::Literal(byte) => {
                    text[filled] = byte;
                    Token::LITERAL
                }
                Read::Match(token) if token.distance() > filled => break Stop::Malformed,
                Read::Match(token) => {
                    copy_match(text, filled, token);
                    token
                }
                Read::End => {
                    reader.position += count;
                    break Stop::Closed;
                }
            };
            tokens.push(token);
            filled += token.length();
            reader.position += count;
        };
        (self.reader, self.filled) = (reader, filled);
        stop
    }
}

/// May write up to [`STRIDE`] bytes too many.
#[inline]
fn copy_match(text: &mut [u8], at: usize, token: Token) {
    let from = at - token.distance();
    let length = token.length();
    let mut done = 0;
    if token.distance() >= STRIDE {
        while done < length {
            text.copy_within(from + done..from + done + STRIDE, at + done);
            done += STRIDE;
        }
    }
    // What has been copied repeats, so each step can take twice as much.
    while done < length {
        let count = (length - done).min(token.distance() + done);
        text.copy_within(from..from + count, at + done);
        done += count;
    }
}
