//! Threads for the requests that arrive while all the kernel's are busy. They start as they are
//! needed, and end when they have had nothing to do for a while.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex, MutexGuard};

const IDLE: Duration = Duration::from_secs(10);

type Job = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    threads: usize,
    idle: usize,
}

pub struct Overflow {
    most_threads: usize,
    shared: Arc<(Mutex<State>, Condvar)>,
}

impl Overflow {
    pub fn new(most_threads: usize) -> Self {
        Self { most_threads, shared: Arc::default() }
    }

    /// Returns at once, unless no thread can be started at all. `job` must not panic.
    pub fn run(&self, job: impl FnOnce() + Send + 'static) {
        let mut state = self.shared.0.lock();
        state.jobs.push_back(Box::new(job));
        self.shared.1.notify_one();
        if state.jobs.len() > state.idle && state.threads < self.most_threads {
            let shared = self.shared.clone();
            match std::thread::Builder::new().name("overflow".into()).spawn(move || work(&shared)) {
                Ok(_) => state.threads += 1,
                Err(error) => log::warn!("cannot start a thread: {error}"),
            }
        }
        if state.threads == 0
            && let Some(job) = state.jobs.pop_back()
        {
            drop(state);
            job();
        }
    }
}

fn work((state, arrived): &(Mutex<State>, Condvar)) {
    let mut state = state.lock();
    loop {
        state.idle += 1;
        arrived.wait_while_for(&mut state, |state| state.jobs.is_empty(), IDLE);
        state.idle -= 1;
        let Some(job) = state.jobs.pop_front() else { break };
        MutexGuard::unlocked(&mut state, job);
    }
    state.threads -= 1;
}
