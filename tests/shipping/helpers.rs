//! A tree to copy, and a look into a store.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{FileExt, PermissionsExt, symlink};
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use rustix::fs::{CWD, FileType, Mode};

use crate::support::{MIB, TestStore, family};
pub use crate::support::{
    Workplace, assert_refusal, flip_middle_byte, genome, require_root, signal, snapshot,
};

/// Makes a tree with an entry of every kind, and with the names that a store must escape.
pub fn make_lab(top: &Path) {
    let (genomes, long) = (family(1, 3, MIB / 4), "n".repeat(255));
    for directory in ["empty", "sub/x.folca", ".folcafs", &format!("sub/{long}")] {
        fs::create_dir_all(top.join(directory)).unwrap();
    }
    for (name, bytes) in [
        ("a.fa", &genomes[0][..]),
        ("a.fa.folca", b"not compressed at all"),
        ("sub/b.fa", &genomes[1]),
        ("sub/x.folca/nothing", b""),
        (&long, &genomes[2]),
    ] {
        fs::write(top.join(name), bytes).unwrap();
    }
    let sparse = File::create(top.join("sparse")).unwrap();
    sparse.write_all_at(b"island", 5 * MIB as u64 - 3).unwrap();
    sparse.set_len(9 * MIB as u64 + 1).unwrap();
    fs::hard_link(top.join("a.fa"), top.join("sub/same.fa")).unwrap();
    symlink("sub/b.fa", top.join("link")).unwrap();
    symlink("/no/such/file", top.join("dangling")).unwrap();
    rustix::fs::mknodat(CWD, top.join("pipe"), FileType::Fifo, Mode::RWXU, 0).unwrap();
    for (name, mode) in [("a.fa", 0o444), ("sub/b.fa", 0o750), ("sub", 0o710)] {
        let time = UNIX_EPOCH + Duration::new(1_000_000_000 + u64::from(mode), 123_456_789);
        File::open(top.join(name)).unwrap().set_modified(time).unwrap();
        fs::set_permissions(top.join(name), Permissions::from_mode(mode)).unwrap();
    }
}

/// How many files others may draw on, pinned or not.
pub fn offers_and_pins(store: &TestStore) -> usize {
    let count =
        |name| store.backing.join(".folcafs").join(name).read_dir().map_or(0, Iterator::count);
    count("offers") + count("sources")
}
