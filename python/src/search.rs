//! A search that runs on a thread of its own, and whose rows Python takes in batches.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::JoinHandle;
use std::time::Duration;

use folcafs::{Error, ErrorKind, Finding, Match};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::exceptions::exception;
use crate::files::Store;
use crate::fork::detached;

/// How many rows a search may be ahead of its reader.
const QUEUE_LENGTH: usize = 4096;
/// The longest that a signal or a fork waits for a reader of rows.
const WAIT: Duration = Duration::from_millis(50);

/// The fields of `folcafs.Match`.
type Row = (OsString, OsString, u64, u64, char, OsString, OsString);

enum Message {
    Row(Row),
    End(Result<(), Error>),
}

/// The reader's end of a search. Dropping it stops the search.
struct Queue {
    messages: Mutex<Receiver<Message>>,
    stop: Arc<AtomicBool>,
}

/// The threads of all searches. The queue is gone if nobody reads it any more.
static RUNNING: Mutex<Vec<(Weak<Queue>, JoinHandle<()>)>> = Mutex::new(Vec::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Ends the threads of all searches. Their readers get the rows so far, and then "interrupted".
pub fn interrupt_all() {
    for (queue, thread) in std::mem::take(&mut *lock(&RUNNING)) {
        if let Some(queue) = queue.upgrade() {
            queue.interrupt();
        }
        // The reader learns of a panic from its queue.
        let _ = thread.join();
    }
}

impl Queue {
    fn interrupt(&self) {
        self.stop.store(true, Relaxed);
        // The search may be waiting for room, so its messages move to a queue with no bound.
        let (sender, unbounded) = mpsc::channel();
        let mut messages = lock(&self.messages);
        for message in std::mem::replace(&mut *messages, unbounded) {
            sender.send(message).expect("the receiver is held here");
        }
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Options {
    mismatches: usize,
    ignore_case: bool,
    degenerate: bool,
    only_positive_strand: bool,
    threads: Option<usize>,
    memory: Option<u64>,
}

#[pyclass(frozen, module = "folcafs._native")]
pub struct Search(folcafs::Search);

#[pymethods]
impl Search {
    #[new]
    fn new(py: Python<'_>, patterns: Vec<(OsString, String)>, options: Options) -> PyResult<Self> {
        let mut search = folcafs::Search::new()
            .mismatches(options.mismatches)
            .ignore_case(options.ignore_case)
            .degenerate(options.degenerate)
            .only_positive_strand(options.only_positive_strand);
        for (name, letters) in patterns {
            search = search.pattern(name.as_bytes(), letters);
        }
        if let Some(count) = options.threads {
            search = search.threads(count);
        }
        if let Some(bytes) = options.memory {
            search = search.memory(bytes);
        }
        // A search of no files tells whether the query can work.
        let no_paths: [PathBuf; 0] = [];
        detached(py, || search.run(no_paths, |_| Ok::<_, Error>(()))).map_err(exception)?;
        Ok(Self(search))
    }

    fn start(&self, py: Python<'_>, store: &Store) -> PyResult<Rows> {
        let (sender, messages) = mpsc::sync_channel(QUEUE_LENGTH);
        let queue = Arc::new(Queue { messages: Mutex::new(messages), stop: Arc::default() });
        let search = self.0.clone().stop_flag(queue.stop.clone());
        let store = store.0.clone();
        detached(py, || {
            let thread = std::thread::Builder::new().name("locate".into());
            let thread = thread.spawn(move || run(&search, &store, &sender))?;
            let mut running = lock(&RUNNING);
            running.retain(|(_, thread)| !thread.is_finished());
            running.push((Arc::downgrade(&queue), thread));
            Ok(Rows(queue))
        })
    }
}

fn run(search: &folcafs::Search, store: &folcafs::Store, sender: &SyncSender<Message>) {
    // A send fails only once the queue is dropped, which has set the stop flag.
    let ended = search.run_in(store, |finding| {
        match finding {
            Finding::Match(found) => drop(sender.send(Message::Row(row(&found)))),
            Finding::Failed(error) => return Err(error),
            _ => {}
        }
        Ok(())
    });
    let _ = sender.send(Message::End(ended));
}

fn row(found: &Match) -> Row {
    let text = |bytes| OsStr::from_bytes(bytes).to_owned();
    (
        found.path().into(),
        text(found.record()),
        found.range().start,
        found.range().end,
        if found.is_reverse() { '-' } else { '+' },
        text(found.pattern_name()),
        text(found.matched()),
    )
}

#[pyclass(frozen, module = "folcafs._native")]
pub struct Rows(Arc<Queue>);

#[pymethods]
impl Rows {
    /// The rows that have come, and how the search stands after them.
    fn take(&self, py: Python<'_>) -> (Vec<Row>, State) {
        detached(py, || {
            let messages = lock(&self.0.messages);
            let first = match messages.recv_timeout(WAIT) {
                Ok(message) => message,
                Err(RecvTimeoutError::Timeout) => return (Vec::new(), State::Named("running")),
                Err(RecvTimeoutError::Disconnected) => {
                    let panic = PyRuntimeError::new_err("the thread of the search has failed");
                    return (Vec::new(), State::Failed(panic));
                }
            };
            let mut rows = Vec::new();
            for message in std::iter::once(first).chain(messages.try_iter()).take(QUEUE_LENGTH) {
                match message {
                    Message::Row(row) => rows.push(row),
                    Message::End(ended) => return (rows, State::after(ended)),
                }
            }
            (rows, State::Named("running"))
        })
    }
}

/// A failure is a value here, so that the rows before it reach the user.
#[derive(IntoPyObject)]
enum State {
    Named(&'static str),
    Failed(PyErr),
}

impl State {
    fn after(ended: Result<(), Error>) -> Self {
        match ended {
            Ok(()) => Self::Named("finished"),
            Err(error) if error.kind() == ErrorKind::Interrupted => Self::Named("interrupted"),
            Err(error) => Self::Failed(exception(error)),
        }
    }
}
