//! What a refresh replaces or removes can be had back until its time has passed.

use std::fs;

use super::{assert_has, backed_up, backups, fails, mounted};
use crate::support::{
    TestStore, Workplace, assert_same_tree, files_under, genome, snapshot, succeed, text,
};

/// Backs up a store, deletes its first genome, replaces the second, runs `gc`, and backs it up again.
fn with_two_backups() -> (TestStore, Vec<Vec<u8>>) {
    let (mut store, texts) = backed_up(3);
    mounted(&mut store, |store| {
        fs::remove_file(store.path("0")).unwrap();
        store.write("1", b"replaced");
        store.ok("gc mount");
        store.ok("backup mount copy");
    });
    (store, texts)
}

#[test]
fn an_earlier_backup_comes_back_whole_or_a_file_at_a_time() {
    let (store, texts) = with_two_backups();
    let first = &backups(&store)[0];
    assert_eq!(text(&store.ok(&format!("history copy --at {first}"))), "0\n1\n2\n");
    assert_eq!(store.ok(&format!("restore copy --at {first} --file 0 -")), texts[0]);
    assert_eq!(store.ok("restore copy --file 1 -"), b"replaced");
    store.refuses("restore copy --file 0 -", 1, &["has no such file"]);
    store.refuses("restore copy new --at 1999", 2, &["no backup of 1999"]);
    store.ok(&format!("restore copy new --at {first}"));
    assert_has(&store, "new", &texts, 0);
    store.ok("fsck new");
    store.refuses("restore copy new", 1, &["not empty"]);
    // It lacks what the second backup has.
    assert!(fails(&store, "backup new copy").contains("newer"));
}

#[test]
fn a_store_that_is_restored_from_the_latest_backup_goes_on_with_the_same_copy() {
    let (mut store, _) = with_two_backups();
    let expected = store.exported().0;
    fs::remove_dir_all(&store.backing).unwrap();
    store.ok("restore copy backing");
    assert_same_tree(&store.exported().0, &expected, "the restored store");
    mounted(&mut store, |store| store.write("new", &genome(7, 30_000)));
    store.ok("backup backing copy");
    assert_eq!(store.ok("cat copy/new.folca"), genome(7, 30_000));
}

#[test]
fn the_history_goes_when_its_time_has_passed_and_takes_its_sources_along() {
    let (store, texts) = with_two_backups();
    let stored = || {
        files_under(&store.at("copy")).iter().map(|it| it.metadata().unwrap().len()).sum::<u64>()
    };
    let before = stored();
    // As if all had been done in January 2001, the second backup on the second day.
    let names = backups(&store);
    for (name, day) in names.iter().zip(1..) {
        let script = format!(
            "cd copy/.folcafs/history; for f in {name}*; do mv $f 2001-01-0{day}T000000Z${{f#{name}}}; done"
        );
        succeed(&mut store.shell(&script));
    }
    store.ok("backup backing copy --keep 36500");
    assert_eq!(store.ok("restore copy --at 2001-01-01 --file 0 -"), texts[0]);
    store.ok("backup backing copy");
    assert!(backups(&store).iter().all(|name| !name.starts_with("2001-01-01")));
    assert!(stored() < before - 140_000, "{} of {before} bytes are left", stored());
    assert_has(&store, "copy", &texts, 2);
    store.ok("fsck copy");
}

#[test]
fn with_keep_0_the_copy_has_the_files_of_the_store_and_no_more() {
    let (store, _) = with_two_backups();
    store.ok("backup backing copy --keep 0");
    let names = |top: &str| {
        let mut names: Vec<_> = snapshot(&store.at(top)).into_keys().collect();
        names.retain(|path| {
            let name = path.to_string_lossy();
            !name.ends_with("-lock") && !name.ends_with(".manifest") && !name.ends_with("history")
        });
        names
    };
    assert_eq!(names("copy"), names("backing"));
}

#[test]
fn gc_on_a_copy_keeps_what_its_history_draws_on() {
    let (store, texts) = with_two_backups();
    let first = &backups(&store)[0];
    store.ok("gc copy");
    assert_eq!(store.ok(&format!("restore copy --at {first} --file 1 -")), texts[1]);
}

#[test]
fn a_copy_that_rsync_has_made_becomes_the_first_backup() {
    let (mut store, texts) = backed_up(2);
    succeed(&mut store.shell("rm -r copy; cp -a backing copy"));
    mounted(&mut store, |store| fs::remove_file(store.path("1")).unwrap());
    store.ok("backup backing copy");
    let first = &backups(&store)[0];
    assert_eq!(store.ok(&format!("restore copy --at {first} --file 1 -")), texts[1]);
}

#[test]
fn long_names_and_entries_that_change_their_kind_are_followed() {
    let (mut store, _) = backed_up(1);
    let long = "n".repeat(255);
    let changes = [
        format!("echo one >{long}; mkdir -p a/b; echo two >a/b/c; ln -s a l; chmod 500 a/b"),
        format!("rm {long} l; mkdir {long}; echo three >{long}/{long}; mv a l; echo four >a"),
        format!("chmod 700 l/b; rm -r l {long}; ln -s a {long}"),
    ];
    let mut snapshots = Vec::new();
    for change in &changes {
        mounted(&mut store, |store| {
            succeed(store.shell(change).current_dir(&store.mountpoint));
        });
        store.ok("backup backing copy");
        snapshots.push(store.exported().0);
    }
    for (name, expected) in backups(&store)[1..].iter().zip(&snapshots) {
        let restored = TestStore::within(&std::env::temp_dir());
        succeed(store.folcafs(&format!("restore copy --at {name}")).arg(&restored.backing));
        assert_same_tree(&restored.exported().0, expected, name);
    }
}
