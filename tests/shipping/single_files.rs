//! `compress`, `decompress`, `cat` and `inspect`, with every method.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use crate::helpers::{Workplace, genome};
use crate::support::{MIB, TestStore, assert_same, family, succeed, text};

/// Small enough parameters that the dictionaries are pruned.
const METHODS: [&str; 5] = [
    "span",
    "plain",
    "freq --rules 1000 --vacancy 10",
    "lossy --interval 16K",
    "block --interval 16K",
];

fn name(method: &str) -> &str {
    method.split(' ').next().unwrap()
}

#[test]
fn every_method_round_trips_through_files_and_keeps_the_input() {
    let (store, bases) = (TestStore::new(), family(1, 3, 40_000).concat());
    store.put("a.fa", &bases);
    for method in METHODS {
        store.ok(&format!("compress a.fa --force --method {method}"));
        assert!(store.get("a.fa.folca").len() < bases.len(), "{method}");
        fs::remove_file(store.at("a.fa")).unwrap();
        store.ok("decompress a.fa.folca");
        assert_same(&store.get("a.fa"), &bases, method);
        let range = store.ok("cat a.fa.folca --offset 100K --length 77");
        assert_same(&range, &bases[102_400..][..77], method);
        assert_eq!(store.ok("cat a.fa.folca --offset 1G"), b"");
        let description = text(&store.ok("inspect a.fa.folca"));
        assert!(description.contains(&format!("method: {}", name(method))), "{description}");
    }
}

#[test]
fn every_method_round_trips_through_pipes() {
    let store = TestStore::new();
    for bytes in [genome(2, 100_000), Vec::new()] {
        store.put("a", &bytes);
        for method in METHODS {
            let script =
                format!("cat a | folcafs compress - --method {method} | folcafs decompress -");
            let output = succeed(&mut store.shell(&script));
            assert_same(&output.stdout, &bytes, method);
            assert_eq!(text(&output.stderr), "");
        }
    }
}

#[test]
fn restart_points_cut_the_papers_methods_into_segments() {
    let (store, bases) = (TestStore::new(), genome(3, 100_000));
    store.put("a", &bases);
    for method in &METHODS[1..] {
        for (restart, segments) in [("", "segments: 1\n"), (" --restart 32K", "segments: 4\n")] {
            store.ok(&format!("compress a -f --method {method}{restart}"));
            assert!(text(&store.ok("inspect a.folca")).contains(segments), "{method}{restart}");
            let range = store.ok("cat a.folca --offset 32760 --length 40000");
            assert_same(&range, &bases[32_760..][..40_000], method);
        }
    }
}

#[test]
fn the_printed_bits_and_labels_spell_the_text() {
    let store = TestStore::new();
    let script = "printf abababab | folcafs compress - --method plain | folcafs inspect - --poppt";
    let printed = text(&succeed(&mut store.shell(script)).stdout);
    let [bits, labels] = printed.lines().collect::<Vec<_>>()[..] else { panic!("{printed}") };
    let (bits, labels) = (bits.strip_prefix("B ").unwrap(), labels.strip_prefix("L ").unwrap());
    let mut labels = labels.split(' ').map(|label| label.parse::<usize>().unwrap());
    let mut phrases: Vec<Vec<u8>> = (0..=255).map(|byte| vec![byte]).collect();
    let mut stack = Vec::new();
    // The last bit closes the tree.
    for bit in bits.strip_suffix('1').unwrap().chars() {
        if bit == '0' {
            stack.push(phrases[labels.next().unwrap()].clone());
        } else {
            let phrase = stack.split_off(stack.len() - 2).concat();
            phrases.push(phrase.clone());
            stack.push(phrase);
        }
    }
    assert_eq!((stack, labels.next()), (vec![b"abababab".to_vec()], None));
}

#[test]
fn nothing_is_overwritten_without_force_and_private_data_stays_private() {
    let store = TestStore::new();
    store.put("a", b"text");
    fs::set_permissions(store.at("a"), fs::Permissions::from_mode(0o600)).unwrap();
    store.put("a.folca", b"older");
    store.refuses("compress a", 1, &["a.folca", "--force"]);
    assert_eq!(store.get("a.folca"), b"older");
    store.ok("compress a --force");
    assert_eq!(store.at("a.folca").metadata().unwrap().mode() & 0o777, 0o600);
    store.put("a", b"edited");
    store.refuses("decompress a.folca", 1, &["a: ", "--force"]);
    store.refuses("compress a -o a --force", 2, &["the output is the input"]);
    assert_eq!(store.get("a"), b"edited");
    store.ok("decompress a.folca --force");
    assert_eq!(store.get("a"), b"text");
}

#[test]
fn a_mount_writes_with_its_method_and_reads_them_all() {
    let (mut store, bases) = (TestStore::new(), genome(4, MIB / 8));
    for method in METHODS {
        store.mount(&format!("--method {method}").split(' ').collect::<Vec<_>>());
        store.write(name(method), &bases);
        store.unmount();
        let description = text(&store.ok(&format!("inspect backing/{}.folca", name(method))));
        assert!(description.contains(&format!("method: {}", name(method))), "{description}");
    }
    store.mount(&["--method", "block"]);
    for method in METHODS {
        store.assert_holds(name(method), &bases);
    }
}

#[test]
fn a_file_that_draws_on_others_reads_only_in_its_backing_directory() {
    let (store, genomes) = (TestStore::new(), family(5, 2, MIB / 4));
    store.put("a", &genomes[0]);
    store.put("b", &genomes[1]);
    store.ok("import a b backing");
    assert_same(&store.ok("decompress backing/b.folca -o -"), &genomes[1], "b");
    assert!(text(&store.ok("inspect backing/b.folca")).contains("\nsources: 1\n"));
    fs::copy(store.at("backing/b.folca"), store.at("moved.folca")).unwrap();
    store.refuses("decompress moved.folca", 1, &["moved.folca", "backing directory"]);
    assert!(!store.at("moved").exists());
}
