//! Keeps track of the sources and pins that must be synced before a dependent is.

use std::sync::{Arc, Weak};

use rustc_hash::{FxHashMap, FxHashSet};

use super::links::{Links, Standing};
use crate::error::{Error, Result};
use crate::format::Disk;
use crate::ids::FileNumber;
use crate::store::backing::durability::sync_directory;
use crate::system::locks::{Mutex, rank};

const UNSYNCED_SOURCE: &str = "a source could not be synced, so the store must be mounted again";
/// With more files than this to remember, the next sync covers the whole store instead.
const MOST_WRITTEN: usize = 1 << 14;

pub struct Unsynced {
    lists: Mutex<Lists>,
    /// Why a source could not be synced. A second try would succeed without its bytes.
    /// Held throughout a sync, so that no second caller returns while the first is at work.
    failure: Mutex<Option<Error>, rank::SyncingSources>,
}

#[derive(Default)]
struct Lists {
    /// Files with shared records that are not known to be durable. A network filesystem may tell of
    /// a failed write only through the descriptor that made it.
    written: FxHashMap<FileNumber, Weak<Disk>>,
    /// Those of them that something draws on.
    needed: FxHashSet<FileNumber>,
    pins_changed: bool,
    /// Any file may be among them.
    unknown: bool,
}

impl Unsynced {
    pub fn new(was_interrupted: bool) -> Self {
        let lists = Mutex::new(Lists { unknown: was_interrupted, ..Lists::default() });
        Self { lists, failure: Mutex::default() }
    }

    pub fn note_pin(&self, number: FileNumber, is_news: bool, is_copy: bool) {
        let mut lists = self.lists.lock();
        lists.pins_changed |= is_news;
        if is_copy {
            lists.written.remove(&number);
        }
        if is_copy || lists.written.contains_key(&number) {
            lists.needed.insert(number);
        }
    }

    pub fn note_written(&self, number: FileNumber, disk: &Arc<Disk>) {
        let mut lists = self.lists.lock();
        if lists.written.len() >= MOST_WRITTEN {
            lists.written.retain(|_, disk| disk.strong_count() > 0);
            lists.unknown = true;
        }
        lists.written.insert(number, Arc::downgrade(disk));
    }

    /// All that was written to this file is durable.
    pub fn note_synced(&self, number: FileNumber) {
        self.lists.lock().written.remove(&number);
    }

    pub fn note_failure(&self, number: FileNumber, error: &Error) {
        let mut failure = self.failure.lock();
        if self.lists.lock().needed.contains(&number) {
            *failure = Some(error.clone().during(UNSYNCED_SOURCE));
        }
    }

    /// Afterwards a power loss leaves every pin, and all that any record draws on. A crash before
    /// that leaves some of it durable, and no ordered commit that counts on the rest.
    pub fn sync(&self, links: &Links) -> Result<()> {
        let mut failure = self.failure.lock();
        if let Some(error) = &*failure {
            return Err(error.clone());
        }
        let synced = self.take_due().sync(links, &mut failure);
        if synced.is_err() {
            let mut lists = self.lists.lock();
            lists.unknown = true;
            lists.pins_changed = true;
        }
        synced
    }

    fn take_due(&self) -> Due {
        let Lists { written, needed, pins_changed, unknown } = &mut *self.lists.lock();
        Due {
            sources: needed.drain().map(|number| (number, written.remove(&number))).collect(),
            pins_changed: std::mem::take(pins_changed),
            unknown: std::mem::take(unknown),
        }
    }
}

/// What one sync covers. See [`Lists`].
struct Due {
    sources: Vec<(FileNumber, Option<Weak<Disk>>)>,
    pins_changed: bool,
    unknown: bool,
}

impl Due {
    /// Sets `failure` if bytes may be lost.
    fn sync(mut self, links: &Links, failure: &mut Option<Error>) -> Result<()> {
        let mut remember = |error: Error| failure.insert(error.during(UNSYNCED_SOURCE)).clone();
        let durability = &links.backing.durability;
        if self.unknown && durability.is_local() {
            durability.sync_all().map_err(&mut remember)?;
        } else if self.unknown {
            self.sources.extend(links.all_numbers()?.into_iter().map(|number| (number, None)));
        }
        for (number, writer) in &self.sources {
            if let Some(disk) = writer.as_ref().and_then(Weak::upgrade) {
                disk.sync().map_err(&mut remember)?;
            } else if let Some(file) = links.open(*number)? {
                Disk::new(file).sync().map_err(&mut remember)?;
            }
        }
        if self.pins_changed {
            sync_directory(links.directory(Standing::Pinned)?)?;
        }
        Ok(())
    }
}
