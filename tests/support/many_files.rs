//! Trees of very many small files, and the memory that commands take for them.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::{TestStore, Workplace, binary, fasta, random_bases, succeed, text};

/// One in ten is long enough to be offered, and shares most of its text with nine others.
pub fn write_small_files(top: &Path, count: u64, per_folder: u64) {
    for index in 0..count {
        let folder = top.join(format!("batch{:04}", index / per_folder));
        if index % per_folder == 0 {
            fs::create_dir_all(&folder).unwrap();
        }
        let bases = match index % 10 {
            0 => [random_bases(count + index / 100, 4500), random_bases(index, 1500)].concat(),
            _ => random_bases(index, 200 + index as usize % 400),
        };
        let name = format!("sample{index:07}.fa");
        fs::write(folder.join(name), fasta(&format!("s{index}"), &bases)).unwrap();
    }
}

/// The peak resident bytes of a command that must succeed, as GNU time tells them.
pub fn peak_memory(store: &TestStore, arguments: &str) -> u64 {
    let mut command = Command::new("time");
    command.args(["-qf%M", "-opeak", binary()]).args(arguments.split(' '));
    command.env("XDG_CACHE_HOME", &store.cache).env_remove("CACHE_DIRECTORY");
    succeed(command.current_dir(store.top.path()));
    text(&store.get("peak")).trim().parse::<u64>().unwrap() << 10
}
