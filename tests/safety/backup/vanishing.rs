//! A file that vanishes or loses its header is known for what it was, whatever happened to its names.

use std::fs;

use super::{BASES, backups, fails, mounted, read, spoil, store_of};
use crate::support::{TestStore, Workplace, flip_middle_byte, random_bases, succeed, text};

/// A backed-up store without parity, in which `script` has made something of the files `a` and `b`.
fn after(script: &str) -> (TestStore, [Vec<u8>; 2]) {
    let mut store = TestStore::within(&std::env::temp_dir());
    let texts = [1, 2].map(|seed| random_bases(seed, 30_000));
    store.put("a", &texts[0]);
    store.put("b", &texts[1]);
    store.mount(&["--parity", "0"]);
    succeed(store.shell(script).current_dir(&store.mountpoint));
    store.ok("backup mount copy");
    store.unmount();
    (store, texts)
}

fn remove(store: &TestStore, path: &str) {
    fs::remove_file(store.at(path)).unwrap();
}

#[test]
fn it_is_kept_and_comes_back_under_its_last_name() {
    let scripts = [
        "mkdir d; cp ../a d/f; mv d kept; mkdir d; cp ../b d/f",
        "mkdir kept; cp ../a kept/f; ln kept/f other; rm other",
        "mkdir kept; cp ../a first; ln first kept/f; rm first; cp ../b first",
        "mkdir kept; cp ../a f; folcafs backup . ../copy; mv f kept; cp ../b f",
    ];
    for script in scripts {
        let (store, texts) = after(script);
        remove(&store, "backing/kept/f.folca");
        store.ok("gc backing");
        for _ in 0..2 {
            assert!(fails(&store, "backup backing copy --keep 0").contains("kept/f: it is gone"));
        }
        assert_eq!(read(&store.at("copy/kept/f.folca")).as_ref(), Some(&texts[0]), "{script}");
        store.ok("scrub backing --from copy");
        assert_eq!(read(&store.at("backing/kept/f.folca")).as_ref(), Some(&texts[0]), "{script}");
    }
}

#[test]
fn it_is_kept_though_a_new_file_has_the_name_that_the_copy_knows() {
    let (mut store, texts) = after("cp ../a f");
    mounted(&mut store, |store| {
        succeed(&mut store.shell("mv mount/f mount/old; cp b mount/f"));
    });
    remove(&store, "backing/old.folca");
    for _ in 0..2 {
        fails(&store, "backup backing copy --keep 0");
    }
    assert_eq!(read(&store.at("copy/old.folca")).as_ref(), Some(&texts[0]));
}

#[test]
fn emptied_files_get_their_own_text_after_their_directories_change_places() {
    let (store, texts) = after("mkdir x y; cp ../a x/f; cp ../b y/f; mv x t; mv y x; mv t y");
    store.put("backing/x/f.folca", b"");
    store.put("backing/y/f.folca", b"");
    store.ok("scrub backing --from copy");
    assert_eq!(read(&store.at("backing/y/f.folca")).as_ref(), Some(&texts[0]));
    assert_eq!(read(&store.at("backing/x/f.folca")).as_ref(), Some(&texts[1]));
}

#[test]
fn removing_an_emptied_file_excuses_no_other() {
    let (mut store, texts) = after("cp ../a ../b .");
    remove(&store, "backing/a.folca");
    store.put("backing/b.folca", b"");
    mounted(&mut store, |store| fs::remove_file(store.path("b")).unwrap());
    let said = fails(&store, "backup backing copy --keep 0");
    assert!(said.contains("a: it is gone") && !said.contains("b: "), "{said}");
    assert_eq!(read(&store.at("copy/a.folca")).as_ref(), Some(&texts[0]));
}

#[test]
fn nothing_expires_beside_a_file_that_no_backup_has_or_a_damaged_list() {
    let (store, _) = after("cp ../a .");
    store.ok("import b backing");
    remove(&store, "backing/b.folca");
    assert!(fails(&store, "backup backing copy --keep 0").contains("b: it is gone"));
    store.ok("scrub backing --forget");
    flip_middle_byte(&store.at("backing/.folcafs/roster"));
    assert!(fails(&store, "backup backing copy --keep 0").contains("list of files is damaged"));
    assert_eq!(backups(&store).len(), 3);
    let restored = store.folcafs("restore copy new").output().unwrap();
    assert!(text(&restored.stderr).contains("met problems"));
}

#[test]
fn a_store_from_an_earlier_backup_knows_its_files() {
    let (store, _) = after("cp ../a .");
    store.ok("import b backing");
    store.ok("backup backing copy");
    store.ok(&format!("restore copy new --at {}", backups(&store)[0]));
    remove(&store, "new/a.folca");
    assert!(fails(&store, "scrub new").contains("a: it has vanished"));
}

#[test]
fn a_snapshot_from_the_midst_of_a_mount_is_older_than_the_copy() {
    let (store, _) = after("cp ../a .; cp -a ../backing ../snapshot; cp ../b .");
    assert!(fails(&store, "backup snapshot copy").contains("newer"));
}

#[test]
fn a_second_loss_does_not_replace_the_copy_that_has_only_the_first() {
    let store = store_of(&[random_bases(1, 6 * BASES)]);
    for (start, is_first) in [(20_000, true), (600_000, false)] {
        spoil(&store.at("backing/0.folca"), start..start + 150_000);
        store.folcafs("fsck backing --repair").output().unwrap();
        let before = fs::read(store.at("copy/0.folca"));
        let backup = store.folcafs("backup backing copy --keep 0").output().unwrap();
        assert_eq!(backup.status.success(), is_first);
        assert!(is_first || before.unwrap() == store.get("copy/0.folca"));
    }
}

#[test]
fn a_file_that_falls_back_to_an_earlier_commit_lets_no_later_one_expire() {
    let (store, texts) = after("cp ../a f; cp ../backing/f.folca ../early; cat ../b >>f");
    let first = backups(&store).remove(0);
    store.put("backing/f.folca", &store.get("early"));
    for command in ["backup backing copy --keep 0", "scrub backing", "backup backing copy --keep 0"]
    {
        assert!(fails(&store, command).contains("f: it "));
    }
    assert_eq!(store.ok(&format!("restore copy --at {first} --file f -")), texts.concat());
    store.ok("scrub backing --forget");
    store.ok("backup backing copy");
}

#[test]
fn gc_keeps_the_predecessor_of_a_file_that_is_damaged_since() {
    let genome = random_bases(1, BASES);
    let store = store_of(std::slice::from_ref(&genome));
    // As a gc leaves it that is killed before its last sweep.
    fs::copy(store.at("backing/0.folca"), store.at("old")).unwrap();
    store.ok("gc backing --recompress");
    fs::rename(store.at("old"), store.at("backing/.folcafs/sources/1")).unwrap();
    super::spoil_body(&store.at("backing/0.folca"));
    let said = store.folcafs("gc backing").output().unwrap();
    assert!(text(&said.stdout).contains("sources/1 has its text"), "{said:?}");
    assert!(store.ok("cat backing/.folcafs/sources/1") == genome);
}
