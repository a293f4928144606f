//! The life of the span method's dictionary: loaded at the first write, brought up to date in the
//! background, and saved and dropped when the store is idle. It is a cache, never data.

mod library;
mod saved;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, RwLock};

pub use self::library::StoreSources;
pub use self::saved::cache_file;
#[cfg(any(fuzzing, test))]
pub use self::saved::saved_rules;
use super::engine::{Engine, FileKey};
use super::{Share, pins::Pins};
use crate::codec::span;
use crate::error::Result;
use crate::folca::rule_index::RuleIndex;
use crate::format::{Container, SegmentNumber};
use crate::ids::{Address, RecordOffset};

/// How long writers wait for a rebuild. The oldest files come first, and they matter most.
const PATIENCE: Duration = Duration::from_secs(30);

type SharedRules = Arc<RwLock<RuleIndex>>;

#[derive(Default)]
struct State {
    places: Option<SharedRules>,
    /// Files that the dictionary has yet to learn.
    backlog: VecDeque<u32>,
    /// Files that changed hands, by their new owner. They are learned once that owner writes.
    handed_over: Vec<(u32, u32)>,
    /// While the backlog is being learned: until when writers wait for that.
    learning: Option<Instant>,
    changed: bool,
    stopping: bool,
    /// The store's older files are not to be learned, and nothing is to be saved.
    is_private: bool,
}

#[derive(Default)]
pub struct Dictionary {
    state: Mutex<State>,
    learned: Condvar,
}

impl Dictionary {
    /// Stops pointing into a file.
    pub fn forget(&self, file: FileKey) {
        let places = self.state.lock().places.clone();
        if let Some(places) = places {
            places.write().forget(file);
        }
    }
}

impl Engine {
    /// The pins, if files may draw on each other.
    pub(super) fn sharing(&self) -> Option<&Pins> {
        self.writable_pins().filter(|_| self.settings.share != Share::None)
    }

    /// Makes new files draw on nothing older than themselves but the files `numbers`.
    pub(super) fn learn_only(&self, numbers: Vec<u32>) {
        *self.dictionary.state.lock() =
            State { backlog: numbers.into(), is_private: true, ..State::default() };
    }

    /// The file with this number now belongs to `owner`.
    pub fn note_owner(&self, number: u32, owner: u32) {
        if self.settings.share == Share::Owner && number != 0 {
            let mut state = self.dictionary.state.lock();
            state.handed_over.push((owner, number));
            state.changed = true;
        }
    }

    fn load_dictionary(&self, state: &mut State) -> Result<SharedRules> {
        if let Some(places) = &state.places {
            return Ok(places.clone());
        }
        let places = match self.sharing().filter(|_| !state.is_private) {
            Some(pins) => saved::load(self, pins, state)?,
            None => RuleIndex::new(self.budget.dictionary)?,
        };
        Ok(state.places.insert(Arc::new(RwLock::new(places))).clone())
    }

    /// The dictionary, for encoding a file of `owner`.
    pub(super) fn rule_index(self: &Arc<Self>, owner: u32) -> Result<SharedRules> {
        let mut state = self.dictionary.state.lock();
        let places = self.load_dictionary(&mut state)?;
        state.changed = true;
        let State { backlog, handed_over, .. } = &mut *state;
        backlog.extend(
            handed_over
                .extract_if(.., |(new_owner, _)| *new_owner == owner)
                .map(|(_, number)| number),
        );
        if state.learning.is_none() && !state.backlog.is_empty() && !state.stopping {
            let (engine, places) = (self.clone(), places.clone());
            std::thread::Builder::new()
                .name("learner".into())
                .spawn(move || engine.learn_backlog(&places))?;
            state.learning =
                Some(Instant::now() + if state.is_private { PATIENCE * 100_000 } else { PATIENCE });
        }
        while let Some(deadline) = state.learning
            && !self.dictionary.learned.wait_until(&mut state, deadline).timed_out()
        {}
        Ok(places)
    }

    fn learn_backlog(&self, places: &RwLock<RuleIndex>) {
        let mut encoder = span::Encoder::default();
        let mut state = self.dictionary.state.lock();
        log::info!("learning {} stored files for the dictionary", state.backlog.len());
        while let Some(&number) = state.backlog.front().filter(|_| !state.stopping) {
            let learn = std::panic::AssertUnwindSafe(|| self.learn(number, places, &mut encoder));
            match parking_lot::MutexGuard::unlocked(&mut state, || std::panic::catch_unwind(learn))
            {
                Ok(Ok(false)) => break,
                Ok(Err(error)) => {
                    log::warn!("source {number} is left out of the dictionary: {error}");
                }
                _ => {}
            }
            state.backlog.pop_front();
        }
        state.learning = None;
        self.dictionary.learned.notify_all();
    }

    /// Gives `false` if the store began to stop first.
    fn learn(
        &self,
        number: u32,
        places: &RwLock<RuleIndex>,
        encoder: &mut span::Encoder,
    ) -> Result<bool> {
        let Some(disk) = self.pins.as_ref().and_then(|pins| pins.open(number).ok()) else {
            return Ok(true);
        };
        let (file, owner) = (FileKey(number.into()), rustix::fs::fstat(disk.file())?.st_uid);
        let library = StoreSources::new(self, file, &disk, owner, places);
        let (mut container, mut from) = (Container::open(disk.clone())?, SegmentNumber(0));
        while let Some((segment, entry)) = container.next_entry(from)? {
            if self.dictionary.state.lock().stopping {
                return Ok(false);
            }
            if entry.shared {
                encoder.reindex(
                    Address { file, offset: RecordOffset(entry.extent.offset) },
                    &library,
                )?;
            }
            from = segment.next();
        }
        Ok(true)
    }

    fn save_dictionary(&self, state: &mut State) -> Result<()> {
        if let Some(pins) = self.sharing().filter(|_| state.changed && !state.is_private) {
            let places = self.load_dictionary(state)?;
            saved::save(self, pins, &mut places.write(), state)?;
            state.changed = false;
        }
        Ok(())
    }

    /// Saves the dictionary and frees it. Gives `false` if it is in use.
    pub(super) fn put_dictionary_away(&self) -> bool {
        let mut state = self.dictionary.state.lock();
        if state.places.as_ref().is_some_and(|places| Arc::strong_count(places) > 1) {
            return false;
        }
        if self.save_dictionary(&mut state).is_ok() {
            *state = State::default();
        }
        true
    }

    pub(super) fn stop_dictionary(&self) {
        let mut state = self.dictionary.state.lock();
        state.stopping = true;
        self.dictionary.learned.wait_while(&mut state, |state| state.learning.is_some());
        if let Err(error) = self.save_dictionary(&mut state) {
            log::warn!("the dictionary was not saved, so the next mount rebuilds it: {error}");
        }
    }
}
