//! The matches of one file, on their way from its thread to the caller. They travel in batches
//! through a short queue, so a file with many matches waits for its turn.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crossbeam_channel::Sender;

use super::query::{Detail, Pattern, Query};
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

struct BatchedRow {
    start: u64,
    record: Range<u32>,
    matched: u32,
    pattern: u32,
    reverse: bool,
}

#[derive(Default)]
pub struct Batch {
    rows: Vec<BatchedRow>,
    /// The names of records, and the matched residues.
    text: Vec<u8>,
}

impl Batch {
    pub fn rows<'a>(&'a self, patterns: &'a [Pattern]) -> impl Iterator<Item = Row<'a>> {
        self.rows.iter().map(|row| {
            let pattern = &patterns[row.pattern as usize];
            Row {
                record: &self.text[row.record.start as usize..row.record.end as usize],
                pattern,
                reverse: row.reverse,
                start: row.start,
                matched: &self.text[row.matched as usize..][..pattern.letters.len()],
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
    query: &'a Query,
    pub count: u64,
    has_sent: bool,
    batch: Batch,
    queue: &'a Sender<Message>,
    is_cancelled: &'a AtomicBool,
}

impl<'a> Sink<'a> {
    pub fn new(query: &'a Query, queue: &'a Sender<Message>, is_cancelled: &'a AtomicBool) -> Self {
        Self { query, count: 0, has_sent: false, batch: Batch::default(), queue, is_cancelled }
    }

    pub fn wants_more(&self) -> bool {
        let has_enough = self.query.detail == Detail::Presence && self.count > 0;
        !has_enough && !self.is_cancelled.load(Relaxed) && !self.query.is_stopped()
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
        let Batch { rows, text } = &mut self.batch;
        let last = rows.last().map(|last| last.record.clone());
        let record = last
            .filter(|last| text[last.start as usize..last.end as usize] == *record)
            .unwrap_or_else(|| {
                text.extend(record);
                (text.len() - record.len()) as u32..text.len() as u32
            });
        rows.push(BatchedRow {
            start,
            record,
            matched: text.len() as u32,
            pattern: pattern as u32,
            reverse,
        });
        text.extend(matched);
        if text.len() + size_of_val(&rows[..]) >= BATCH_BYTES {
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        if !self.batch.rows.is_empty() {
            self.has_sent = true;
            // Nobody listens only once the search is cancelled.
            let _ = self.queue.send(Message::Rows(std::mem::take(&mut self.batch)));
        }
    }

    /// Forgets all matches, unless some have left.
    pub fn restart(&mut self) -> bool {
        if !self.has_sent {
            self.count = 0;
            self.batch = Batch::default();
        }
        !self.has_sent
    }

    pub fn end(mut self, outcome: Result<Outcome>) {
        self.flush();
        let _ = self.queue.send(Message::End(outcome));
    }
}
