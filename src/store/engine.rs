//! What all open files of a store share: caches, threads, the dictionary and the pins.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};

use super::budget::Budget;
use super::cache::Cache;
use super::dictionary::Dictionary;
use super::pins::Pins;
use super::pool::Pool;
use super::shelf::{Part, PartKey};
use super::text::Texts;
use super::{Backing, Settings};
use crate::codec::span;
use crate::error::{Error, Result};
use crate::format::Commit;

pub use crate::ids::FileKey;

/// The machinery of one store, or of one file that stands alone.
pub struct Engine {
    pub settings: Settings,
    pub budget: Budget,
    pub pins: Option<Pins>,
    pub(super) parts: Cache<PartKey, Part>,
    pub(super) texts: Texts,
    pub(super) dictionary: Dictionary,
    pub(super) encoders: Pool<span::Encoder>,
    /// Bytes of partly written segments in memory.
    pub(super) buffered: Arc<AtomicUsize>,
    next_private_key: AtomicU64,
    was_busy: AtomicBool,
}

impl Engine {
    /// The engine of a mount, which keeps to its budget whatever it reads.
    pub fn bounded(backing: Backing, settings: Settings) -> Result<Arc<Self>> {
        Self::build(Some(backing), settings).map(Arc::new)
    }

    /// An engine that lets the paper's methods take the memory that a file needs.
    pub fn new(backing: Option<Backing>, settings: Settings) -> Result<Arc<Self>> {
        let engine = Self::build(backing, settings)?;
        Ok(Arc::new(Self { texts: engine.texts.without_memory_limit(), ..engine }))
    }

    /// Tells whether `settings` can work, before anything is touched.
    pub fn check(settings: &Settings) -> Result<()> {
        Budget::new(settings).map(drop)
    }

    fn build(backing: Option<Backing>, settings: Settings) -> Result<Self> {
        let budget = Budget::new(&settings)?;
        if let Some(backing) = backing.as_ref().filter(|backing| backing.is_writer()) {
            super::upkeep::finish_interrupted(backing)?;
        }
        Ok(Self {
            pins: backing.map(Pins::new).transpose()?,
            parts: Cache::new(budget.sources),
            texts: Texts::new(&budget),
            dictionary: Dictionary::default(),
            encoders: Pool::new("encoder", budget.threads),
            buffered: Arc::default(),
            next_private_key: AtomicU64::new(1 << 32),
            was_busy: AtomicBool::new(false),
            settings,
            budget,
        })
    }

    pub(super) fn private_key(&self) -> FileKey {
        FileKey(self.next_private_key.fetch_add(1, Relaxed))
    }

    /// The pins, for work that makes sense only on a store.
    pub fn store(&self) -> Result<&Pins> {
        self.pins.as_ref().ok_or_else(|| Error::usage("this needs a backing directory"))
    }

    /// The pins, if this engine is the store's writer.
    pub(super) fn writable_pins(&self) -> Option<&Pins> {
        self.pins.as_ref().filter(|pins| pins.backing.is_writer())
    }

    /// Whether one of a file's links is its offer or its pin.
    pub fn is_linked(&self, commit: Commit, stat: &rustix::fs::Stat) -> bool {
        self.pins.as_ref().is_some_and(|pins| pins.is_linked(commit.number, stat))
    }

    /// The last name of a file is gone. Unless something draws on it, so is its space.
    pub fn withdraw(&self, commit: Commit) {
        if self.writable_pins().is_some_and(|pins| pins.withdraw(commit)) {
            self.dictionary.forget(FileKey(commit.number.into()));
        }
    }

    pub(super) fn note_work(&self) {
        if !self.was_busy.load(Relaxed) {
            self.was_busy.store(true, Relaxed);
        }
    }

    pub fn clear_caches(&self) {
        self.parts.clear();
        self.texts.clear();
        self.pins.iter().for_each(Pins::close_all);
    }

    /// Gives back nearly all memory, if nothing was read or written since the last call.
    pub fn rest(&self) {
        if !self.was_busy.swap(false, Relaxed) && self.put_dictionary_away() {
            self.clear_caches();
            crate::system::trim_heap();
        }
    }

    /// Saves the dictionary, makes the store durable and lets the next writer in.
    pub fn stop(&self, in_order: bool) -> Result<()> {
        let Some(pins) = self.writable_pins() else { return Ok(()) };
        pins.backing.announce_stop();
        self.stop_dictionary();
        pins.close_all();
        pins.backing.release(in_order)
    }
}
