//! Fuzzes the target that `FOLCAFS_FUZZ` names, after writing its seeds to `FOLCAFS_FUZZ_SEEDS`.

#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;

use folcafs::fuzzing::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("FOLCAFS_FUZZ").expect("set FOLCAFS_FUZZ, or use tests/fuzz/run");
    TARGETS.iter().find(|target| target.name == name).expect("no target has that name")
});

fn write_seeds() {
    let Some(directory) = std::env::var_os("FOLCAFS_FUZZ_SEEDS").map(PathBuf::from) else { return };
    for (index, seed) in (TARGET.seeds)().iter().enumerate() {
        std::fs::write(directory.join(format!("seed-{index}")), seed).expect("cannot write a seed");
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    let _ = (TARGET.run)(input);
});
