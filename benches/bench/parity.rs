//! What parity costs on a set of files, and seeded trials of the damage that it must undo.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use crate::measure::{copies, copy_in, grouped, medians, name_of, read_all, seconds, table};
use crate::support::{
    Harm, MIB, TestStore, Trials, describe, files_under, overwrite, parity_allowance, parity_files,
    parity_written_since, random_bases, store_figure, succeed,
};

const TRIALS: u64 = 100;
/// Each trial reads the files that were hit, and so many others, which may draw on those.
const OTHERS: usize = 1;

fn filled(files: &[PathBuf]) -> TestStore {
    let mut store = TestStore::mounted(&[]);
    for some in files.chunks(1000) {
        copy_in(&store, some);
    }
    store.unmount();
    store
}

pub fn cost(directories: &[PathBuf]) {
    table(&["Set", "Data", "Parity", "Allowed", "Rewritten for one more file"]);
    for directory in directories {
        let files = files_under(directory);
        let mut store = filled(&files);
        let [data, parity] = ["data_bytes", "parity_bytes"].map(|key| store_figure(&store, key));
        let earlier = parity_files(&store);
        store.mount(&[]);
        store.write("one more", &fs::read(&files[0]).unwrap());
        store.unmount();
        let figures =
            [data, parity, parity_allowance(data, 3), parity_written_since(&store, &earlier)];
        println!("| {} | {} |", name_of(directory), figures.map(grouped).join(" | "));
    }
}

/// Times with parity, divided by those without.
pub fn speed(directories: &[PathBuf]) {
    table(&["Set", "Write", "Write and unmount", "Read"]);
    for directory in directories {
        let files = files_under(directory);
        let ratios = medians(|| {
            let [with, without] = ["3", "0"].map(|percent| {
                let mut store = TestStore::mounted(&["--parity", percent]);
                let write = copy_in(&store, &files);
                let unmount = seconds(|| store.unmount());
                store.mount(&["--parity", percent]);
                let read = read_all(&copies(&store, &files[files.len().saturating_sub(100)..]));
                store.unmount();
                [write, write + unmount, read]
            });
            [0, 1, 2].map(|figure| with[figure] / without[figure])
        });
        println!(
            "| {} | {} |",
            name_of(directory),
            ratios.map(|ratio| format!("{ratio:.2}×")).join(" | ")
        );
    }
}

/// A trial that fails ends the run.
fn row(title: &str, store: &TestStore, texts: &BTreeMap<String, String>) {
    let trials = Trials::new(store, texts);
    let cells = [Harm::Bit, Harm::Sectors(1), Harm::Cut, Harm::Sectors(8)].map(|harm| {
        // Eight sectors are most of a small store, and of its parity.
        if matches!(harm, Harm::Sectors(8)) && store.stored_bytes() < MIB as u64 {
            return String::new();
        }
        let scrubs = (0..TRIALS).filter(|&seed| trials.run(harm, seed, OTHERS)).count();
        format!("{TRIALS} ({scrubs})")
    });
    println!("| {title} | {} |", cells.join(" | "));
}

/// Overwrites a stretch of the first file and of each seventh after it, and deletes each fifth.
fn change(store: &mut TestStore, texts: &mut BTreeMap<String, String>) {
    store.mount(&[]);
    // A store of one file needs another to lose.
    store.write("~extra", &random_bases(0, 500_000));
    store.remount(&[]);
    fs::remove_file(store.path("~extra")).unwrap();
    for (index, name) in texts.clone().into_keys().enumerate() {
        let path = store.path(&name);
        if index % 5 == 1 {
            fs::remove_file(path).unwrap();
            texts.remove(&name);
        } else if index % 7 == 0 {
            overwrite(&path, path.metadata().unwrap().len() / 3, &random_bases(index as u64, 5000));
            texts.insert(name, describe(&fs::read(path).unwrap()));
        }
    }
    store.unmount();
}

pub fn trials(directories: &[PathBuf]) {
    println!(
        "Trials survived, and in brackets those in which no read met all of the damage, so that a scrub did."
    );
    table(&["Store", "A bit", "A sector", "A cut", "Eight sectors"]);
    for directory in directories {
        let (files, name) = (files_under(directory), name_of(directory));
        let text = |file: &PathBuf| (name_of(file), describe(&fs::read(file).unwrap()));
        let (mut store, mut texts) = (filled(&files), files.iter().map(text).collect());
        row(&name, &store, &texts);
        change(&mut store, &mut texts);
        row(&format!("{name}, after overwrites and deletions"), &store, &texts);
        succeed(store.command("gc").arg(&store.backing));
        row(&format!("{name}, after `gc`"), &store, &texts);
    }
}
