//! `folcafs scrub`, with and without a backup.

use std::fs;
use std::io::Write;
use std::path::Path;

use serde_json::Value;

use super::{assert_exports, store_of, stored};
use crate::support::{
    MIB, NO_PARITY, TestStore, Workplace, assert_same_tree, family, files_under, flip_middle_byte,
    overwrite, parity_files, set_modified, store_figure, succeed, text, zero_sector,
};

fn scrub(store: &TestStore) -> Value {
    serde_json::from_slice(&store.ok("scrub backing --json")).unwrap()
}

#[test]
fn a_store_of_version_1_gets_its_parity_and_keeps_its_times_through_repairs() {
    let store = TestStore::new();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/version-1");
    succeed(&mut store.shell(&format!("cp -a '{}/.' backing", fixture.display())));
    let (before, _) = store.exported();
    assert!(store_figure(&store, "unprotected_bytes") > 0);
    let report = scrub(&store);
    assert_eq!((&report["whole"], &report["unprotected_bytes"]), (&true.into(), &0.into()));

    let path = stored(&store, "genomes/first.fa");
    let time = path.metadata().unwrap().modified().unwrap();
    zero_sector(&path, 0);
    set_modified(&path, time);
    assert_eq!(scrub(&store)["repairs"], 1);
    assert_same_tree(&store.exported().0, &before, "after the repair");
}

#[test]
fn the_stores_own_files_and_its_parity_are_mended() {
    let texts = family(1, 2, MIB / 4);
    let store = store_of(&texts, &[]);
    assert_eq!(scrub(&store)["repairs"], 0);
    assert!(text(&store.ok("stats backing")).contains("ago, all whole"));
    for name in ["format", "counter", "health", "parity/1"] {
        flip_middle_byte(&store.backing.join(".folcafs").join(name));
    }
    assert_eq!(scrub(&store)["repairs"], 4);
    for path in parity_files(&store).into_keys().filter(|path| !path.ends_with("complete")) {
        fs::write(path, b"no frame is left").unwrap();
    }
    assert_eq!(scrub(&store)["repairs"], 1);
    assert_eq!(scrub(&store)["repairs"], 0);
    flip_middle_byte(&stored(&store, "0"));
    assert_exports(&store, &texts);
}

#[test]
fn one_copy_of_a_header_mends_the_other_without_parity() {
    let store = store_of(&family(2, 1, 9000), NO_PARITY);
    overwrite(&stored(&store, "0"), 20, b"damage");
    assert!(text(&store.ok("scrub backing --parity 0")).contains("from the other copy"));
    store.assert_sound();
}

#[test]
fn an_older_backup_with_damage_of_its_own_mends_what_parity_cannot() {
    let (mut texts, long) = (family(3, 5, 5 * MIB / 4), "n".repeat(255));
    let mut store = store_of(&texts, NO_PARITY);
    store.mount(NO_PARITY);
    store.write(&long, b"named");
    store.unmount();
    succeed(&mut store.shell("rsync -aH backing/ backup"));
    // The first record of 0 leaves its index and stays a source, 1 is only a pin, and 2 grows.
    store.mount(NO_PARITY);
    overwrite(&store.path("0"), 10, &vec![b'N'; MIB]);
    texts[0][10..][..MIB].fill(b'N');
    fs::remove_file(store.path("1")).unwrap();
    texts[1] = b"another".to_vec();
    store.write("1", &texts[1]);
    fs::File::options().append(true).open(store.path("2")).unwrap().write_all(b"ACGT\n").unwrap();
    texts[2].extend(b"ACGT\n");
    store.unmount();

    (5..30).for_each(|sector| zero_sector(&stored(&store, "0"), sector));
    overwrite(&store.at("backup/0.folca"), 200_000, b"damage in the backup");
    fs::remove_file(store.backing.join(".folcafs/sources/2")).unwrap();
    overwrite(&stored(&store, "2"), 150, b"damage");
    fs::write(stored(&store, "4"), b"").unwrap();
    let notes = files_under(&store.backing).into_iter();
    notes
        .filter(|path| path.to_string_lossy().ends_with("-name"))
        .for_each(|note| flip_middle_byte(&note));
    assert_eq!(store.run("scrub", &[]).status.code(), Some(1));

    let said = text(&store.ok("scrub backing --from backup"));
    assert_eq!(said.matches("header and all").count(), 1, "{said}");
    assert_exports(&store, &texts);
    store.assert_sound();
}

#[test]
fn a_backup_of_another_file_mends_nothing() {
    let (store, other) =
        (store_of(&family(4, 1, 90_000), NO_PARITY), store_of(&family(5, 1, 90_000), &[]));
    flip_middle_byte(&stored(&store, "0"));
    let damaged = fs::read(stored(&store, "0")).unwrap();
    assert_eq!(
        store.run("scrub", &["--from", other.backing.to_str().unwrap()]).status.code(),
        Some(1)
    );
    assert!(fs::read(stored(&store, "0")).unwrap() == damaged);
    store.refuses("scrub backing --from backing", 2, &["the store itself"]);
    store.refuses("scrub backing --from cache", 1, &["cache", "not a backing directory"]);
    store.refuses("scrub cache", 1, &["not a backing directory"]);
}

#[test]
fn a_mountpoint_is_scrubbed_with_a_file_open() {
    let mut texts = family(6, 3, MIB);
    let mut store = store_of(&texts, &[]);
    succeed(&mut store.shell("rsync -aH backing/ backup"));
    store.mount(&[]);
    store.assert_holds("2", &texts[2]);
    let mut open = fs::File::options().append(true).open(store.path("1")).unwrap();
    open.write_all(b"ACGT\n").unwrap();
    texts[1].extend(b"ACGT\n");
    flip_middle_byte(&stored(&store, "0"));
    let report: Value = serde_json::from_slice(&store.ok("scrub mount --json")).unwrap();
    assert_eq!((&report["repairs"], &report["files"]), (&1.into(), &3.into()));

    (5..30).for_each(|sector| zero_sector(&stored(&store, "0"), sector));
    assert_eq!(store.folcafs("scrub mount").output().unwrap().status.code(), Some(1));
    assert!(text(&store.ok("scrub mount --from backup")).contains("mended from the backup"));
    store.refuses("scrub mount --parity 5", 2, &["mount it again"]);
    store.refuses("scrub backing", 1, &["give the mountpoint"]);
    drop(open);
    store.unmount();
    assert_exports(&store, &texts);
}
