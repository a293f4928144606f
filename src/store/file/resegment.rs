//! Writes a whole file again in segments that fit this engine's memory. That is needed once, when a
//! file from `compress` with few restart points is first changed.

use super::state::{State, StoredFile};
use crate::codec::{BLOCK, span};
use crate::error::Result;
use crate::format::Container;
use crate::ids::SegmentNumber;
use crate::store::read;
use crate::store::segment::StoredSegment;
use crate::store::write::is_zero;

impl StoredFile {
    /// It commits nothing, and after a failure the file is as it was.
    ///
    /// Readers wait for `state` throughout, since the index meanwhile names only a part of the text.
    pub(super) fn resegment(&self, state: &mut State) -> Result<()> {
        debug_assert!(self.writing.is_locked() && state.dirty.is_empty());
        let mut olds = Vec::new();
        let mut from = SegmentNumber(0);
        let mut end = 0;
        while let Some((number, entry)) = state.container.next_entry(from)? {
            let mut old = state.stored(number, entry);
            let start = number.0 * state.container.segment_size();
            old.length = old.length.min(state.size.saturating_sub(start));
            from = number.next();
            end = start + old.length;
            olds.push(old);
        }
        self.rewrite(&mut state.container, olds).inspect_err(|_| state.container.revert(end))
    }

    fn rewrite(&self, container: &mut Container, olds: Vec<StoredSegment>) -> Result<()> {
        let segment_size = self.engine.budget.segment_size;
        let old_size = container.segment_size();
        container.resegment(segment_size)?;
        let mut encoder = span::Encoder::default();
        let mut segment = SegmentNumber(0);
        let mut text = Vec::new();
        for stored in olds {
            let start = stored.number.0 * old_size;
            let mut done = 0;
            while done < stored.length {
                let (next, inside) = container.locate(start + done);
                if next != segment {
                    self.put_alone(container, segment, &text, &mut encoder)?;
                    segment = next;
                    text.clear();
                }
                let block = read::block(&self.engine.records, &stored, done / BLOCK as u64)?;
                let skip = done as usize % BLOCK;
                let count =
                    (stored.length - done).min(segment_size - inside).min((BLOCK - skip) as u64);
                text.resize(inside as usize, 0);
                text.extend(&block[skip..skip + count as usize]);
                done += count;
            }
        }
        self.put_alone(container, segment, &text, &mut encoder)
    }

    fn put_alone(
        &self,
        container: &mut Container,
        segment: SegmentNumber,
        text: &[u8],
        encoder: &mut span::Encoder,
    ) -> Result<()> {
        if !is_zero(text) {
            let record = self.engine.encoders.encode_alone(segment, text, encoder)?;
            container.put(segment, &record.bytes, record.checksum, text.len() as u64, false)?;
        }
        Ok(())
    }
}
