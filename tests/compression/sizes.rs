//! The stored sizes of some generated sets are checked in, so that a change in compression shows in the
//! diff. `FOLCAFS_WRITE_SIZES=1 cargo test --test compression sizes` writes them afresh.

use std::fmt::Write as _;
use std::path::Path;

use fastrand::Rng;

use crate::support::{
    MIB, TestStore, Workplace, family, fasta, files_under, mutated, random_bases,
    reverse_complement, wrapped,
};

type Set = Vec<Vec<u8>>;

/// Relatives in contigs of any length, order and strand.
fn drafts() -> Set {
    let ancestor = random_bases(2, MIB / 2);
    let draft = |seed| {
        let mut random = Rng::with_seed(seed);
        let bases = mutated(&ancestor, seed, 300);
        let mut rest = &bases[..];
        let mut contigs = Vec::new();
        while let Some(contig) = rest.split_off(..random.usize(500..40_000)) {
            let contig = if random.bool() { reverse_complement(contig) } else { contig.to_vec() };
            contigs
                .push(fasta(&format!("contig_{} length={}", contigs.len(), contig.len()), &contig));
        }
        random.shuffle(&mut contigs);
        contigs.concat()
    };
    (0..4).map(draft).collect()
}

/// Relatives with stretches in lower case, and gaps.
fn masked() -> Set {
    let mut random = Rng::with_seed(3);
    let mut ancestor = random_bases(3, MIB / 2);
    for stretch in ancestor.chunks_exact_mut(2000) {
        let part = &mut stretch[..random.usize(..1000)];
        if random.u8(..20) == 0 { part.fill(b'N') } else { part.make_ascii_lowercase() }
    }
    (0..3).map(|seed| fasta("chr1", &mutated(&ancestor, seed, 1000))).collect()
}

fn proteins() -> Set {
    const LETTERS: &[u8] = b"ACDEFGHIKLMNPQRSTVWY";
    let proteome = |seed| {
        let mut ancestor = Rng::with_seed(4);
        let mut changes = Rng::with_seed(seed);
        let mut text = Vec::new();
        for gene in 0..500 {
            let length = ancestor.usize(50..600);
            let mut protein: Vec<u8> = (0..length).map(|_| LETTERS[ancestor.usize(..20)]).collect();
            protein[changes.usize(..length)] = LETTERS[changes.usize(..20)];
            text.extend(format!(">S{seed}_{gene:05} hypothetical protein\n").bytes());
            text.extend(wrapped(&protein, 80, "\n"));
        }
        text
    };
    (0..3).map(proteome).collect()
}

fn gzipped() -> Set {
    family(5, 3, MIB / 4)
        .iter()
        .map(|text| crate::support::gzipped(&["gzip", "-n"], text))
        .collect()
}

/// The bytes of the `.folca` files. One encoder and one salt for all users make them the same in each run.
fn stored_bytes(set: &Set, method: &str) -> u64 {
    let store = TestStore::new();
    for (index, text) in set.iter().enumerate() {
        store.put(&format!("set/{index:03}"), text);
    }
    store.ok(&format!("import --threads 1 --share all --parity 0 --method {method} set backing"));
    let files = files_under(&store.backing.join("set"));
    assert_eq!(files.len(), set.len());
    files.iter().map(|file| file.metadata().unwrap().len()).sum()
}

#[test]
fn stored_sizes_are_those_that_are_checked_in() {
    let sets = [
        ("relatives", "span", family(1, 4, 5 * MIB / 4)),
        ("viruses", "span", family(6, 60, 30_000)),
        ("drafts", "span", drafts()),
        ("masked", "span", masked()),
        ("proteins", "span", proteins()),
        ("gzipped", "span", gzipped()),
        ("joined", "plain", vec![family(7, 8, 30_000).concat()]),
    ];
    let mut table = String::from("set\tmethod\tbytes\tstored\n");
    for (name, method, set) in sets {
        let bytes: usize = set.iter().map(Vec::len).sum();
        writeln!(table, "{name}\t{method}\t{bytes}\t{}", stored_bytes(&set, method)).unwrap();
    }
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/compression/sizes.tsv");
    if std::env::var_os("FOLCAFS_WRITE_SIZES").is_some() {
        std::fs::write(&path, &table).unwrap();
    }
    let checked_in = std::fs::read_to_string(path).unwrap();
    assert!(
        table == checked_in,
        "the sizes were\n{checked_in}and are\n{table}If that is meant, run this with FOLCAFS_WRITE_SIZES=1"
    );
}
