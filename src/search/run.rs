//! Searches several files at once, and reports them one after the other.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use crossbeam_channel::{Receiver, Sender};

use super::file;
use super::plan::Plan;
use super::query::Query;
use super::rows::{Message, Outcome, Row, Sink};
use super::walk::{Scope, Target, Walk};
use crate::error::{Error, ErrorKind};

/// Files that are handed out ahead of the one that is being reported, for each thread. More would
/// even out files of different sizes, and each may hold a few batches of rows.
const FILES_AHEAD: usize = 16;

/// What a search reports. A file's rows come before the one event that ends it.
pub enum Event<'a> {
    Row(&'a Path, Row<'a>),
    Searched {
        path: &'a Path,
        matches: u64,
    },
    Skipped(&'a Path),
    Failed(Error),
    /// The next event may be a while in coming.
    Pause,
}

type Job = (Target, Sender<Message>);

/// Searches all files of `scope`. It fails only if the query cannot work or is stopped, or if `report` does.
pub fn run<E: From<Error>>(
    query: Query,
    scope: Scope,
    report: &mut dyn FnMut(Event) -> Result<(), E>,
) -> Result<(), E> {
    let plan = &Arc::new(Plan::new(query)?);
    let is_cancelled = &AtomicBool::new(false);
    std::thread::scope(|threads| {
        let (jobs, queue) = crossbeam_channel::unbounded();
        for _ in 0..plan.budget.threads {
            let queue = queue.clone();
            let thread = std::thread::Builder::new().name("searcher".into());
            let started = thread.spawn_scoped(threads, move || work(&queue, plan, is_cancelled));
            started.map_err(|error| Error::from(error).during("cannot start a thread"))?;
        }
        drop(queue);
        let reported = hand_out(Walk::new(scope, plan), &jobs, plan, report);
        is_cancelled.store(true, Relaxed);
        reported
    })
}

fn work(queue: &Receiver<Job>, plan: &Plan, is_cancelled: &AtomicBool) {
    for (target, messages) in queue.iter().take_while(|_| !is_cancelled.load(Relaxed)) {
        let mut sink = Sink::new(&plan.query, &messages, is_cancelled);
        let outcome =
            file::search(&target, plan, &mut sink).map_err(|error| error.at(&target.path));
        drop(target);
        sink.end(outcome);
    }
}

fn hand_out<E: From<Error>>(
    walk: Walk,
    jobs: &Sender<Job>,
    plan: &Plan,
    report: &mut dyn FnMut(Event) -> Result<(), E>,
) -> Result<(), E> {
    let mut waiting = VecDeque::new();
    let mut last_store = Weak::new();
    let mut report_all_but = |kept: usize, waiting: &mut VecDeque<(PathBuf, Receiver<Message>)>| {
        while waiting.len() > kept
            && let Some((path, messages)) = waiting.pop_front()
        {
            report_file(&path, &messages, plan, report)?;
        }
        Ok::<_, E>(())
    };
    for target in walk {
        let (sender, messages) = crossbeam_channel::bounded(2);
        // A send fails only after a panic, which the file's turn then reports.
        match target {
            Ok(target) => {
                // Each store may take all of the memory, so one is finished before the next begins.
                if let Some(store) = target.way.store().map(Arc::downgrade)
                    && !store.ptr_eq(&last_store)
                {
                    report_all_but(0, &mut waiting)?;
                    last_store = store;
                }
                waiting.push_back((target.path.clone(), messages));
                let _ = jobs.send((target, sender));
            }
            Err(error) => {
                waiting.push_back((PathBuf::new(), messages));
                let _ = sender.send(Message::End(Err(error)));
            }
        }
        report_all_but(FILES_AHEAD * plan.budget.threads, &mut waiting)?;
    }
    report_all_but(0, &mut waiting)
}

fn report_file<E: From<Error>>(
    path: &Path,
    messages: &Receiver<Message>,
    plan: &Plan,
    report: &mut dyn FnMut(Event) -> Result<(), E>,
) -> Result<(), E> {
    loop {
        if messages.is_empty() {
            report(Event::Pause)?;
        }
        let lost = |_| Error::new(ErrorKind::Io, "its thread has stopped").at(path);
        let message = messages.recv().map_err(lost)?;
        // A file whose search was cut short must not pass for searched.
        if plan.query.is_stopped() {
            return Err(Error::new(ErrorKind::Interrupted, "the search was stopped").into());
        }
        return match message {
            Message::Rows(batch) => {
                batch
                    .rows(&plan.query.patterns)
                    .try_for_each(|row| report(Event::Row(path, row)))?;
                continue;
            }
            Message::End(Ok(Outcome::Searched { matches })) => {
                report(Event::Searched { path, matches })
            }
            Message::End(Ok(Outcome::Skipped)) => report(Event::Skipped(path)),
            Message::End(Ok(Outcome::Gone)) => Ok(()),
            Message::End(Err(error)) => report(Event::Failed(error)),
        };
    }
}
