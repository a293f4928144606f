//! Sizes hold where relatives are distant, come late or outnumber the dictionary's slots, and
//! `--best` buys what the default leaves out.

use std::fs;
use std::path::Path;

use fastrand::Rng;

use crate::support::{
    MIB, NO_PARITY, TestStore, assert_same, fasta, mutated, random_bases, succeed,
};

/// The dictionary then holds a million rules, those of 20 MB of new text, and 28,000 segments.
const SMALL: &[&str] = &["--parity", "0", "--threads", "1", "--memory", "64M"];

fn length(path: &Path) -> u64 {
    path.metadata().unwrap().len()
}

fn stored_length(store: &TestStore, name: &str) -> u64 {
    length(&store.backing.join(format!("{name}.folca")))
}

#[test]
fn a_genome_with_dense_substitutions_and_indels_costs_little_more_than_they_do() {
    let first = random_bases(1, 500_000);
    let mut random = Rng::with_seed(2);
    let mut second = Vec::new();
    for &base in &first {
        let other = b"ACGT"[random.usize(..4)];
        match random.u8(..100) {
            0 => {}
            1 => second.extend([base, other]),
            2..10 => second.push(other),
            _ => second.push(base),
        }
    }
    let store = TestStore::mounted(NO_PARITY);
    store.write("first", &fasta("first", &first));
    store.write("second", &fasta("second", &second));
    store.assert_holds("second", &fasta("second", &second));
    // The differences have an entropy of about 0.6 bits a base.
    let bits = 8.0 * stored_length(&store, "second") as f64 / first.len() as f64;
    assert!(bits < 0.6 * 1.3, "{bits} bits a base");
}

#[test]
fn a_relative_in_short_pieces_costs_the_same_after_many_unrelated_genomes() {
    let first = random_bases(1, MIB);
    let second = mutated(&first, 2, 100);
    let mut pieces: Vec<&[u8]> = second.chunks(400).collect();
    Rng::with_seed(3).shuffle(&mut pieces);
    let second = fasta("second", &pieces.concat());
    let size = |unrelated: u64| {
        let store = TestStore::mounted(SMALL);
        for seed in 0..unrelated {
            store.write(seed.to_string(), &fasta("other", &random_bases(10 + seed, 4 * MIB)));
        }
        store.write("first", &fasta("first", &first));
        store.write("second", &second);
        store.assert_holds("second", &second);
        stored_length(&store, "second")
    };
    let alone = size(0);
    let late = size(12);
    assert!(late < alone * 105 / 100, "{late} against {alone}");
}

/// A first genome, a tenth of which is short, worn copies of its own text.
fn genome_with_worn_repeats() -> Vec<u8> {
    let mut random = Rng::with_seed(1);
    let mut bases = random_bases(1, 100_000);
    for seed in 2..700 {
        let start = random.usize(..100_000 - 300);
        bases.extend(mutated(&bases[start..start + 300], seed, 50));
        bases.extend(random_bases(seed, 2700));
    }
    fasta("genome", &bases)
}

#[test]
fn best_follows_worn_repeats_in_every_command_that_takes_it() {
    let text = genome_with_worn_repeats();
    let scratch = tempfile::tempdir().unwrap();
    let input = scratch.path().join("g");
    fs::write(&input, &text).unwrap();
    let assert_smaller = |what: &str, best: u64, usual: u64| {
        assert!(best < usual * 99 / 100, "{what}: {best} against {usual}");
    };

    let mut store = TestStore::mounted(NO_PARITY);
    store.write("g", &text);
    let usual = stored_length(&store, "g");
    succeed(store.command("gc").args(["--recompress", "--best"]).arg(&store.mountpoint));
    assert_smaller("gc on a mount", stored_length(&store, "g"), usual);
    store.assert_holds("g", &text);
    succeed(store.command("gc").arg("--recompress").arg(&store.mountpoint));
    assert_smaller("the gc after it", usual * 98 / 100, stored_length(&store, "g"));
    store.unmount();
    succeed(store.command("gc").args(["--recompress", "--best"]).arg(&store.backing));
    assert_smaller("gc", stored_length(&store, "g"), usual);

    let mounted = TestStore::mounted(&["--best"]);
    mounted.write("g", &text);
    assert_smaller("mount", stored_length(&mounted, "g"), usual);

    let imported = TestStore::new();
    succeed(imported.command("import").arg("--best").arg(&input).arg(&imported.backing));
    assert_smaller("import", stored_length(&imported, "g"), usual);

    for subcommand in ["pack", "compress"] {
        let output = scratch.path().join(subcommand);
        let size = |flags: &[&str]| {
            succeed(store.command(subcommand).args(flags).arg(&input).arg("-fo").arg(&output));
            length(&output)
        };
        let usual = size(&[]);
        assert_smaller(subcommand, size(&["--best"]), usual);
    }
    let read = succeed(store.command("cat").arg(scratch.path().join("compress")));
    assert_same(&read.stdout, &text, "the compressed file");
}
