//! Packs: their size, the time to make and to browse them, and how they scale with many files.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{compare, grouped, length, medians, megabytes, name_of, seconds, table, timed, total_length};
use crate::support::{TestStore, Workplace, binary, files_under, succeed, text};

fn pack(program: &str, directory: &Path, output: &Path) -> Command {
    let mut command = Command::new(program);
    command.arg("pack").arg(directory.join(".")).arg("--force").arg("-o").arg(output);
    command
}

/// `pack`, with its reading back, beside `zstd -3 -T2` of the same files.
pub fn making(directories: &[PathBuf]) {
    table(&["Set", "Raw", "No parity", "With parity", "pack, MB/s", "zstd, MB/s", "Ratio"]);
    for directory in directories {
        let store = TestStore::new();
        let [packed, compressed] = ["p.folcapack", "p.zst"].map(|name| store.at(name));
        let files = files_under(directory);
        let raw = total_length(&files);
        succeed(pack(binary(), directory, &packed).args(["--parity", "0"]));
        let bare = length(&packed);
        let zstd = || {
            let mut command = Command::new("zstd");
            timed(command.args(["-3", "-T2", "-q", "-f", "-r"]).arg(directory).arg("-o").arg(&compressed))
        };
        let speed = compare(megabytes(raw), |program| timed(&mut pack(program, directory, &packed)), zstd);
        let sizes = [raw, bare, length(&packed)].map(grouped).join(" | ");
        println!("| {} | {sizes} | {speed} |", name_of(directory));
    }
}

/// Mounts with `command`, runs `work`, and unmounts. Gives the seconds of the first two.
fn on_mount(store: &TestStore, command: &mut Command, work: impl FnOnce()) -> [f64; 2] {
    let mounting = seconds(|| assert!(command.arg(&store.mountpoint).status().unwrap().success()));
    let working = seconds(work);
    succeed(Command::new("fusermount3").arg("-u").arg(&store.mountpoint));
    [mounting, working]
}

/// `ls -l` and `cat` of all files on a fresh mount, beside squashfs.
pub fn browsing(directory: &Path) {
    let store = TestStore::new();
    let [packed, squashed] = ["p.folcapack", "p.squashfs"].map(|name| store.at(name));
    succeed(&mut pack(binary(), directory, &packed));
    let flags = ["-comp", "zstd", "-Xcompression-level", "3", "-b", "1M"];
    succeed(Command::new("mksquashfs").arg(directory).arg(&squashed).args(flags));
    let script = "ls -l mount; find mount -type f -print0 | xargs -0 cat";
    let browse = |command: &mut Command| {
        on_mount(&store, command, || drop(succeed(&mut store.shell(&format!("({script}) >/dev/null")))))[1]
    };
    let speed = compare(
        files_under(directory).len() as f64,
        |_| browse(store.command("mount").arg(&packed)),
        || browse(Command::new("squashfuse_ll").arg(&squashed)),
    );
    table(&["Set", "Pack", "squashfs", "folcafs, files/s", "squashfuse_ll, files/s", "Ratio"]);
    let sizes = [length(&packed), length(&squashed)].map(grouped).join(" | ");
    println!("| {} | {sizes} | {speed} |", name_of(directory));
}

/// A thousand small files and a million, each in one directory and within `--memory 256M`.
pub fn many_files() {
    table(&["Files", "Pack", "Peak of pack, MiB", "Mount and find one, ms"]);
    for count in [1000, 1_000_000] {
        let store = TestStore::new();
        fs::create_dir(store.at("in")).unwrap();
        let genome = crate::support::random_bases(1, 300);
        for number in 0..count {
            let bases = crate::support::mutated(&genome, number, 100);
            let record = crate::support::fasta(&format!("sample{number}"), &bases);
            fs::write(store.at(&format!("in/sample{number}.fa")), record).unwrap();
        }
        let script = "/usr/bin/time -f %M folcafs pack in/. -o p.folcapack --memory 256M";
        let peak: u64 = text(&succeed(&mut store.shell(script)).stderr).trim().parse().unwrap();
        let wanted = store.path(format!("sample{}.fa", count / 2));
        let [time] = medians(|| {
            let mut mount = store.command("mount");
            mount.args(["--memory", "256M"]).arg(store.at("p.folcapack"));
            [on_mount(&store, &mut mount, || assert!(wanted.is_file())).iter().sum()]
        });
        let size = grouped(length(&store.at("p.folcapack")));
        println!("| {} | {size} | {} | {:.1} |", grouped(count), peak >> 10, time * 1e3);
    }
}
