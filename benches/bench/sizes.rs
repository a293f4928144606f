//! What `--best` saves, and what is lost where a store outgrows its dictionary.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use crate::measure::{copy_in, grouped, length, name_of, table};
use crate::support::{TestStore, close, fasta, files_under, random_bases};

const SERIAL: [&str; 4] = ["--parity", "0", "--threads", "1"];
/// The dictionary is then a 32nd of the default, so a store stands for one 32 times as large.
const SMALL: [&str; 6] = ["--parity", "0", "--threads", "1", "--memory", "64M"];
const UNRELATED_GENOMES: u64 = 250;
const GENOME_BASES: usize = 4_000_000;
const FILES_OF_A_SPECIES: usize = 30;
const HAPLOTYPES: usize = 100;
const COUNTED_HAPLOTYPES: usize = 20;

pub fn best(directories: &[PathBuf]) {
    table(&["Set", "Data", "With `--best`", "Saved", "Write speed with `--best`"]);
    for directory in directories {
        let files = files_under(directory);
        let write = |flags: &[&str]| {
            let mut store = TestStore::mounted(flags);
            let seconds = copy_in(&store, &files);
            store.unmount();
            (store.stored_bytes(), seconds)
        };
        let (usual, usual_seconds) = write(&["--parity", "0"]);
        let (best, best_seconds) = write(&["--parity", "0", "--best"]);
        println!(
            "| {} | {} | {} | {:.1}% | {:.2}× |",
            name_of(directory),
            grouped(usual),
            grouped(best),
            100.0 - 100.0 * best as f64 / usual as f64,
            usual_seconds / best_seconds
        );
    }
}

pub fn outgrown(haplotypes: &Path, species: &[PathBuf]) {
    table(&["Case", "Stored, as a multiple of what it need be"]);
    println!("| Species among unrelated genomes | {:.2} |", among_unrelated(species, true));
    println!("| Species after unrelated genomes | {:.2} |", among_unrelated(species, false));
    println!("| The last of 100 haplotypes | {:.2} |", late_haplotypes(haplotypes));
    println!("| A species 10% away | {:.2} |", diverged());
}

fn stored_length(store: &TestStore, files: &[PathBuf]) -> f64 {
    let backing_file = |file: &PathBuf| store.backing.join(format!("{}.folca", name_of(file)));
    files.iter().map(|file| length(&backing_file(file)) as f64).sum()
}

/// What the `counted` ones of `files` take where the dictionary has room for all.
fn needed_length(files: &[PathBuf], counted: &[PathBuf]) -> f64 {
    let mut store = TestStore::mounted(&SERIAL);
    copy_in(&store, files);
    store.unmount();
    stored_length(&store, counted)
}

fn among_unrelated(species: &[PathBuf], is_shuffled: bool) -> f64 {
    let mut order: Vec<Option<PathBuf>> = vec![None; UNRELATED_GENOMES as usize];
    for directory in species {
        let files = files_under(directory);
        let step = (files.len() / FILES_OF_A_SPECIES).max(1);
        order.extend(files.into_iter().step_by(step).take(FILES_OF_A_SPECIES).map(Some));
    }
    if is_shuffled {
        Rng::with_seed(1).shuffle(&mut order);
    }
    let mut store = TestStore::mounted(&SMALL);
    for (seed, file) in (0..).zip(&order) {
        match file {
            Some(file) => store.write(name_of(file), &fs::read(file).unwrap()),
            None => store.write(seed.to_string(), &fasta("u", &random_bases(seed, GENOME_BASES))),
        }
    }
    store.unmount();
    let real: Vec<PathBuf> = order.into_iter().flatten().collect();
    stored_length(&store, &real) / needed_length(&real, &real)
}

/// Each haplotype is made 24 times as long, by writing it with its letters in every order.
fn late_haplotypes(directory: &Path) -> f64 {
    let mut files = files_under(directory);
    files.truncate(HAPLOTYPES);
    let counted = &files[files.len().saturating_sub(COUNTED_HAPLOTYPES)..];
    let orders: Vec<[u8; 4]> = (0..256)
        .map(|digits: usize| [0, 2, 4, 6].map(|shift| b"ACGT"[digits >> shift & 3]))
        .filter(|order| b"ACGT".iter().all(|letter| order.contains(letter)))
        .collect();
    let mut store = TestStore::mounted(&SMALL);
    for file in &files {
        let text = fs::read(file).unwrap();
        let mut copy = File::create(store.path(name_of(file))).unwrap();
        for order in &orders {
            let mut letters: [u8; 256] = std::array::from_fn(|byte| byte as u8);
            for (&old, &new) in b"ACGT".iter().zip(order) {
                letters[usize::from(old)] = new;
            }
            let permuted: Vec<u8> = text.iter().map(|&byte| letters[usize::from(byte)]).collect();
            copy.write_all(&permuted).unwrap();
        }
        close(copy).unwrap();
    }
    store.unmount();
    stored_length(&store, counted) / (orders.len() as f64 * needed_length(&files, counted))
}

/// Against the entropy of the differences: a tenth of the bases are replaced, and a hundredth
/// dropped or followed by a new one.
fn diverged() -> f64 {
    const REPLACED: f64 = 0.1;
    const DROPPED: f64 = 0.005;
    const ADDED: f64 = 0.005;
    let first = random_bases(1, GENOME_BASES);
    let mut random = Rng::with_seed(2);
    let mut second = Vec::new();
    for &base in &first {
        let others = b"ACGT".iter().filter(|&&other| other != base);
        match random.f64() {
            draw if draw < REPLACED => second.extend(others.skip(random.usize(..3)).take(1)),
            draw if draw < REPLACED + ADDED => second.extend([base, b"ACGT"[random.usize(..4)]]),
            draw if draw < REPLACED + ADDED + DROPPED => {}
            _ => second.push(base),
        }
    }
    let bits = |share: f64, choices: f64| share * (choices / share).log2();
    let kept = 1.0 - REPLACED - DROPPED - ADDED;
    let per_base = bits(REPLACED, 3.0) + bits(ADDED, 4.0) + bits(DROPPED, 1.0) + bits(kept, 1.0);
    let mut store = TestStore::mounted(&SERIAL);
    store.write("first", &fasta("first", &first));
    store.write("second", &fasta("second", &second));
    store.unmount();
    stored_length(&store, &["second".into()]) / (per_base * GENOME_BASES as f64 / 8.0)
}
