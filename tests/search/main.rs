//! `folcafs locate` and `Search`: against a comparison at every place, against the plain files, and
//! against seqkit.

mod access;
mod command;
mod every_place;
mod formats;
mod packs;
mod saved;
mod seqkit;
mod spans;
#[path = "../support/mod.rs"]
mod support;

use support::{TestStore, Workplace, text};

/// What `locate` prints, with spaces for tabs.
fn locate(store: &TestStore, arguments: &str) -> Vec<String> {
    text(&store.ok(&format!("locate {arguments}")))
        .lines()
        .map(|row| row.replace('\t', " "))
        .collect()
}

/// Its rows, without the header, and with each file by its name in the mount.
fn rows(store: &TestStore, arguments: &str) -> Vec<String> {
    let shortened = |row: &String| {
        let (columns, path) = row.rsplit_once(' ').unwrap();
        format!("{columns} {}", path.rsplit('/').next().unwrap().trim_end_matches(".folca"))
    };
    locate(store, arguments)[1..].iter().map(shortened).collect()
}

/// Unlike `assert_eq`, this does not print thousands of rows.
#[track_caller]
fn assert_rows(found: &[String], expected: &[String], what: &str) {
    let at = found.iter().zip(expected).take_while(|(a, b)| a == b).count();
    assert_eq!(found.get(at), expected.get(at), "{what}: row {at}");
}
