//! Follows spans from segment to segment, to learn which sources are still needed.

use std::collections::HashSet;

use super::set_aside;
use crate::codec::span::SegmentLoader;
use crate::error::Result;
use crate::ids::{Address, FileKey, FileNumber};
use crate::store::segment::{FileLoader, source_numbers};
use crate::store::{Engine, StoredFile};

#[derive(Default)]
pub struct References {
    /// The numbers that the traced files reach through any chain of spans.
    pub needed: HashSet<FileNumber>,
    seen: HashSet<Address>,
}

impl References {
    /// Damage hides references, so it is an error unless the file `is_damaged` as a known fact.
    pub fn trace(&mut self, engine: &Engine, file: &StoredFile, is_damaged: bool) -> Result<()> {
        let is_repaired = |file: FileKey| {
            file.number()
                .map_or(Ok(false), |number| set_aside::has_source(engine.backing()?, number))
        };
        for stored in file.segments() {
            let (decoder, stored) =
                match stored.and_then(|stored| Ok((file.decoder(&stored)?, stored))) {
                    Err(error) if is_damaged && error.is_damage() => continue,
                    loaded => loaded?,
                };
            let loader = FileLoader {
                records: &engine.records,
                file: stored.file,
                disk: &stored.disk,
                top: None,
            };
            self.needed
                .extend(decoder.iter().flat_map(|decoder| source_numbers(&**decoder, &stored)));
            let mut open = Vec::from_iter(decoder.map(|decoder| (stored.file, decoder.sources())));
            while let Some((dependent, sources)) = open.pop() {
                for address in sources {
                    match self.seen.insert(address).then(|| loader.segment(address)) {
                        None => {}
                        // A repair leaves a file be that needs only the sound ranges of its source.
                        Some(Err(error))
                            if error.is_damage()
                                && (is_damaged
                                    || is_repaired(address.file)?
                                    || is_repaired(dependent)?) => {}
                        Some(source) => {
                            let source = source?;
                            self.needed.extend(source.source_files().filter_map(FileKey::number));
                            open.push((address.file, source.sources().collect()));
                        }
                    }
                }
            }
        }
        Ok(())
    }
}
