//! Which member each segment belongs to, while a pack is written. The encoder takes each member for
//! a genome of its own, as it does each file of a store.

use std::collections::{BTreeMap, BTreeSet};

use crate::ids::{FileKey, RecordOffset, SegmentNumber};
use crate::system::locks::RwLock;

/// The keys of members lie above those of all files.
const FIRST_KEY: u64 = 1 << 62;

/// It is empty unless the engine's one file is a pack.
#[derive(Default)]
pub struct Members {
    /// The first segment of each.
    starts: RwLock<BTreeSet<SegmentNumber>>,
    /// The member of each record.
    records: RwLock<BTreeMap<RecordOffset, FileKey>>,
}

impl Members {
    pub fn start_at(&self, segment: SegmentNumber) {
        self.starts.write().insert(segment);
    }

    pub fn of_segment(&self, segment: SegmentNumber) -> Option<FileKey> {
        self.starts.read().range(..=segment).next_back().map(|start| FileKey(FIRST_KEY + start.0))
    }

    pub fn note_record(&self, offset: RecordOffset, segment: SegmentNumber) {
        if let Some(member) = self.of_segment(segment) {
            self.records.write().insert(offset, member);
        }
    }

    /// A nested record belongs to the one around it.
    pub fn of_record(&self, offset: RecordOffset) -> Option<FileKey> {
        self.records.read().range(..=offset).next_back().map(|(_, member)| *member)
    }
}
