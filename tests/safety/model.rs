//! Random operations on related genomes, against the same operations on memory.
//!
//! `FOLCAFS_MODEL_SEEDS` sets the number of runs.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::rc::Rc;

use fastrand::Rng;
use rustix::fs::FallocateFlags;

use crate::support::{MIB, TestStore, UpkeepLoop, assert_same, close, family, succeed};

struct Model {
    store: TestStore,
    /// Hard links share their text.
    files: BTreeMap<String, Rc<RefCell<Vec<u8>>>>,
    genomes: Vec<Vec<u8>>,
    random: Rng,
}

impl Model {
    /// Half of all offsets lie at or beside the edge of a segment.
    fn offset(&mut self, limit: usize) -> usize {
        let any = self.random.usize(..=limit);
        let edge = (any.next_multiple_of(MIB) + self.random.usize(..3)).saturating_sub(1);
        if self.random.bool() { edge.min(limit) } else { any }
    }

    fn piece(&mut self) -> Vec<u8> {
        let most = [100, 20_000, 5 * MIB / 4][self.random.usize(..3)];
        let (genome, length) =
            (self.random.choice(&self.genomes).unwrap(), self.random.usize(1..most));
        genome[self.random.usize(..genome.len() - length)..][..length].to_vec()
    }

    fn edit(&mut self, name: &str, text: &mut Vec<u8>) {
        let file = File::options().read(true).write(true).open(self.store.path(name)).unwrap();
        for _ in 0..self.random.usize(1..4) {
            let at = self.offset((text.len() + MIB / 4).min(3 * MIB));
            match self.random.u8(..6) {
                kind @ 0..3 => {
                    let (at, piece) = (if kind == 0 { text.len() } else { at }, self.piece());
                    println!("  write {} at {at}", piece.len());
                    file.write_all_at(&piece, at as u64).unwrap();
                    text.resize(text.len().max(at + piece.len()), 0);
                    text[at..][..piece.len()].copy_from_slice(&piece);
                }
                3 => {
                    println!("  truncate to {at}");
                    file.set_len(at as u64).unwrap();
                    text.resize(at, 0);
                }
                4 => {
                    let count = self.offset(2 * MIB).max(1);
                    println!("  punch {count} at {at}");
                    let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
                    rustix::fs::fallocate(&file, flags, at as u64, count as u64).unwrap();
                    text.iter_mut().skip(at).take(count).for_each(|byte| *byte = 0);
                }
                _ => {
                    let expected = &text[at.min(text.len())..text.len().min(at + 200_000)];
                    let mut found = vec![0; expected.len()];
                    file.read_exact_at(&mut found, at as u64).unwrap();
                    assert_same(&found, expected, name);
                }
            }
        }
        close(file).unwrap();
    }

    fn step(&mut self) {
        let [name, other] = [(); 2].map(|()| format!("{}.fa", self.random.u8(..5)));
        let (path, other_path) = (self.store.path(&name), self.store.path(&other));
        let (text, kind) = (self.files.get(&name).cloned(), self.random.u8(..10));
        println!("step {kind} on {name} and {other}");
        match (text, kind) {
            (None, _) | (_, 0) => {
                let genome = self.random.choice(&self.genomes).unwrap();
                self.store.write(&name, genome);
                self.files.entry(name).or_default().replace(genome.clone());
            }
            (Some(_), 1) => {
                fs::remove_file(path).unwrap();
                self.files.remove(&name);
            }
            (Some(text), 2) => {
                fs::rename(path, other_path).unwrap();
                let replaced = self.files.insert(other, text.clone());
                if !replaced.is_some_and(|replaced| Rc::ptr_eq(&replaced, &text)) {
                    self.files.remove(&name);
                }
            }
            (Some(text), 3 | 4)
                if !self.files.contains_key(&other) && self.store.has_hard_links() =>
            {
                fs::hard_link(path, other_path).unwrap();
                self.files.insert(other, text);
            }
            (Some(text), _) => self.edit(&name, &mut text.borrow_mut()),
        }
    }

    fn verify(&self) {
        assert_eq!(self.store.mountpoint.read_dir().unwrap().count(), self.files.len());
        for (name, text) in &self.files {
            self.store.assert_holds(name, &text.borrow());
            let links = self.store.path(name).metadata().unwrap().nlink();
            assert_eq!(links, Rc::strong_count(text) as u64, "{name}");
        }
    }
}

#[test]
fn random_operations_match_a_model_across_remounts_and_gc() {
    for seed in 0..std::env::var("FOLCAFS_MODEL_SEEDS").map_or(2, |count| count.parse().unwrap()) {
        println!("seed {seed}");
        let mut model = Model {
            store: TestStore::mounted(&[]),
            files: BTreeMap::new(),
            genomes: family(seed, 4, 3 * MIB / 2),
            random: Rng::with_seed(seed),
        };
        for round in 0..4 {
            let upkeep =
                (round >= 2).then(|| UpkeepLoop::start(&model.store, &["gc", "fsck", "scrub"]));
            (0..15).for_each(|_| model.step());
            assert_eq!(upkeep.and_then(UpkeepLoop::end), None);
            model.verify();
            model.store.unmount();
            if round % 2 == 1 {
                succeed(model.store.command("gc").arg(&model.store.backing));
            }
            model.store.assert_sound();
            model.store.mount(&[]);
            model.verify();
        }
    }
}
