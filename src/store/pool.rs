//! Worker threads behind a queue. They start as they are needed, and jobs start in their order.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::system::locks::{Condvar, Mutex, MutexGuard, rank};

/// After this long without a job, a worker frees the buffers that jobs keep, and ends.
const IDLE: Duration = Duration::from_secs(10);

type Job<S> = Box<dyn FnOnce(&mut S) + Send>;

/// The workers of all pools. It is locked after a pool's state.
static WORKERS: Mutex<Vec<Worker>> = Mutex::new(Vec::new());

struct Worker {
    pool: Weak<dyn EndIdle>,
    thread: JoinHandle<()>,
}

/// Ends the threads that the library keeps for later work, and waits for them. They finish what
/// they have queued, and others start when they are needed again.
///
/// Call it before a `fork`, while no other thread is in the library and no store is open to write.
/// Both processes can then go on with all their stores and readers.
pub fn end_threads() {
    loop {
        // A job may start a worker of another pool.
        let Some(worker) = WORKERS.lock().pop() else { return };
        if let Some(pool) = worker.pool.upgrade() {
            pool.end_idle();
        }
        // It has ended, even if by a panic.
        let _ = worker.thread.join();
    }
}

trait EndIdle: Send + Sync {
    /// Makes the present workers end as soon as they have no job.
    fn end_idle(&self);
}

impl<S: Send> EndIdle for Shared<S> {
    fn end_idle(&self) {
        let mut state = self.state.lock();
        state.is_ending = state.workers > 0;
        self.startable.notify_all();
    }
}

/// Each job works with an `S`, which outlasts it. Their number limits how many jobs run at once.
pub struct Pool<S>(Arc<Shared<S>>);

struct Shared<S> {
    name: &'static str,
    threads: usize,
    longest_queue: usize,
    state: Mutex<State<S>, rank::Pool>,
    /// Signals that a job may be able to start.
    startable: Condvar,
    has_room: Condvar,
}

struct State<S> {
    queue: VecDeque<Job<S>>,
    /// The one on top was used last, and is still in the processor's cache.
    unused: Vec<S>,
    workers: usize,
    /// The workers that wait for a job.
    idle: usize,
    is_ending: bool,
}

impl<S: Default + Send + 'static> Pool<S> {
    /// The queue is short, so that jobs which wait hold little memory.
    pub fn new(name: &'static str, threads: usize) -> Self {
        Self::with_queue(name, threads, 2 * threads)
    }

    /// For callers that must never wait for room.
    pub fn unbounded(name: &'static str, threads: usize) -> Self {
        Self::with_queue(name, threads, usize::MAX)
    }

    fn with_queue(name: &'static str, threads: usize, longest_queue: usize) -> Self {
        let unused = std::iter::repeat_with(S::default).take(threads).collect();
        let state = Mutex::new(State {
            queue: VecDeque::new(),
            unused,
            workers: 0,
            idle: 0,
            is_ending: false,
        });
        Self(Arc::new(Shared {
            name,
            threads,
            longest_queue,
            state,
            startable: Condvar::new(),
            has_room: Condvar::new(),
        }))
    }

    fn is_full(&self, state: &State<S>) -> bool {
        state.queue.len() >= self.0.longest_queue
    }

    /// Waits for room in the queue. If no worker could be started, the caller does the job.
    pub fn run(&self, job: impl FnOnce(&mut S) + Send + 'static) {
        let mut state = self.0.state.lock();
        self.0.has_room.wait_while(&mut state, |state| self.is_full(state));
        self.push(state, Box::new(job));
    }

    /// For a caller that would only wait: it does the job itself if its turn has come, which saves
    /// waking two threads.
    pub fn run_here(&self, job: impl FnOnce(&mut S) + Send + 'static) {
        let mut state = self.0.state.lock();
        if state.queue.is_empty() && state.workers > 0 && !state.unused.is_empty() {
            return self.0.start(&mut state, Box::new(job));
        }
        drop(state);
        self.run(job);
    }

    /// Drops the job if the queue is full.
    pub fn offer(&self, job: impl FnOnce(&mut S) + Send + 'static) {
        let state = self.0.state.lock();
        if !self.is_full(&state) {
            self.push(state, Box::new(job));
        }
    }

    fn push(&self, mut state: MutexGuard<State<S>>, job: Job<S>) {
        if state.queue.len() >= state.idle && state.workers < self.0.threads {
            let shared = self.0.clone();
            match std::thread::Builder::new().name(self.0.name.into()).spawn(move || shared.work())
            {
                Ok(thread) => {
                    state.workers += 1;
                    let mut workers = WORKERS.lock();
                    workers.retain(|worker| !worker.thread.is_finished());
                    workers.push(Worker { pool: Arc::<Shared<S>>::downgrade(&self.0), thread });
                }
                Err(error) => log::warn!("cannot start a thread: {error}"),
            }
        }
        if state.workers == 0 {
            drop(state);
            return job(&mut S::default());
        }
        state.queue.push_back(job);
        drop(state);
        self.0.startable.notify_one();
    }
}

impl<S: Default> Shared<S> {
    fn start(&self, state: &mut MutexGuard<State<S>>, job: Job<S>) {
        let mut kept = state.unused.pop().unwrap_or_default();
        let ran = MutexGuard::unlocked(state, || catch_unwind(AssertUnwindSafe(|| job(&mut kept))));
        state.unused.push(if ran.is_ok() { kept } else { S::default() });
        if !state.queue.is_empty() {
            self.startable.notify_one();
        }
    }

    fn work(&self) {
        let mut state = self.state.lock();
        loop {
            state.idle += 1;
            self.startable.wait_while_for(
                &mut state,
                |state| (state.queue.is_empty() && !state.is_ending) || state.unused.is_empty(),
                IDLE,
            );
            state.idle -= 1;
            if state.unused.is_empty() {
                continue;
            }
            let Some(job) = state.queue.pop_front() else { break };
            self.has_room.notify_one();
            self.start(&mut state, job);
        }
        state.unused.fill_with(S::default);
        state.workers -= 1;
        state.is_ending &= state.workers > 0;
        // Another worker may be waiting to end.
        self.startable.notify_one();
    }
}
