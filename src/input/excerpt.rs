//! What one stored segment holds of a text.

use std::ops::Range;

use crate::error::Result;
use crate::store::Window;
use crate::store::segment::StoredSegment;

#[derive(Clone)]
pub struct Excerpt {
    pub stored: StoredSegment,
    /// Which of the segment's bytes belong to the text. In a pack the others are other files'.
    pub bytes: Range<u64>,
    /// Where the first of them lies in the text.
    pub offset: u64,
}

impl Excerpt {
    /// Those of a window, from the one at `offset` on.
    pub fn all_from(window: &Window, offset: u64) -> impl Iterator<Item = Result<Self>> {
        let segments = window.segments_from(offset);
        segments.map(|found| found.map(|(stored, bytes, offset)| Self { stored, bytes, offset }))
    }

    /// Where it ends in the text.
    pub fn end(&self) -> u64 {
        self.offset.saturating_add(self.bytes.end - self.bytes.start)
    }

    pub fn is_whole_segment(&self) -> bool {
        self.bytes == (0..self.stored.length)
    }
}
