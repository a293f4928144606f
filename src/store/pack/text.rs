//! Lays the files of a new pack into its container.
//!
//! A large file gets segments of its own, and so is coded just as in a store. Small files share a
//! segment with others of their kind, and none of them crosses its end.

use std::sync::Arc;

use rustix::io::Errno;

use crate::codec::{BLOCK, layout};
use crate::error::Result;
use crate::format::{Commit, DEFAULT_SEGMENT_SIZE as SEGMENT, Extent, MAX_SIZE};
use crate::ids::SegmentNumber;
use crate::store::file::StoredFile;

/// What is coded best together. A wrong guess costs size, and nothing else.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Bases,
    Proteins,
    Annotated,
    Text,
    Binary,
}

const KINDS: usize = 5;

impl Kind {
    fn of(text: &[u8]) -> Self {
        if text.starts_with(b">") {
            let sequence = memchr::memchr(b'\n', text).map_or(text, |end| &text[end + 1..]);
            return if layout::starts_as_bases(sequence) { Self::Bases } else { Self::Proteins };
        }
        if text[..text.len().min(512)].contains(&0) {
            return Self::Binary;
        }
        if layout::is_annotated(text) { Self::Annotated } else { Self::Text }
    }
}

/// Whether it starts as a gzip or a zip file does.
fn is_deflate(text: &[u8]) -> bool {
    text.starts_with(b"\x1f\x8b") || text.starts_with(b"PK\x03\x04")
}

/// A segment that small files are being added to.
struct SharedSegment {
    number: SegmentNumber,
    text: Vec<u8>,
}

/// The file that is being added.
enum Pending {
    /// Its first block, while it may still turn out to be small.
    Held(Vec<u8>),
    Large {
        start: u64,
    },
}

/// A sum over the blocks of a text, in any order, to which zeros add nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TextSum(u64);

impl TextSum {
    /// `offset` is that of a block.
    pub fn add(&mut self, offset: u64, text: &[u8]) {
        for (offset, block) in (offset..).step_by(BLOCK).zip(text.chunks(BLOCK)) {
            if let Some(last) = block.iter().rposition(|&byte| byte != 0) {
                self.merge(Self(twox_hash::XxHash3_64::oneshot_with_seed(offset, &block[..=last])));
            }
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.0 = self.0.wrapping_add(other.0);
    }
}

pub struct TextWriter {
    file: Arc<StoredFile>,
    /// The first segment that is not given out.
    next: SegmentNumber,
    shared: [Option<SharedSegment>; KINDS],
    pending: Pending,
    sum: TextSum,
}

impl TextWriter {
    pub fn new(file: Arc<StoredFile>) -> Self {
        Self {
            file,
            next: SegmentNumber(0),
            shared: Default::default(),
            pending: Pending::Held(Vec::new()),
            sum: TextSum::default(),
        }
    }

    /// Takes a block of the present file. Blocks come in order, and those of zeros may be left out.
    pub fn write(&mut self, offset: u64, block: &[u8]) -> Result<()> {
        debug_assert!(offset.is_multiple_of(BLOCK as u64) && block.len() <= BLOCK);
        if let (Pending::Held(held), 0) = (&mut self.pending, offset) {
            held.extend(block);
            return Ok(());
        }
        let start = self.give_segments()?;
        self.put(start.saturating_add(offset), block)
    }

    fn put(&mut self, offset: u64, text: &[u8]) -> Result<()> {
        self.file.write(Some(offset), text)?;
        self.sum.add(offset, text);
        Ok(())
    }

    /// Where the present file starts, now that it is to have segments of its own.
    fn give_segments(&mut self) -> Result<u64> {
        let held = match &mut self.pending {
            Pending::Large { start } => return Ok(*start),
            Pending::Held(held) => std::mem::take(held),
        };
        let start = self.next.0 * SEGMENT;
        self.pending = Pending::Large { start };
        self.file.start_member(self.next);
        self.put(start, &held)?;
        Ok(start)
    }

    /// Ends the present file, and tells where its text lies.
    pub fn end_file(&mut self, size: u64) -> Result<Extent> {
        let offset = match &mut self.pending {
            _ if size == 0 => 0,
            // A deflate stream is served as text only from segments of its own.
            Pending::Held(held) if held.len() as u64 == size && !is_deflate(held) => {
                let text = std::mem::take(held);
                self.add_small(&text)?
            }
            _ => self.end_large(size)?,
        };
        self.pending = Pending::Held(Vec::new());
        Ok(Extent { offset, length: size })
    }

    fn end_large(&mut self, size: u64) -> Result<u64> {
        let start = self.give_segments()?;
        let end = start.checked_add(size).filter(|&end| end <= MAX_SIZE - SEGMENT);
        self.next = SegmentNumber(end.ok_or(Errno::FBIG)?.div_ceil(SEGMENT));
        Ok(start)
    }

    fn add_small(&mut self, text: &[u8]) -> Result<u64> {
        let kind = Kind::of(text);
        let mut shared = match self.shared[kind as usize].take() {
            Some(shared) if shared.text.len() + text.len() < SEGMENT as usize => shared,
            full => {
                full.map_or(Ok(()), |full| self.put_shared(&full))?;
                let number = self.next;
                self.next = number.next();
                SharedSegment { number, text: Vec::with_capacity(SEGMENT as usize) }
            }
        };
        // So that a header is coded and searched as one.
        if kind != Kind::Binary && shared.text.last().is_some_and(|&last| last != b'\n') {
            shared.text.push(b'\n');
        }
        let start = shared.number.0 * SEGMENT + shared.text.len() as u64;
        shared.text.extend(text);
        self.shared[kind as usize] = Some(shared);
        Ok(start)
    }

    fn put_shared(&mut self, shared: &SharedSegment) -> Result<()> {
        self.file.start_member(shared.number);
        self.put(shared.number.0 * SEGMENT, &shared.text)
    }

    /// Stores the rest, and gives the container's state and the sum of its text.
    pub fn finish(mut self) -> Result<(Commit, TextSum)> {
        for shared in std::mem::take(&mut self.shared).iter().flatten() {
            self.put_shared(shared)?;
        }
        // The last file may end in a hole.
        self.file.truncate(self.next.0.checked_mul(SEGMENT).ok_or(Errno::FBIG)?)?;
        self.file.flush()?;
        Ok((self.file.next_commit(), self.sum))
    }
}
