//! The search's view of its sources: their text, laid alongside the text being encoded.
//!
//! A source that cannot be read has no text here. That costs size, and nothing else.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::codec::layout::Alphabet;
use crate::codec::span::decode::{Handle, Resolver};
use crate::codec::span::sources::Sources;
use crate::codec::span::stored::edits::MAX_SOURCES;
use crate::codec::span::stored::recipe::{Diagonal, Source};
use crate::ids::{Address, SymbolPosition};
use crate::kernels;

/// The most hops that this encoder spends. Fewer than the format allows keeps reads quick.
const HOPS: u8 = 16;
/// How far before a position a window starts, since a match often began a little earlier.
const MARGIN: u32 = 32;
/// Most candidates end soon, so a window starts short and grows fourfold with each load. The
/// longest keeps a few of them in the first-level cache, and bounds what is resolved in vain.
const FIRST_WINDOW: u32 = 256;
const LONGEST_WINDOW: u32 = 16 << 10;

/// What a diagonal reads at some positions of the target.
#[derive(Default)]
pub struct Window {
    pub covers: Range<u32>,
    /// The position that `buffer` starts at.
    base: u32,
    buffer: Vec<u8>,
    /// The source has nothing usable right after `covers`.
    is_last: bool,
    /// That is because its text there lies too many hops from its literals.
    pub ends_too_deep: bool,
    next_length: u32,
}

impl Window {
    pub fn reset(&mut self) {
        *self = Self { buffer: std::mem::take(&mut self.buffer), ..Self::default() };
    }

    /// The symbols from `position` to the window's end.
    #[inline]
    pub fn from(&self, position: u32) -> &[u8] {
        if self.covers.contains(&position) {
            &self.buffer[(position - self.base) as usize..(self.covers.end - self.base) as usize]
        } else {
            &[]
        }
    }
}

struct Opened {
    handle: Handle,
    length: u32,
}

/// The target and its sources.
pub struct SourceReader<'a> {
    pub target: &'a [u8],
    pub alphabet: Alphabet,
    /// What each [`Source`] number stands for.
    pub addresses: Vec<Address>,
    opened: Vec<Opened>,
    numbers: FxHashMap<Address, Option<Source>>,
    sources: &'a dyn Sources,
    resolver: Resolver<'a>,
}

impl<'a> SourceReader<'a> {
    pub fn new(target: &'a [u8], alphabet: Alphabet, sources: &'a dyn Sources) -> Self {
        Self {
            target,
            alphabet,
            addresses: Vec::new(),
            opened: Vec::new(),
            numbers: FxHashMap::default(),
            sources,
            resolver: Resolver::new(sources),
        }
    }

    /// The number of a segment that may be drawn on. `None` stands for the target itself.
    pub fn source(&mut self, address: Option<Address>) -> Option<Source> {
        let Some(address) = address else { return Some(Source::OWN) };
        if let Some(&known) = self.numbers.get(&address) {
            return known;
        }
        let source = self.open(address);
        self.numbers.insert(address, source);
        source
    }

    fn open(&mut self, address: Address) -> Option<Source> {
        if self.opened.len() == MAX_SOURCES || !self.sources.may_draw_on(address.file) {
            return None;
        }
        let handle = self.resolver.handle(address, self.alphabet);
        let length = self.resolver.stream(handle).ok()?.recipe.length;
        self.opened.push(Opened { handle, length });
        self.addresses.push(address);
        Some(Source(self.opened.len() as u32 - 1))
    }

    /// The positions at which `diagonal` reads something that a reader would have by then.
    fn reach(&self, diagonal: Diagonal) -> Range<i32> {
        let offset = diagonal.offset;
        match (self.opened.get(diagonal.source.0 as usize), diagonal.reverse) {
            (Some(source), false) => -offset..source.length as i32 - offset,
            (Some(source), true) => offset + 1 - source.length as i32..offset + 1,
            (None, false) if offset < 0 => -offset..i32::MAX,
            (None, false) => 0..0,
            (None, true) => offset / 2 + 1..offset + 1,
        }
    }

    /// Loads as much of `wanted` as is usable on both sides of `anchor`, which lies in it.
    pub fn load(
        &mut self,
        diagonal: Diagonal,
        wanted: Range<u32>,
        anchor: u32,
        window: &mut Window,
    ) {
        let reach = self.reach(diagonal);
        (window.covers, window.is_last, window.ends_too_deep) = (anchor..anchor, true, false);
        if !reach.contains(&(anchor as i32)) || anchor as usize >= self.target.len() {
            return;
        }
        let mut start = reach.start.max(wanted.start as i32) as u32;
        let mut end = wanted.end.min(reach.end as u32).min(self.target.len() as u32);
        let length = (end - start) as usize;
        if window.buffer.len() < length {
            window.buffer.resize(length, 0);
        }
        window.base = start;
        let out = &mut window.buffer[..length];
        let from = diagonal.read_by(if diagonal.reverse { end - 1 } else { start }) as u32;
        if let Some(source) = self.opened.get(diagonal.source.0 as usize) {
            if self
                .resolver
                .fetch(source.handle, SymbolPosition(from), diagonal.reverse, HOPS - 1, out)
                .is_err()
            {
                return;
            }
            for gap in &self.resolver.too_deep {
                if window.base + gap.end <= anchor {
                    start = start.max(window.base + gap.end);
                } else {
                    end = end.min(anchor.max(window.base + gap.start));
                    window.ends_too_deep = true;
                }
            }
        } else {
            out.copy_from_slice(&self.target[from as usize..][..length]);
            if diagonal.reverse {
                kernels::reverse_complement(out);
            }
        }
        (window.covers, window.is_last) = (start..end, end < wanted.end);
    }

    /// Makes `window` hold `count` symbols from `position` on, if the source has them.
    #[inline]
    pub fn look_ahead(
        &mut self,
        diagonal: Diagonal,
        position: u32,
        count: u32,
        window: &mut Window,
    ) {
        let Range { start, end } = window.covers;
        if position < start || position > end || (position + count > end && !window.is_last) {
            let length = window.next_length.max(FIRST_WINDOW);
            window.next_length = (length * 4).min(LONGEST_WINDOW);
            self.load(
                diagonal,
                position.saturating_sub(MARGIN)..position + length,
                position,
                window,
            );
        }
    }

    /// The first position from `position` on where `diagonal` does not read the target's symbol.
    #[inline]
    pub fn run_end(&mut self, diagonal: Diagonal, mut position: u32, window: &mut Window) -> u32 {
        loop {
            self.look_ahead(diagonal, position, 1, window);
            position +=
                kernels::common_prefix(window.from(position), &self.target[position as usize..])
                    as u32;
            if position < window.covers.end || window.is_last {
                return position;
            }
        }
    }

    /// The diagonal of an older copy of what `diagonal` reads at `position`, with hops to spare.
    pub fn shallower(&mut self, diagonal: Diagonal, position: u32) -> Option<Diagonal> {
        let handle = self.opened.get(diagonal.source.0 as usize)?.handle;
        let read = SymbolPosition(diagonal.read_by(position) as u32);
        let (address, SymbolPosition(from), flipped) =
            self.resolver.origin(handle, read, HOPS / 4).ok()?;
        let source = self.source(Some(address)).filter(|&source| source != diagonal.source)?;
        Some(Diagonal::through(source, diagonal.reverse != flipped, position, from as i32))
    }
}
