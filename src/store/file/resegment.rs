//! Writes a whole file again in segments that fit this engine's memory. That is needed once, when a
//! file from `compress` with few restart points is first changed.

use super::state::{State, StoredFile};
use crate::codec::{BLOCK, span};
use crate::error::{Error, Result};
use crate::format::Container;
use crate::ids::SegmentNumber;
use crate::store::read;
use crate::store::segment::StoredSegment;
use crate::store::write::is_zero;

impl StoredFile {
    /// After a failure the file is as it was.
    pub(super) fn resegment(&self, state: &mut State) -> Result<()> {
        let (mut olds, mut from, mut end) = (Vec::new(), SegmentNumber(0), 0);
        while let Some((number, entry)) = state.container.next_entry(from)? {
            let mut old = state.stored(number, entry);
            let start = number.0 * state.container.segment_size();
            old.length = old.length.min(state.size.saturating_sub(start));
            (from, end) = (number.next(), start + old.length);
            olds.push(old);
        }
        self.rewrite(state, olds).inspect_err(|_| state.container.revert(end))
    }

    fn rewrite(&self, state: &mut State, olds: Vec<StoredSegment>) -> Result<()> {
        let (segment_size, old_size) =
            (self.engine.budget.segment_size, state.container.segment_size());
        state.container.resegment(segment_size)?;
        let (mut encoder, mut text, mut segment) =
            (span::Encoder::default(), Vec::new(), SegmentNumber(0));
        let mut put = |container: &mut Container, segment: SegmentNumber, text: &mut Vec<u8>| {
            if !is_zero(text) {
                let record = self.engine.encoders.encode_alone(segment, text, &mut encoder)?;
                container.put(segment, &record.bytes, record.checksum, text.len() as u64, false)?;
            }
            text.clear();
            Ok::<_, Error>(())
        };
        for stored in olds {
            let (start, mut done) = (stored.number.0 * old_size, 0);
            while done < stored.length {
                let (next, inside) = state.container.locate(start + done);
                if next != segment {
                    put(&mut state.container, std::mem::replace(&mut segment, next), &mut text)?;
                }
                let (block, skip) = (
                    read::block(&self.engine.records, &stored, done / BLOCK as u64)?,
                    done as usize % BLOCK,
                );
                let count =
                    (stored.length - done).min(segment_size - inside).min((BLOCK - skip) as u64);
                text.resize(inside as usize, 0);
                text.extend(&block[skip..skip + count as usize]);
                done += count;
            }
        }
        put(&mut state.container, segment, &mut text)
    }
}
