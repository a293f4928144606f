//! Follows spans from segment to segment, to learn which sources are still needed.

use std::collections::HashSet;
use std::sync::Arc;

use super::findings::is_damage;
use super::repair::is_marked;
use crate::codec::span::SegmentLoader;
use crate::error::Result;
use crate::ids::Address;
use crate::store::shelf::FileLoader;
use crate::store::{Engine, StoredFile, inspect};

#[derive(Default)]
pub struct References {
    /// The numbers that the traced files reach through any chain of spans.
    pub needed: HashSet<u32>,
    seen: HashSet<Address>,
}

impl References {
    /// Damage hides references, so it is an error unless the file `is_damaged` as a known fact.
    pub fn trace(&mut self, engine: &Engine, file: &StoredFile, is_damaged: bool) -> Result<()> {
        let pins = engine.store()?;
        let is_repaired = |file: crate::ids::FileKey| {
            file.number().map(|number| number.0).is_some_and(|number| is_marked(pins, number))
        };
        for stored in file.segments() {
            let (top, stored) =
                match stored.and_then(|stored| Ok((inspect::load(&stored)?.1, stored))) {
                    Err(error) if is_damaged && is_damage(&error) => continue,
                    loaded => loaded?,
                };
            let shelf = FileLoader { engine, file: stored.file, disk: &stored.disk, top: None };
            let mut open: Vec<_> = top.into_iter().map(Arc::new).collect();
            while let Some(segment) = open.pop() {
                self.needed.extend(inspect::source_numbers(Some(&segment)));
                for address in segment.sources() {
                    match self.seen.insert(address).then(|| shelf.segment(address)) {
                        None => {}
                        // A repair leaves a file be that needs only the sound ranges of its source.
                        Some(Err(error))
                            if is_damage(&error)
                                && (is_damaged
                                    || is_repaired(address.file)
                                    || is_repaired(segment.address.file)) => {}
                        Some(source) => open.push(source?),
                    }
                }
            }
        }
        Ok(())
    }
}
