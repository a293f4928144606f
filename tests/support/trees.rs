//! What a tree of files holds, in a form that tests can compare.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// All that a copy must keep of an entry.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Entry {
    pub mode: u32,
    pub modified: (i64, i64),
    /// Of a regular file.
    pub names: u64,
    /// A file's length and hash, or a link's target.
    pub content: String,
    pub attributes: BTreeMap<String, Vec<u8>>,
}

pub type Snapshot = BTreeMap<PathBuf, Entry>;

pub fn describe(bytes: &[u8]) -> String {
    format!("{} bytes, {:x}", bytes.len(), twox_hash::XxHash3_64::oneshot(bytes))
}

pub fn extended_attributes(path: &Path) -> std::io::Result<BTreeMap<String, Vec<u8>>> {
    let (mut names, mut value) = ([0; 1024], [0; 1024]);
    let length = match rustix::fs::llistxattr(path, &mut names) {
        Err(rustix::io::Errno::NOTSUP) => 0,
        length => length?,
    };
    let names = super::text(&names[..length]);
    let read = |name: &str| {
        let length = rustix::fs::lgetxattr(path, name, &mut value)?;
        Ok((name.to_owned(), value[..length].to_vec()))
    };
    names.split_terminator('\0').map(read).collect()
}

pub fn snapshot(top: &Path) -> Snapshot {
    let (mut entries, mut waiting) = (BTreeMap::new(), vec![top.to_owned()]);
    while let Some(path) = waiting.pop() {
        let found = path.symlink_metadata().unwrap();
        let mut entry = Entry {
            mode: found.mode(),
            modified: (found.mtime(), found.mtime_nsec()),
            attributes: extended_attributes(&path).unwrap(),
            ..Entry::default()
        };
        if found.is_dir() {
            waiting.extend(path.read_dir().unwrap().map(|child| child.unwrap().path()));
        } else if found.is_file() {
            (entry.names, entry.content) = (found.nlink(), describe(&fs::read(&path).unwrap()));
        } else if found.is_symlink() {
            entry.content = path.read_link().unwrap().display().to_string();
        }
        entries.insert(path.strip_prefix(top).unwrap().to_owned(), entry);
    }
    entries
}

/// A snapshot with only those fields that `keep` passes on.
pub fn reduced(snapshot: Snapshot, keep: impl Fn(Entry) -> Entry) -> Snapshot {
    snapshot.into_iter().map(|(path, entry)| (path, keep(entry))).collect()
}

/// Unlike `assert_eq`, this prints only an entry that differs.
#[track_caller]
pub fn assert_same_tree(found: &Snapshot, expected: &Snapshot, what: &str) {
    for path in found.keys().chain(expected.keys()) {
        assert_eq!(found.get(path), expected.get(path), "{what}: /{}", path.display());
    }
}

pub fn flip_middle_byte(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 0x40;
    fs::write(path, bytes).unwrap();
}
