//! Files draw on each other, across mounts too, and never harm each other.

use std::fs;

use crate::support::{MIB, NO_PARITY, TestStore, family, succeed, text};

fn write_all(store: &TestStore, genomes: &[Vec<u8>], range: std::ops::Range<usize>) {
    range.for_each(|index| store.write(format!("{index}.fa"), &genomes[index]));
}

fn assert_all(store: &TestStore, genomes: &[Vec<u8>], range: std::ops::Range<usize>) {
    range.for_each(|index| store.assert_holds(format!("{index}.fa"), &genomes[index]));
}

#[test]
fn a_family_takes_little_more_than_its_first_member() {
    let (mut store, genomes) = (TestStore::mounted(NO_PARITY), family(1, 6, 3 * MIB / 2));
    write_all(&store, &genomes, 0..6);
    store.remount(NO_PARITY);
    assert_all(&store, &genomes, 0..6);
    assert!(store.stored_bytes() < genomes[0].len() as u64 / 4 * 11 / 10);
}

#[test]
fn sharing_goes_on_across_mounts_with_or_without_the_saved_dictionary() {
    let genomes = family(2, 5, 3 * MIB / 2);
    let stored_bytes = |between: &dyn Fn(&mut TestStore)| {
        let mut store = TestStore::mounted(NO_PARITY);
        for index in 0..5 {
            write_all(&store, &genomes, index..index + 1);
            between(&mut store);
        }
        assert_all(&store, &genomes, 0..5);
        store.stored_bytes()
    };
    let at_once = stored_bytes(&|_| {});
    assert!(stored_bytes(&|store| store.remount(NO_PARITY)) < at_once * 103 / 100);
    let rebuilt = stored_bytes(&|store| {
        store.unmount();
        fs::remove_dir_all(store.cache.join("folcafs")).unwrap();
        store.mount(NO_PARITY);
    });
    assert!(rebuilt < at_once * 103 / 100);
    let after_crashes = stored_bytes(&|store| {
        store.kill();
        store.mount(NO_PARITY);
    });
    assert!(after_crashes < at_once * 103 / 100);
}

#[test]
fn deleting_overwriting_or_truncating_a_source_harms_no_other_file() {
    let (mut store, genomes) = (TestStore::mounted(NO_PARITY), family(3, 8, 3 * MIB / 2));
    write_all(&store, &genomes, 0..8);
    fs::remove_file(store.path("0.fa")).unwrap();
    store.write("1.fa", b"something else");
    fs::File::options().write(true).open(store.path("2.fa")).unwrap().set_len(1000).unwrap();
    fs::rename(store.path("2.fa"), store.path("3.fa")).unwrap();
    store.remount(NO_PARITY);
    assert_all(&store, &genomes, 4..8);
    store.unmount();
    succeed(store.command("gc").arg(&store.backing));
    store.assert_sound();
    store.mount(NO_PARITY);
    assert_all(&store, &genomes, 4..8);
    store.assert_holds("3.fa", &genomes[2][..1000]);
}

#[test]
fn with_share_none_each_file_stands_alone() {
    let (mut store, genomes) = (TestStore::mounted(&["--share", "none"]), family(4, 2, MIB / 2));
    write_all(&store, &genomes, 0..2);
    store.unmount();
    let alone = store.top.path().join("alone.folca");
    fs::copy(store.backing.join("1.fa.folca"), &alone).unwrap();
    assert!(succeed(store.command("cat").arg(&alone)).stdout == genomes[1]);
}

#[test]
fn inspect_says_that_a_first_genome_pays_for_literals_and_a_relative_for_patches() {
    let (mut store, genomes) = (TestStore::mounted(NO_PARITY), family(5, 2, MIB / 2));
    write_all(&store, &genomes, 0..2);
    store.unmount();
    for (name, largest) in [("0.fa.folca", "literals"), ("1.fa.folca", "patches")] {
        let path = store.backing.join(name);
        let report = text(&succeed(store.command("inspect").arg(&path)).stdout);
        let line = report.lines().find_map(|line| line.strip_prefix("spent on: ")).unwrap();
        let parts = line.split(", ").map(|part| part.split_once(' ').unwrap());
        let costs: Vec<(u64, &str)> =
            parts.map(|(name, bytes)| (bytes.parse().unwrap(), name)).collect();
        assert_eq!(costs.iter().max().unwrap().1, largest, "{line}");
        assert_eq!(costs.iter().map(|cost| cost.0).sum::<u64>(), path.metadata().unwrap().len());
        assert!(matches!(costs.last(), Some((96..300, "rest"))), "{line}");
    }
}

#[test]
fn size_does_not_depend_on_writers_or_threads() {
    let genomes = family(9, 8, 2 * MIB);
    let joined = family(10, 16, MIB / 2).concat();
    let size = |threads: &str, at_once: usize| {
        let mut store = TestStore::mounted(&["--threads", threads]);
        for (batch, genomes) in genomes.chunks(at_once).enumerate() {
            std::thread::scope(|scope| {
                for (index, genome) in genomes.iter().enumerate() {
                    let store = &store;
                    scope.spawn(move || store.write(format!("{batch}-{index}"), genome));
                }
            });
        }
        store.write("joined", &joined);
        store.unmount();
        store.stored_bytes()
    };
    let (serial, parallel) = (size("1", 1), size("16", 8));
    assert!(10 * parallel < 11 * serial, "{parallel} bytes at once, and {serial} in turn");
}
