//! What one file may draw on: the sharing policy, and the shelf that an encoder reads from.

use std::cell::Cell;
use std::sync::Arc;

use parking_lot::RwLock;

use crate::codec::span::{Block, Library, Segment, Shelf};
use crate::error::Result;
use crate::folca::fingerprint;
use crate::folca::places::{Address, Places};
use crate::format::Disk;
use crate::store::Share;
use crate::store::engine::{Engine, FileKey};
use crate::store::shelf::FileShelf;

pub struct StoreLibrary<'a> {
    shelf: FileShelf<'a>,
    owner: u32,
    places: &'a RwLock<Places>,
    /// The dictionary pointed into a file that is of no use. Its rules hid those below them, so
    /// another try would find more.
    pub was_misled: Cell<bool>,
}

impl<'a> StoreLibrary<'a> {
    pub fn new(
        engine: &'a Engine,
        file: FileKey,
        disk: &'a Arc<Disk>,
        owner: u32,
        places: &'a RwLock<Places>,
    ) -> Self {
        Self {
            shelf: FileShelf { engine, file, disk, top: None },
            owner,
            places,
            was_misled: Cell::new(false),
        }
    }

    /// Takes a file out of the dictionary.
    pub fn shun(&self, file: u64) {
        if self.places.write().forget(file) {
            self.was_misled.set(true);
        }
    }
}

impl Shelf for StoreLibrary<'_> {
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

impl Library for StoreLibrary<'_> {
    fn places(&self) -> &RwLock<Places> {
        self.places
    }

    fn file(&self) -> u64 {
        self.shelf.file.0
    }

    fn salt(&self) -> u64 {
        match (self.shelf.engine.sharing(), self.shelf.engine.settings.share) {
            (None, _) => fingerprint(self.file(), 0),
            (_, Share::Owner) => fingerprint(self.owner.into(), 1),
            _ => 0,
        }
    }

    fn may_draw_on(&self, file: u64) -> bool {
        let engine = self.shelf.engine;
        let (Some(pins), Some(number)) = (engine.sharing(), FileKey(file).number()) else {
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
