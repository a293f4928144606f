//! `folcafs export`

use std::fs;

use crate::helpers::{Workplace, flip_middle_byte, genome, make_lab, snapshot};
use crate::support::{MIB, TestStore, succeed, text};

#[test]
fn the_plain_tree_comes_back_out_and_the_store_is_untouched() {
    let store = TestStore::new();
    make_lab(&store.at("lab"));
    store.ok("import lab backing");
    let before = snapshot(&store.backing);
    store.ok("export backing new/out");
    assert_eq!(snapshot(&store.at("new/out/lab")), snapshot(&store.at("lab")));
    assert_eq!(store.at("new/out").read_dir().unwrap().count(), 1);
    assert_eq!(snapshot(&store.backing), before);
}

#[test]
fn a_second_export_fills_the_gaps_and_replaces_only_with_force() {
    let store = TestStore::new();
    make_lab(&store.at("lab"));
    store.ok("import lab backing");
    store.ok("export backing out");
    fs::remove_file(store.at("out/lab/sub/same.fa")).unwrap();
    store.put("out/lab/sub/b.fa", b"edited");
    store.refuses("export backing out", 1, &["out/lab/sub/b.fa", "--force"]);
    assert_eq!(store.get("out/lab/sub/b.fa"), b"edited");
    assert!(text(&store.ok("export --force backing out")).starts_with("1 file exported"));
    assert_eq!(snapshot(&store.at("out/lab")), snapshot(&store.at("lab")));
}

#[test]
fn a_damaged_file_is_named_and_no_part_of_it_appears() {
    let store = TestStore::new();
    store.put("lab/a.fa", &genome(1, 3 * MIB));
    store.put("lab/b", b"sound");
    store.ok("import lab backing --parity 0");
    flip_middle_byte(&store.at("backing/lab/a.fa.folca"));
    store.refuses("export backing out", 1, &["lab/a.fa"]);
    assert_eq!(store.at("out/lab").read_dir().unwrap().count(), 1);
    assert_eq!(store.get("out/lab/b"), b"sound");
}

#[test]
fn a_link_in_the_destination_is_not_followed() {
    let store = TestStore::new();
    store.put("lab/a", b"text");
    store.ok("import lab backing");
    for name in ["out", "elsewhere"] {
        fs::create_dir(store.at(name)).unwrap();
    }
    std::os::unix::fs::symlink("../elsewhere", store.at("out/lab")).unwrap();
    store.refuses("export --force backing out", 1, &["out/lab", "not a directory"]);
    assert!(!store.at("elsewhere/a").exists());
}

#[test]
fn ordinary_files_in_the_backing_directory_are_not_left_out_in_silence() {
    let store = TestStore::new();
    store.put("a", b"text");
    store.ok("import a backing");
    store.put("backing/stray.txt", b"stray");
    let said = text(&succeed(&mut store.folcafs("export backing out")).stderr);
    assert!(said.contains("1 ordinary file") && said.contains("stray.txt"), "{said}");
}

#[test]
fn a_wrong_or_busy_directory_is_refused_before_anything_is_made() {
    let mut store = TestStore::new();
    store.refuses("export backing out", 1, &["backing", "not a backing directory"]);
    store.mount(&[]);
    store.refuses("export backing out", 1, &["in use by process", "copy from the mount"]);
    store.unmount();
    store.refuses("export backing backing/out", 2, &["backing/out", "outside"]);
    assert!(!store.at("out").exists() && !store.at("backing/out").exists());
}
