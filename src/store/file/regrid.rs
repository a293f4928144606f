//! Writes a whole file again in segments that fit this engine's memory. That is needed once, when a
//! file from `compress` with few restart points is first changed.

use super::encode::{is_zero, span_record};
use super::{State, StoredFile};
use crate::codec::{BLOCK, Method, span};
use crate::error::{Error, Result};
use crate::format::{Container, SegmentNumber};
use crate::store::paper;
use crate::store::shelf::Stored;

impl StoredFile {
    /// After a failure the file is as it was last committed.
    pub(super) fn regrid(&self, state: &mut State) -> Result<()> {
        let rewritten = self.rewrite(state);
        if rewritten.is_err() {
            state.container = Container::open(self.disk.clone())?;
            state.container.truncate(state.size)?;
        }
        rewritten
    }

    fn rewrite(&self, state: &mut State) -> Result<()> {
        let (segment_size, old_size) =
            (self.engine.budget.segment_size, state.container.segment_size());
        let mut olds = Vec::<Stored>::new();
        while let Some((number, entry)) = state
            .container
            .next_entry(olds.last().map_or(SegmentNumber(0), |last| last.number.next()))?
        {
            olds.push(state.stored(&self.disk, number, entry));
        }
        state.container.regrid(segment_size)?;
        let (mut encoder, mut text, mut segment) =
            (span::Encoder::default(), Vec::new(), SegmentNumber(0));
        let mut put = |container: &mut Container, segment: SegmentNumber, text: &mut Vec<u8>| {
            if !is_zero(text) {
                let (record, checksum) = match self.engine.settings.method {
                    Method::Span => span_record(segment, &encoder.encode(text, None)?),
                    method => paper::encode(method, segment, text)?,
                };
                container.put(segment, &record, checksum, text.len() as u64, false)?;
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
                let (block, skip) =
                    (self.engine.block(&stored, done / BLOCK as u64)?, done as usize % BLOCK);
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
