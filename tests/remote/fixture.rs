//! A pack to read, and commands that know of no server but the one that a test names.

use std::process::Command;

use crate::support::{MIB, TestStore, Workplace, assert_same, family, random_bytes, succeed};

/// A workplace with the folder `lab`, and its pack `lab.folcapack`. That is longer than one request.
pub fn lab() -> TestStore {
    let place = TestStore::new();
    for (index, genome) in family(1, 3, 100_000).iter().enumerate() {
        place.put(&format!("lab/genomes/{index}.fa"), genome);
    }
    place.put("lab/noise", &random_bytes(2, 3 * MIB));
    place.ok("pack lab/. -o lab.folcapack");
    place
}

/// The binary with none of this machine's proxies, keys, profiles or certificates.
pub fn folcafs(place: &TestStore, arguments: &str) -> Command {
    let mut command = place.folcafs(arguments);
    command.env_clear().env("HOME", place.top.path()).env("PATH", std::env::var("PATH").unwrap());
    command
}

/// The command prints the workplace's file `name`.
#[track_caller]
pub fn assert_prints(command: &mut Command, place: &TestStore, name: &str) {
    assert_same(&succeed(command).stdout, &place.get(name), name);
}

/// Mounts `sources` at the workplace's mountpoint.
pub fn mount(place: &mut TestStore, sources: &str) {
    place.start(folcafs(place, &format!("mount {sources} mount --foreground")));
}

/// The mount's row in the system's table.
pub fn table_row(place: &TestStore) -> String {
    let table = std::fs::read_to_string("/proc/self/mounts").unwrap();
    let mountpoint = format!(" {} ", place.mountpoint.display());
    table.lines().find(|row| row.contains(&mountpoint)).unwrap().to_owned()
}
