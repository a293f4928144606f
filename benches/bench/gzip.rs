//! What rebuilding gzip files costs and saves: for each writer, at a gigabyte, and for endless text.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{
    compare, copy_in, grouped, length, medians, megabytes, on_fresh_mount, read_all, seconds, table,
};
use crate::support::{MIB, TestStore, binary, gzipped, succeed};

const WRITERS: [&[&str]; 6] = [
    &["gzip", "-1"],
    &["gzip", "-6"],
    &["gzip", "-9"],
    &["pigz"],
    &["bgzip"],
    &["bgzip", "-l", "9"],
];
const GIGABYTE: u64 = 1_000_000_000;

pub fn run(genome: &Path) {
    let (text, scratch) = (fs::read(genome).unwrap(), tempfile::tempdir().unwrap());
    let packed = [scratch.path().join("packed")];
    table(&["Writer", "gzip bytes", "Stored after the plain file", "Write, MB/s of text", "Read"]);
    for writer in WRITERS {
        fs::write(&packed[0], gzipped(writer, &text)).unwrap();
        let [stored, write, read] = medians(|| {
            let mut store = TestStore::mounted(&[]);
            store.write("plain", &text);
            let write = copy_in(&store, &packed);
            store.unmount();
            let read = on_fresh_mount(&mut store, |store| read_all(&[store.path("packed")]));
            let rate = |seconds| megabytes(length(genome)) / seconds;
            [length(&store.backing.join("packed.folca")) as f64, rate(write), rate(read)]
        });
        let sizes = [length(&packed[0]), stored as u64].map(grouped).join(" | ");
        println!("| `{}` | {sizes} | {write:.0} | {read:.0} |", writer.join(" "));
    }
    table(&[
        "With `--memory 256M`",
        "gzip bytes",
        "Write, s",
        "Read, s",
        "Its last 4 KiB, s",
        "Peak, MiB",
    ]);
    let member = gzipped(&["gzip"], &text);
    fs::write(&packed[0], member.repeat(GIGABYTE.div_ceil(member.len() as u64) as usize)).unwrap();
    large("The genome, again and again", &packed);
    fs::write(&packed[0], gzipped(&["gzip"], &vec![b'A'; 1024 * MIB]).repeat(100)).unwrap();
    large("100 GiB of one letter", &packed);
}

/// Timed once.
fn large(name: &str, packed: &[PathBuf; 1]) {
    const FLAGS: [&str; 2] = ["--memory", "256M"];
    File::open(&packed[0]).unwrap().sync_all().unwrap();
    let (mut store, size) = (TestStore::mounted(&FLAGS), length(&packed[0]));
    let (write, peak) = (copy_in(&store, packed), store.daemon_memory("VmHWM"));
    store.remount(&FLAGS);
    let end = seconds(|| {
        File::open(store.path("packed"))
            .unwrap()
            .read_exact_at(&mut [0; 4096], size - 4096)
            .unwrap();
    });
    let read =
        seconds(|| drop(succeed(Command::new("cmp").arg(&packed[0]).arg(store.path("packed")))));
    let peak = peak.max(store.daemon_memory("VmHWM")) >> 20;
    println!("| {name} | {} | {write:.1} | {read:.1} | {end:.3} | {peak} |", grouped(size));
    store.unmount();
}

/// Files that hold no genome must not pay for the search for one. The peer is this build with
/// `--gzip keep`, which does not search.
pub fn without_genomes(files: &[PathBuf]) {
    table(&["File", "Write, MB/s", "With `--gzip keep`", "Ratio"]);
    for file in files {
        let write = |binary: &str, flags| {
            let mut store = TestStore::new();
            store.program = binary.into();
            store.mount(flags);
            copy_in(&store, std::slice::from_ref(file))
        };
        let searching = |binary: &str| write(binary, &[]);
        let keeping = || write(binary(), &["--gzip", "keep"]);
        let comparison = compare(megabytes(length(file)), searching, keeping);
        println!("| {} | {comparison} |", file.file_name().unwrap().display());
    }
}
