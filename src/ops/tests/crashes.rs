//! A crash or an error at every write and sync, against the promises for closed and synced files.

use std::collections::BTreeMap;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::Arc;

use parking_lot::Mutex;

use super::image::{Crash, Image, Recorder};
use super::{SEGMENT, Store, TestWriter, bases, relative};
use crate::error::Result;
use crate::format::faults::{self, Call};

enum Edit {
    Append(Vec<u8>),
    Write(usize, Vec<u8>),
    Truncate(usize),
    Zero(usize, usize),
    Remove,
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    Close,
    Sync,
}

fn workload() -> Vec<(&'static str, Edit, End)> {
    let genome = bases(1, 5 * SEGMENT / 2);
    let (tail, other) = (bases(2, SEGMENT), bases(3, 2 * SEGMENT));
    let noise = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        (0..2 * SEGMENT).map(|_| random.u8(..)).collect::<Vec<u8>>()
    };
    vec![
        ("a", Edit::Append(genome.clone()), End::Close),
        ("b", Edit::Append(relative(&genome, 1)), End::Sync),
        ("a", Edit::Append(tail.clone()), End::Close),
        ("b", Edit::Append(relative(&tail, 2)), End::Close),
        ("c", Edit::Append(other.clone()), End::Close),
        ("b", Edit::Write(100, relative(&other, 3)), End::Close),
        // Large enough for the space of one to be used again by the next but one.
        ("b", Edit::Write(0, noise(1)), End::Sync),
        ("b", Edit::Write(0, noise(2)), End::Close),
        ("b", Edit::Write(0, noise(3)), End::Close),
        ("d", Edit::Append(relative(&genome, 4)), End::Sync),
        ("a", Edit::Truncate(SEGMENT + 5), End::Sync),
        ("d", Edit::Zero(50, 2 * SEGMENT), End::Close),
        ("a", Edit::Truncate(0), End::Close),
        ("a", Edit::Append(relative(&other, 5)), End::Sync),
        ("c", Edit::Remove, End::Close),
        ("e", Edit::Append(noise(4)), End::Sync),
        ("e", Edit::Truncate(0), End::Close),
        ("e", Edit::Append(relative(&tail, 6)), End::Close),
        ("d", Edit::Truncate(9 * SEGMENT), End::Sync),
    ]
}

impl Edit {
    fn applied(&self, old: &[u8]) -> Vec<u8> {
        let mut text = old.to_vec();
        match self {
            Self::Append(bytes) => text.extend(bytes),
            Self::Write(at, bytes) => {
                text.resize(text.len().max(at + bytes.len()), 0);
                text[*at..][..bytes.len()].copy_from_slice(bytes);
            }
            Self::Truncate(size) => text.resize(*size, 0),
            Self::Zero(at, count) => {
                text.iter_mut().skip(*at).take(*count).for_each(|byte| *byte = 0);
            }
            Self::Remove => {}
        }
        text
    }

    fn perform(&self, writer: &TestWriter, name: &str, end: End) -> Result<()> {
        let file = writer.open(name)?;
        let edited = match self {
            Self::Append(bytes) => file.write(None, bytes),
            Self::Write(at, bytes) => file.write(Some(*at as u64), bytes),
            Self::Truncate(size) => file.truncate(*size as u64),
            Self::Zero(at, count) => file.zero(*at as u64, *count as u64),
            Self::Remove => {
                writer.remove(name);
                Ok(())
            }
        };
        // A mount tries once more when the last handle goes.
        let finish = || if end == End::Sync { file.sync() } else { file.flush() };
        let ended = edited.and_then(|()| finish().or_else(|_| finish()));
        ended.inspect_err(|_| drop(file.abandon_changes()))
    }
}

/// The states that one file has been through, and which of them a crash may leave.
#[derive(Clone, Default)]
struct Promise {
    states: Vec<Arc<Vec<u8>>>,
    closed: Option<usize>,
    synced: Option<usize>,
}

type Promises = BTreeMap<&'static str, Promise>;

/// Checks the promises, then that `fsck` tells the truth and that the store can go on.
fn verify(image: &Image, crash: Crash, promises: &Promises, when: &str) {
    let store = image.restore();
    let report = store.check(false).unwrap_or_default();
    let mut readable = Vec::new();
    for (name, promise) in promises {
        let kept = if crash == Crash::Kill { promise.closed } else { promise.synced };
        let is_reported = report.lines().any(|line| line.starts_with(&format!("{name}: ")));
        match store.read(name) {
            Ok(text) => {
                let is_allowed =
                    promise.states[kept.unwrap_or(0)..].iter().any(|state| **state == text);
                assert!(is_allowed, "{when}, {crash:?}: {name} holds wrong bytes");
                assert!(!is_reported, "{when}, {crash:?}: {report}");
                readable.push((name, text));
            }
            Err(error) => {
                assert!(kept.is_none(), "{when}, {crash:?}: {name} is lost: {error}");
                assert!(is_reported || !store.stored(name).exists(), "{when}: fsck missed {name}");
            }
        }
    }
    if let Some((_, text)) = readable.first() {
        store.writer().append("again", text);
        readable.push((&"again", text.clone()));
    }
    store.check(true);
    store.collect();
    assert_eq!(store.check(false), None, "{when}, {crash:?}");
    for (name, text) in readable {
        store.assert_holds(name, &text);
    }
}

#[derive(Default)]
struct Run {
    recorder: Recorder,
    promises: Promises,
    calls: usize,
    images: Vec<(Image, Crash, Promises, usize)>,
}

impl Run {
    fn take_images(&mut self, store: &std::path::Path) {
        for crash in [Crash::Kill, Crash::Nothing, Crash::Headers, Crash::Some(self.calls as u64)] {
            let image = self.recorder.image(store, crash);
            self.images.push((image, crash, self.promises.clone(), self.calls));
        }
    }

    fn verify(&self) {
        for (image, crash, promises, call) in &self.images {
            verify(image, *crash, promises, &format!("at call {call}"));
        }
    }
}

/// Runs the workload up to the end of the first step after which `stop` holds or that fails.
fn perform(store: &Store, run: &Mutex<Run>, stop: impl Fn(&Run) -> bool) {
    let writer = store.writer();
    for (name, edit, end) in workload() {
        {
            let promises = &mut run.lock().promises;
            let promise = promises.entry(name).or_default();
            promise.states.extend(promise.states.is_empty().then(Arc::default));
            promise.states.push(Arc::new(edit.applied(promise.states.last().unwrap())));
            match edit {
                Edit::Remove => drop(promises.remove(name)),
                // A file that is emptied counts as new from then on.
                Edit::Truncate(0) => promise.synced = None,
                _ => {}
            }
        }
        let performed = edit.perform(&writer, name, end);
        let run = &mut *run.lock();
        if let Some(promise) = run.promises.get_mut(name).filter(|_| performed.is_ok()) {
            promise.closed = Some(promise.states.len() - 1);
            promise.synced = if end == End::Sync { promise.closed } else { promise.synced };
        }
        if stop(run) {
            return;
        }
        performed.unwrap();
    }
}

#[test]
fn promises_hold_for_a_crash_at_every_write_and_sync() {
    let (store, run) = (Store::new(), Arc::new(Mutex::new(Run::default())));
    let (path, hooked) = (store.path().to_owned(), run.clone());
    let _hook = faults::install(store.path(), move |file, call| {
        let run = &mut *hooked.lock();
        run.take_images(&path);
        run.calls += 1;
        run.recorder.record(file, call);
        Ok(())
    });
    perform(&store, &run, |_| false);
    let mut run = run.lock();
    run.take_images(store.path());
    assert!(run.calls > 100 && store.pins() >= 2, "the workload is too tame");
    println!("{} crashes", run.images.len());
    run.verify();
}

/// Fails `count` calls from number `first` on. Tells whether the workload got that far.
fn fail_at(first: usize, count: usize, errno: i32) -> bool {
    let (store, run) = (Store::new(), Arc::new(Mutex::new(Run::default())));
    let hooked = run.clone();
    let _hook = faults::install(store.path(), move |file, call| {
        let run = &mut *hooked.lock();
        run.calls += 1;
        if !(first..first + count).contains(&(run.calls - 1)) {
            run.recorder.record(file, call);
            return Ok(());
        }
        match call {
            Call::Sync => run.recorder.drop_unsynced(file),
            // A header lies within one sector, so it never lands in part.
            Call::Write(offset @ 1.., bytes) => {
                let half = &bytes[..bytes.len() / 2];
                run.recorder.record(file, Call::Write(offset, half));
                let file = std::fs::File::options().write(true).open(crate::system::path_of(file));
                file?.write_all_at(half, offset)?;
            }
            _ => {}
        }
        Err(io::Error::from_raw_os_error(errno))
    });
    perform(&store, &run, |run| run.calls > first);
    let run = &mut *run.lock();
    let when = format!("with {count} errors from call {first}");
    verify(&Image::of(&store), Crash::Kill, &run.promises, &when);
    verify(&run.recorder.image(store.path(), Crash::Headers), Crash::Headers, &run.promises, &when);
    run.calls > first
}

#[test]
fn promises_hold_for_an_error_at_every_write_and_sync() {
    assert!((0..1000).take_while(|&call| fail_at(call, 1, libc::EIO)).count() > 100);
}

#[test]
fn promises_hold_for_a_disk_that_fills_at_every_write_and_sync() {
    assert!((0..1000).take_while(|&call| fail_at(call, 1000, libc::ENOSPC)).count() > 100);
}

#[test]
fn gc_can_be_stopped_at_every_point() {
    let (store, mut texts) = (Store::new(), vec![bases(1, 3 * SEGMENT)]);
    let writer = store.writer();
    for index in 0..6 {
        writer.append(&index.to_string(), &texts[index]);
        let grown = [relative(&texts[index], index as u64), bases(index as u64 + 2, SEGMENT)];
        texts.push(grown.concat());
    }
    for name in ["0", "1", "5"] {
        writer.remove(name);
    }
    drop(writer);
    std::fs::hard_link(store.stored("3"), store.stored("twin")).unwrap();

    let run = Arc::new(Mutex::new(Run::default()));
    let (path, hooked) = (store.path().to_owned(), run.clone());
    let hook = faults::install(store.path(), move |file, call| {
        let run = &mut *hooked.lock();
        run.take_images(&path);
        run.recorder.record(file, call);
        Ok(())
    });
    store.collect();
    drop(hook);
    let mut run = run.lock();
    run.images.dedup_by(|one, other| one.0 == other.0);
    assert!(run.images.len() > 20);
    println!("{} stops", run.images.len());
    for (index, (image, crash, ..)) in run.images.iter().enumerate() {
        let stopped = image.restore();
        for _ in 0..2 {
            assert_eq!(stopped.check(false), None, "stop {index}, {crash:?}");
            for (name, text) in [("2", 2), ("3", 3), ("twin", 3), ("4", 4)] {
                stopped.assert_holds(name, &texts[text]);
            }
            stopped.collect();
        }
        let inode = |name| stopped.stored(name).metadata().unwrap().ino();
        assert_eq!(inode("3"), inode("twin"), "stop {index}");
        assert_eq!(stopped.pins(), store.pins(), "stop {index}");
    }
}

#[test]
fn gc_goes_on_past_a_freed_source_that_no_file_needs() {
    let (store, [old, new]) = (Store::new(), [1, 2].map(|seed| bases(seed, SEGMENT / 2)));
    let writer = store.writer();
    for (name, text) in [("a", &old), ("b", &[&old[..], &new].concat()), ("c", &new)] {
        writer.append(name, text);
    }
    writer.remove("a");
    writer.remove("b");
    drop(writer);
    // As if a sweep had freed it, and `c` had been written before `b` was freed too.
    std::fs::remove_file(store.path().join(".folcafs/sources/1")).unwrap();
    store.collect();
    store.assert_holds("c", &new);
    assert_eq!(store.pins(), 0);
}
