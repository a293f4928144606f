//! What commands keep of each file of a store, and what they do if that does not fit.

use std::fs;

use crate::support::{
    TestStore, Workplace, assert_same_tree, peak_memory, snapshot, text, write_small_files,
};

#[test]
#[ignore = "needs GNU time"]
fn each_file_takes_few_bytes_of_memory() {
    // Both fill the caches, and a group of parity.
    const COUNTS: [u64; 2] = [16_000, 32_000];
    const COMMANDS: [(&str, u64); 5] = [
        ("gc backing", 400),
        ("scrub backing", 400),
        ("fsck backing", 400),
        ("backup backing copy", 1200),
        ("backup backing copy", 1200),
    ];
    let [few, many] = COUNTS.map(|count| {
        let store = TestStore::within("/dev/shm".as_ref());
        write_small_files(&store.at("tree"), count, count);
        store.ok("import tree backing");
        COMMANDS.map(|(command, _)| peak_memory(&store, &format!("{command} --memory 64M")))
    });
    let per_file = |index: usize| many[index].saturating_sub(few[index]) / (COUNTS[1] - COUNTS[0]);
    let found: [_; 5] = std::array::from_fn(per_file);
    let fits = found.iter().zip(COMMANDS).all(|(&found, (_, most))| found <= most);
    assert!(fits, "{found:?} against {COMMANDS:?}");
}

#[test]
fn a_store_whose_lists_do_not_fit_is_refused_with_the_memory_that_would_do() {
    let store = TestStore::new();
    // Long paths count as many files do.
    let folder = store.at("tree").join(vec!["d".repeat(200); 18].join("/"));
    fs::create_dir_all(&folder).unwrap();
    (0..4000).for_each(|index| fs::write(folder.join(index.to_string()), "").unwrap());
    store.ok("import tree backing");
    for command in ["gc backing", "scrub backing", "fsck --repair backing", "backup backing copy"] {
        let before = snapshot(&store.backing);
        let refused = store.folcafs(&format!("{command} --memory 64M")).output().unwrap();
        assert_eq!(refused.status.code(), Some(2), "{command}");
        assert_same_tree(&snapshot(&store.backing), &before, command);
        assert!(!store.at("copy").exists());
        let complaint = text(&refused.stderr);
        let (_, enough) = complaint.trim_end().split_once("a --memory of ").unwrap();
        store.ok(&format!("{command} --memory {enough}"));
    }
}
