//! No command removes or overwrites the last good copy of any text, unless the user deleted that text
//! and its time in the history has passed.

mod checks;
mod history;
mod interruptions;
mod life;
mod mending;
mod moment;
mod refusals;
mod remote;
mod upkeep;
mod vanishing;

use std::fs;
use std::io::Read;
use std::path::Path;

use serde_json::Value;

use crate::support::{TestStore, Workplace, assert_same, family, overwrite, set_modified, text};

/// Long enough for a file's own bytes to be more than parity can mend.
const BASES: usize = 600_000;

/// A store that is not mounted, in which `1`, `2` and so on draw on `0`.
fn store_of(texts: &[Vec<u8>]) -> TestStore {
    let store = TestStore::within(&std::env::temp_dir());
    for (index, text) in texts.iter().enumerate() {
        store.put(&format!("in/{index}"), text);
    }
    store.ok("import in/. backing");
    store
}

/// Such a store, with its backup in `copy`.
fn backed_up(count: usize) -> (TestStore, Vec<Vec<u8>>) {
    let texts = family(1, count, BASES);
    let store = store_of(&texts);
    store.ok("backup backing copy");
    (store, texts)
}

fn mounted(store: &mut TestStore, work: impl FnOnce(&TestStore)) {
    store.mount(&[]);
    work(store);
    store.unmount();
}

fn read(stored: &Path) -> Option<Vec<u8>> {
    let mut text = Vec::new();
    folcafs::Reader::open(stored).ok()?.read_to_end(&mut text).ok()?;
    Some(text)
}

/// The files `first`, `first + 1` and so on of the store at `top` have their texts.
#[track_caller]
fn assert_has(store: &TestStore, top: &str, texts: &[Vec<u8>], first: usize) {
    for (index, expected) in texts.iter().enumerate().skip(first) {
        let name = format!("{top}/{index}.folca");
        let found = read(&store.at(&name)).unwrap_or_else(|| panic!("{name} cannot be read"));
        assert_same(&found, expected, &name);
    }
}

/// Zeroes a range as a disk would, which leaves the file's time.
fn spoil(path: &Path, range: std::ops::Range<u64>) {
    let before = fs::metadata(path).unwrap();
    overwrite(path, range.start, &vec![0; (range.end.min(before.len()) - range.start) as usize]);
    set_modified(path, before.modified().unwrap());
}

/// More of a first genome's literals than parity can mend.
fn spoil_body(path: &Path) {
    spoil(path, 16_384..120_000);
}

/// All that a command prints which must exit with 1.
#[track_caller]
fn fails(store: &TestStore, arguments: &str) -> String {
    let output = store.folcafs(arguments).output().unwrap();
    let said = text(&[output.stdout, output.stderr].concat());
    assert_eq!(output.status.code(), Some(1), "{arguments}: {said}");
    said
}

fn json(store: &TestStore, arguments: &str) -> Value {
    serde_json::from_slice(&store.ok(arguments)).unwrap()
}

/// The names of the backups in `copy`, the oldest first.
fn backups(store: &TestStore) -> Vec<String> {
    let list = json(store, "history copy --json");
    list.as_array().unwrap().iter().map(|it| it["backup"].as_str().unwrap().into()).collect()
}
