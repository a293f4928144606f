//! Work that is many small requests: scattered regions, small files and appends.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{
    REGIONS, Regions, Stores, TOUCHES, bgzip, compare, grouped, join, name_of, on_bindfs,
    on_fresh_mount, store_of, table, timed,
};
use crate::support::{StoreOnDisk, TestStore, files_under};

const APPENDS: usize = 2000;

/// `samtools faidx` on a fresh mount, with each set joined into one file.
pub fn regions(directories: &[PathBuf]) {
    table(&["`samtools faidx`", "Regions a second", "On a bgzip file", "Ratio"]);
    for directory in directories {
        let scratch = tempfile::tempdir().unwrap();
        let [joined, packed] = ["joined", "packed.gz"].map(|name| scratch.path().join(name));
        join(&files_under(directory), &joined);
        bgzip(&joined, &packed);
        let mut stores = Stores::of(std::slice::from_ref(&joined));
        for count in [REGIONS, TOUCHES] {
            let regions = Regions::some_of(&packed, count)
                .expect("the set is FASTA, with records of over 1 kb");
            let fetch = |program: &str| {
                let fetch = |store: &TestStore| regions.fetch(&store.path("joined"));
                on_fresh_mount(stores.written_by(program), fetch)
            };
            let comparison = compare(count as f64, fetch, || regions.fetch(&packed));
            println!(
                "| {}, {} regions | {comparison} |",
                name_of(directory),
                grouped(count as u64)
            );
        }
    }
}

fn copy_all(directory: &Path, store: &TestStore) -> f64 {
    timed(Command::new("cp").arg("-r").arg(directory).arg(&store.mountpoint))
}

/// Writing and appending the small files of a directory, beside bindfs.
pub fn small_files(directory: &Path) {
    let files = files_under(directory);
    let appended = &files[..files.len().min(APPENDS)];
    let write = |store: &TestStore| copy_all(directory, store);
    let append = |store: &TestStore| {
        let script = r#"for file; do cat "$file" >>"$0"; done"#;
        timed(Command::new("sh").args(["-ec", script]).arg(store.path("all.fa")).args(appended))
    };
    table(&["Work", "Files a second", "bindfs", "Ratio"]);
    for (name, count, work) in [
        ("write", files.len(), &write as &dyn Fn(&TestStore) -> f64),
        ("append", appended.len(), &append),
    ] {
        let ours = |program: &str| on_fresh_mount(&mut store_of(program), work);
        println!(
            "| {name} | {} |",
            compare(count as f64, ours, || on_bindfs(&TestStore::new(), work))
        );
    }
}

/// What small files take on backing filesystems that can keep them in their inodes. Needs root.
pub fn small_files_on_disk(directory: &Path) {
    table(&["Backing filesystem", "Stored", "Disk space, with inodes"]);
    for mkfs in [
        "mkfs.ext4 -I 256",
        "mkfs.ext4 -I 256 -O inline_data",
        "mkfs.ext4 -I 512 -O inline_data",
        "mkfs.ext4 -I 1024 -O inline_data",
        "mkfs.btrfs -m single",
    ] {
        let script = format!(
            r#"truncate -s 2G "$2/image"; {mkfs} -q "$2/image"; mount -o loop "$2/image" "$1""#
        );
        let mut disk = StoreOnDisk::new(&script);
        // ext4 sets its inodes aside when it is made, and btrfs counts them as used space.
        let inode_bytes: u64 = mkfs.split(' ').find_map(|word| word.parse().ok()).unwrap_or(0);
        let used = |disk: &StoreOnDisk| {
            rustix::fs::syncfs(File::open(&disk.disk).unwrap()).unwrap();
            let space = rustix::fs::statvfs(&disk.disk).unwrap();
            (space.f_blocks - space.f_bfree) * space.f_frsize
                + (space.f_files - space.f_ffree) * inode_bytes
        };
        let before = used(&disk);
        on_fresh_mount(&mut disk.store, |store| copy_all(directory, store));
        println!(
            "| `{mkfs}` | {} | {} |",
            grouped(disk.store.stored_bytes()),
            grouped(used(&disk) - before)
        );
    }
}
