//! Trees to copy, and ways to run the command and judge what it says.

use std::collections::BTreeMap;
use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, UNIX_EPOCH};

use rustix::fs::{CWD, FileType, Mode};
use rustix::process::{Pid, Signal};

use crate::support::{BINARY, MIB, TestStore, family, text};

/// Commands run in the store's temporary directory, so `backing` and `mount` name its two sides.
pub trait Workplace {
    fn at(&self, name: &str) -> PathBuf;

    /// The binary with these arguments, which spaces separate.
    fn folcafs(&self, arguments: &str) -> Command;

    /// A script in which `folcafs` is the binary.
    fn shell(&self, script: &str) -> Command;

    fn put(&self, name: &str, bytes: &[u8]) {
        fs::create_dir_all(self.at(name).parent().unwrap()).unwrap();
        fs::write(self.at(name), bytes).unwrap();
    }

    fn get(&self, name: &str) -> Vec<u8> {
        fs::read(self.at(name)).unwrap()
    }

    /// What a command that must succeed prints.
    #[track_caller]
    fn ok(&self, arguments: &str) -> Vec<u8> {
        crate::support::succeed(&mut self.folcafs(arguments)).stdout
    }

    /// The command exits with `code`, and with one line that holds all of `words`.
    #[track_caller]
    fn refuses(&self, arguments: &str, code: i32, words: &[&str]) {
        assert_refusal(&self.folcafs(arguments).output().unwrap(), code, words);
    }
}

impl Workplace for TestStore {
    fn at(&self, name: &str) -> PathBuf {
        self.top.path().join(name)
    }

    fn folcafs(&self, arguments: &str) -> Command {
        let mut words = arguments.split(' ');
        let mut command = self.command(words.next().unwrap());
        command.args(words).current_dir(self.top.path());
        command
    }

    fn shell(&self, script: &str) -> Command {
        let binaries = Path::new(BINARY).parent().unwrap().display();
        let mut command = Command::new("bash");
        command
            .args(["-euo", "pipefail", "-c", script])
            .env("PATH", format!("{binaries}:{}", std::env::var("PATH").unwrap()))
            .env("XDG_CACHE_HOME", &self.cache)
            .env_remove("CACHE_DIRECTORY")
            .current_dir(self.top.path())
            .stdin(Stdio::null());
        command
    }
}

#[track_caller]
pub fn assert_refusal(output: &Output, code: i32, words: &[&str]) {
    let said = text(&output.stderr);
    assert_eq!((output.status.code(), said.lines().count()), (Some(code), 1), "{said}");
    assert!(words.iter().all(|word| said.contains(word)), "{said} lacks one of {words:?}");
}

/// Says so, past the test runner's capture, if the test must be left out.
pub fn lacks_root() -> bool {
    let lacks_root = !rustix::process::geteuid().is_root();
    if lacks_root {
        let test = std::thread::current().name().unwrap_or_default().to_owned();
        let _ = writeln!(std::io::stderr(), "{test} is skipped: it needs root");
    }
    lacks_root
}

pub fn signal(child: &Child, signal: Signal) {
    rustix::process::kill_process(Pid::from_child(child), signal).unwrap();
}

pub fn genome(seed: u64, length: usize) -> Vec<u8> {
    family(seed, 1, length).remove(0)
}

pub fn flip_middle_byte(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 0x40;
    fs::write(path, bytes).unwrap();
}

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

/// All that a copy must keep of each entry under a directory.
pub fn snapshot(top: &Path) -> BTreeMap<PathBuf, String> {
    let (mut entries, mut waiting) = (BTreeMap::new(), vec![top.to_owned()]);
    while let Some(path) = waiting.pop() {
        let entry = path.symlink_metadata().unwrap();
        let content = if entry.is_dir() {
            waiting.extend(path.read_dir().unwrap().map(|child| child.unwrap().path()));
            String::new()
        } else if entry.is_file() {
            let hash = twox_hash::XxHash3_64::oneshot(&fs::read(&path).unwrap());
            format!("{} names, {} bytes, {hash:x}", entry.nlink(), entry.len())
        } else {
            path.read_link().unwrap_or_default().display().to_string()
        };
        let (mode, seconds, nanoseconds) = (entry.mode(), entry.mtime(), entry.mtime_nsec());
        let name = path.strip_prefix(top).unwrap().to_owned();
        entries.insert(name, format!("{mode:o} {seconds}.{nanoseconds:09} {content}"));
    }
    entries
}

/// How many files others may draw on, pinned or not.
pub fn offers_and_pins(store: &TestStore) -> usize {
    let count =
        |name| store.backing.join(".folcafs").join(name).read_dir().map_or(0, Iterator::count);
    count("offers") + count("sources")
}
