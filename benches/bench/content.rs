//! Regions and the text of gzip files, from a backing directory and with no mount.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{REGIONS, Regions, join, medians, name_of, table, timed};
use crate::support::{TestStore, Workplace, files_under, succeed};

/// How many of a set's last files are read, each by a command of its own.
const FILES: usize = 20;

fn print_row(directory: &Path, [ours, peer]: [f64; 2]) {
    println!("| {} | {ours:.3} | {peer:.3} | {:.2}× |", name_of(directory), peer / ours);
}

/// With each set joined into one file. samtools has its index files ready.
pub fn faidx(directories: &[PathBuf]) {
    let work = format!("`folcafs faidx`, {REGIONS} regions");
    table(&[&work, "Seconds", "`samtools faidx` on a bgzip file", "Ratio"]);
    for directory in directories {
        let store = TestStore::new();
        join(&files_under(directory), &store.at("joined"));
        store.ok("import joined backing");
        succeed(Command::new("bgzip").arg("-@2").arg(store.at("joined")));
        let packed = store.at("joined.gz");
        File::open(&packed).unwrap().sync_all().unwrap();
        let regions = Regions::of(&packed).expect("the set is FASTA, with records of over 1 kb");
        let ours = || {
            let mut command = store.folcafs("faidx backing/joined.folca -r");
            command.arg(&regions.list);
            command
        };
        let expected = succeed(&mut regions.samtools(&packed)).stdout;
        assert!(succeed(&mut ours()).stdout == expected, "the regions differ");
        print_row(directory, medians(|| [timed(&mut ours()), regions.fetch(&packed)]));
    }
}

pub fn gunzip(directories: &[PathBuf]) {
    let work = format!("`folcafs cat --decompress`, {FILES} times");
    table(&[&work, "Seconds", "`gzip -dc`", "Ratio"]);
    for directory in directories {
        let store = TestStore::new();
        succeed(store.command("import").arg(directory.join(".")).arg(&store.backing));
        let files = files_under(directory);
        let commands = |file: &PathBuf| {
            let stored = store.backing.join(file.strip_prefix(directory).unwrap());
            let mut ours = store.command("cat");
            ours.arg("--decompress").arg(stored.with_added_extension("folca"));
            let mut peer = Command::new("gzip");
            peer.arg("-dc").arg(file);
            [ours, peer]
        };
        let last = || files[files.len().saturating_sub(FILES)..].iter().map(commands);
        for [mut ours, mut peer] in last() {
            assert!(succeed(&mut ours).stdout == succeed(&mut peer).stdout, "the texts differ");
        }
        let total = |which: usize| last().map(|mut both| timed(&mut both[which])).sum();
        print_row(directory, medians(|| [total(0), total(1)]));
    }
}
