//! How much of one program's write or read cannot be spread over more processors.

use std::fs;
use std::path::PathBuf;

use crate::measure::{children_seconds, copy_in, join, medians, name_of, read_all, table};
use crate::support::{TestStore, files_under};

const PROCESSORS: f64 = 16.0;

/// Seconds of processor time that the daemon's threads have had, of those whose names start so.
fn thread_seconds(store: &TestStore, name: &str) -> f64 {
    let threads =
        fs::read_dir(format!("/proc/{}/task", store.daemon.as_ref().unwrap().id())).unwrap();
    let nanoseconds = threads.filter_map(|thread| {
        let read = |file| fs::read_to_string(thread.as_ref().ok()?.path().join(file)).ok();
        read("comm").filter(|comm| comm.starts_with(name))?;
        read("schedstat")?.split(' ').next()?.parse::<f64>().ok()
    });
    nanoseconds.sum::<f64>() / 1e9
}

/// The shares of all processor time that the program takes, the daemon outside its `workers`, and
/// those while they write a record and enter its rules, which they do in turn within one file.
fn shares(store: &mut TestStore, workers: &str, work: impl FnOnce(&TestStore) -> f64) -> [f64; 3] {
    let mut command = store.mount_command(&[]);
    command.env("FOLCAFS_LOG", "folcafs::store::write=trace");
    store.start(command);
    let before = children_seconds();
    work(store);
    let (program, daemon, parallel) =
        (children_seconds() - before, thread_seconds(store, ""), thread_seconds(store, workers));
    store.unmount();
    let log = store.log();
    let locked = log
        .lines()
        .filter_map(|line| line.rsplit_once("seconds of storing: ")?.1.parse::<f64>().ok());
    [program, daemon - parallel, locked.sum::<f64>() + 0.0]
        .map(|seconds| seconds / (program + daemon))
}

pub fn run(directories: &[PathBuf]) {
    table(&[
        "Share of processor time",
        "`cp` or `cat`",
        "Requests",
        "Storing records",
        "Estimate: 16 cores against 1",
    ]);
    for directory in directories {
        let scratch = tempfile::tempdir().unwrap();
        let joined = [scratch.path().join("joined")];
        join(&files_under(directory), &joined[0]);
        let figures: [f64; 6] = medians(|| {
            let mut store = TestStore::new();
            let write = shares(&mut store, "encoder", |store| copy_in(store, &joined));
            let read = shares(&mut store, "decoder", |store| read_all(&[store.path("joined")]));
            [write, read].as_flattened().try_into().unwrap()
        });
        for (work, &[program, requests, locked]) in
            ["write", "read"].iter().zip(figures.as_chunks().0)
        {
            // The program waits for each request, while records are stored beside both.
            let slowest_stage = (program + requests).max(locked).max(1.0 / PROCESSORS);
            let percentages = [program, requests, locked]
                .map(|share| format!("{:.0}%", 100.0 * share))
                .join(" | ");
            println!(
                "| {work} {} | {percentages} | {:.1}× |",
                name_of(directory),
                1.0 / slowest_stage
            );
        }
    }
}
