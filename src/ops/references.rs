//! Follows spans from segment to segment, to learn which sources are still needed.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use super::observer::Observer;
use super::set_aside;
use crate::compact::CompactSet;
use crate::error::{IfPresent, IfSound, Result};
use crate::ids::{Address, FileKey, FileNumber, RecordOffset};
use crate::store::backing::walk::{Item, Walk};
use crate::store::segment::{FileLoader, source_numbers};
use crate::store::{Engine, StoredFile};

#[derive(Default)]
pub struct References {
    /// The numbers that the traced files reach through any chain of spans.
    pub needed: HashSet<FileNumber>,
    seen: CompactSet<Address>,
}

impl References {
    /// Damage hides references, so it is an error unless the file `is_damaged` as a known fact.
    pub fn trace(&mut self, engine: &Engine, file: &StoredFile, is_damaged: bool) -> Result<()> {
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
            let sources = decoder.map(|decoder| decoder.sources()).unwrap_or_default();
            self.follow(engine, &loader, sources, is_damaged)?;
        }
        Ok(())
    }

    /// Traces records that something draws on. One whose file has no link is that file's own.
    pub fn trace_sources(
        &mut self,
        engine: &Engine,
        sources: impl IntoIterator<Item = Address>,
    ) -> Result<()> {
        let pins = engine.pins()?;
        for address in sources {
            let Some(number) = address.file.number() else { continue };
            self.needed.insert(number);
            if !self.seen.contains(&address)
                && let Some(disk) = pins.open(number).if_sound()?
            {
                let loader = FileLoader {
                    records: &engine.records,
                    file: address.file,
                    disk: &disk,
                    top: None,
                };
                match self.follow(engine, &loader, vec![address], false) {
                    // It was emptied meanwhile, which only a file without a pin can be.
                    Err(error) if error.is_damage() && pins.links.stat(number)?.is_none() => {}
                    followed => followed?,
                }
            }
        }
        Ok(())
    }

    fn follow(
        &mut self,
        engine: &Engine,
        loader: &FileLoader,
        sources: Vec<Address>,
        is_damaged: bool,
    ) -> Result<()> {
        let is_repaired = |file: FileKey| {
            file.number()
                .map_or(Ok(false), |number| set_aside::has_source(engine.backing()?, number))
        };
        // A record may draw on only those ranges of a deleted one whose own sources `gc` has kept.
        let direct: HashSet<Address> = sources.iter().copied().collect();
        let was_freed = |address: Address| match address.file.number() {
            Some(number) if !direct.contains(&address) => {
                Ok(engine.pins()?.links.stat(number)?.is_none())
            }
            _ => Ok::<_, crate::Error>(false),
        };
        // They count as seen only once all below them are, since a failed trace is tried again.
        let mut open = vec![(loader.file, sources)];
        let mut seen = HashSet::new();
        while let Some((dependent, sources)) = open.pop() {
            for address in sources {
                let is_new = !self.seen.contains(&address) && seen.insert(address);
                match is_new.then(|| loader.unchecked_segment(address)) {
                    None => {}
                    // A repair leaves a file be that needs only the sound ranges of its source.
                    Some(Err(error))
                        if error.is_damage()
                            && (is_damaged
                                || was_freed(address)?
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
        self.seen.extend(seen.into_iter().map(|address| (address, ())));
        Ok(())
    }
}

/// The shared records that some files draw on, through any chain of spans and as far as damage lets
/// that be seen. It serves checks and repairs, and must never decide what is freed.
#[derive(Default)]
pub struct DrawnOn {
    pub records: BTreeMap<FileNumber, BTreeSet<RecordOffset>>,
}

impl DrawnOn {
    /// By all files of the mount. One that changes meanwhile may be left out.
    pub fn by_all(engine: &Arc<Engine>, observer: &dyn Observer) -> Result<Self> {
        let mut drawn_on = Self::default();
        // What cannot be listed is reported by whoever needs it.
        for item in Walk::new(engine.backing()?).flatten().filter(Item::is_stored_file) {
            observer.advance(0)?;
            if let Some(file) = item.open().if_present()? {
                drawn_on.add(engine, file)?;
            }
        }
        Ok(drawn_on)
    }

    pub fn add(&mut self, engine: &Arc<Engine>, file: std::fs::File) -> Result<()> {
        let Some(file) = StoredFile::open(engine, file).if_sound()? else { return Ok(()) };
        for stored in file.segments() {
            let decoder = stored.and_then(|stored| Ok((file.decoder(&stored)?, stored)));
            let Some((Some(decoder), stored)) = decoder.if_sound()? else { continue };
            let loader = FileLoader::reading(&engine.records, &stored);
            let mut waiting = decoder.sources();
            let mut own = HashSet::new();
            while let Some(address) = waiting.pop() {
                let is_new = match address.file.number() {
                    Some(number) => self.records.entry(number).or_default().insert(address.offset),
                    None => own.insert(address),
                };
                if is_new && let Some(source) = loader.unchecked_segment(address).if_sound()? {
                    waiting.extend(source.sources());
                }
            }
        }
        Ok(())
    }

    pub fn records_of(&self, number: FileNumber) -> BTreeSet<RecordOffset> {
        self.records.get(&number).cloned().unwrap_or_default()
    }
}
