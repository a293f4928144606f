//! A store of each released format version still opens whole. These stores are never made anew.
//!
//! Each has the methods and kinds of record that were new in it, shared sources, a deleted source, holes
//! and a long name. That of version 3 is a backup's copy, with a history.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{TestStore, Workplace, files_under, flip_middle_byte, succeed, text};

fn assert_whole(store: &TestStore, checksums: &Path) {
    succeed(Command::new("sha256sum").arg("--check").arg(checksums).current_dir(&store.mountpoint));
    assert_eq!(
        files_under(&store.mountpoint).len(),
        fs::read_to_string(checksums).unwrap().lines().count()
    );
}

/// A copy of the fixture, and the file with its checksums.
fn copy_of(version: u32) -> (TestStore, PathBuf) {
    let fixture =
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/version-{version}"));
    let store = TestStore::new();
    succeed(
        Command::new("cp")
            .args(["-r", "--no-preserve=mode"])
            .arg(fixture.join("."))
            .arg(&store.backing),
    );
    (store, fixture.with_extension("sha256"))
}

#[test]
fn a_store_of_version_1_reads_whole_takes_writes_and_is_collected() {
    check(1);
}

#[test]
fn a_store_of_version_2_reads_whole_takes_writes_and_is_collected() {
    check(2);
}

#[test]
fn a_store_of_version_3_reads_whole_takes_writes_and_is_collected() {
    check(3);
}

#[test]
fn the_history_and_the_list_of_files_of_version_3_are_read() {
    let (store, _) = copy_of(3);
    let history = text(&store.ok("history backing"));
    let (first, _) = history.split_once(' ').unwrap();
    store.ok(&format!("restore backing earlier --at {first}"));
    assert_eq!(store.ok("cat earlier/changed.folca"), b"earlier\n");
    assert!(store.ok("cat earlier/deleted.fa.folca").starts_with(b">"));
    fs::remove_file(store.backing.join("renamed.tsv.folca")).unwrap();
    store.refuses("export backing out", 1, &["renamed.tsv: it has vanished"]);
}

#[test]
fn the_parity_of_version_2_mends_damage() {
    let (mut store, checksums) = copy_of(2);
    flip_middle_byte(&store.backing.join("genomes/first.gbff.folca"));
    store.mount(&["--read-only"]);
    assert_whole(&store, &checksums);
}

fn check(version: u32) {
    let (mut store, checksums) = copy_of(version);
    store.assert_sound();
    store.mount(&[]);
    assert_whole(&store, &checksums);

    let genome = fs::read(store.path("genomes/first.fa")).unwrap();
    store.write("copy.fa", &genome);
    let described =
        text(&succeed(store.command("inspect").arg(store.backing.join("copy.fa.folca"))).stdout);
    assert!(
        described.contains(" 0 literal"),
        "a new file does not draw on the old ones: {described}"
    );
    fs::remove_file(store.path("copy.fa")).unwrap();
    store.unmount();

    for flags in [&[][..], &["--recompress"]] {
        succeed(store.command("gc").arg(&store.backing).args(flags));
        store.mount(&[]);
        assert_whole(&store, &checksums);
        store.unmount();
    }
    assert!(
        text(&store.ok("inspect backing/genomes/first.fa.folca")).starts_with("format version: 3")
    );
}
