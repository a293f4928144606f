//! Packs: making them, unpacking and merging them, and damage to them.

mod damage;
mod fixture;
mod making;
mod merging;
mod omissions;

use crate::helpers::Workplace;
use crate::support::{TestStore, assert_same_tree, snapshot, text};

/// The lines that `ls` prints.
fn listing(store: &TestStore, arguments: &str) -> Vec<String> {
    text(&store.ok(&format!("ls {arguments}"))).lines().map(String::from).collect()
}

#[track_caller]
fn assert_copy(store: &TestStore, copy: &str, original: &str) {
    assert_same_tree(&snapshot(&store.at(copy)), &snapshot(&store.at(original)), copy);
}
