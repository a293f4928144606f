//! A store of each released format version still opens whole. These stores are never made anew.
//!
//! Each has every method, shared sources, a deleted source, holes and a long name.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::{TestStore, files_under, succeed, text};

fn assert_whole(store: &TestStore, checksums: &Path) {
    succeed(Command::new("sha256sum").arg("--check").arg(checksums).current_dir(&store.mountpoint));
    assert_eq!(
        files_under(&store.mountpoint).len(),
        fs::read_to_string(checksums).unwrap().lines().count()
    );
}

#[test]
fn a_store_of_version_1_reads_whole_takes_writes_and_is_collected() {
    let (fixture, mut store) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/version-1"), TestStore::new());
    let checksums = fixture.with_extension("sha256");
    succeed(
        Command::new("cp")
            .args(["-r", "--no-preserve=mode"])
            .arg(fixture.join("."))
            .arg(&store.backing),
    );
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

    succeed(store.command("gc").arg(&store.backing));
    store.mount(&[]);
    assert_whole(&store, &checksums);
}
