//! `scrub --from` takes only text that the store's own checksums confirm, and takes all of that.

use std::fs;
use std::io::Write;

use super::{BASES, assert_has, backed_up, fails, mounted, read, spoil, spoil_body, store_of};
use crate::support::{TestStore, Workplace, family, mutated, overwrite, succeed};

/// After this, `1` is the first genome, in records that the backup has never seen.
fn delete_first_and_collect(store: &mut TestStore) {
    mounted(store, |store| fs::remove_file(store.path("0")).unwrap());
    store.ok("gc backing");
}

#[test]
fn another_store_is_refused() {
    let store = store_of(&family(1, 1, BASES));
    let other = store_of(&family(2, 1, BASES + 9000));
    spoil(&store.at("backing/0.folca"), 0..80_000);
    let damaged = store.get("backing/0.folca");
    assert!(
        fails(&store, &format!("scrub backing --from {}", other.backing.display()))
            .contains("another store")
    );
    assert_eq!(store.get("backing/0.folca"), damaged);
}

#[test]
fn a_backup_from_before_gc_mends_literals_heads_and_headers_and_newer_dependents() {
    for start in [16_384, 96, 0] {
        let (mut store, mut texts) = backed_up(4);
        delete_first_and_collect(&mut store);
        texts.push(mutated(&texts[3], 9, 3000));
        mounted(&mut store, |store| store.write("4", &texts[4]));
        spoil(&store.at("backing/1.folca"), start..120_000);
        fails(&store, "scrub backing");
        store.ok("scrub backing --from copy");
        assert_has(&store, "backing", &texts, 1);
        store.assert_sound();
        store.ok("gc backing");
        store.ok("backup backing copy");
        assert_has(&store, "copy", &texts, 1);
    }
}

#[test]
fn blocks_that_have_not_changed_are_mended_in_a_file_that_has() {
    let (mut store, mut texts) = backed_up(2);
    delete_first_and_collect(&mut store);
    mounted(&mut store, |store| {
        let mut file = fs::File::options().append(true).open(store.path("1")).unwrap();
        file.write_all(&vec![b'N'; 2 << 20]).unwrap();
    });
    texts[1].extend(vec![b'N'; 2 << 20]);
    spoil(&store.at("backing/1.folca"), 16_384..90_000);
    store.ok("scrub backing --from copy");
    assert_has(&store, "backing", &texts, 1);
}

#[test]
fn the_history_mends_what_the_latest_backup_cannot() {
    let (mut store, texts) = backed_up(3);
    delete_first_and_collect(&mut store);
    store.ok("backup backing copy");
    spoil_body(&store.at("backing/1.folca"));
    spoil_body(&store.at("copy/1.folca"));
    fails(&store, "backup backing copy --keep 0");
    store.ok("scrub backing --from copy");
    assert_has(&store, "backing", &texts, 1);
}

#[test]
fn an_older_state_never_takes_the_place_of_a_newer_one() {
    for collects in [false, true] {
        let (mut store, texts) = backed_up(2);
        let script = "touch -r mount/0 time; printf G | dd of=mount/0 bs=1 seek=1 conv=notrunc status=none; touch -r time mount/0";
        mounted(&mut store, |store| _ = succeed(&mut store.shell(script)));
        if collects {
            store.ok("gc backing");
        }
        spoil(&store.at("backing/0.folca"), 0..u64::MAX);
        fs::remove_dir_all(store.at("backing/.folcafs/parity")).unwrap();
        fails(&store, "scrub backing --from copy");
        assert_eq!(read(&store.at("backing/0.folca")), None);
        assert_has(&store, "backing", &texts, 1);
    }
}

#[test]
fn a_missing_pin_is_the_stores_own_file_and_not_the_backups_older_one() {
    let (mut store, mut texts) = backed_up(2);
    let tail = family(5, 1, 2 * BASES).remove(0);
    mounted(&mut store, |store| {
        overwrite(&store.path("0"), texts[0].len() as u64, &tail);
        store.write("2", &tail);
    });
    texts[0].extend(&tail);
    texts.push(tail);
    fs::remove_file(store.at("backing/.folcafs/sources/1")).unwrap();
    store.ok("scrub backing --from copy");
    assert_has(&store, "backing", &texts, 0);
}

#[test]
fn a_backup_still_mends_what_a_repair_has_given_up() {
    for start in [16_384, 0] {
        let (store, texts) = backed_up(3);
        spoil(&store.at("backing/0.folca"), start..120_000);
        fails(&store, "fsck backing --repair");
        fails(&store, "backup backing copy --keep 0");
        store.ok("scrub backing --from copy");
        assert_has(&store, "backing", &texts, 0);
    }
}
