//! What files take, and what `du` and `df` say of it.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::{FileExt, MetadataExt};

use crate::support::{TestStore, close, eventually};
use crate::tools::{open_to_append, open_to_change, relatives, stat};

#[test]
fn du_shows_the_stored_size_and_ls_the_logical_one() {
    let (store, [genome, _]) = (TestStore::mounted(&[]), relatives());
    store.write("genome", &genome);
    let shown = store.path("genome").metadata().unwrap();
    assert_eq!(shown.len(), genome.len() as u64);
    assert_eq!(shown.blocks(), stat(&store.backing.join("genome.folca")).blocks());
    assert!((shown.len() / 5..shown.len() / 3).contains(&(shown.blocks() * 512)));
}

#[test]
fn a_writer_is_told_a_larger_block_size_than_a_reader() {
    let store = TestStore::mounted(&[]);
    let mut writer = File::create(store.path("a")).unwrap();
    assert_eq!(writer.metadata().unwrap().blksize(), 1 << 20);
    writer.write_all(b"ACGT").unwrap();
    close(writer).unwrap();
    let reader = File::open(store.path("a")).unwrap();
    eventually("the kernel asks again", || reader.metadata().unwrap().blksize() == 128 << 10);
}

#[test]
fn statfs_describes_the_backing_filesystem() {
    let store = TestStore::mounted(&[]);
    let [shown, real] = [&store.mountpoint, &store.backing].map(|path| {
        let space = rustix::fs::statvfs(path).unwrap();
        assert!((1..=space.f_blocks).contains(&space.f_bavail));
        (space.f_blocks * space.f_frsize, space.f_namemax)
    });
    assert_eq!(shown, (real.0, 255));
}

#[test]
fn ten_thousand_appends_take_at_most_twice_the_space_and_a_mebibyte() {
    let (mut appended, at_once) = (TestStore::new(), TestStore::mounted(&[]));
    // Each close syncs the backing file and encodes the segment, so memory and short lines save minutes.
    let memory = tempfile::tempdir_in("/dev/shm").unwrap();
    appended.backing = memory.path().into();
    appended.mount(&[]);
    let (mut log, mut random) = (String::new(), fastrand::Rng::with_seed(1));
    for _ in 0..10_000 {
        let line = format!("{}\n", random.u8(..10));
        let mut file = open_to_append(&appended.path("log"));
        file.write_all(line.as_bytes()).unwrap();
        close(file).unwrap();
        log += &line;
    }
    at_once.write("log", log.as_bytes());
    let (taken, least) = (appended.stored_bytes(), at_once.stored_bytes());
    assert!(taken <= 2 * least + (1 << 20), "{taken} bytes against {least}");
    appended.remount(&[]);
    appended.assert_holds("log", log.as_bytes());
}

#[test]
fn a_terabyte_of_holes_takes_no_space() {
    let mut store = TestStore::mounted(&[]);
    open_to_change(&store.path("file")).set_len(1 << 40).unwrap();
    store.remount(&[]);
    let (file, mut bytes) = (File::open(store.path("file")).unwrap(), [1; 100]);
    file.read_exact_at(&mut bytes, (1 << 40) - 100).unwrap();
    assert_eq!((file.metadata().unwrap().len(), bytes), (1 << 40, [0; 100]));
    assert!(store.data_bytes() < 4096);
}

#[test]
fn an_append_to_a_huge_sparse_file_stores_only_itself() {
    const SIZE: u64 = 100_000_000_000;
    let mut store = TestStore::mounted(&[]);
    let mut file = open_to_append(&store.path("file"));
    file.set_len(SIZE).unwrap();
    file.write_all(b"the end\n").unwrap();
    file.sync_all().unwrap();
    close(file).unwrap();
    store.remount(&[]);
    let mut bytes = [1; 10];
    File::open(store.path("file")).unwrap().read_exact_at(&mut bytes, SIZE - 2).unwrap();
    assert_eq!(&bytes, b"\0\0the end\n");
    assert!(store.data_bytes() < 4096);
}
