//! Inputs that could be slow out of proportion, against a real genome.

use std::path::{Path, PathBuf};

use crate::measure::{copies, copy_in, grouped, length, medians, read_all, table, verify};
use crate::support::{NO_PARITY, TestStore, fasta, mutated, random_bases, random_bytes};

const LENGTH: usize = 48_000_000;

type Generator = fn() -> Vec<u8>;

fn inputs() -> [(&'static str, Generator); 5] {
    fn repeats(seed: u64) -> Vec<u8> {
        random_bases(seed, 1 + seed as usize % 12)
            .into_iter()
            .cycle()
            .take(LENGTH / 10_000)
            .collect()
    }
    fn tiny_record((index, bases): (usize, &[u8])) -> Vec<u8> {
        fasta(&format!("read{index}"), &bases[..20 + usize::from(bases[0] % 11)])
    }
    [
        ("One letter", || fasta("run", &vec![b'A'; LENGTH])),
        ("Short tandem repeats", || {
            fasta("repeats", &(0..10_000).flat_map(repeats).collect::<Vec<_>>())
        }),
        ("A satellite with variants", || {
            fasta("satellite", &mutated(&random_bases(1, 171).repeat(LENGTH / 171), 1, 100))
        }),
        ("A million tiny records", || {
            random_bases(2, 30_000_000).chunks(30).enumerate().flat_map(tiny_record).collect()
        }),
        ("Random bytes", || random_bytes(3, LENGTH)),
    ]
}

/// Seconds for each byte written and read, and the stored size.
fn cost(file: &[PathBuf]) -> [f64; 3] {
    let mut store = TestStore::mounted(&[]);
    let write = copy_in(&store, file);
    store.remount(NO_PARITY);
    let read = read_all(&copies(&store, file));
    verify(&store, file);
    store.unmount();
    [write / length(&file[0]) as f64, read / length(&file[0]) as f64, store.stored_bytes() as f64]
}

pub fn run(genome: &Path) {
    let scratch = tempfile::tempdir().unwrap();
    let (genome, input) = ([genome.to_owned()], [scratch.path().join("input")]);
    table(&["Input", "Raw", "Stored", "Write, time per byte against the genome's", "Read"]);
    for (name, generate) in inputs() {
        std::fs::write(&input[0], generate()).unwrap();
        let [write, read, stored] = medians(|| {
            let ([write, read, stored], [usual_write, usual_read, _]) =
                (cost(&input), cost(&genome));
            [write / usual_write, read / usual_read, stored]
        });
        println!(
            "| {name} | {} | {} | {write:.2}× | {read:.2}× |",
            grouped(length(&input[0])),
            grouped(stored as u64)
        );
    }
}
