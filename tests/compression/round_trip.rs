//! Any bytes, written in any chunks, read back equal in any ranges.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use crate::support::{
    MIB, TestStore, assert_same, close, fasta, mutated, random_bases, random_bytes,
};

fn length() -> impl Strategy<Value = usize> {
    prop_oneof![0..100_usize, 0..20_000_usize, 0..MIB * 3 / 2, MIB - 2..MIB + 2]
}

fn tiny_records(seed: u64, length: usize) -> Vec<u8> {
    let bases = random_bases(seed, length / 2);
    bases
        .chunks(20)
        .enumerate()
        .flat_map(|(index, bases)| fasta(&format!("r{index}"), bases))
        .collect()
}

fn piece() -> impl Strategy<Value = Vec<u8>> {
    (0..8, any::<u64>(), length()).prop_map(|(kind, seed, length)| match kind {
        0 => random_bytes(seed, length),
        1 => vec![b"AN\0\n"[seed as usize % 4]; length],
        2 => fasta(
            "tandem",
            &random_bases(seed, 1 + seed as usize % 200)
                .into_iter()
                .cycle()
                .take(length)
                .collect::<Vec<_>>(),
        ),
        3 => fasta(&"a long header ".repeat(length / 14), b"ACGT"),
        4 => tiny_records(seed, length),
        5 => random_bases(seed, length),
        _ => fasta("relative", &mutated(&random_bases(0, length), seed, 300)),
    })
}

#[test]
fn any_bytes_in_any_chunks_read_back_in_any_ranges() {
    let (mut store, mut runner) = (TestStore::mounted(&[]), TestRunner::deterministic());
    let case = (
        vec(piece(), 0..4),
        vec(prop_oneof![1..200_usize, 1..2 * MIB], 1..8),
        vec((0.0..1.0, length()), 12),
    );
    let cases: Vec<_> = (0..48).map(|_| case.new_tree(&mut runner).unwrap().current()).collect();
    for (index, (pieces, chunks, _)) in cases.iter().enumerate() {
        let (text, mut file) =
            (pieces.concat(), File::create(store.path(index.to_string())).unwrap());
        let mut rest = &text[..];
        for &chunk in chunks.iter().chain(&[100_000]).cycle() {
            file.write_all(rest.split_off(..chunk.min(rest.len())).unwrap()).unwrap();
            if rest.is_empty() {
                break;
            }
        }
        close(file).unwrap();
    }
    store.remount(&[]);
    for (index, (pieces, _, ranges)) in cases.iter().enumerate() {
        let (text, file) = (pieces.concat(), File::open(store.path(index.to_string())).unwrap());
        for &(place, length) in ranges {
            let start = (place * text.len() as f64) as usize;
            let mut found = vec![0; length.min(text.len() - start)];
            file.read_exact_at(&mut found, start as u64).unwrap();
            assert_same(
                &found,
                &text[start..start + found.len()],
                &format!("case {index} at {start}"),
            );
        }
        store.assert_holds(index.to_string(), &text);
    }
}

#[test]
fn incompressible_data_grows_by_under_a_thousandth() {
    let store = TestStore::mounted(&[]);
    for length in [0, 1, 5000, 300_000, 3 * MIB + 17] {
        let (name, bytes) = (length.to_string(), random_bytes(length as u64, length));
        store.write(&name, &bytes);
        store.assert_holds(&name, &bytes);
        let stored = store.backing.join(name + ".folca").metadata().unwrap().len() as usize;
        assert!(stored <= length + length / 1000 + 160, "{length} bytes take {stored}");
    }
}

#[test]
fn many_files_are_written_at_once_within_the_least_memory() {
    let mut store = TestStore::mounted(&["--memory", "64M"]);
    let texts: Vec<Vec<u8>> = (0..80)
        .map(|seed| fasta("one of many", &mutated(&random_bases(0, MIB + 5000), seed, 2000)))
        .collect();
    let mut files: Vec<File> = (0..texts.len())
        .map(|index| File::create(store.path(index.to_string())).unwrap())
        .collect();
    for round in 0..=MIB / 300_000 {
        for (file, text) in files.iter_mut().zip(&texts) {
            file.write_all(text.chunks(300_000).nth(round).unwrap()).unwrap();
        }
    }
    files.into_iter().try_for_each(close).unwrap();
    assert!(
        store.daemon_memory("VmHWM") < 64 << 20,
        "the peak was {}",
        store.daemon_memory("VmHWM")
    );
    store.remount(&[]);
    texts.iter().enumerate().for_each(|(index, text)| store.assert_holds(index.to_string(), text));
}

#[test]
fn appends_of_any_length_add_parts_and_read_back() {
    let (mut store, genome) = (TestStore::mounted(&[]), crate::support::genome(7, 4 * MIB));
    let (mut random, mut length) = (fastrand::Rng::with_seed(7), 100_000);
    store.write("a", &genome[..length]);
    for step in 1..=200 {
        let mut file = std::fs::File::options().append(true).open(store.path("a")).unwrap();
        if step % 90 == 0 {
            length -= 1000;
            file.set_len(length as u64).unwrap();
        }
        let added = &genome[length..][..{
            let bits = random.u32(1..18);
            random.usize(1..1 << bits)
        }];
        std::io::Write::write_all(&mut file, added)
            .and_then(|()| crate::support::close(file))
            .unwrap();
        length += added.len();
        if step % 50 == 0 {
            store.remount(&[]);
            store.assert_holds("a", &genome[..length]);
        }
        if step == 50 {
            let described =
                store.command("inspect").arg(store.backing.join("a.folca")).output().unwrap();
            assert!(crate::support::text(&described.stdout).contains("appended in "));
        }
    }
    assert!(length > MIB);
}
