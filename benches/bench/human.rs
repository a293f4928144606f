//! Four related genomes of human size, generated from a seed and streamed through a mount.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use fastrand::Rng;

use crate::measure::{
    REGIONS, Regions, copies, copy_in, grouped, length, medians, megabytes, on_bindfs, seconds,
    table,
};
use crate::support::{TestStore, close, mutated, random_bases, wrapped};

/// A genome is made in stretches, each from its own seed.
const STRETCH: usize = 1_000_000;
const STRETCHES: u64 = 3000;
const PER_CHROMOSOME: u64 = 125;

/// Half of it is soft-masked, in runs of 300 bases on average. One stretch in ten has a run of N.
fn ancestral_stretch(number: u64) -> Vec<u8> {
    let (mut bases, mut random) = (random_bases(number, STRETCH), Rng::with_seed(!number));
    let mut rest = &mut bases[..];
    while let Some(both) = rest.split_off_mut(..random.usize(2..1200)) {
        let start = random.usize(..both.len());
        both[start..].make_ascii_lowercase();
    }
    if number.is_multiple_of(10) {
        let start = random.usize(..STRETCH / 2);
        bases[start..start + random.usize(..STRETCH / 2)].fill(b'N');
    }
    bases
}

/// Calls `each` with a genome's text, piece by piece. All but the first have a variant in 1,000 bases.
pub fn generate(genome: u64, stretches: u64, mut each: impl FnMut(&[u8])) {
    let mut unwrapped = Vec::new();
    for number in 0..stretches {
        if number % PER_CHROMOSOME == 0 {
            each(format!(">chr{}\n", number / PER_CHROMOSOME + 1).as_bytes());
        }
        let mut bases = ancestral_stretch(number);
        if genome > 0 {
            bases = mutated(&bases, genome * STRETCHES + number, 1000);
        }
        unwrapped.extend(bases);
        let ends_record = (number + 1) % PER_CHROMOSOME == 0 || number + 1 == stretches;
        let ready = if ends_record { unwrapped.len() } else { unwrapped.len() / 60 * 60 };
        each(&wrapped(unwrapped.drain(..ready).as_slice(), 60, "\n"));
    }
}

/// The seconds that writing a generated genome takes, its generation included.
pub fn write_genome(path: &Path, genome: u64, stretches: u64) -> f64 {
    seconds(|| {
        let mut file = File::create(path).unwrap();
        generate(genome, stretches, |piece| file.write_all(piece).unwrap());
        close(file).unwrap();
    })
}

fn verify(path: &Path, genome: u64) {
    let (mut file, mut found) = (File::open(path).unwrap(), Vec::new());
    generate(genome, STRETCHES, |piece| {
        found.resize(piece.len(), 0);
        file.read_exact(&mut found).unwrap();
        assert!(found == piece, "genome {genome} does not read back");
    });
    assert_eq!(file.read(&mut [0]).unwrap(), 0, "genome {genome} is too long");
}

fn store_four(memory: &str) -> TestStore {
    let mut store = TestStore::mounted(&["--memory", memory, "--parity", "0"]);
    for genome in 0..4 {
        let (path, before) = (store.path(format!("{genome}.fa")), store.stored_bytes());
        let seconds = write_genome(&path, genome, STRETCHES);
        let (raw, stored, peak) =
            (length(&path), store.stored_bytes() - before, store.daemon_memory("VmHWM"));
        let share = 100.0 * stored as f64 / raw as f64;
        println!(
            "| {memory}, genome {} | {} | {} | {share:.2}% | {:.0} | {} |",
            genome + 1,
            grouped(raw),
            grouped(stored),
            megabytes(raw) / seconds,
            peak >> 20
        );
    }
    store.remount(&["--memory", memory]);
    verify(&store.path("3.fa"), 3);
    store
}

pub fn run(genome: &Path) {
    table(&["`--memory`", "Raw", "Stored", "Share", "Write, MB/s", "Peak, MiB"]);
    store_four("256M").unmount();
    let (mut large, mut small, genome) =
        (store_four("1G"), TestStore::mounted(&[]), [genome.to_owned()]);
    copy_in(&small, &genome);
    let paths = [large.path("3.fa"), copies(&small, &genome).remove(0)];
    let regions = paths.each_ref().map(|path| Regions::of(path).expect("the genome is FASTA"));
    let plain = TestStore::new();
    write_genome(&plain.backing.join("0.fa"), 3, STRETCHES);
    std::fs::copy(&genome[0], plain.backing.join("1.fa")).unwrap();
    rustix::fs::sync();
    let [on_large, cold_on_large, plain_large, on_small, cold_on_small, plain_small] =
        medians(|| {
            let rates = [(0, &mut large), (1, &mut small)].map(|(which, store)| {
                let fetch = |path: &Path| REGIONS as f64 / regions[which].fetch(path);
                store.remount(&[]);
                let ours = fetch(&paths[which]);
                store.remount(&[]);
                [
                    ours,
                    first_touches(&paths[which]),
                    through_bindfs(&plain, &format!("{which}.fa"), fetch),
                ]
            });
            rates.as_flattened().try_into().unwrap()
        });
    table(&["Regions a second", "Genome 4", "The given genome", "Ratio"]);
    for (name, large, small) in [
        ("`samtools faidx`, 5,000 regions", on_large, on_small),
        ("The same on the plain files, through bindfs", plain_large, plain_small),
        ("First touches, 1 kb in each of 50 segments", cold_on_large, cold_on_small),
    ] {
        println!(
            "| {name} | {} | {} | {:.2}× |",
            grouped(large as u64),
            grouped(small as u64),
            large / small
        );
    }
    large.unmount();
    small.unmount();
}

/// Runs `work` on a plain file that is in the page cache, to show what FUSE costs.
fn through_bindfs(plain: &TestStore, name: &str, work: impl Fn(&Path) -> f64) -> f64 {
    std::io::copy(&mut File::open(plain.backing.join(name)).unwrap(), &mut std::io::sink())
        .unwrap();
    on_bindfs(plain, |plain| work(&plain.path(name)))
}

/// Reads a second that no cache can answer. Most of 5,000 regions of a small file are in one.
fn first_touches(path: &Path) -> f64 {
    const COUNT: u64 = 50;
    let (file, step) = (File::open(path).unwrap(), length(path) / COUNT);
    let read = |index| {
        std::os::unix::fs::FileExt::read_exact_at(
            &file,
            &mut [0; 1000],
            index * 37 % COUNT * step + step / 2,
        )
        .unwrap();
    };
    COUNT as f64 / seconds(|| (0..COUNT).for_each(read))
}
