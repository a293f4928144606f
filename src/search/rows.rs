//! The matches of one file, on their way from its thread to the caller. They travel in batches
//! through a short queue, so a file with many matches waits for its turn.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam_channel::Sender;

use super::query::{Detail, Pattern};
use crate::error::Result;

/// The size at which a batch leaves: that of a pipe.
const BATCH_BYTES: usize = 64 << 10;

/// One match.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    pub record: &'a [u8],
    pub pattern: &'a Pattern,
    pub reverse: bool,
    /// On the written strand, counting from 0.
    pub start: u64,
    /// As it reads on its own strand.
    pub matched: &'a [u8],
}

struct Entry {
    start: u64,
    record: Range<u32>,
    matched: u32,
    pattern: u32,
    reverse: bool,
}

#[derive(Default)]
pub struct Batch {
    entries: Vec<Entry>,
    /// The names of records, and the matched residues.
    text: Vec<u8>,
}

impl Batch {
    pub fn rows<'a>(&'a self, patterns: &'a [Pattern]) -> impl Iterator<Item = Row<'a>> {
        self.entries.iter().map(|entry| {
            let pattern = &patterns[entry.pattern as usize];
            Row {
                record: &self.text[entry.record.start as usize..entry.record.end as usize],
                pattern,
                reverse: entry.reverse,
                start: entry.start,
                matched: &self.text[entry.matched as usize..][..pattern.letters.len()],
            }
        })
    }
}

/// How the search of a file ended.
pub enum Outcome {
    Searched {
        matches: u64,
    },
    /// It holds no sequences in a format that is known.
    Skipped,
    /// It was removed after its directory was listed.
    Gone,
}

pub enum Message {
    Rows(Batch),
    End(Result<Outcome>),
}

/// Takes the matches of one file.
pub struct Sink<'a> {
    pub detail: Detail,
    pub count: u64,
    has_sent: bool,
    batch: Batch,
    queue: &'a Sender<Message>,
    is_cancelled: &'a AtomicBool,
}

impl<'a> Sink<'a> {
    pub fn new(detail: Detail, queue: &'a Sender<Message>, is_cancelled: &'a AtomicBool) -> Self {
        Self { detail, count: 0, has_sent: false, batch: Batch::default(), queue, is_cancelled }
    }

    pub fn wants_more(&self) -> bool {
        (self.detail != Detail::Presence || self.count == 0) && !self.is_cancelled.load(Relaxed)
    }

    #[inline]
    pub fn add(
        &mut self,
        record: &[u8],
        pattern: usize,
        reverse: bool,
        start: u64,
        matched: &[u8],
    ) {
        let Batch { entries, text } = &mut self.batch;
        let last = entries.last().map(|last| last.record.clone());
        let record = last
            .filter(|last| text[last.start as usize..last.end as usize] == *record)
            .unwrap_or_else(|| {
                text.extend(record);
                (text.len() - record.len()) as u32..text.len() as u32
            });
        entries.push(Entry {
            start,
            record,
            matched: text.len() as u32,
            pattern: pattern as u32,
            reverse,
        });
        text.extend(matched);
        if text.len() + size_of_val(&entries[..]) >= BATCH_BYTES {
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        if !self.batch.entries.is_empty() {
            self.has_sent = true;
            // Nobody listens only once the search is cancelled.
            let _ = self.queue.send(Message::Rows(std::mem::take(&mut self.batch)));
        }
    }

    /// Forgets all matches, unless some have left.
    pub fn restart(&mut self) -> bool {
        if !self.has_sent {
            (self.count, self.batch) = Default::default();
        }
        !self.has_sent
    }

    pub fn end(mut self, outcome: Result<Outcome>) {
        self.flush();
        let _ = self.queue.send(Message::End(outcome));
    }
}
