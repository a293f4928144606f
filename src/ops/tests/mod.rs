//! A store without a mount, under faults that a mount cannot be made to meet on demand.

mod copies;
mod crashes;
mod damage;
mod hostile;
mod image;
mod scrub;
mod writes;

use std::cell::RefCell;
use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use tempfile::TempDir;

use super::{Observer, fsck, gc};
use crate::codec::Method;
use crate::error::{Error, Result};
use crate::format::{Commit, Disk};
use crate::store::budget::Budget;
use crate::store::{Backing, Engine, Settings, StoredFile};

/// Small segments make files of many segments cheap.
const SEGMENT: usize = 16 << 10;

struct Quiet;

impl Observer for Quiet {
    fn expect(&self, _: u64) {}

    fn advance(&self, _: u64) -> Result<()> {
        Ok(())
    }

    fn report(&self, problem: &Error) {
        panic!("{problem}");
    }
}

fn bases(seed: u64, length: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..length).map(|_| b"ACGT"[random.usize(..4)]).collect()
}

fn relative(text: &[u8], seed: u64) -> Vec<u8> {
    let (mut random, mut text) = (fastrand::Rng::with_seed(seed), text.to_vec());
    for stretch in text.chunks_mut(700) {
        stretch[random.usize(..stretch.len())] = b"ACGT"[random.usize(..4)];
    }
    text
}

fn settings() -> Settings {
    Settings {
        memory: 64 << 20,
        threads: Some(1),
        parity: Some(0),
        cache_directory: None,
        ..Settings::default()
    }
}

/// A backing directory. It is in memory where it can be, since these tests sync a great deal.
struct Store(TempDir);

impl Store {
    fn new() -> Self {
        Self(tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap())
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn stored(&self, name: &str) -> std::path::PathBuf {
        self.path().join(format!("{name}.folca"))
    }

    fn writer(&self) -> TestWriter<'_> {
        self.writer_with(Method::Span, SEGMENT as u64)
    }

    fn writer_with(&self, method: Method, segment_size: u64) -> TestWriter<'_> {
        let budget = Budget { segment_size, ..Budget::new(&settings()).unwrap() };
        let backing = Backing::open_to_write(self.path()).unwrap();
        let engine =
            Engine::build(Some(backing), budget, Settings { method, ..settings() }, false).unwrap();
        TestWriter { store: self, engine }
    }

    /// A file as a new mount would find it.
    fn open(&self, name: &str) -> Result<Arc<StoredFile>> {
        let engine = Engine::new(Some(Backing::open_to_read(self.path())?), settings())?;
        StoredFile::open(&engine, File::open(self.stored(name))?)
    }

    fn read(&self, name: &str) -> Result<Vec<u8>> {
        let file = self.open(name)?;
        Ok(file.read(0, file.size() as usize)?.to_vec())
    }

    #[track_caller]
    fn assert_holds(&self, name: &str, text: &[u8]) {
        assert!(self.read(name).unwrap() == text, "{name} holds wrong bytes");
    }

    /// What `fsck` says, if it finds any problem.
    fn check(&self, repair: bool) -> Option<String> {
        let lines = RefCell::new(String::new());
        let say = |line: &str| lines.borrow_mut().extend([line, "\n"]);
        let checked = fsck::check_unmounted(self.path(), settings(), repair, &Quiet, &say).unwrap();
        (checked.problems > 0).then(|| lines.take())
    }

    fn collect(&self) {
        gc::collect_unmounted(self.path(), (settings(), gc::Options::default()), &Quiet, &|_| ())
            .unwrap();
    }

    fn pins(&self) -> usize {
        self.path().join(".folcafs/sources").read_dir().unwrap().count()
    }
}

/// The store's writer, which does to files what a mount would.
struct TestWriter<'a> {
    store: &'a Store,
    engine: Arc<Engine>,
}

impl TestWriter<'_> {
    /// Makes the file if need be.
    fn open(&self, name: &str) -> Result<Arc<StoredFile>> {
        let path = self.store.stored(name);
        match File::options().read(true).write(true).open(&path) {
            Ok(file) => StoredFile::open(&self.engine, file),
            Err(_) => StoredFile::create(&self.engine, File::create_new(&path)?)
                .inspect_err(|_| fs::remove_file(&path).unwrap()),
        }
    }

    fn append(&self, name: &str, text: &[u8]) {
        let file = self.open(name).unwrap();
        file.write(None, text).and_then(|()| file.flush()).unwrap();
    }

    fn remove(&self, name: &str) {
        let path = self.store.stored(name);
        let file = File::open(&path).unwrap();
        let removal = self.engine.begin_removal(&file, &rustix::fs::fstat(&file).unwrap()).unwrap();
        let commit = Commit::read(&Disk::new(file)).unwrap();
        fs::remove_file(path).unwrap();
        self.engine.note_removed(removal);
        self.engine.withdraw_or_warn(commit);
    }
}

impl Drop for TestWriter<'_> {
    fn drop(&mut self) {
        let _ = self.engine.stop(true);
    }
}
