//! No request waits for work on other files. The slow work is a backing call that is held back.

use std::fs::{self, File};
use std::io::Write;
use std::thread::ScopedJoinHandle;
use std::time::{Duration, Instant};

use crate::support::{Gate, Kind, MIB, TestStore, eventually, family, genome, require_root};

/// More than the threads that a mount with `--threads 1` starts with.
const CROWD: usize = 8;
/// Work of a few milliseconds that takes this long is waiting for something.
const STUCK: Duration = Duration::from_secs(20);

/// Opens the gate before a failure is reported, so that no thread stays stuck.
fn await_all(gate: &Gate, what: &str, threads: &[ScopedJoinHandle<()>]) {
    let (start, are_done) = (Instant::now(), || threads.iter().all(ScopedJoinHandle::is_finished));
    eventually(what, || are_done() || start.elapsed() > STUCK);
    let were_done = are_done();
    gate.release();
    assert!(were_done, "not while the calls were held: {what}");
}

fn use_other_files(store: &TestStore, known: &[u8]) {
    store.assert_holds("other/known", known);
    fs::create_dir(store.path("other/made")).unwrap();
    store.write("other/made/new", &genome(2, 100_000));
    fs::rename(store.path("other/made/new"), store.path("other/new")).unwrap();
    fs::remove_file(store.path("other/new")).unwrap();
    assert_eq!(store.path("other").read_dir().unwrap().count(), 2);
}

/// Holds each call of `kind` on the files that `slow_work` uses, and works on others meanwhile.
fn check_crowd(kind: Kind, slow_work: fn(&mut File)) {
    let (gate, mut store, known) = (Gate::default(), TestStore::mounted(&[]), genome(1, 100_000));
    fs::create_dir(store.path("other")).unwrap();
    store.write("other/known", &known);
    (0..CROWD).for_each(|index| store.write(format!("slow{index}"), b"text"));
    store.unmount();
    let judge = gate
        .judge(move |call| call.kind == kind && call.path.to_string_lossy().starts_with("slow"));
    store.mount_supervised(&["--threads", "1"], judge);
    let open =
        |index| File::options().read(true).append(true).open(store.path(format!("slow{index}")));
    let mut files: Vec<_> = (0..CROWD).map(|index| open(index).unwrap()).collect();
    std::thread::scope(|scope| {
        gate.shut();
        for file in &mut files {
            scope.spawn(move || slow_work(file));
        }
        let others = scope.spawn(|| {
            eventually("all the slow work has begun", || gate.held() >= CROWD);
            use_other_files(&store, &known);
        });
        await_all(&gate, "the other files are served", &[others]);
    });
}

#[test]
#[ignore = "needs root"]
fn slow_syncs_hold_up_no_other_file() {
    require_root();
    check_crowd(Kind::Sync, |file| {
        file.write_all(b"more").and_then(|()| file.sync_all()).unwrap();
    });
}

#[test]
#[ignore = "needs root"]
fn slow_reads_hold_up_no_other_file() {
    require_root();
    check_crowd(Kind::Read, |file| assert_eq!(std::io::read_to_string(file).unwrap(), "text"));
}

#[test]
#[ignore = "needs root"]
fn a_rebuild_of_the_dictionary_holds_up_no_request() {
    require_root();
    let (gate, mut store) = (Gate::default(), TestStore::mounted(&[]));
    fs::create_dir(store.path("other")).unwrap();
    store.write("other/known", b"text");
    store.write("slow", &genome(3, MIB));
    store.unmount();
    fs::remove_dir_all(store.cache.join("folcafs")).unwrap();
    // Only a rebuild reads this many bytes of a file that nobody has opened.
    let judge = gate.judge(|call| {
        call.kind == Kind::Read
            && call.arguments[2] > 10_000
            && call.file().is_ok_and(|file| file.len() > MIB as u64 / 5)
    });
    gate.shut();
    store.mount_supervised(&["--threads", "1"], judge);
    let (store, genomes) = (&store, family(4, CROWD, 50_000));
    std::thread::scope(|scope| {
        let copy = |(index, genome): (usize, _)| {
            scope.spawn(move || store.write(index.to_string(), genome))
        };
        let mut threads: Vec<_> = genomes.iter().map(Vec::as_slice).enumerate().map(copy).collect();
        threads.push(scope.spawn(|| {
            eventually("the rebuild has begun", || gate.held() > 0);
            use_other_files(store, b"text");
        }));
        await_all(&gate, "all requests are served", &threads);
    });
}
