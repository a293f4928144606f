//! What a store would hold after a crash at some moment.
//!
//! Changes to directories count as durable at once and in order, as under a journal. A file's
//! writes are durable only once it is synced; of the others, any may have landed.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::os::fd::BorrowedFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::Store;
use crate::format::faults::Call;

/// What is left of the writes that were not synced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crash {
    /// All: only the daemon died.
    Kill,
    Nothing,
    /// The worst order: commit records, and none of what they name.
    Headers,
    /// A seeded half.
    Some(u64),
}

enum Change {
    Write(usize, Vec<u8>),
    Cut(usize),
}

struct History {
    /// Keeps the inode's number from being used again.
    _held: File,
    durable: Vec<u8>,
    unsynced: Vec<Change>,
}

impl History {
    fn after(&self, crash: Crash) -> Vec<u8> {
        let mut random =
            fastrand::Rng::with_seed(if let Crash::Some(seed) = crash { seed } else { 0 });
        let mut bytes = self.durable.clone();
        for change in self.unsynced.iter().filter(|change| match crash {
            Crash::Kill => true,
            Crash::Nothing => false,
            Crash::Headers => matches!(change, Change::Write(0, _)),
            Crash::Some(_) => random.bool(),
        }) {
            match change {
                Change::Cut(length) => bytes.resize(*length, 0),
                Change::Write(offset, written) => {
                    bytes.resize(bytes.len().max(offset + written.len()), 0);
                    bytes[*offset..][..written.len()].copy_from_slice(written);
                }
            }
        }
        bytes
    }
}

/// The history of each file that was written, by inode.
#[derive(Default)]
pub struct Recorder(HashMap<u64, History>);

impl Recorder {
    fn history(&mut self, file: BorrowedFd) -> &mut History {
        let path = crate::system::path_of(file);
        self.0.entry(path.metadata().unwrap().ino()).or_insert_with(|| History {
            _held: File::open(&path).unwrap(),
            durable: fs::read(&path).unwrap(),
            unsynced: Vec::new(),
        })
    }

    pub fn record(&mut self, file: BorrowedFd, call: Call) {
        let change = match call {
            Call::Write(offset, bytes) => Change::Write(offset as usize, bytes.to_vec()),
            Call::Cut(length) => Change::Cut(length as usize),
            Call::Punch(hole) => Change::Write(hole.offset as usize, vec![0; hole.length as usize]),
            Call::Sync => {
                let history = self.history(file);
                history.durable = history.after(Crash::Kill);
                return history.unsynced.clear();
            }
            Call::Spill | Call::Link | Call::Name => return,
        };
        self.history(file).unsynced.push(change);
    }

    /// After a sync fails, the kernel does not try those writes again.
    pub fn drop_unsynced(&mut self, file: BorrowedFd) {
        self.history(file).unsynced.clear();
    }

    pub fn image(&self, store: &Path, crash: Crash) -> Image {
        let (mut image, mut open) = (Image::default(), vec![PathBuf::new()]);
        while let Some(directory) = open.pop() {
            for entry in store.join(&directory).read_dir().unwrap().map(Result::unwrap) {
                let (path, status) = (directory.join(entry.file_name()), entry.metadata().unwrap());
                if status.is_dir() {
                    image.directories.push(path.clone());
                    open.push(path);
                    continue;
                }
                let bytes = || match self.0.get(&status.ino()) {
                    Some(history) => history.after(crash),
                    None => fs::read(entry.path()).unwrap(),
                };
                image
                    .files
                    .entry(status.ino())
                    .or_insert_with(|| (bytes(), Vec::new()))
                    .1
                    .push(path);
            }
        }
        image
    }
}

#[derive(Default, PartialEq, Eq)]
pub struct Image {
    directories: Vec<PathBuf>,
    /// Each inode's bytes and names.
    files: BTreeMap<u64, (Vec<u8>, Vec<PathBuf>)>,
}

impl Image {
    pub fn of(store: &Store) -> Self {
        Recorder::default().image(store.path(), Crash::Kill)
    }

    pub fn restore(&self) -> Store {
        let store = Store::new();
        for directory in &self.directories {
            fs::create_dir(store.path().join(directory)).unwrap();
        }
        for (bytes, names) in self.files.values() {
            let first = store.path().join(&names[0]);
            fs::write(&first, bytes).unwrap();
            for name in &names[1..] {
                fs::hard_link(&first, store.path().join(name)).unwrap();
            }
        }
        store
    }
}
