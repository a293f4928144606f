//! Every lock, and the order in which locks are taken.
//!
//! These are `parking_lot`'s types, each with a rank. A thread may wait for a lock only if all that it
//! holds stand higher in the table. Debug builds panic otherwise, and release builds check nothing.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::time::{Duration, Instant};

use parking_lot::WaitTimeoutResult;

/// A row of the table.
pub trait Rank {
    const ROW: usize;
}

macro_rules! table {
    ($($(#[$what:meta])* $name:ident,)*) => {
        enum Row { $($name,)* }
        const NAMES: &[&str] = &[$(stringify!($name),)*];
        /// The table, from the lock that is taken first.
        pub mod rank {
            $($(#[$what])* pub struct $name;
            impl super::Rank for $name {
                const ROW: usize = super::Row::$name as usize;
            })*
        }
    };
}

table! {
    /// `mount::calls`: the turn of a command that runs in the daemon.
    Call,
    /// `mount::requests`: read throughout each request, so that a stop can wait for them.
    Phase,
    /// `fs::handles`, `fs::packs`: a reader's place in its file or its directory.
    Handle,
    /// `store::pack::set`: held while a pack is opened.
    OpeningPack,
    /// `fs::filesystem`: read throughout a rename or a link.
    Moving,
    /// `fs::handles`: one for each node, while its open file is made or dropped.
    Opening,
    /// `store::file`: held throughout each change to a file.
    Writing,
    /// `fs::filesystem`: written while `gc` puts another file in an entry's place.
    Attributes,
    /// `fs::filesystem`: written while a name goes away.
    Namespace,
    /// `fs::filesystem`: the paths that a walk has yet to visit.
    Moved,
    /// `store::parity`: held throughout an update or a repair.
    Updating,
    /// `store::write::barrier`: read from the search for sources until the record is written.
    Encoding,
    /// `store::file`: a file's index and its dirty segments.
    FileState,
    /// `store::dictionary`: whether the dictionary is loaded, and what it has yet to index.
    Dictionary,
    /// `folca::rule_index`: read throughout a lookup, and written while rules are entered.
    Rules,
    /// `store::roster`: the notes that wait, also while they are written.
    Roster,
    /// `store::segment::cursors`: a decoder of the paper's methods, while it decodes.
    Cursor,
    /// `store::pins`: the sources that nothing more may draw on. Held while one is copied.
    Barred,
    /// `store::pins::counter`: the next number of a source.
    Counter,
    /// `store::pins::durability`: held throughout a sync of sources.
    SyncingSources,
    /// `store::parity`: held while the right bytes for a damaged range are sought.
    Proposals,
    /// `store::parity`: the damage that was told of.
    Told,
    /// `store::parity::changes`: read throughout each write to a backing file.
    Changing,
    /// `store::parity::changes`: what parity lacks.
    Changes,
    /// `system`: written while a file's mode is widened for a moment.
    Modes,
    /// `store::pool`: a pool's queue.
    Pool,
    /// `codec::gzip::findings`: what was learned of a file's writer.
    Findings,
    /// `fs::filesystem`: the table of nodes.
    Nodes,
    /// `mount::descriptors`: what each handle is charged for.
    Charges,
    /// `format::disk`: read throughout each read of a file that has corrections, which may be remote.
    Corrections,
    /// Every other lock: those of tables, caches and queues. Nothing is waited for under one.
    Innermost,
}

thread_local! {
    /// How many locks of each row this thread holds.
    static HELD: [Cell<u8>; NAMES.len()] = const { [const { Cell::new(0) }; NAMES.len()] };
}

/// Counts a lock as held by this thread, until it is dropped.
pub struct Held {
    row: usize,
    /// It must be dropped by the same thread.
    thread: PhantomData<*const ()>,
}

impl Held {
    /// Comes before a wait for a lock.
    #[track_caller]
    pub fn in_order<R: Rank>() -> Self {
        check(R::ROW);
        Self::in_any_order::<R>()
    }

    /// For a lock that is not waited for, or not for long.
    fn in_any_order<R: Rank>() -> Self {
        count(R::ROW, 1);
        Self { row: R::ROW, thread: PhantomData }
    }
}

impl Drop for Held {
    #[inline]
    fn drop(&mut self) {
        count(self.row, -1);
    }
}

#[inline]
fn count(row: usize, change: i8) {
    if cfg!(debug_assertions) {
        HELD.with(|held| held[row].set(held[row].get().wrapping_add_signed(change)));
    }
}

#[inline]
#[track_caller]
fn check(row: usize) {
    if cfg!(debug_assertions)
        && let Some(inner) = HELD.with(|held| held.iter().rposition(|count| count.get() > 0))
    {
        assert!(inner < row, "the lock {} is taken under {}", NAMES[row], NAMES[inner]);
    }
}

pub struct Guard<G> {
    guard: G,
    held: Held,
}

pub type MutexGuard<'a, T> = Guard<parking_lot::MutexGuard<'a, T>>;
pub type RwLockReadGuard<'a, T> = Guard<parking_lot::RwLockReadGuard<'a, T>>;
pub type RwLockWriteGuard<'a, T> = Guard<parking_lot::RwLockWriteGuard<'a, T>>;

impl<G: Deref> Deref for Guard<G> {
    type Target = G::Target;

    fn deref(&self) -> &G::Target {
        &self.guard
    }
}

impl<G: DerefMut> DerefMut for Guard<G> {
    fn deref_mut(&mut self) -> &mut G::Target {
        &mut self.guard
    }
}

impl<T> MutexGuard<'_, T> {
    /// Gives the lock up while `work` runs.
    #[track_caller]
    pub fn unlocked<U>(this: &mut Self, work: impl FnOnce() -> U) -> U {
        /// Counts the lock again, also after a panic.
        struct Relocked(usize);
        impl Drop for Relocked {
            fn drop(&mut self) {
                count(self.0, 1);
            }
        }
        count(this.held.row, -1);
        let _relocked = Relocked(this.held.row);
        let result = parking_lot::MutexGuard::unlocked(&mut this.guard, work);
        check(this.held.row);
        result
    }
}

pub struct Mutex<T, R = rank::Innermost>(parking_lot::Mutex<T>, PhantomData<R>);

impl<T, R: Rank> Mutex<T, R> {
    pub const fn new(value: T) -> Self {
        Self(parking_lot::Mutex::new(value), PhantomData)
    }

    #[track_caller]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        let held = Held::in_order::<R>();
        Guard { guard: self.0.lock(), held }
    }

    /// For a lock that no other thread can reach, whatever this one holds.
    pub fn lock_unshared(&self) -> MutexGuard<'_, T> {
        debug_assert!(!self.is_locked());
        Guard { guard: self.0.lock(), held: Held::in_any_order::<R>() }
    }

    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        Some(Guard { guard: self.0.try_lock()?, held: Held::in_any_order::<R>() })
    }

    pub fn try_lock_for(&self, at_most: Duration) -> Option<MutexGuard<'_, T>> {
        Some(Guard { guard: self.0.try_lock_for(at_most)?, held: Held::in_any_order::<R>() })
    }

    pub fn is_locked(&self) -> bool {
        self.0.is_locked()
    }

    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

impl<T: Default, R: Rank> Default for Mutex<T, R> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

pub struct RwLock<T, R = rank::Innermost>(parking_lot::RwLock<T>, PhantomData<R>);

impl<T, R: Rank> RwLock<T, R> {
    pub const fn new(value: T) -> Self {
        Self(parking_lot::RwLock::new(value), PhantomData)
    }

    /// Not twice in one thread, since a writer that came between would wait for ever.
    #[track_caller]
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        let held = Held::in_order::<R>();
        Guard { guard: self.0.read(), held }
    }

    /// For a thread that may hold it to read already.
    pub fn read_recursive(&self) -> RwLockReadGuard<'_, T> {
        Guard { guard: self.0.read_recursive(), held: Held::in_any_order::<R>() }
    }

    #[track_caller]
    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        let held = Held::in_order::<R>();
        Guard { guard: self.0.write(), held }
    }

    pub fn try_write_for(&self, at_most: Duration) -> Option<RwLockWriteGuard<'_, T>> {
        Some(Guard { guard: self.0.try_write_for(at_most)?, held: Held::in_any_order::<R>() })
    }
}

impl<T: Default, R: Rank> Default for RwLock<T, R> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

#[derive(Default)]
pub struct Condvar(parking_lot::Condvar);

impl Condvar {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn notify_one(&self) {
        self.0.notify_one();
    }

    pub fn notify_all(&self) {
        self.0.notify_all();
    }

    pub fn wait<T>(&self, lock: &mut MutexGuard<T>) {
        self.0.wait(&mut lock.guard);
    }

    pub fn wait_until<T>(&self, lock: &mut MutexGuard<T>, end: Instant) -> WaitTimeoutResult {
        self.0.wait_until(&mut lock.guard, end)
    }

    pub fn wait_for<T>(&self, lock: &mut MutexGuard<T>, at_most: Duration) {
        self.0.wait_for(&mut lock.guard, at_most);
    }

    pub fn wait_while<T>(&self, lock: &mut MutexGuard<T>, waits: impl FnMut(&mut T) -> bool) {
        self.0.wait_while(&mut lock.guard, waits);
    }

    pub fn wait_while_for<T>(
        &self,
        lock: &mut MutexGuard<T>,
        waits: impl FnMut(&mut T) -> bool,
        at_most: Duration,
    ) -> WaitTimeoutResult {
        self.0.wait_while_for(&mut lock.guard, waits, at_most)
    }
}

#[cfg(all(test, debug_assertions))]
mod tests {
    use super::*;

    #[test]
    #[should_panic(expected = "the lock Writing is taken under FileState")]
    fn a_wait_out_of_order_panics() {
        let writing = Mutex::<(), rank::Writing>::default();
        let state = Mutex::<(), rank::FileState>::default();
        let _state = state.lock();
        drop(writing.lock());
    }

    #[test]
    fn a_lock_that_was_given_up_does_not_count() {
        let writing = Mutex::<(), rank::Writing>::default();
        let state = Mutex::<u8, rank::FileState>::default();
        let mut guard = state.lock();
        *guard = MutexGuard::unlocked(&mut guard, || writing.lock().eq(&()).into());
        drop(guard);
        let _writing = writing.lock();
        assert_eq!(*state.lock(), 1);
    }
}
