//! Fails each system call on a store's files in turn. The result must be the right answer or an
//! error, and nothing stored may be harmed.
//!
//! Of calls that look alike only one fails, with one errno. With `FOLCAFS_FAULTS=each` every call
//! fails, and with `FOLCAFS_FAULTS=all` every call fails with every errno.

mod commands;
mod mount;

use std::collections::HashSet;
use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::process::{Child, Command};
use std::sync::{Arc, Mutex, OnceLock};

use crate::support::{
    Kind, Snapshot, TestStore, Workplace, fasta, mutated, random_bases, snapshot, succeed,
    supervise, text,
};

const ERRNOS: [i32; 6] =
    [libc::EIO, libc::EMFILE, libc::ENOMEM, libc::EACCES, libc::ESTALE, libc::ENOSPC];
/// Long enough to be drawn on.
const BASES: usize = 8000;

fn long_name() -> String {
    "n".repeat(255)
}

fn relative(name: &str, sources: impl Iterator<Item = u64>) -> Vec<u8> {
    sources.flat_map(|seed| fasta(name, &mutated(&random_bases(seed, BASES), seed, 1000))).collect()
}

/// The store lies in memory, since each run syncs.
fn empty_store() -> TestStore {
    TestStore::within("/dev/shm".as_ref())
}

/// A store with the same entries as the directory `lab` beside it. `dir/all.fa` draws on `1.fa` to
/// `3.fa`, and on a file that is deleted.
fn lab_store() -> TestStore {
    let mut store = empty_store();
    for seed in 0..4 {
        store.put(&format!("lab/{seed}.fa"), &fasta("source", &random_bases(seed, BASES)));
    }
    store.put("lab/dir/all.fa", &relative("all", 0..4));
    store.put(&format!("lab/{}", long_name()), b"long");
    fs::hard_link(store.at("lab/dir/all.fa"), store.at("lab/same.fa")).unwrap();
    std::os::unix::fs::symlink("1.fa", store.at("lab/link")).unwrap();
    let flags = rustix::fs::XattrFlags::empty();
    rustix::fs::setxattr(store.at("lab/same.fa"), "user.note", b"kept", flags).unwrap();
    store.ok("import lab/. backing");
    store.mount(&[]);
    fs::remove_file(store.path("0.fa")).and(fs::remove_file(store.at("lab/0.fa"))).unwrap();
    store.unmount();
    let description = text(&store.ok("inspect backing/same.fa.folca"));
    assert!(description.contains("\nsources: 1, 2, 3, 4\n"), "{description}");
    store
}

fn entries_of(directory: &Path) -> Snapshot {
    let mut entries = snapshot(directory);
    entries.remove(Path::new(""));
    entries
}

fn copy_of(template: &TestStore) -> TestStore {
    let store = empty_store();
    succeed(Command::new("cp").arg("-aT").args([template.top.path(), store.top.path()]));
    store
}

/// The call to fail in one run.
#[derive(Default)]
struct Fault {
    /// The call's place among all calls, and its errno.
    plan: Option<(usize, i32)>,
    /// What the call was, once it has come.
    met: Arc<OnceLock<String>>,
    /// The number of each call, and its path without digits.
    calls: Arc<Mutex<Vec<(libc::c_long, String)>>>,
}

impl Fault {
    fn spawn(&self, command: &mut Command, top: &Path) -> Child {
        let (plan, met, calls) = (self.plan, self.met.clone(), self.calls.clone());
        supervise(command, top, move |call| {
            // Only a descriptor that may have written has anything to report at its close.
            if call.kind == Kind::Close && !call.is_writable() {
                return;
            }
            let mut calls = calls.lock().unwrap();
            let path = call.path.to_string_lossy().replace(|c: char| c.is_ascii_hexdigit(), "");
            calls.push((call.number, path));
            if let Some((_, errno)) = plan.filter(|plan| plan.0 + 1 == calls.len()) {
                met.set(call.to_string()).unwrap();
                call.fail(errno);
            }
        })
    }

    /// The places of the calls to fail. Calls look alike if the calls around them do too.
    fn distinct_calls(&self) -> Vec<usize> {
        let calls = self.calls.lock().unwrap();
        let mut places: Vec<_> = (0..calls.len()).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut places);
        let (mut seen, number) = (HashSet::new(), |at: usize| calls.get(at).map(|call| call.0));
        places.retain(|&at| seen.insert((number(at.wrapping_sub(1)), &calls[at], number(at + 1))));
        places.sort_unstable();
        places
    }
}

/// Calls `run` with no fault, and then with each. `run` panics at a wrong result.
fn for_each_fault(mut run: impl FnMut(&Fault)) {
    let clean = Fault::default();
    run(&clean);
    let count = clean.calls.lock().unwrap().len();
    assert!(count > 10, "only {count} calls were seen");
    let rotate = |places: Vec<usize>| places.into_iter().zip(ERRNOS.into_iter().cycle()).collect();
    let plans: Vec<_> = match std::env::var("FOLCAFS_FAULTS").as_deref() {
        Ok("all") => rotate((0..count).flat_map(|at| ERRNOS.map(|_| at)).collect()),
        Ok("each") => rotate((0..count).collect()),
        _ => rotate(clean.distinct_calls()),
    };
    println!("{} faults in {count} calls", plans.len());
    let mut wrong = Vec::new();
    for (at, errno) in plans {
        let fault = Fault { plan: Some((at, errno)), ..Fault::default() };
        if catch_unwind(AssertUnwindSafe(|| run(&fault))).is_err() {
            let call = fault.met.get().map_or("no call", String::as_str);
            wrong.push(format!("{at}: {call}: {}", std::io::Error::from_raw_os_error(errno)));
            println!("^ that was at {}", wrong[wrong.len() - 1]);
        }
    }
    assert!(wrong.is_empty(), "wrong results after these faults:\n{}", wrong.join("\n"));
}
