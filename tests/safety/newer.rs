//! A store or a file of a later format is refused, and stays as it is.

use std::fs::{self, File};

use crate::support::{TestStore, Workplace, assert_same_tree, is_mounted, snapshot, text};

fn checksum(bytes: &[u8]) -> u32 {
    twox_hash::XxHash3_64::oneshot(bytes) as u32
}

fn store_with_file() -> TestStore {
    let store = TestStore::within(&std::env::temp_dir());
    store.put("a", b"text");
    store.ok("import a backing");
    store
}

#[test]
fn no_command_touches_a_newer_store() {
    let store = store_with_file();
    let line = "folcafs 200 0123456789abcdef";
    let marker = format!("{line} {:08x}\n", checksum(line.as_bytes()));
    store.put("backing/.folcafs/format", marker.as_bytes());
    let before = snapshot(&store.backing);
    for command in [
        "mount backing mount",
        "mount backing mount --read-only",
        "import --force a backing",
        "export backing out",
        "gc backing",
        "fsck backing",
        "fsck backing --repair",
        "stats backing",
        "cat backing/a.folca",
    ] {
        store.refuses(command, 1, &["version 200", "upgrade"]);
        assert!(!is_mounted(&store.mountpoint));
        assert_same_tree(&snapshot(&store.backing), &before, command);
    }
}

#[test]
fn no_command_changes_a_newer_file() {
    let mut store = store_with_file();
    let mut newer = store.get("backing/a.folca");
    for record in newer[..96].chunks_mut(48) {
        record[6] = 200;
        let sum = checksum(&record[..44]);
        record[44..].copy_from_slice(&sum.to_le_bytes());
    }
    store.put("backing/a.folca", &newer);
    for command in ["export backing out", "gc backing", "fsck backing", "fsck backing --repair"] {
        let output = store.folcafs(command).output().unwrap();
        let said = text(&[output.stdout, output.stderr].concat());
        assert!(output.status.code() == Some(1) && said.contains("version"), "{command}: {said}");
        assert_eq!(store.get("backing/a.folca"), newer, "{command}");
    }
    store.mount(&[]);
    assert!(fs::read(store.path("a")).is_err());
    assert!(File::options().append(true).open(store.path("a")).is_err());
    store.unmount();
    assert_eq!(store.get("backing/a.folca"), newer);
}
