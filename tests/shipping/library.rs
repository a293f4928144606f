//! The library's `Store`.

use std::io::{self, Read, Write};

use folcafs::{ErrorKind, Store};

use crate::helpers::{Workplace, genome, offers_and_pins};
use crate::support::{MIB, TestStore, assert_same, family};

fn open_to_write(place: &TestStore) -> folcafs::Result<Store> {
    Store::options()
        .write(true)
        .memory(128 << 20)
        .cache_directory(&place.cache)
        .open(&place.backing)
}

fn io_kind<T>(result: folcafs::Result<T>) -> io::ErrorKind {
    io::Error::from(result.err().unwrap()).kind()
}

#[test]
fn what_threads_write_a_mount_reads_and_the_reverse() {
    let (mut place, genomes) = (TestStore::new(), family(1, 2, MIB / 2));
    let (store, long) = (open_to_write(&place).unwrap(), "n".repeat(255));
    let paths = ["x.folca/a.fa".to_owned(), format!("x.folca/{long}")];
    std::thread::scope(|scope| {
        for (path, genome) in paths.iter().zip(&genomes) {
            let store = &store;
            scope.spawn(move || {
                let mut writer = store.writer(path).unwrap();
                writer.write_all(genome).unwrap();
                writer.finish().unwrap();
            });
        }
    });
    store.close().unwrap();
    place.mount(&[]);
    paths.iter().zip(&genomes).for_each(|(path, genome)| place.assert_holds(path, genome));
    place.write("b.fa", &genomes[1]);

    let (store, mut found) = (Store::open(&place.backing).unwrap(), Vec::new());
    store.reader("/b.fa").unwrap().read_to_end(&mut found).unwrap();
    assert_same(&found, &genomes[1], "b.fa");
    let top = store.list("").unwrap();
    let kinds =
        top.iter().map(|entry| (entry.name().to_str().unwrap(), entry.is_file(), entry.is_dir()));
    assert_eq!(kinds.collect::<Vec<_>>(), [("b.fa", true, false), ("x.folca", false, true)]);
    assert_eq!(store.list("x.folca").unwrap()[1].name(), long.as_str());
}

#[test]
fn a_writer_holds_the_lock_until_it_is_dropped_and_then_leaves_nothing() {
    let place = TestStore::new();
    let store = open_to_write(&place).unwrap();
    let mut writer = store.writer("a.fa").unwrap();
    writer.write_all(&genome(2, 2 * MIB)).unwrap();
    assert_eq!(store.close().unwrap_err().kind(), ErrorKind::Busy);
    assert_eq!(open_to_write(&place).err().unwrap().kind(), ErrorKind::Busy);
    drop(writer);
    assert!(open_to_write(&place).unwrap().list("").unwrap().is_empty());
    assert_eq!(offers_and_pins(&place), 0);
}

#[test]
fn wrong_paths_and_taken_names_are_errors_of_the_usual_kinds() {
    let place = TestStore::new();
    assert!(Store::open(&place.backing).is_err());
    let store = open_to_write(&place).unwrap();
    let (mut first, second) = (store.writer("d/a").unwrap(), store.writer("d/a").unwrap());
    first.write_all(b"first").unwrap();
    first.finish().unwrap();
    assert_eq!(io_kind(second.finish()), io::ErrorKind::AlreadyExists);
    assert_eq!(place.ok("cat backing/d/a.folca"), b"first");
    assert_eq!(io_kind(store.writer("d")), io::ErrorKind::AlreadyExists);
    assert_eq!(io_kind(store.writer("d/a/b")), io::ErrorKind::NotADirectory);
    assert_eq!(io_kind(store.writer("../a")), io::ErrorKind::InvalidInput);
    assert_eq!(io_kind(store.reader("d")), io::ErrorKind::InvalidInput);
    assert_eq!(io_kind(store.list(".folcafs")), io::ErrorKind::NotFound);
    assert_eq!(store.reader("d/b").err().unwrap().path().unwrap(), "d/b");
    let reading = Store::open(&place.backing).unwrap();
    assert_eq!(io_kind(reading.writer("b")), io::ErrorKind::ReadOnlyFilesystem);
}
