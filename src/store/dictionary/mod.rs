//! The life of the span method's dictionary: loaded at the first write, brought up to date in the
//! background, and saved and dropped when the store is idle. It is a cache, never data.
//!
//! Start at [`Dictionary::rules`]. `sources` says what a file may draw on, and `saved` is the cache file.

mod saved;
mod sources;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

pub use self::saved::cache_file;
#[cfg(any(fuzzing, test))]
pub use self::saved::saved_rules;
use self::saved::{Backlog, CacheFile};
pub use self::sources::StoreSources;
use super::directory::StoreDirectory;
use super::pins::Pins;
use super::segment::{self, Records, StoredSegment};
use super::settings::{Settings, Share};
use crate::codec::span::{self, Effort};
use crate::error::{Error, Result};
use crate::folca::rule_index::{LockedRules, RuleIndex};
use crate::format::{Container, Disk};
use crate::ids::{FileKey, FileNumber, SegmentNumber};
use crate::system::locks::{Condvar, Mutex, MutexGuard, rank};

pub type SharedRules = Arc<LockedRules>;

#[derive(Default)]
struct State {
    rules: Option<SharedRules>,
    backlog: Backlog,
    /// Since when the backlog is being indexed.
    indexing: Option<Instant>,
    changed: bool,
    /// The store's older files are not to be indexed, and nothing is to be saved.
    is_private: bool,
}

/// What has become of files. It has a lock of its own, so that no removal waits for a load or a save.
#[derive(Default)]
struct News {
    is_loaded: bool,
    gone: Vec<FileKey>,
    handed_over: Vec<(u32, FileNumber)>,
}

pub struct Dictionary {
    records: Arc<Records>,
    /// `None` unless this process writes a store.
    directory: Option<StoreDirectory>,
    share: Share,
    effort: Effort,
    /// How many commands are asking for [`Effort::Best`].
    best_requests: AtomicUsize,
    cache_directory: Option<PathBuf>,
    /// How long after its start writers stop waiting for a rebuild, if ever.
    patience: Option<Duration>,
    state: Mutex<State, rank::Dictionary>,
    indexed: Condvar,
    news: Mutex<News>,
    is_stopping: AtomicBool,
}

pub struct BestRequest<'a>(&'a AtomicUsize);

impl Drop for BestRequest<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Dictionary {
    pub fn new(
        records: Arc<Records>,
        directory: Option<StoreDirectory>,
        settings: &Settings,
        patience: Option<Duration>,
    ) -> Self {
        let share = if directory.is_some() { settings.share } else { Share::None };
        let cache_directory = settings.cache_directory.clone();
        Self {
            records,
            directory,
            share,
            effort: settings.effort,
            best_requests: AtomicUsize::new(0),
            cache_directory,
            patience,
            state: Mutex::default(),
            indexed: Condvar::new(),
            news: Mutex::default(),
            is_stopping: AtomicBool::new(false),
        }
    }

    /// The pins, if this process writes a store.
    pub fn pins(&self) -> Option<&Pins> {
        Some(&self.directory.as_ref()?.pins)
    }

    /// What a file of `owner` may draw on.
    pub fn sources<'a>(
        &'a self,
        file: (FileKey, &'a Arc<Disk>),
        owner: u32,
        rules: &'a LockedRules,
    ) -> StoreSources<'a> {
        StoreSources::new(&self.records, self.pins(), self.share, self.effort(), file, owner, rules)
    }

    pub fn effort(&self) -> Effort {
        if self.best_requests.load(Relaxed) > 0 { Effort::Best } else { self.effort }
    }

    /// All that is encoded gets [`Effort::Best`] while the result lives.
    pub fn request_best(&self) -> BestRequest<'_> {
        self.best_requests.fetch_add(1, Relaxed);
        BestRequest(&self.best_requests)
    }

    /// The pins, if files may draw on each other.
    pub fn sharing(&self) -> Option<&Pins> {
        if self.share == Share::None { None } else { self.pins() }
    }

    /// Stops pointing into a file.
    pub fn forget(&self, file: FileKey) {
        let mut news = self.news.lock();
        if news.is_loaded {
            news.gone.push(file);
        }
    }

    /// The file with this number now belongs to `owner`. It is indexed once that owner writes.
    pub fn note_owner(&self, number: FileNumber, owner: u32) {
        if self.share == Share::Owner {
            self.news.lock().handed_over.push((owner, number));
        }
    }

    /// Makes new files draw on nothing older than themselves.
    pub fn start_empty(&self) {
        *self.state.lock() = State { is_private: true, ..State::default() };
    }

    /// Keeps new records from drawing on these files, and waits until all others are indexed. An
    /// error of `go_on` ends the wait. The dictionary stays in memory while the result lives.
    pub fn without(
        self: &Arc<Self>,
        numbers: &[FileNumber],
        go_on: &dyn Fn() -> Result<()>,
    ) -> Result<SharedRules> {
        const BETWEEN_LOOKS: Duration = Duration::from_millis(100);
        if let Some(pins) = self.pins() {
            pins.bar(numbers);
        }
        let mut state = self.state.lock();
        let rules = self.start(&mut state, None)?;
        for &number in numbers {
            rules.write().forget(number.into());
        }
        while state.indexing.is_some() {
            self.indexed.wait_for(&mut state, BETWEEN_LOOKS);
            MutexGuard::unlocked(&mut state, go_on)?;
        }
        Ok(rules)
    }

    fn cache_file(&self, state: &State) -> Option<CacheFile<'_>> {
        if state.is_private {
            return None;
        }
        let pins = self.sharing()?;
        let backing = &self.directory.as_ref()?.backing;
        Some(CacheFile {
            backing,
            pins,
            share: self.share,
            directory: self.cache_directory.as_deref(),
        })
    }

    /// The rules, with all news taken in.
    fn load(&self, state: &mut State) -> Result<SharedRules> {
        let rules = if let Some(rules) = &state.rules {
            rules.clone()
        } else {
            self.news.lock().is_loaded = true;
            let budget = self.records.budget.dictionary;
            let rules = match self.cache_file(state) {
                Some(file) => file.load(budget, &mut state.backlog)?,
                None => RuleIndex::new(budget)?,
            };
            state.rules.insert(Arc::new(LockedRules::new(rules))).clone()
        };
        let mut news = self.news.lock();
        state.backlog.handed_over.append(&mut news.handed_over);
        let gone = std::mem::take(&mut news.gone);
        drop(news);
        for file in gone {
            rules.write().forget(file);
        }
        Ok(rules)
    }

    /// Loads the rules, and starts to index the files that they lack for `owner`.
    fn start(self: &Arc<Self>, state: &mut State, owner: Option<u32>) -> Result<SharedRules> {
        let rules = self.load(state)?;
        state.changed = true;
        let Backlog { files, handed_over } = &mut state.backlog;
        files.extend(
            handed_over.extract_if(.., |(to, _)| Some(*to) == owner).map(|(_, number)| number),
        );
        if state.indexing.is_none()
            && !state.backlog.files.is_empty()
            && !self.is_stopping.load(Relaxed)
        {
            let dictionary = self.clone();
            let rules = rules.clone();
            std::thread::Builder::new()
                .name("indexer".into())
                .spawn(move || dictionary.index_backlog(&rules))?;
            state.indexing = Some(Instant::now());
        }
        Ok(rules)
    }

    /// The rules, for encoding a file of `owner`.
    pub fn rules(self: &Arc<Self>, owner: u32) -> Result<SharedRules> {
        let mut state = self.state.lock();
        let rules = self.start(&mut state, Some(owner))?;
        while let Some(start) = state.indexing {
            match self.patience {
                None => self.indexed.wait(&mut state),
                Some(patience)
                    if self.indexed.wait_until(&mut state, start + patience).timed_out() =>
                {
                    break;
                }
                Some(_) => {}
            }
        }
        Ok(rules)
    }

    fn index_backlog(&self, rules: &LockedRules) {
        let mut encoder = span::Encoder::default();
        let mut state = self.state.lock();
        log::info!("indexing {} stored files for the dictionary", state.backlog.files.len());
        while let Some(&number) = state.backlog.files.front() {
            let index =
                std::panic::AssertUnwindSafe(|| self.index_file(number, rules, &mut encoder));
            let indexed = MutexGuard::unlocked(&mut state, || std::panic::catch_unwind(index));
            match indexed.unwrap_or_else(|_| Err(Error::damaged("the encoder failed on it"))) {
                Ok(false) => break,
                Ok(true) => {}
                Err(error) => log::warn!("source {number} is left out of the dictionary: {error}"),
            }
            state.backlog.files.pop_front();
        }
        state.indexing = None;
        self.indexed.notify_all();
    }

    /// Gives `false` if the store began to stop first.
    fn index_file(
        &self,
        number: FileNumber,
        rules: &LockedRules,
        encoder: &mut span::Encoder,
    ) -> Result<bool> {
        let Some(pins) = self.sharing().filter(|pins| !pins.is_barred(number)) else {
            return Ok(true);
        };
        let Some(stat) = pins.links.stat(number)? else { return Ok(true) };
        let file = FileKey::from(number);
        let disk = pins.open(number)?;
        let sources = self.sources((file, &disk), stat.st_uid, rules);
        let mut container = Container::open(disk.clone())?;
        let mut from = SegmentNumber(0);
        while let Some((number, entry)) = container.next_entry(from)? {
            if self.is_stopping.load(Relaxed) {
                return Ok(false);
            }
            if entry.shared {
                let stored = StoredSegment { disk: disk.clone(), file, number, entry, length: 0 };
                for address in segment::decoder(&self.records, &stored)?.span_records() {
                    encoder.reindex(address, &sources)?;
                }
            }
            from = number.next();
        }
        Ok(true)
    }

    fn save(&self, state: &mut State) -> Result<()> {
        let has_news = !self.news.lock().handed_over.is_empty();
        if (state.changed || has_news)
            && let Some(file) = self.cache_file(state)
        {
            let rules = self.load(state)?;
            file.save(&mut rules.write(), &state.backlog)?;
            state.changed = false;
        }
        Ok(())
    }

    /// Saves the dictionary and frees it. Gives `false` if it is in use.
    pub fn unload(&self) -> bool {
        let mut state = self.state.lock();
        if state.rules.as_ref().is_some_and(|rules| Arc::strong_count(rules) > 1) {
            return false;
        }
        // One that cannot be saved stays in memory, and the stop reports why.
        if self.save(&mut state).is_ok() {
            *state = State::default();
            let mut news = self.news.lock();
            news.is_loaded = false;
            news.gone = Vec::new();
        }
        true
    }

    pub fn stop(&self) {
        self.is_stopping.store(true, Relaxed);
        let mut state = self.state.lock();
        self.indexed.wait_while(&mut state, |state| state.indexing.is_some());
        if let Err(error) = self.save(&mut state) {
            log::warn!("the dictionary was not saved, so the next mount rebuilds it: {error}");
        }
    }
}
