//! Seeded damage to an unmounted store, which parity must undo.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use fastrand::Rng;

use super::{TestStore, describe, files_under, succeed};

pub const SECTOR: u64 = 4096;
/// For tests that weigh a store, or that are about damage which nothing mends.
pub const NO_PARITY: &[&str] = &["--parity", "0"];

#[derive(Clone, Copy, Debug)]
pub enum Harm {
    Bit,
    Sectors(usize),
    Cut,
}

pub fn overwrite(path: &Path, offset: u64, bytes: &[u8]) {
    File::options().write(true).open(path).unwrap().write_all_at(bytes, offset).unwrap();
}

pub fn zero_sector(path: &Path, sector: u64) {
    let count = (path.metadata().unwrap().len() - sector * SECTOR).min(SECTOR);
    overwrite(path, sector * SECTOR, &vec![0; count as usize]);
}

pub fn set_modified(path: &Path, time: SystemTime) {
    File::options().write(true).open(path).unwrap().set_modified(time).unwrap();
}

/// One inode of a backing directory, as it was.
struct Original {
    paths: Vec<PathBuf>,
    bytes: Vec<u8>,
    modified: SystemTime,
}

impl Original {
    fn is_data(&self) -> bool {
        let path = self.paths[0].to_string_lossy();
        !path.contains("/.folcafs/") || path.contains("/sources/") || path.contains("/offers/")
    }

    fn is_intact(&self) -> bool {
        fs::read(&self.paths[0]).is_ok_and(|bytes| bytes == self.bytes)
    }
}

/// A store that can be put back as it was, and what each of its files must read as.
pub struct Trials<'a> {
    store: &'a TestStore,
    originals: Vec<Original>,
    texts: &'a BTreeMap<String, String>,
    /// Fresh memory for each long file would cost more than decoding it.
    text: RefCell<Vec<u8>>,
}

impl<'a> Trials<'a> {
    /// `texts` has the [`describe`] of each file by its name in the mount.
    pub fn new(store: &'a TestStore, texts: &'a BTreeMap<String, String>) -> Self {
        let mut by_inode = BTreeMap::new();
        for path in files_under(&store.backing) {
            let (found, bytes) = (path.metadata().unwrap(), fs::read(&path).unwrap());
            let new = Original { paths: Vec::new(), bytes, modified: found.modified().unwrap() };
            by_inode.entry(found.ino()).or_insert(new).paths.push(path);
        }
        let mut originals: Vec<Original> = by_inode.into_values().collect();
        originals.sort_by(|a, b| a.paths.cmp(&b.paths));
        Self { store, originals, texts, text: RefCell::default() }
    }

    /// A place that is as likely as any other, in units of so many bytes.
    fn place(&self, random: &mut Rng, unit: u64) -> (&Original, u64) {
        let units = |file: &Original| (file.bytes.len() as u64).div_ceil(unit);
        let mut at = random.u64(..self.originals.iter().map(units).sum::<u64>());
        for file in &self.originals {
            match at.checked_sub(units(file)) {
                Some(later) => at = later,
                None => return (file, at),
            }
        }
        unreachable!()
    }

    fn strike(&self, harm: Harm, random: &mut Rng) -> Vec<&Original> {
        match harm {
            Harm::Bit => {
                let (file, at) = self.place(random, 1);
                overwrite(&file.paths[0], at, &[file.bytes[at as usize] ^ 1 << random.u8(..8)]);
                vec![file]
            }
            Harm::Sectors(count) => {
                let places: Vec<_> = (0..count).map(|_| self.place(random, SECTOR)).collect();
                for (file, sector) in &places {
                    zero_sector(&file.paths[0], *sector);
                }
                places.into_iter().map(|(file, _)| file).collect()
            }
            Harm::Cut => {
                let (file, _) = self.place(random, u64::from(u32::MAX));
                let length = (file.bytes.len() as u64 - 1) / SECTOR * SECTOR;
                File::options().write(true).open(&file.paths[0]).unwrap().set_len(length).unwrap();
                vec![file]
            }
        }
    }

    fn read(&self, names: &[&String], writes: bool, trial: &str) {
        let options = folcafs::Store::options().write(writes).cache_directory(&self.store.cache);
        let store = options.open(&self.store.backing).unwrap();
        for name in names {
            let mut text = self.text.borrow_mut();
            text.clear();
            let read = store.reader(name).map(|mut reader| reader.read_to_end(&mut text));
            assert!(matches!(read, Ok(Ok(_))), "{trial}: {name}: {read:?}");
            assert_eq!(describe(&text), self.texts[*name], "{trial}: {name}");
        }
        store.close().unwrap();
    }

    /// Does the harm. The files that were hit and `others` more must read right without a write to
    /// the store, and afterwards each stored byte must come back. Tells whether that took a scrub.
    pub fn run(&self, harm: Harm, seed: u64, others: usize) -> bool {
        let (mut random, trial) = (Rng::with_seed(seed), format!("{harm:?}, seed {seed}"));
        let hit = self.strike(harm, &mut random);
        // A failing disk leaves the time as it was, and a careless program does not.
        for file in hit.iter().filter(|_| seed.is_multiple_of(2)) {
            set_modified(&file.paths[0], file.modified);
        }
        let is_hit = |name: &&String| {
            let stored = self.store.backing.join(format!("{name}.folca"));
            hit.iter().any(|file| file.paths.contains(&stored))
        };
        let mut names = random.choose_multiple(self.texts.keys(), others);
        names.retain(|name| !is_hit(name));
        names.extend(self.texts.keys().filter(is_hit));
        let bytes_of_hit =
            || hit.iter().map(|file| fs::read(&file.paths[0]).unwrap()).collect::<Vec<_>>();
        let damaged = bytes_of_hit();
        self.read(&names, false, &trial);
        assert!(bytes_of_hit() == damaged, "{trial}: a reader wrote");

        self.read(&names, true, &trial);
        let is_whole = || self.originals.iter().all(|file| !file.is_data() || file.is_intact());
        let needs_scrub = !is_whole();
        if needs_scrub {
            succeed(self.store.command("scrub").arg(&self.store.backing));
            assert!(is_whole(), "{trial}: a scrub left damage");
        }
        self.restore();
        needs_scrub
    }

    fn restore(&self) {
        files_under(&self.store.backing.join(".folcafs/parity"))
            .iter()
            .try_for_each(fs::remove_file)
            .unwrap();
        let _ = fs::remove_file(self.store.backing.join(".folcafs/health"));
        for file in &self.originals {
            if !file.is_data() {
                fs::write(&file.paths[0], &file.bytes).unwrap();
            }
            set_modified(&file.paths[0], file.modified);
        }
    }
}

/// The most that parity may cost.
pub fn parity_allowance(data_bytes: u64, percent: u64) -> u64 {
    data_bytes * (percent + 2) / 100 + (64 << 10)
}

/// A figure of `stats --json`.
pub fn store_figure(store: &TestStore, key: &str) -> u64 {
    let output = succeed(store.command("stats").arg(&store.backing).arg("--json"));
    let figures: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    figures[key].as_u64().unwrap_or_else(|| panic!("{key} is no number in {figures}"))
}

/// Each file of parity, with its bytes.
pub fn parity_files(store: &TestStore) -> BTreeMap<PathBuf, Vec<u8>> {
    let files = files_under(&store.backing.join(".folcafs/parity")).into_iter();
    files.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

/// The bytes of the files of parity that are not among `earlier`.
pub fn parity_written_since(store: &TestStore, earlier: &BTreeMap<PathBuf, Vec<u8>>) -> u64 {
    let new =
        parity_files(store).into_iter().filter(|(path, bytes)| earlier.get(path) != Some(bytes));
    new.map(|(_, bytes)| bytes.len() as u64).sum()
}
