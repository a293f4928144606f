//! What the store's writer has changed since its parity was computed.
//!
//! That tells a change from damage, and no repair may touch these bytes. The empty file `complete`
//! tells other processes that there is no such change. It is durably gone before the first one.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};
use rustc_hash::FxHashMap;

use super::directory::Directory;
use super::inventory::Inode;
use crate::error::Result;

/// A pause in the changes that lets an update start. Programs that write one file after another
/// pause for less.
const QUIET: Duration = Duration::from_secs(2);
/// A store that is never quiet is updated after this long, or after this many files. That trades the
/// time for which new files are unprotected, and memory, against a walk through the store.
const LONGEST_DELAY: Duration = Duration::from_mins(5);
const MOST_FILES: usize = 1 << 16;
/// A file that is written in more places than this has the nearest two of them joined.
const MOST_RANGES: usize = 256;

/// The changes to one file or directory.
#[derive(Clone, Default)]
pub struct Changed {
    /// In order, and apart.
    ranges: Vec<Range<u64>>,
    /// It got another name, which parity may know for another file.
    pub is_moved: bool,
}

impl Changed {
    fn add(&mut self, range: Range<u64>) {
        if range.is_empty() {
            return;
        }
        let first = self.ranges.partition_point(|other| other.end < range.start);
        let after = self.ranges.partition_point(|other| other.start <= range.end);
        let joined = self.ranges[first..after]
            .iter()
            .fold(range, |all, other| all.start.min(other.start)..all.end.max(other.end));
        self.ranges.reserve_exact(usize::from(self.ranges.is_empty()));
        self.ranges.splice(first..after, [joined]);
        if self.ranges.len() > MOST_RANGES
            && let Some(at) = (1..self.ranges.len())
                .min_by_key(|&at| self.ranges[at].start - self.ranges[at - 1].end)
        {
            self.ranges[at - 1].end = self.ranges.remove(at).end;
        }
    }

    fn absorb(&mut self, other: &Self) {
        other.ranges.iter().for_each(|range| self.add(range.clone()));
        self.is_moved |= other.is_moved;
    }

    pub fn overlaps(&self, range: &Range<u64>) -> bool {
        self.ranges.iter().any(|other| other.start < range.end && range.start < other.end)
    }

    /// The parts of `range` that were not changed.
    pub fn rest_of(&self, range: &Range<u64>) -> Vec<Range<u64>> {
        let starts = std::iter::once(0).chain(self.ranges.iter().map(|other| other.end));
        let ends = self.ranges.iter().map(|other| other.start).chain([u64::MAX]);
        let gaps = starts.zip(ends).map(|(start, end)| start.max(range.start)..end.min(range.end));
        gaps.filter(|gap| !gap.is_empty()).collect()
    }
}

#[derive(Default)]
#[allow(clippy::struct_excessive_bools)]
struct State {
    /// From before the update that is under way, and from since it began.
    earlier: FxHashMap<Inode, Changed>,
    later: FxHashMap<Inode, Changed>,
    /// Those are all that parity lacks. After a crash nobody knows.
    is_informed: bool,
    may_be_marked: bool,
    /// Something was noted since the last update began.
    has_changed: bool,
    /// That update has not succeeded.
    is_unfinished: bool,
    /// When the first and the last thing happened that no update has begun to deal with.
    due: Option<(Instant, Instant)>,
    is_urgent: bool,
    is_stopped: bool,
}

pub struct Changes {
    directory: Arc<Directory>,
    /// Held to read throughout each change of a file's bytes.
    changing: RwLock<()>,
    state: Mutex<State>,
    became_due: Condvar,
}

impl Changes {
    pub fn new(directory: Arc<Directory>) -> Self {
        let is_complete = directory.backing.is_writer() && directory.is_complete().unwrap_or(false);
        let due = (!is_complete).then(|| (Instant::now(), Instant::now()));
        let state =
            State { is_informed: is_complete, may_be_marked: true, due, ..State::default() };
        let (changing, became_due) = Default::default();
        Self { directory, changing, state: Mutex::new(state), became_due }
    }

    fn make_due(&self, state: &mut State, is_urgent: bool) {
        let now = Instant::now();
        if state.due.is_none() || is_urgent {
            self.became_due.notify_all();
        }
        state.due = Some((state.due.map_or(now, |(first, _)| first), now));
        state.is_urgent |= is_urgent;
    }

    /// Asks for an update although nothing has changed.
    pub fn request_update(&self, is_urgent: bool) {
        self.make_due(&mut self.state.lock(), is_urgent);
    }

    fn note(&self, inode: Option<Inode>, change: impl FnOnce(&mut Changed)) {
        let mut state = self.state.lock();
        if std::mem::take(&mut state.may_be_marked)
            && let Err(error) = self.directory.mark_incomplete()
        {
            log::warn!("cannot note that the parity is behind: {error}");
        }
        if let Some(inode) = inode {
            change(state.later.entry(inode).or_default());
        }
        state.has_changed = true;
        let is_urgent = state.later.len() == MOST_FILES;
        self.make_due(&mut state, is_urgent);
    }

    /// The result is held until the bytes have been changed.
    pub fn note_write(&self, inode: Inode, range: Range<u64>) -> RwLockReadGuard<'_, ()> {
        let changing = self.changing.read();
        self.note_range(inode, range);
        changing
    }

    /// For whoever holds the result of [`Self::exclude_writes`].
    pub fn note_range(&self, inode: Inode, range: Range<u64>) {
        self.note(Some(inode), |changed| changed.add(range));
    }

    pub fn note_names(&self, moved: Option<Inode>) {
        self.note(moved, |changed| changed.is_moved = true);
    }

    /// Waits for the writes that are under way, and holds up the next.
    pub fn exclude_writes(&self) -> RwLockWriteGuard<'_, ()> {
        self.changing.write()
    }

    pub fn of(&self, inode: Inode) -> Changed {
        let (state, mut all) = (self.state.lock(), Changed::default());
        state.earlier.get(&inode).into_iter().chain(state.later.get(&inode)).for_each(|some| {
            all.absorb(some);
        });
        all
    }

    pub fn has_any_writes(&self) -> bool {
        let state = self.state.lock();
        state.earlier.values().chain(state.later.values()).any(|file| !file.ranges.is_empty())
    }

    /// Whether [`Self::of`] tells of every change that parity lacks.
    pub fn is_informed(&self) -> Result<bool> {
        if self.directory.backing.is_writer() {
            Ok(self.state.lock().is_informed)
        } else {
            self.directory.is_complete()
        }
    }

    pub fn is_due(&self) -> bool {
        self.state.lock().due.is_some()
    }

    pub fn is_behind(&self) -> bool {
        let state = self.state.lock();
        state.due.is_some() || state.is_unfinished
    }

    pub fn is_stopped(&self) -> bool {
        self.state.lock().is_stopped
    }

    /// Waits until an update should start, which is not before `earliest`. A command leaves all to its
    /// end but what saves memory. Gives `false` after a stop.
    pub fn await_due(&self, earliest: Instant, is_mount: bool) -> bool {
        let mut state = self.state.lock();
        while !state.is_stopped {
            let due = state.due.filter(|_| is_mount || state.later.len() >= MOST_FILES);
            let Some((first, last)) = due else {
                self.became_due.wait(&mut state);
                continue;
            };
            let wanted =
                if state.is_urgent { first } else { (last + QUIET).min(first + LONGEST_DELAY) };
            if wanted.max(earliest) <= Instant::now() {
                return true;
            }
            self.became_due.wait_until(&mut state, wanted.max(earliest));
        }
        false
    }

    pub fn stop(&self) {
        self.state.lock().is_stopped = true;
        self.became_due.notify_all();
    }

    /// An update is about to look at the store, and will see all that has been noted so far.
    pub fn begin_update(&self) {
        let _writes = self.exclude_writes();
        let state = &mut *self.state.lock();
        let later = std::mem::take(&mut state.later);
        if state.earlier.is_empty() {
            state.earlier = later;
        } else {
            for (inode, changed) in later {
                state.earlier.entry(inode).or_default().absorb(&changed);
            }
        }
        (state.due, state.is_urgent) = (None, false);
        (state.has_changed, state.is_unfinished) = (false, true);
    }

    /// The update has succeeded. A store without groups needs no mark.
    pub fn end_update(&self, has_groups: bool) -> Result<()> {
        let mut state = self.state.lock();
        (state.earlier, state.is_informed, state.is_unfinished) =
            (FxHashMap::default(), true, false);
        if has_groups && !state.has_changed {
            state.may_be_marked = true;
            self.directory.mark_complete()?;
        }
        Ok(())
    }
}
