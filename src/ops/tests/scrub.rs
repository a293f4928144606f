//! Scrubs and updates of parity beside programs that change the store.

use std::cell::RefCell;
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Quiet, SEGMENT, Store, TestWriter, bases, relative, settings};
use crate::error::Result;
use crate::format::faults::{self, Call};
use crate::ops::scrub::{Options, scrub};
use crate::ops::upkeep::{Exclusive, Nobody, Upkeep, Users};
use crate::store::budget::Budget;
use crate::store::{Backing, Engine, Settings, StoredFile};

fn protected(store: &Store) -> TestWriter<'_> {
    let budget = Budget { segment_size: SEGMENT as u64, ..Budget::new(&settings()).unwrap() };
    let (backing, settings) =
        (Backing::open_to_write(store.path()).unwrap(), Settings { parity: None, ..settings() });
    TestWriter { store, engine: Engine::build(Some(backing), budget, settings, true).unwrap() }
}

/// Locked during each change of names, as in a mount.
#[derive(Default)]
struct Names(Mutex<()>);

impl Users for Names {
    fn open_files(&self) -> Vec<Arc<StoredFile>> {
        Vec::new()
    }

    fn visit_all(&self, visit: &mut dyn FnMut(&Path) -> Result<()>) -> Result<()> {
        Nobody.visit_all(visit)?;
        let _no_moves = self.0.lock();
        Nobody.visit_all(visit)
    }

    fn links_made(&self) -> u64 {
        0
    }

    fn await_name_changes(&self) {
        drop(self.0.lock());
    }

    fn exclusively(
        &self,
        file: &fs::File,
        work: &mut dyn FnMut(&dyn Exclusive) -> Result<()>,
    ) -> Result<()> {
        Nobody.exclusively(file, work)
    }
}

/// The lines of a scrub, which must leave no problem.
fn scrub_lines(writer: &TestWriter, users: &dyn Users) -> Vec<String> {
    let lines = RefCell::new(Vec::new());
    let say = |line: &str| lines.borrow_mut().push(line.to_owned());
    let upkeep = Upkeep { engine: &writer.engine, users, observer: &Quiet, say: &say };
    let scrubbed = scrub(upkeep, Options::default()).unwrap();
    assert_eq!(scrubbed.problems, [""; 0]);
    lines.take()
}

#[test]
fn scrubs_find_nothing_in_files_that_are_written_renamed_and_removed_meanwhile() {
    let store = Store::new();
    let (writer, genome) = (protected(&store), bases(1, 3 * SEGMENT));
    let mut texts = vec![genome.clone(); 4];
    (0..4).for_each(|index| writer.append(&index.to_string(), &genome));
    let names = Names::default();
    std::thread::scope(|scope| {
        let scrubs =
            scope.spawn(|| (0..25).flat_map(|_| scrub_lines(&writer, &names)).collect::<Vec<_>>());
        let mut random = fastrand::Rng::with_seed(1);
        while !scrubs.is_finished() {
            let (index, other) = (random.usize(..4), random.usize(..4));
            let name = index.to_string();
            match random.u8(..5) {
                0 => {
                    let changing = names.0.lock();
                    writer.remove(&name);
                    drop(changing);
                    texts[index] = relative(&genome, random.u64(..));
                    writer.append(&name, &texts[index]);
                }
                1 => {
                    let _changing = names.0.lock();
                    let paths = [index, other].map(|index| store.stored(&index.to_string()));
                    let stats = paths.each_ref().map(|path| rustix::fs::stat(path).unwrap());
                    let (at, flags) = (rustix::fs::CWD, rustix::fs::RenameFlags::EXCHANGE);
                    let exchange =
                        || rustix::fs::renameat_with(at, &paths[0], at, &paths[1], flags);
                    writer.engine.parity().unwrap().renaming(&stats, exchange).unwrap();
                    texts.swap(index, other);
                }
                _ => {
                    let file = writer.open(&name).unwrap();
                    for _ in 0..3 {
                        let (at, new) =
                            (random.usize(..2 * SEGMENT), bases(random.u64(..), SEGMENT));
                        texts[index][at..at + SEGMENT].copy_from_slice(&new);
                        file.write(Some(at as u64), &new).and_then(|()| file.sync()).unwrap();
                    }
                }
            }
        }
        assert_eq!(scrubs.join().unwrap(), [""; 0]);
    });
    drop(writer);
    (0..4).for_each(|index| store.assert_holds(&index.to_string(), &texts[index]));
}

#[test]
fn a_repair_leaves_alone_the_records_that_wait_for_their_commit() {
    let store = Store::new();
    let (writer, mut text) = (protected(&store), bases(2, 12 * SEGMENT));
    writer.append("a", &text);
    let file = writer.open("a").unwrap();
    let mut replace = |seed| {
        text[..SEGMENT].copy_from_slice(&bases(seed, SEGMENT));
        file.write(Some(0), &text[..SEGMENT]).unwrap();
    };
    // These leave free space, which the last one fills without a change to the header.
    for seed in 3..6 {
        replace(seed);
        file.sync().unwrap();
    }
    writer.engine.update_parity().unwrap();
    let (path, before) = (store.stored("a"), fs::read(store.stored("a")).unwrap());
    replace(6);
    while fs::read(&path).unwrap() == before {
        std::thread::yield_now();
    }
    assert_eq!(path.metadata().unwrap().len(), before.len() as u64);
    fs::File::options().write(true).open(&path).unwrap().write_all_at(b"damage", 20_000).unwrap();
    assert_eq!(scrub_lines(&writer, &Nobody).len(), 1);
    file.sync().unwrap();
    store.assert_holds("a", &text);
}

#[test]
fn a_disk_too_full_for_parity_fails_no_write_and_keeps_no_deleted_text() {
    let store = Store::new();
    let (writer, groups) = (protected(&store), store.path().join(".folcafs/parity"));
    writer.append("deleted", &bases(7, 3000));
    writer.engine.update_parity().unwrap();
    let full = faults::install(&groups, |_, call| match call {
        Call::Write(..) => Err(rustix::io::Errno::NOSPC.into()),
        _ => Ok(()),
    });
    writer.remove("deleted");
    writer.append("a", &bases(8, 3000));
    assert_eq!(writer.engine.update_parity().err().unwrap().errno(), libc::ENOSPC);
    assert_eq!(groups.read_dir().unwrap().count(), 0);
    writer.engine.stop(true).unwrap();
    drop((writer, full));
    store.assert_holds("a", &bases(8, 3000));
    drop(protected(&store));
    assert!(groups.join("complete").exists());
}
