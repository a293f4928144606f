//! `--version` names the release, and a format that is the one written.

use crate::support::{TestStore, Workplace, binary, succeed, text};

#[test]
fn the_version_gives_the_release_the_commit_and_the_formats() {
    let store = TestStore::new();
    store.put("a", b"text");
    store.ok("compress a -o a.folca");
    let written = store.get("a.folca")[6];
    let said = text(&succeed(std::process::Command::new(binary()).arg("--version")).stdout);
    let lines: Vec<&str> = said.lines().collect();
    assert_eq!(lines[0], concat!("folcafs ", env!("CARGO_PKG_VERSION")));
    assert!(lines[1].starts_with("commit: "), "{said}");
    assert_eq!(lines[2], format!("formats: reads 1 to {written}, writes {written}"));
}
