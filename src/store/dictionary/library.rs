//! What one file may draw on: the sharing policy, and the shelf that an encoder reads from.

use std::cell::Cell;
use std::sync::Arc;

use parking_lot::RwLock;

use crate::codec::span::{Block, Segment, SegmentLoader, Sources};
use crate::error::Result;
use crate::folca::fingerprint;
use crate::folca::rule_index::RuleIndex;
use crate::format::Disk;
use crate::ids::Address;
use crate::store::Share;
use crate::store::engine::{Engine, FileKey};
use crate::store::shelf::FileLoader;

pub struct StoreSources<'a> {
    shelf: FileLoader<'a>,
    owner: u32,
    places: &'a RwLock<RuleIndex>,
    /// The dictionary pointed into a file that is of no use. Its rules hid those below them, so
    /// another try would find more.
    pub was_misled: Cell<bool>,
}

impl<'a> StoreSources<'a> {
    pub fn new(
        engine: &'a Engine,
        file: FileKey,
        disk: &'a Arc<Disk>,
        owner: u32,
        places: &'a RwLock<RuleIndex>,
    ) -> Self {
        Self {
            shelf: FileLoader { engine, file, disk, top: None },
            owner,
            places,
            was_misled: Cell::new(false),
        }
    }

    /// Takes a file out of the dictionary.
    pub fn shun(&self, file: FileKey) {
        if self.places.write().forget(file) {
            self.was_misled.set(true);
        }
    }
}

impl SegmentLoader for StoreSources<'_> {
    fn segment(&self, address: Address) -> Result<Arc<Segment>> {
        self.shelf.segment(address).inspect_err(|_| self.shun(address.file))
    }

    fn has_grown(&self, source: &Arc<Segment>) {
        self.shelf.has_grown(source);
    }

    fn holding_limit(&self) -> usize {
        self.shelf.holding_limit()
    }

    fn literals(&self, segment: &Segment, block: &Block) -> Result<Arc<Vec<u8>>> {
        self.shelf.literals(segment, block).inspect_err(|_| self.shun(segment.address.file))
    }
}

impl Sources for StoreSources<'_> {
    fn rule_index(&self) -> &RwLock<RuleIndex> {
        self.places
    }

    fn file(&self) -> FileKey {
        self.shelf.file
    }

    fn salt(&self) -> u64 {
        match (self.shelf.engine.sharing(), self.shelf.engine.settings.share) {
            (None, _) => fingerprint(self.file().0, 0),
            (_, Share::Owner) => fingerprint(self.owner.into(), 1),
            _ => 0,
        }
    }

    fn may_draw_on(&self, file: FileKey) -> bool {
        let engine = self.shelf.engine;
        let (Some(pins), Some(number)) = (engine.sharing(), file.number().map(|number| number.0))
        else {
            return file == self.file();
        };
        // Root's copies are root's while they are written, whoever gets them afterwards.
        file == self.file()
            || engine.settings.share == Share::All
            || self.owner == 0
            || pins.open(number).is_ok_and(|disk| {
                rustix::fs::fstat(disk.file()).is_ok_and(|stat| stat.st_uid == self.owner)
            })
    }
}
