//! What a mount costs, and where it ends.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::mpsc;

use rustix::io::Errno;

use crate::support::{Kind, MIB, StoreOnDisk, TestStore, close, random_bytes, require_root};
use crate::tools::{assert_fails, open_to_change, relatives, stat};

#[test]
#[ignore = "needs root"]
fn a_source_has_one_link_less_than_the_backing_filesystem_allows() {
    const EXT4_LINKS: u64 = 65_000;
    require_root();
    let mut disk = StoreOnDisk::ext4("");
    let store = &mut disk.store;
    store.mount(&[]);
    store.write("source", &relatives()[0]);
    store.unmount();
    // With the name and the offer, these leave room for one link.
    for index in 3..EXT4_LINKS {
        let link = store.backing.join(format!("{index}.folca"));
        fs::hard_link(store.backing.join("source.folca"), link).unwrap();
    }
    store.mount(&[]);
    fs::hard_link(store.path("source"), store.path("last")).unwrap();
    assert_fails(fs::hard_link(store.path("source"), store.path("surplus")), Errno::MLINK);
    assert_eq!(stat(&store.path("source")).nlink(), EXT4_LINKS - 1);
}

#[test]
#[ignore = "needs root"]
fn a_small_overwrite_stores_its_whole_segment_and_its_close_syncs() {
    require_root();
    let (mut store, (send, calls)) = (TestStore::mounted(&[]), mpsc::channel());
    store.write("file", &random_bytes(1, 3 * MIB));
    fs::File::open(store.path("file")).unwrap().sync_all().unwrap();
    store.unmount();
    store.mount_supervised(&["--share", "none"], move |call| {
        if call.path.starts_with("file.folca") {
            let _ = send.send((call.kind, call.number, call.arguments[2]));
        }
    });
    let file = open_to_change(&store.path("file"));
    file.write_all_at(b"x", MIB as u64 + 5).and_then(|()| close(file)).unwrap();
    let calls: Vec<_> = calls.try_iter().collect();
    let written: u64 =
        calls.iter().filter(|call| call.1 == libc::SYS_pwrite64).map(|call| call.2).sum();
    assert_eq!(written / MIB as u64, 1, "{written} bytes");
    assert!(calls.iter().any(|call| call.0 == Kind::Sync));
}

#[test]
fn a_directory_in_the_kernels_cache_takes_a_few_hundred_bytes() {
    const COUNT: u64 = 8000;
    let mut store = TestStore::within("/dev/shm".as_ref());
    let names = || (0..COUNT).map(|index| index.to_string());
    names().try_for_each(|name| fs::create_dir(store.backing.join(name))).unwrap();
    store.mount(&[]);
    let before = store.daemon_memory("RssAnon");
    names().for_each(|name| assert!(store.path(name).is_dir()));
    let each = store.daemon_memory("RssAnon").saturating_sub(before) / COUNT;
    assert!(each < 640, "{each} bytes each");
}
