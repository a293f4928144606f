//! A destination that holds anything but an older copy of the store is left as it is.

use std::path::Path;

use super::{backed_up, mounted};
use crate::support::{TestStore, Workplace, assert_same_tree, snapshot, succeed};

#[track_caller]
fn assert_refused(store: &TestStore, from: &str, to: &str, cause: &str) {
    let before = snapshot(&store.at(to));
    store.refuses(&format!("backup {from} {to}"), 1, &[cause]);
    assert_same_tree(&snapshot(&store.at(to)), &before, to);
}

#[test]
fn a_destination_that_is_newer_is_refused() {
    let (mut store, _) = backed_up(1);
    mounted(&mut store, |store| {
        store.write("a", b"one");
        store.ok("backup mount second");
        store.write("b", b"two");
        store.ok("backup mount third");
    });
    assert_refused(&store, "copy", "backing", "newer");
    assert_refused(&store, "second", "third", "newer");
    store.ok("backup third second");
}

#[test]
fn a_newer_store_of_format_2_is_refused() {
    let store = TestStore::within(&std::env::temp_dir());
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/version-2");
    let script = format!(
        "cp -a '{}/.' backing; cp -a backing copy; echo new | folcafs compress - -o backing/new.folca
        touch -d tomorrow backing/new.folca",
        fixture.display()
    );
    succeed(&mut store.shell(&script));
    assert_refused(&store, "copy", "backing", "newer");
    store.ok("backup backing copy");
    store.ok("fsck copy");
}

#[test]
fn a_copy_that_was_written_to_is_a_store_of_its_own_but_one_that_was_scrubbed_is_not() {
    let (mut store, _) = backed_up(1);
    store.ok("scrub copy");
    mounted(&mut store, |store| store.write("a", b"one"));
    store.ok("backup backing copy");
    store.put("thesis", b"only here");
    store.ok("import thesis copy");
    assert_refused(&store, "backing", "copy", "newer");
    mounted(&mut store, |store| store.write("b", b"two"));
    assert_refused(&store, "backing", "copy", "a store of its own");
}

#[test]
fn files_that_no_backup_has_put_in_a_copy_are_left_alone() {
    for name in ["copy/notes.txt", "copy/put-here.folca"] {
        let (store, _) = backed_up(1);
        store.put(name, b"only here");
        assert_refused(&store, "backing", "copy", "no backup has put");
    }
}

#[test]
fn a_path_with_a_colon_gets_a_hint() {
    let (store, _) = backed_up(1);
    let output = store.folcafs("backup backing backup-12:30").env("RSYNC_RSH", "false").output();
    crate::support::assert_refusal(&output.unwrap(), 1, &["./backup-12:30"]);
    store.ok("backup backing ./backup-12:30");
    store.refuses("backup backing backup-12:30", 2, &["./backup-12:30"]);
}
