//! Worker threads behind a short queue. They start with the first job.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

/// After this long without a job, a worker frees its buffers.
const IDLE: Duration = Duration::from_secs(10);

type Job<S> = Box<dyn FnOnce(&mut S) + Send>;

/// Each worker keeps one `S` for its jobs.
pub struct Pool<S> {
    name: &'static str,
    threads: usize,
    queue: OnceLock<Sender<Job<S>>>,
}

impl<S: Default + 'static> Pool<S> {
    pub fn new(name: &'static str, threads: usize) -> Self {
        Self { name, threads, queue: OnceLock::new() }
    }

    fn queue(&self) -> &Sender<Job<S>> {
        self.queue.get_or_init(|| {
            let (sender, jobs) = crossbeam_channel::bounded(2 * self.threads);
            for _ in 0..self.threads {
                let jobs = jobs.clone();
                if let Err(error) =
                    std::thread::Builder::new().name(self.name.into()).spawn(move || work(&jobs))
                {
                    log::warn!("cannot start a thread: {error}");
                }
            }
            sender
        })
    }

    /// Waits for room in the queue. If no worker could be started, the caller does the job.
    pub fn run(&self, job: impl FnOnce(&mut S) + Send + 'static) {
        if let Err(refused) = self.queue().send(Box::new(job)) {
            refused.into_inner()(&mut S::default());
        }
    }

    /// Drops the job if the queue is full.
    pub fn offer(&self, job: impl FnOnce(&mut S) + Send + 'static) {
        let _ = self.queue().try_send(Box::new(job));
    }
}

fn work<S: Default>(jobs: &Receiver<Job<S>>) {
    let mut kept = S::default();
    loop {
        let keep = match jobs.recv_timeout(IDLE) {
            Ok(job) => catch_unwind(AssertUnwindSafe(|| job(&mut kept))).is_ok(),
            Err(RecvTimeoutError::Timeout) => false,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        if !keep {
            kept = S::default();
        }
    }
}
