//! `folcafs stats`

use std::fs;

use serde_json::Value;

use crate::helpers::{Workplace, genome};
use crate::support::{MIB, NO_PARITY, TestStore, family, files_under, text};

fn stats(store: &TestStore, path: &str) -> Value {
    serde_json::from_slice(&store.ok(&format!("stats {path} --json"))).unwrap()
}

#[test]
fn a_store_has_the_same_figures_by_either_directory_mounted_or_not() {
    let (mut store, genomes) = (TestStore::mounted(NO_PARITY), family(1, 3, MIB / 2));
    fs::create_dir(store.path("sub")).unwrap();
    for (name, genome) in ["sub/first.fa", "b.fa", "c.fa"].into_iter().zip(&genomes) {
        store.write(name, genome);
    }
    fs::hard_link(store.path("b.fa"), store.path("again.fa")).unwrap();
    let check = |store: &TestStore, path| {
        let found = stats(store, path);
        assert_eq!(found["files"], 3);
        assert_eq!(found["logical_bytes"], genomes.concat().len());
        assert_eq!(found["stored_bytes"], store.stored_bytes());
        assert!(found["disk_bytes"].as_u64().unwrap() > store.stored_bytes());
        assert!(found["ratio"].as_f64().unwrap() > 10.0);
        assert_eq!(found["largest"][0]["path"], "sub/first.fa");
    };
    check(&store, "mount");
    check(&store, "backing");
    store.unmount();
    check(&store, "backing");
    let dictionary = files_under(&store.cache)[0].metadata().unwrap().len();
    assert_eq!(stats(&store, "backing")["cache_bytes"], dictionary);
    let table = text(&store.ok("stats backing --top 1"));
    assert!(table.contains("ratio:") && table.ends_with("  sub/first.fa\n"), "{table}");
}

#[test]
fn a_file_or_a_directory_is_measured_by_itself() {
    let (store, bases) = (TestStore::mounted(&[]), genome(2, MIB / 4));
    fs::create_dir(store.path("x.folca")).unwrap();
    store.write("x.folca/a.fa", &bases);
    store.write("other", b"other");
    let stored = "backing/x.folca.folca-dir/a.fa.folca";
    fs::copy(store.at(stored), store.at("alone.folca")).unwrap();
    for path in ["mount/x.folca/a.fa", "mount/x.folca", stored, "alone.folca"] {
        let found = stats(&store, path);
        assert_eq!(found["files"], 1, "{path}");
        assert_eq!(found["logical_bytes"], bases.len(), "{path}");
        assert_eq!(found["stored_bytes"], store.get(stored).len(), "{path}");
    }
}

#[test]
fn what_gc_would_free_is_what_it_frees() {
    let (mut store, genomes) = (TestStore::mounted(NO_PARITY), family(3, 2, MIB / 2));
    store.write("a.fa", &genomes[0]);
    store.write("b.fa", &genomes[1]);
    assert_eq!(stats(&store, "mount")["reclaimable_bytes"], 0);
    for name in ["a.fa", "b.fa"] {
        fs::remove_file(store.path(name)).unwrap();
    }
    store.unmount();
    // The list of files shrinks too, by a few bytes for each name.
    let stored = || store.stored_bytes() - store.get("backing/.folcafs/roster").len() as u64;
    let (promised, before) = (stats(&store, "backing"), stored());
    store.ok("gc backing --parity 0");
    assert!(before - stored() > MIB as u64 / 8);
    assert_eq!(promised["reclaimable_bytes"], before - stored());
}

#[test]
fn what_cannot_be_measured_is_named() {
    let store = TestStore::new();
    store.put("plain", &genome(4, 1000));
    store.refuses("stats missing", 1, &["missing", "No such file"]);
    store.refuses("stats plain", 1, &["plain", ".folca"]);
    store.refuses("stats backing", 1, &["backing", "not a backing directory"]);
    store.ok("import plain backing --parity 0");
    store.put("backing/plain.folca", b"overwritten");
    store.refuses("stats backing", 1, &["plain"]);
}

#[test]
fn a_store_that_is_mostly_partly_used_blocks_gets_advice() {
    let store = TestStore::within("/dev/shm".as_ref());
    let has_advice = || text(&store.ok("stats backing")).contains("\"Small files\"");
    (0..400).for_each(|index| store.put(&format!("small/{index}"), b"text"));
    store.ok("import small backing");
    assert!(has_advice());
    store.put("large", &crate::support::random_bytes(1, 3 << 20));
    store.ok("import large backing");
    assert!(!has_advice());
}
