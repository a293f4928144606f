//! The peak memory of each command that goes through a whole store of very many small files.

use std::fs;
use std::path::Path;

use crate::measure::{grouped, table};
use crate::support::{TestStore, Workplace, overwrite, peak_memory, write_small_files};

/// The files, those in each folder, and the `--memory` of `backup` and of all else.
const STORES: [(u64, u64, &str, &str); 3] = [
    (100_000, 1000, "128M", "64M"),
    (100_000, 100_000, "128M", "64M"),
    (1_000_000, 1000, "768M", "256M"),
];

/// The update after a removal looks at every file.
fn peak_of_mount(store: &mut TestStore, memory: &str) -> u64 {
    store.mount(&["--memory", memory]);
    store.write("batch0000/sample0000001.fa", b"ACGT\n");
    fs::remove_file(store.path("batch0000/sample0000010.fa")).unwrap();
    while !store.backing.join(".folcafs/parity/complete").exists() {
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    let peak = store.daemon_memory("VmHWM");
    store.unmount();
    peak
}

pub fn run(scratch: &Path) {
    let commands =
        ["import", "gc", "scrub", "fsck", "backup", "mount", "refresh", "gc again", "damage"];
    table(&[&["Files", "In a folder"][..], &commands].concat());
    for (count, per_folder, of_backup, memory) in STORES {
        let mut store = TestStore::within(scratch);
        let peak = |store: &TestStore, command: &str, memory: &str| {
            peak_memory(store, &format!("{command} --memory {memory}"))
        };
        write_small_files(&store.at("tree"), count, per_folder);
        let mut peaks = vec![peak(&store, "import tree/. backing", memory)];
        fs::remove_dir_all(store.at("tree")).unwrap();
        for command in ["gc backing", "scrub backing", "fsck backing"] {
            peaks.push(peak(&store, command, memory));
        }
        peaks.push(peak(&store, "backup backing copy", of_backup));
        peaks.push(peak_of_mount(&mut store, memory));
        peaks.push(peak(&store, "backup backing copy", of_backup));
        peaks.push(peak(&store, "gc backing", memory));
        overwrite(&store.backing.join("batch0000/sample0000007.fa.folca"), 110, b"XXXXXXXX");
        peaks.push(peak(&store, "scrub backing", memory));
        let cells: Vec<_> = peaks.iter().map(|peak| (peak >> 20).to_string()).collect();
        println!("| {} | {} | {} |", grouped(count), grouped(per_folder), cells.join(" | "));
    }
}
