//! What follows from how FUSE and the daemon work.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::MetadataExt;

use rustix::fs::{FlockOperation, flock};

use crate::support::{TestStore, eventually, require_root};
use crate::tools::{
    ALICE, NOBODY, as_user, has_own_mounts, mode, mount_as_nobody, set_mode, stat, store_of_nobody,
};

#[test]
#[ignore = "needs root"]
fn syncfs_does_not_reach_the_daemon_and_fsync_does() {
    // Closing any descriptor of the file would store it, as another test's child does at its exec.
    require_root();
    if !has_own_mounts() {
        return;
    }
    let mut store = TestStore::mounted(&[]);
    let mut files = ["syncfs", "fsync"].map(|name| File::create(store.path(name)).unwrap());
    files.iter_mut().try_for_each(|file| file.write_all(b"text")).unwrap();
    files[1].sync_all().unwrap();
    rustix::fs::syncfs(&files[0]).unwrap();
    store.kill();
    store.mount(&[]);
    store.assert_holds("syncfs", b"");
    store.assert_holds("fsync", b"text");
}

#[test]
fn locks_do_not_hold_between_the_mounts_of_one_store() {
    let (writer, mut reader) = (TestStore::mounted(&[]), TestStore::new());
    writer.write("file", b"text");
    reader.backing.clone_from(&writer.backing);
    reader.mount(&["--read-only"]);
    let files = [&writer, &writer, &reader].map(|store| File::open(store.path("file")).unwrap());
    let taken =
        files.each_ref().map(|file| flock(file, FlockOperation::NonBlockingLockExclusive).is_ok());
    assert_eq!(taken, [true, false, true]);
}

#[test]
#[ignore = "needs root"]
fn a_daemon_that_is_not_root_owns_what_it_makes_and_moves_the_ctime_of_a_closed_file() {
    require_root();
    if !has_own_mounts() {
        return;
    }
    let mut store = store_of_nobody();
    set_mode(&store.backing, 0o777);
    mount_as_nobody(&mut store, &["-o", "allow_other"]);
    let path = store.path("file");
    as_user(ALICE, || store.write("file", b"text"));
    assert_eq!(stat(&path).uid(), NOBODY);
    set_mode(&path, 0);
    let changed = |found: fs::Metadata| (found.ctime(), found.ctime_nsec());
    let before = changed(stat(&path));
    // The clock of file times moves in steps.
    eventually("a read moves the ctime", || {
        store.unmount();
        mount_as_nobody(&mut store, &["-o", "allow_other"]);
        store.assert_holds("file", b"text");
        changed(stat(&path)) > before
    });
    assert_eq!(mode(&path), 0);
}
