//! The size of a pack, and the time to make it.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::measure::{
    grouped, join, length, medians, megabytes, name_of, table, timed, total_length,
};
use crate::support::{TestStore, Workplace, files_under, succeed};

fn pack(place: &TestStore, directory: &Path) -> Command {
    let mut command = place.folcafs("pack --force -o set.folcapack");
    command.arg(directory.join("."));
    command
}

/// `pack`, with its sync and its reading back, beside `zstd -3 -T2` of the same files, joined.
pub fn run(directories: &[PathBuf]) {
    table(&["Set", "Raw", "`--parity 0`", "With parity", "`pack`, MB/s", "`zstd`, MB/s", "Ratio"]);
    for directory in directories {
        let directory = &directory.canonicalize().unwrap();
        let place = TestStore::new();
        let files = files_under(directory);
        succeed(pack(&place, directory).args(["--parity", "0"]));
        let bare = length(&place.at("set.folcapack"));
        let joined = place.at("joined");
        join(&files, &joined);
        let zstd = || timed(Command::new("zstd").args(["-3", "-T2", "-c"]).arg(&joined));
        let [ours, peer] = medians(|| [timed(&mut pack(&place, directory)), zstd()]);

        let raw = total_length(&files);
        let sizes = [raw, bare, length(&place.at("set.folcapack"))].map(grouped).join(" | ");
        let rates = [ours, peer].map(|seconds| grouped((megabytes(raw) / seconds) as u64));
        let name = name_of(directory);
        println!("| {name} | {sizes} | {} | {:.2}× |", rates.join(" | "), peer / ours);
    }
}
