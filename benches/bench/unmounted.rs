//! `folcafs cat`, which starts with nothing cached and needs no mount.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{
    Stores, bgzip, compare, join, megabytes, name_of, table, timed, total_length,
};
use crate::support::files_under;

/// The last files of a set have the most sources.
const LAST_FILES: usize = 20;

/// One `cat` for each of the last files of each set.
pub fn one_by_one(directories: &[PathBuf]) {
    table(&["One file at a time", "MB/s", "`bgzip -d`", "Ratio"]);
    for directory in directories {
        let files = files_under(directory);
        let last = &files[files.len().saturating_sub(LAST_FILES)..];
        compare_cat(directory, &files, last, &["-dc"]);
    }
}

/// `cat` of each set, joined into one file.
pub fn joined(directories: &[PathBuf]) {
    table(&["Joined", "MB/s", "`bgzip -d -@2`", "Ratio"]);
    for directory in directories {
        let scratch = tempfile::tempdir().unwrap();
        let joined = [scratch.path().join("joined")];
        join(&files_under(directory), &joined[0]);
        compare_cat(directory, &joined, &joined, &["-dc", "-@2"]);
    }
}

fn compare_cat(set: &Path, stored: &[PathBuf], read: &[PathBuf], bgzip_flags: &[&str]) {
    let scratch = tempfile::tempdir().unwrap();
    let packed = |file: &Path| scratch.path().join(format!("{}.gz", name_of(file)));
    for file in read {
        bgzip(file, &packed(file));
    }
    let mut stores = Stores::of(stored);
    let ours = |program: &str| {
        let store = stores.written_by(program);
        let backing_file = |file: &Path| store.backing.join(format!("{}.folca", name_of(file)));
        read.iter().map(|file| timed(store.command("cat").arg(backing_file(file)))).sum()
    };
    let unpack = |file: &PathBuf| timed(Command::new("bgzip").args(bgzip_flags).arg(packed(file)));
    let comparison = compare(megabytes(total_length(read)), ours, || read.iter().map(unpack).sum());
    println!("| {} | {comparison} |", name_of(set));
}
