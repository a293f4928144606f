//! No copy leaves a text out, or destroys its own source, and yet exits with 0.

use std::fs;

use super::listing;
use crate::helpers::Workplace;
use crate::support::{TestStore, succeed};

fn after(script: &str) -> TestStore {
    let store = TestStore::new();
    store.put("lab/a", b">a\nACGT\n");
    succeed(&mut store.shell(script));
    store
}

#[test]
fn a_file_that_has_vanished_from_a_source_store_is_named() {
    let store = after("echo b >lab/b; folcafs import lab/. backing; mkdir other");
    fs::rename(store.at("backing/b.folca"), store.at("backing/c.folca")).unwrap();
    store.ok("export backing whole");
    fs::remove_file(store.at("backing/a.folca")).unwrap();
    for command in ["export backing out", "pack backing/. -o p.folcapack", "import backing/. other"]
    {
        store.refuses(command, 1, &["a: it has vanished"]);
    }
}

#[test]
fn a_store_that_is_also_copied_as_plain_files_gives_its_text() {
    let store = after("ln lab/a lab/b; mkdir -p p/st; folcafs import lab/. p/st");
    store.ok("pack p p/st -o c.folcapack");
    assert_eq!(store.ok("cat c.folcapack/st/a"), store.get("lab/a"));
}

#[test]
fn a_pack_with_more_after_it_is_refused() {
    let store = after("folcafs pack lab -o p.folcapack; cat p.folcapack p.folcapack >both");
    for command in ["fsck both", "import both backing"] {
        store.refuses(command, 1, &["the pack ends after"]);
    }
}

#[test]
fn force_destroys_no_source() {
    let store =
        after("folcafs import lab/. backing; mkdir old; echo >old/p; folcafs pack lab old -o p");
    store.refuses("pack -f backing/. -o backing/a.folca", 2, &["outside"]);
    store.assert_sound();
    store.refuses("export -f p/old .", 1, &["being read"]);
    let text = store.ok("cat p/lab/a");
    store.ok("pack -f lab/. -o lab/a");
    assert_eq!(store.ok("cat lab/a/a"), text);

    fs::hard_link(store.at("p"), store.at("old/kept")).unwrap();
    store.ok("pack -f old/. -o p");
    assert!(listing(&store, "p").contains(&"kept".into()));
}

#[test]
fn force_gives_an_equal_text_its_new_mode() {
    let copy = "folcafs import -f lab/. backing; folcafs export -f backing out";
    after(&format!("{copy}; chmod 600 lab/a; {copy}; [ $(stat -c %a out/a) = 600 ]"));
}
