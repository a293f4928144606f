//! Follows spans from segment to segment down to literals, for just the range that is asked.
//!
//! Every symbol reaches its literal in a bounded number of hops, so the work is bounded by the
//! length of the range, whatever the stored bytes say.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::flat::{Flat, VISIT_COST};
use super::loader::SegmentLoader;
use super::segment::{Rendering, Segment, Stream};
use crate::codec::layout::Alphabet;
use crate::codec::span::stored::literals::Literals;
use crate::codec::span::stored::recipe::{Diagonal, MAX_HOPS, MAX_OWN_HOPS, Source, repeat_period};
use crate::error::{Error, Result};
use crate::ids::{Address, SymbolPosition};
use crate::kernels;

/// Work on a source is reported to all threads in amounts of this size, which keeps the shared
/// counter out of the inner loop and delays a flattening by 64 visits at most.
const WORK_BATCH: u32 = 128 << 10;

/// A stream of a segment that a resolver has visited.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Handle(u32);

const UNVISITED: Handle = Handle(u32::MAX);

/// What a resolver has at hand of one segment, so that its inner loop takes no lock.
struct Visited {
    address: Address,
    alphabet: Alphabet,
    held: Option<Held>,
}

struct Held {
    segment: Arc<Segment>,
    stream: Arc<Stream>,
    sources: Vec<Handle>,
    blocks: Vec<Option<Arc<Vec<u8>>>>,
    work: u32,
}

/// Symbols `from..from + length` of a segment, to go to `to..to + length`, mirrored if `reverse`.
#[derive(Clone, Copy)]
struct Task {
    segment: Handle,
    from: u32,
    length: u32,
    to: u32,
    reverse: bool,
    hops_left: u8,
    own_hops_left: u8,
}

impl Task {
    /// Where the part `text` of this task's symbols goes.
    #[inline]
    fn target(&self, text: &Range<u32>) -> u32 {
        self.to
            + if self.reverse { self.from + self.length - text.end } else { text.start - self.from }
    }
}

/// The segments that a resolver had at hand, for a later one that reaches the same by their addresses.
#[derive(Default)]
pub struct Visits {
    visited: Vec<Visited>,
    handles: FxHashMap<(Address, Alphabet), Handle>,
    held_bytes: usize,
}

/// Reads symbols out of stored segments.
pub struct Resolver<'a> {
    loader: &'a dyn SegmentLoader,
    visited: Vec<Visited>,
    handles: FxHashMap<(Address, Alphabet), Handle>,
    held_bytes: usize,
    holding_limit: usize,
    /// The segment being read, as against its sources.
    top: Handle,
    may_flatten: bool,
    /// The fewest hops that were left at any literal.
    fewest_hops_left: u8,
    tasks: Vec<Task>,
    /// Patches commute, so they wait until the literals are in place.
    patches: Vec<(u32, u8)>,
    /// The parts of the last fetch that lie more hops away than it allowed. They were not filled.
    pub(in crate::codec::span) too_deep: Vec<Range<u32>>,
}

impl<'a> Resolver<'a> {
    pub fn new(loader: &'a dyn SegmentLoader) -> Self {
        Self::resume(loader, Visits::default())
    }

    pub fn resume(loader: &'a dyn SegmentLoader, visits: Visits) -> Self {
        let Visits { visited, handles, held_bytes } = visits;
        Self {
            loader,
            visited,
            handles,
            held_bytes,
            holding_limit: loader.holding_limit(),
            top: UNVISITED,
            may_flatten: true,
            fewest_hops_left: MAX_HOPS,
            tasks: Vec::new(),
            patches: Vec::new(),
            too_deep: Vec::new(),
        }
    }

    /// Its list of segments only grows, so that is dropped once it nears the holding limit.
    pub fn suspend(self) -> Visits {
        let Self { visited, handles, held_bytes, holding_limit, .. } = self;
        if 4 * size_of_val(&visited[..]) > holding_limit {
            return Visits::default();
        }
        Visits { visited, handles, held_bytes }
    }

    /// Replaces `text` with one block of the segment at `address`, checked against its checksum.
    pub fn read_block(
        &mut self,
        address: Address,
        rendering: &Rendering,
        block: usize,
        text: &mut Vec<u8>,
    ) -> Result<()> {
        rendering.render(block, text, &mut |alphabet, from, symbols| {
            self.read_symbols(address, alphabet, from, symbols)
        })
    }

    /// Fills `out` with symbols of the segment at `address`. No checksum covers them.
    pub(in crate::codec::span) fn read_symbols(
        &mut self,
        address: Address,
        alphabet: Alphabet,
        from: SymbolPosition,
        out: &mut [u8],
    ) -> Result<()> {
        self.top = self.handle(address, alphabet);
        self.fetch(self.top, from, false, MAX_HOPS, out)?;
        if !self.too_deep.is_empty() {
            return Err(Error::damaged(format!(
                "text lies more than {MAX_HOPS} hops from its literals"
            )));
        }
        Ok(())
    }

    pub(in crate::codec::span) fn handle(
        &mut self,
        address: Address,
        alphabet: Alphabet,
    ) -> Handle {
        *self.handles.entry((address, alphabet)).or_insert_with(|| {
            self.visited.push(Visited { address, alphabet, held: None });
            Handle(self.visited.len() as u32 - 1)
        })
    }

    #[inline]
    pub(in crate::codec::span) fn stream(&mut self, handle: Handle) -> Result<&Stream> {
        if self.visited[handle.0 as usize].held.is_none() {
            self.hold(handle)?;
        }
        Ok(&held(&mut self.visited, handle).stream)
    }

    #[cold]
    fn hold(&mut self, handle: Handle) -> Result<()> {
        let Visited { address, alphabet, .. } = self.visited[handle.0 as usize];
        let segment = self.loader.segment(address)?;
        let stream = segment.stream(alphabet).ok_or_else(misfit)?.clone();
        self.held_bytes += segment.weight();
        let sources = vec![UNVISITED; stream.recipe.sources.len()];
        let blocks = vec![None; stream.literals.blocks().len()];
        self.visited[handle.0 as usize].held =
            Some(Held { segment, stream, sources, blocks, work: 0 });
        Ok(())
    }

    /// The segment that `source` stands for in a segment that is held.
    #[inline]
    fn source(&mut self, of: Handle, source: Source) -> Handle {
        let holder = held(&mut self.visited, of);
        if holder.sources[source.0 as usize] == UNVISITED {
            let address = holder.segment.source(&holder.stream, source);
            let alphabet = holder.stream.alphabet;
            let handle = self.handle(address, alphabet);
            held(&mut self.visited, of).sources[source.0 as usize] = handle;
        }
        held(&mut self.visited, of).sources[source.0 as usize]
    }

    /// Fills `out` with the symbols from `from` on, or with their reverse complement.
    pub(in crate::codec::span) fn fetch(
        &mut self,
        segment: Handle,
        SymbolPosition(from): SymbolPosition,
        reverse: bool,
        hops: u8,
        out: &mut [u8],
    ) -> Result<()> {
        self.tasks.clear();
        self.patches.clear();
        self.too_deep.clear();
        if out.is_empty() {
            return Ok(());
        }
        let alphabet = self.stream(segment)?.alphabet;
        let length = out.len() as u32;
        self.run(
            Task {
                segment,
                from,
                length,
                to: 0,
                reverse,
                hops_left: hops,
                own_hops_left: MAX_OWN_HOPS,
            },
            alphabet,
            out,
        )
    }

    /// Does a task and all that it leads to.
    fn run(&mut self, task: Task, alphabet: Alphabet, out: &mut [u8]) -> Result<()> {
        let (outer_tasks, outer_patches) = (self.tasks.len(), self.patches.len());
        self.step(task, alphabet, out)?;
        while self.tasks.len() > outer_tasks
            && let Some(task) = self.tasks.pop()
        {
            self.step(task, alphabet, out)?;
        }
        for (position, difference) in self.patches.drain(outer_patches..) {
            out[position as usize] ^= difference;
        }
        Ok(())
    }

    #[inline]
    fn step(&mut self, task: Task, alphabet: Alphabet, out: &mut [u8]) -> Result<()> {
        if self.held_bytes > self.holding_limit {
            self.visited.iter_mut().for_each(|visited| visited.held = None);
            self.held_bytes = 0;
        }
        let end = task.from + task.length;
        self.stream(task.segment)?;
        let Held { segment, stream, work, .. } = held(&mut self.visited, task.segment);
        if end > stream.recipe.length {
            return Err(misfit());
        }
        if task.own_hops_left == MAX_OWN_HOPS && task.segment != self.top {
            if let Some(flat) =
                stream.flat_cache.flat.get().filter(|flat| flat.hops <= task.hops_left)
            {
                self.fewest_hops_left = self.fewest_hops_left.min(task.hops_left - flat.hops);
                let out = &mut out[task.to as usize..][..task.length as usize];
                unpack(alphabet, &flat.packed, task.from as usize, out);
                if task.reverse {
                    kernels::reverse_complement(out);
                }
                return Ok(());
            }
            *work += task.length + VISIT_COST;
            if *work >= WORK_BATCH {
                let work = std::mem::take(work);
                let packed_length = alphabet.packed_length(stream.recipe.length as usize);
                if self.may_flatten && stream.flat_cache.is_due_after(work, packed_length) {
                    flatten(self.loader, segment, stream);
                }
            }
        }
        self.fewest_hops_left = self.fewest_hops_left.min(task.hops_left);
        let (mut index, patches) = stream.directory.find(&stream.recipe, task.from);
        for patch in patches.iter().take_while(|patch| patch.position() < end) {
            self.patches
                .push((task.target(&(patch.position()..patch.position() + 1)), patch.difference()));
        }
        let mut start = task.from;
        while start < end {
            // A nested run may have let go of the segment.
            let recipe = &self.stream(task.segment)?.recipe;
            let span = recipe.spans[index];
            let text = start..recipe.span_end(index).min(end);
            let diagonal = span.diagonal;
            let mut part = Task {
                from: diagonal.read_by(if diagonal.reverse { text.end - 1 } else { text.start })
                    as u32,
                length: text.end - text.start,
                to: task.target(&text),
                reverse: task.reverse != diagonal.reverse,
                ..task
            };
            match diagonal.source {
                Source::LITERALS => self.copy_literals(&part, alphabet, out)?,
                Source::OWN => self.copy_own(part, span.start, diagonal, alphabet, out)?,
                _ if task.hops_left == 0 => self.too_deep.push(part.to..part.to + part.length),
                source => {
                    part.segment = self.source(task.segment, source);
                    self.tasks.push(Task {
                        hops_left: task.hops_left - 1,
                        own_hops_left: MAX_OWN_HOPS,
                        ..part
                    });
                }
            }
            (index, start) = (index + 1, text.end);
        }
        Ok(())
    }

    #[inline]
    fn copy_literals(&mut self, task: &Task, alphabet: Alphabet, out: &mut [u8]) -> Result<()> {
        let out = &mut out[task.to as usize..][..task.length as usize];
        let Held { segment, stream, blocks, .. } = held(&mut self.visited, task.segment);
        match &stream.literals {
            Literals::Inline(packed) => unpack(alphabet, packed, task.from as usize, out),
            Literals::Blocks { blocks: stored, bits } => {
                let mut done = 0;
                while done < out.len() {
                    let from = task.from as usize + done;
                    let number = from >> bits;
                    let first = from & ((1 << bits) - 1);
                    let packed = match &mut blocks[number] {
                        Some(packed) => packed,
                        empty => {
                            let packed = self.loader.literals(segment, &stored[number])?;
                            self.held_bytes += packed.len();
                            empty.insert(packed)
                        }
                    };
                    let count = ((1 << bits) - first).min(out.len() - done);
                    unpack(alphabet, packed, first, &mut out[done..done + count]);
                    done += count;
                }
            }
        }
        if task.reverse {
            kernels::reverse_complement(out);
        }
        Ok(())
    }

    /// A span that reaches into itself repeats the period that lies before its `start`.
    fn copy_own(
        &mut self,
        mut task: Task,
        start: u32,
        diagonal: Diagonal,
        alphabet: Alphabet,
        out: &mut [u8],
    ) -> Result<()> {
        task.own_hops_left = task.own_hops_left.checked_sub(1).ok_or_else(|| {
            Error::damaged(format!(
                "text lies more than {MAX_OWN_HOPS} copies deep within its segment"
            ))
        })?;
        if diagonal.reverse || task.from + task.length <= start {
            self.tasks.push(task);
            return Ok(());
        }
        let period = diagonal.offset.unsigned_abs();
        let phase = (task.from - (start - period)) % period;
        let once = task.length.min(period);
        let to_wrap = once.min(period - phase);
        let unreached = self.too_deep.len();
        let forward = Task { reverse: false, ..task };
        self.run(Task { from: start - period + phase, length: to_wrap, ..forward }, alphabet, out)?;
        if to_wrap < once {
            self.run(
                Task {
                    from: start - period,
                    length: once - to_wrap,
                    to: task.to + to_wrap,
                    ..forward
                },
                alphabet,
                out,
            )?;
        }
        if self.too_deep.len() > unreached {
            self.too_deep.push(task.to..task.to + task.length);
        }
        let out = &mut out[task.to as usize..][..task.length as usize];
        repeat_period(out, once as usize);
        if task.reverse {
            kernels::reverse_complement(out);
        }
        Ok(())
    }

    /// Where the symbol at `position` lies after up to `hops` hops, and whether on the other strand.
    pub(in crate::codec::span) fn origin(
        &mut self,
        mut segment: Handle,
        SymbolPosition(mut position): SymbolPosition,
        hops: u8,
    ) -> Result<(Address, SymbolPosition, bool)> {
        let mut reverse = false;
        let mut hops_left = hops;
        let mut own_hops_left = MAX_OWN_HOPS;
        while hops_left > 0 && own_hops_left > 0 {
            let recipe = &self.stream(segment)?.recipe;
            if position >= recipe.length {
                return Err(misfit());
            }
            let diagonal = recipe.spans[recipe.span_at(position)].diagonal;
            match diagonal.source {
                Source::LITERALS => break,
                Source::OWN => own_hops_left -= 1,
                source => (segment, hops_left) = (self.source(segment, source), hops_left - 1),
            }
            position = diagonal.read_by(position) as u32;
            reverse ^= diagonal.reverse;
        }
        Ok((self.visited[segment.0 as usize].address, SymbolPosition(position), reverse))
    }
}

#[inline]
fn unpack(alphabet: Alphabet, packed: &[u8], first: usize, out: &mut [u8]) {
    match alphabet {
        Alphabet::Bases => {
            // Sources are mostly cold, and too short for the processor to learn to fetch ahead.
            let bytes = packed.iter().skip(first / 4).take(out.len() / 4);
            bytes.step_by(64).for_each(kernels::prefetch);
            kernels::unpack(packed, first, out);
        }
        Alphabet::Bytes | Alphabet::Annotation => {
            out.copy_from_slice(&packed[first..][..out.len()]);
        }
    }
}

fn misfit() -> Error {
    Error::damaged("a span does not fit its source")
}

/// A source that cannot be read whole stays as it is.
#[cold]
fn flatten(loader: &dyn SegmentLoader, source: &Arc<Segment>, stream: &Stream) {
    // Symbols resolved at a time, so that they are still in the processor's cache to be packed.
    const STRETCH: usize = 64 << 10;
    let alphabet = stream.alphabet;
    if alphabet == Alphabet::Bytes || stream.recipe.spans.len() < 2 {
        return;
    }
    let length = stream.recipe.length as usize;
    let mut resolver = Resolver { may_flatten: false, ..Resolver::new(loader) };
    let mut codes = vec![0; STRETCH];
    let mut packed = vec![0; alphabet.packed_length(length)];
    let parts = packed.chunks_mut(alphabet.packed_length(STRETCH));
    for (start, packed) in (0..length).step_by(STRETCH).zip(parts) {
        let codes = &mut codes[..STRETCH.min(length - start)];
        let from = SymbolPosition(start as u32);
        if resolver.read_symbols(source.address, alphabet, from, codes).is_err() {
            return;
        }
        match alphabet {
            Alphabet::Bases => kernels::pack(codes, packed),
            Alphabet::Bytes | Alphabet::Annotation => packed.copy_from_slice(codes),
        }
    }
    let _ = stream.flat_cache.flat.set(Flat { packed, hops: MAX_HOPS - resolver.fewest_hops_left });
    loader.has_grown(source);
}

#[inline]
fn held(visited: &mut [Visited], handle: Handle) -> &mut Held {
    visited[handle.0 as usize].held.as_mut().expect("a segment is loaded before it is used")
}
