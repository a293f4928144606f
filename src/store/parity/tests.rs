//! Parity alone. A file here is a header, random bytes and a checksum of those.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fastrand::Rng;
use tempfile::TempDir;

use super::table::{GROUP, SECTOR, STRIP};
use super::*;
use crate::format::{Commit, Corrections, HEADER_BYTES, faults};
use crate::wire::checksum;

const START: usize = HEADER_BYTES as usize;

/// All that follows the header, if it passes its checksum.
fn checked_body(disk: &Disk) -> Result<Vec<u8>> {
    let count = disk.length()? as usize;
    disk.read_checked(0, count, |bytes| match bytes[START..].split_last_chunk() {
        Some((body, sum)) if checksum(body).to_le_bytes() == *sum => Ok(bytes[START..].to_vec()),
        _ => Err(Error::damaged("it fails its checksum")),
    })
}

struct Judge {
    approves: bool,
}

impl Checksums for Judge {
    fn approve(&self, file: &File, corrections: &Corrections) -> Result<bool> {
        Ok(self.approves && checked_body(&Disk::corrected(file, corrections)?).is_ok())
    }

    fn fail(&self, file: &File, _: &Range<u64>) -> Result<bool> {
        Ok(checked_body(&Disk::new(file.try_clone()?)).is_err())
    }
}

const FAIR: Judge = Judge { approves: true };

struct Store {
    parity: Arc<Parity>,
    top: TempDir,
    random: Rng,
    /// What each backing file should hold.
    files: BTreeMap<String, Vec<u8>>,
}

impl Store {
    fn new(seed: u64) -> Self {
        let top = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let backing = Arc::new(Backing::open_to_write(top.path()).unwrap());
        let parity = Parity::new(backing, None, true);
        Self { parity, top, random: Rng::with_seed(seed), files: BTreeMap::new() }
    }

    /// Three full groups and a small one, with files that reach from one into the next.
    fn filled(seed: u64) -> Self {
        let mut store = Self::new(seed);
        for index in 0..40 {
            let length = if index % 10 == 5 { 3 * STRIP as usize - 999 } else { 30_000 };
            store.write(&format!("{index:02}"), length);
        }
        store.catch_up();
        store
    }

    /// Forgets all that is only in memory.
    fn restart(&mut self, percent: Option<u8>) {
        self.parity = Parity::new(self.backing().clone(), percent, true);
    }

    fn backing(&self) -> &Arc<Backing> {
        &self.parity.directory.backing
    }

    fn path(&self, name: &str) -> PathBuf {
        self.top.path().join(format!("{name}.folca"))
    }

    fn group_path(&self, number: u64) -> PathBuf {
        self.top.path().join(format!(".folcafs/parity/{number}"))
    }

    fn open(&self, name: &str) -> File {
        let mut options = File::options();
        options.read(true).write(true).create(true).open(self.path(name)).unwrap()
    }

    /// Makes a file, or changes the end of one, as the store's writer would.
    fn write(&mut self, name: &str, added: usize) {
        let disk = self.parity.disk(self.open(name));
        let mut bytes = self.files.remove(name).unwrap_or_else(|| {
            disk.announce_new().unwrap();
            vec![0; START + 4]
        });
        let kept = bytes.len() - 4;
        bytes.resize(kept + added, 0);
        self.random.fill(&mut bytes[kept..]);
        bytes.extend(checksum(&bytes[START..]).to_le_bytes());
        bytes[..START].copy_from_slice(&Commit::new().header().unwrap());
        disk.write(kept as u64, &bytes[kept..]).unwrap();
        disk.write(0, &bytes[..START]).unwrap();
        self.backing().stamp(disk.file()).unwrap();
        self.files.insert(name.into(), bytes);
    }

    fn remove(&mut self, name: &str) {
        self.files.remove(name);
        fs::remove_file(self.path(name)).unwrap();
        self.parity.note_change();
    }

    fn rename(&mut self, from: &str, to: &str) {
        let stat = rustix::fs::stat(self.path(from)).unwrap();
        self.parity.renaming(&[stat], || fs::rename(self.path(from), self.path(to))).unwrap();
        let bytes = self.files.remove(from).unwrap();
        self.files.insert(to.into(), bytes);
    }

    fn link(&mut self, from: &str, to: &str) {
        let stat = rustix::fs::stat(self.path(from)).unwrap();
        self.parity.renaming(&[stat], || fs::hard_link(self.path(from), self.path(to))).unwrap();
    }

    /// Zeroes bytes as a disk would, which moves no time.
    fn damage(&self, name: &str, range: Range<usize>) {
        let file = self.open(name);
        let modified = file.metadata().unwrap().modified().unwrap();
        file.write_all_at(&vec![0; range.len()], range.start as u64).unwrap();
        file.set_modified(modified).unwrap();
    }

    fn read(&self, name: &str) -> Result<Vec<u8>> {
        let disk = self.parity.disk(self.open(name));
        disk.mending(|| checked_body(&disk))
    }

    fn is_intact(&self, name: &str) -> bool {
        fs::read(self.path(name)).unwrap() == self.files[name]
    }

    /// An update as a mount makes it.
    fn catch_up(&self) -> Updated {
        self.parity.update_with(&self.parity.repairer(), &FAIR).unwrap()
    }

    fn scrub(&self, judge: &Judge) -> Updated {
        self.parity.check(|_, _| true, || Ok(())).unwrap();
        self.parity.update(judge).unwrap()
    }

    fn groups(&self) -> BTreeMap<u64, Vec<u8>> {
        let numbers = self.parity.directory.groups().unwrap().into_iter();
        numbers.map(|number| (number.0, fs::read(self.group_path(number.0)).unwrap())).collect()
    }

    /// Judged by an inventory of all: each byte is in just one group, and as it is now.
    #[track_caller]
    fn assert_covered(&self) {
        let directory = &self.parity.directory;
        let inventory = Inventory::of_all(directory).unwrap();
        assert_eq!(inventory.unprotected_bytes(), 0);
        let strips = inventory.groups.iter().flat_map(|group| &group.strips);
        let listed: u64 = strips.map(|strip| strip.range().end - strip.range().start).sum();
        assert_eq!(listed, inventory.files.values().map(|file| file.state.length).sum::<u64>());
        assert!(inventory.groups.iter().filter(|group| !group.head.is_full).count() <= 1);
        self.parity.check(|_, _| true, || Ok(())).unwrap();
        assert!(!self.parity.has_suspects());
        assert!(directory.is_complete().unwrap());
    }
}

#[test]
fn a_read_gets_past_eight_lost_sectors_and_only_the_update_writes_them() {
    let store = Store::filled(1);
    store.damage("15", SECTOR..9 * SECTOR);
    assert!(store.read("15").unwrap() == store.files["15"][START..]);
    assert!(!store.is_intact("15"));
    store.catch_up();
    assert!(store.is_intact("15"));
    assert_eq!(store.parity.health().unwrap().unwrap().repairs, 1);
    store.assert_covered();
}

#[test]
fn damage_that_cannot_be_mended_is_left_and_keeps_its_group() {
    let store = Store::filled(2);
    let before = store.groups();
    store.damage("05", SECTOR..100 * SECTOR);
    store.damage("35", SECTOR..2 * SECTOR);
    assert!(store.read("05").unwrap_err().is_damage());
    store.scrub(&Judge { approves: false });
    assert!(!store.is_intact("35"));
    store.scrub(&FAIR);
    assert!(store.is_intact("35") && !store.is_intact("05"));
    assert!(store.groups()[&1] == before[&1]);
}

#[test]
fn a_file_that_has_lost_its_header_never_becomes_the_one_that_it_replaced() {
    let mut store = Store::new(3);
    store.write("a", 3000);
    store.catch_up();
    store.write("b", 3000);
    store.rename("b", "a");
    store.damage("a", 0..START);
    let damaged = fs::read(store.path("a")).unwrap();
    store.scrub(&FAIR);
    assert!(fs::read(store.path("a")).unwrap() == damaged);
}

#[test]
fn a_damaged_or_lost_group_is_computed_anew() {
    let store = Store::filled(4);
    let open = |number| File::options().write(true).open(store.group_path(number)).unwrap();
    open(1).write_all_at(&[0; 3 * SECTOR], 0).unwrap();
    open(2).set_len(0).unwrap();
    fs::remove_file(store.group_path(3)).unwrap();
    assert!(store.parity.coverage().unwrap().unprotected_bytes > GROUP as u64);
    store.damage("00", SECTOR..2 * SECTOR);
    store.scrub(&FAIR);
    assert!(store.is_intact("00"));
    store.assert_covered();
}

#[test]
fn after_a_write_an_update_looks_at_no_other_group_s_files() {
    let mut store = Store::filled(5);
    let before = store.groups();
    // Only a walk can find this one.
    fs::write(store.path("unannounced"), [1; 500]).unwrap();
    store.restart(None);
    store.write("new", 5000);
    store.write("39", 5000);
    store.catch_up();
    assert_eq!(store.parity.coverage().unwrap().unprotected_bytes, 500);
    assert!(store.groups()[&1] == before[&1]);

    let scope = Scope::by_walk(&store.parity.directory, |_| true).unwrap();
    assert_eq!(scope.files.len(), 1);
    store.parity.update(&FAIR).unwrap();
    store.assert_covered();
}

#[test]
fn damage_beside_a_write_is_mended_before_its_group_is_given_up() {
    let mut store = Store::filled(6);
    // The file starts in the group before.
    let end = store.files["15"].len();
    store.damage("15", end - 2 * SECTOR..end - SECTOR);
    store.write("16", 100);
    store.catch_up();
    assert!(store.is_intact("15"));
    store.assert_covered();
}

#[test]
fn any_changes_leave_each_byte_covered_once() {
    for seed in 0..2 {
        let mut store = Store::filled(seed);
        for step in 0..40 {
            let names: Vec<String> = store.files.keys().cloned().collect();
            let name = &names[store.random.usize(..names.len())];
            let length = 1 << store.random.usize(4..22);
            match store.random.u8(..9) {
                0 => store.remove(name),
                1 => store.rename(name, &format!("moved{step}")),
                2 => store.link(name, &format!("link{step}")),
                3 => store.restart(None),
                4 | 5 => store.write(&format!("new{step}"), length),
                _ => store.write(name, length),
            }
            if store.random.u8(..3) > 0 {
                store.catch_up();
                store.assert_covered();
            }
        }
    }
}

#[test]
fn the_next_writer_finishes_an_update_that_stopped_at_any_write() {
    for stop in 0.. {
        let mut store = Store::filled(7);
        store.remove("03");
        store.rename("20", "moved");
        store.write("new", GROUP);
        let calls = AtomicUsize::new(0);
        let failing = faults::install(&store.top.path().join(".folcafs/parity"), move |_, _| {
            if calls.fetch_add(1, Relaxed) < stop { Ok(()) } else { Err(Errno::IO.into()) }
        });
        if store.parity.update(&FAIR).is_ok() {
            assert!(stop >= 4, "an update of several groups made only {stop} calls");
            break;
        }
        drop(failing);
        assert!(!store.parity.directory.is_complete().unwrap());
        store.restart(None);
        store.catch_up();
        store.assert_covered();
    }
}

#[test]
fn another_percentage_replaces_every_group_and_none_removes_them() {
    let mut store = Store::filled(8);
    let before = store.parity.coverage().unwrap().parity_bytes;
    store.restart(Some(12));
    store.catch_up();
    store.assert_covered();
    assert!(store.parity.coverage().unwrap().parity_bytes > 3 * before);
    store.restart(Some(0));
    store.catch_up();
    assert_eq!(store.parity.coverage().unwrap().parity_bytes, 0);
}
