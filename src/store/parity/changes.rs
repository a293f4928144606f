//! What the store's writer has changed since its parity was computed.
//!
//! That tells a change from damage, and no repair may touch these bytes. The empty file `complete`
//! tells other processes that there is no such change. It is durably gone before the first one.

use std::fs::File;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::directory::Directory;
use super::files::Inode;
use crate::compact::{CompactList, CompactMap, compact_fields};
use crate::error::Result;
use crate::system;
use crate::system::locks::{Condvar, Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard, rank};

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

compact_fields!(Changed { is_moved, ranges });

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

    pub fn is_written(&self) -> bool {
        !self.ranges.is_empty()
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

/// A file that was written, as it was found at its first write.
#[derive(Clone)]
pub struct Written {
    pub inode: Inode,
    /// From the root of the machine. It may no longer lead to the file.
    pub path: PathBuf,
    pub had_one_name: bool,
}

compact_fields!(Written { had_one_name, path, inode });

impl Written {
    fn of(file: &File, inode: Inode) -> Result<Self> {
        let had_one_name = rustix::fs::fstat(file)?.st_nlink == 1;
        Ok(Self { inode, path: system::path_of(file).read_link()?, had_one_name })
    }
}

/// The changes of some stretch of time.
#[derive(Default)]
struct Noted {
    changed: CompactMap<Inode, Changed>,
    written: CompactList<Written>,
    /// More has happened than `written` shows.
    needs_walk: bool,
}

impl Noted {
    fn change(&mut self, inode: Inode, change: impl FnOnce(&mut Changed)) {
        let mut changed = self.changed.get(&inode).unwrap_or_default();
        change(&mut changed);
        self.changed.insert(&inode, &changed);
    }

    fn absorb(&mut self, later: Self) {
        if self.changed.is_empty() {
            self.changed = later.changed;
        } else {
            for (inode, changed) in later.changed.into_entries() {
                self.change(inode, |all| all.absorb(&changed));
            }
        }
        // Updates that keep failing must not make the list grow.
        self.needs_walk |= later.needs_walk || !self.written.is_empty();
        self.written = later.written;
    }
}

#[derive(Default)]
#[allow(clippy::struct_excessive_bools)]
struct State {
    /// From before the update that is under way, and from since it began.
    earlier: Noted,
    later: Noted,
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
    changing: RwLock<(), rank::Changing>,
    state: Mutex<State, rank::Changes>,
    became_due: Condvar,
}

impl Changes {
    pub fn new(directory: Arc<Directory>) -> Self {
        let is_complete = directory.backing.is_writer() && directory.is_complete().unwrap_or(false);
        let due = (!is_complete).then(|| (Instant::now(), Instant::now()));
        let state =
            State { is_informed: is_complete, may_be_marked: true, due, ..State::default() };
        Self {
            directory,
            changing: RwLock::default(),
            state: Mutex::new(state),
            became_due: Condvar::new(),
        }
    }

    fn make_due(&self, state: &mut State, is_urgent: bool) {
        let now = Instant::now();
        if state.due.is_none() || is_urgent {
            self.became_due.notify_all();
        }
        state.due = Some((state.due.map_or(now, |(first, _)| first), now));
        state.is_urgent |= is_urgent;
    }

    /// Asks for an update that looks at every file, although nothing has changed.
    pub fn request_update(&self, is_urgent: bool) {
        let mut state = self.state.lock();
        state.later.needs_walk = true;
        self.make_due(&mut state, is_urgent);
    }

    /// Takes the mark away, before the change that `note` describes is made.
    fn note(&self, note: impl FnOnce(&mut Noted)) {
        let mut state = self.state.lock();
        if std::mem::take(&mut state.may_be_marked)
            && let Err(error) = self.directory.mark_incomplete()
        {
            log::warn!("cannot note that the parity is behind: {error}");
        }
        note(&mut state.later);
        state.has_changed = true;
        let is_urgent = state.later.changed.len() == MOST_FILES;
        self.make_due(&mut state, is_urgent);
    }

    /// The result is held until the bytes have been changed.
    pub fn note_write(
        &self,
        file: &File,
        inode: Inode,
        range: Range<u64>,
    ) -> RwLockReadGuard<'_, ()> {
        let changing = self.changing.read();
        self.note_range(file, inode, range);
        changing
    }

    /// For whoever holds the result of [`Self::exclude_writes`].
    pub fn note_range(&self, file: &File, inode: Inode, range: Range<u64>) {
        self.note(|noted| {
            if !noted.needs_walk && !noted.changed.contains(&inode) {
                match Written::of(file, inode) {
                    Ok(written) => _ = noted.written.push(&written),
                    Err(_) => noted.needs_walk = true,
                }
            }
            noted.change(inode, |changed| changed.add(range));
        });
    }

    /// Anything may have changed, so the next update looks at every file.
    pub fn note_unknown(&self) {
        self.note(|noted| noted.needs_walk = true);
    }

    pub fn note_moved(&self, inode: Inode) {
        self.note(|noted| {
            noted.needs_walk = true;
            noted.change(inode, |changed| changed.is_moved = true);
        });
    }

    /// Waits for the writes that are under way, and holds up the next.
    pub fn exclude_writes(&self) -> RwLockWriteGuard<'_, ()> {
        self.changing.write()
    }

    pub fn of(&self, inode: Inode) -> Changed {
        let state = self.state.lock();
        let mut all = state.earlier.changed.get(&inode).unwrap_or_default();
        if let Some(later) = state.later.changed.get(&inode) {
            all.absorb(&later);
        }
        all
    }

    /// Whether anything was noted of this file.
    pub fn knows(&self, inode: Inode) -> bool {
        let state = self.state.lock();
        state.earlier.changed.contains(&inode) || state.later.changed.contains(&inode)
    }

    /// The files that were written, if parity lacks nothing else.
    pub fn only_written(&self) -> Option<CompactList<Written>> {
        let State { earlier, later, is_informed, .. } = &*self.state.lock();
        let is_all = *is_informed && !earlier.needs_walk && !later.needs_walk;
        is_all.then(|| earlier.written.values().chain(later.written.values()).enumerate().collect())
    }

    pub fn has_any_writes(&self) -> bool {
        let state = self.state.lock();
        let mut all = state.earlier.changed.values().chain(state.later.changed.values());
        all.any(|changed| changed.is_written())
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
            let may_start = is_mount || state.later.changed.len() >= MOST_FILES;
            let due = if may_start { state.due } else { None };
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
        state.earlier.absorb(later);
        state.due = None;
        state.is_urgent = false;
        state.has_changed = false;
        state.is_unfinished = true;
    }

    /// The update has succeeded. A store without groups needs no mark.
    pub fn end_update(&self, has_groups: bool) -> Result<()> {
        let mut state = self.state.lock();
        debug_assert!(state.is_unfinished, "no update has begun");
        state.earlier = Noted::default();
        state.is_informed = true;
        state.is_unfinished = false;
        if has_groups && !state.has_changed {
            state.may_be_marked = true;
            self.directory.mark_complete()?;
        }
        Ok(())
    }
}
