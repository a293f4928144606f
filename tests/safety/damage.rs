//! Damaged backing files read right or not at all, and `fsck` names exactly what does not.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use crate::support::{MIB, NO_PARITY, TestStore, assert_same, family, files_under, succeed, text};

const BLOCK: usize = 128 << 10;

fn store_of(genomes: &[Vec<u8>]) -> TestStore {
    let mut store = TestStore::mounted(NO_PARITY);
    for (index, genome) in genomes.iter().enumerate() {
        store.write(format!("{index}.fa"), genome);
    }
    store.unmount();
    store
}

/// The blocks of each file that give EIO. All others must be right.
fn unreadable(store: &mut TestStore, genomes: &[Vec<u8>]) -> Vec<BTreeSet<usize>> {
    store.mount(&["--read-only"]);
    let of_file = |(index, genome): (usize, &Vec<u8>)| {
        let file = File::open(store.path(format!("{index}.fa")));
        let is_lost = |&(block, expected): &(usize, &[u8])| {
            let Ok(file) = &file else { return true };
            let mut found = vec![0; expected.len()];
            let read = file.read_exact_at(&mut found, (block * BLOCK) as u64);
            match &read {
                Ok(()) => assert_same(&found, expected, "a damaged file"),
                Err(error) => assert_eq!(error.raw_os_error(), Some(libc::EIO)),
            }
            read.is_err()
        };
        genome.chunks(BLOCK).enumerate().filter(is_lost).map(|(block, _)| block).collect()
    };
    let lost = genomes.iter().enumerate().map(of_file).collect();
    store.unmount();
    lost
}

/// The blocks that a report gives as lost for one file.
fn reported(report: &str, index: usize) -> BTreeSet<usize> {
    let start = format!("{index}.fa: bytes ");
    let lines = report.lines().filter_map(|line| line.strip_prefix(&start)?.split_once(" lost"));
    let blocks = |range: &str| {
        let (first, last) = range.split_once('-').unwrap();
        first.parse::<usize>().unwrap() / BLOCK..=last.parse::<usize>().unwrap() / BLOCK
    };
    lines.flat_map(|(ranges, _)| ranges.split(", ").flat_map(blocks)).collect()
}

#[test]
fn fsck_names_the_ranges_that_give_eio_and_a_repair_keeps_the_rest() {
    let genomes = family(1, 3, 5 * MIB / 4);
    // A header, a head, literals at a segment's middle and end, the index, a cut, a dependent.
    let last = usize::MAX;
    let cases =
        [(0, 20, 0), (0, 100, 3), (0, 90_000, 3), (0, 250_000, 3), (0, last, 1), (1, 200, 2)];
    let cuts = [((0, 300_000, 3), true)];
    for ((index, at, affected), is_cut) in cases.map(|case| (case, false)).into_iter().chain(cuts) {
        let mut store = store_of(&genomes);
        let path = store.backing.join(format!("{index}.fa.folca"));
        let mut bytes = fs::read(&path).unwrap();
        let at = at.min(bytes.len() - 1);
        bytes[at] ^= 4;
        bytes.truncate(if is_cut { at } else { bytes.len() });
        fs::write(&path, &bytes).unwrap();

        let (lost, check) = (unreadable(&mut store, &genomes), store.run("fsck", &[]));
        let report = text(&check.stdout);
        assert_eq!(check.status.code(), Some(1), "byte {at}");
        assert_eq!(lost.iter().filter(|lost| !lost.is_empty()).count(), affected, "{report}");
        for (index, lost) in lost.iter().enumerate() {
            assert_eq!(&reported(&report, index), lost, "{report}");
        }

        assert_eq!(store.run("fsck", &["--repair"]).status.code(), Some(1));
        store.assert_sound();
        succeed(store.command("gc").arg(&store.backing));
        store.assert_sound();
        assert_eq!(unreadable(&mut store, &genomes), lost, "byte {at}");
        if affected > 0 {
            let aside = files_under(&store.backing.join(".folcafs/damaged"));
            assert!(aside.iter().any(|path| fs::read(path).unwrap() == bytes));
        }
    }
}

#[test]
fn a_damaged_dictionary_changes_no_text() {
    let genomes = family(2, 5, MIB / 2);
    let mut store = store_of(&genomes[..1]);
    let harms: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes[40] ^= 1,
        |bytes| bytes.iter_mut().skip(200).step_by(50).for_each(|byte| *byte ^= 16),
        |bytes| bytes.truncate(bytes.len() / 2),
        Vec::clear,
    ];
    for (index, harm) in (1..).zip(harms) {
        let saved = files_under(&store.cache).pop().unwrap();
        let mut bytes = fs::read(&saved).unwrap();
        harm(&mut bytes);
        fs::write(saved, bytes).unwrap();
        store.mount(NO_PARITY);
        store.write(format!("{index}.fa"), &genomes[index]);
        store.unmount();
    }
    assert!(unreadable(&mut store, &genomes).iter().all(BTreeSet::is_empty));
    assert!(store.stored_bytes() < genomes[0].len() as u64 / 3, "it was not rebuilt");
}

#[test]
fn a_file_without_a_header_can_be_reported_replaced_and_removed() {
    let (mut store, genomes) = (TestStore::mounted(NO_PARITY), family(3, 2, MIB / 4));
    store.write("line\nbreak", &genomes[0]);
    store.write("dependent", &genomes[1]);
    store.unmount();
    let path = store.backing.join("line\nbreak.folca");
    File::options().write(true).open(path).unwrap().write_all_at(&[0; 96], 0).unwrap();
    assert!(text(&store.run("fsck", &[]).stdout).starts_with("line\\nbreak: all bytes lost"));
    assert!(text(&store.run("gc", &[]).stderr).contains("fsck --repair"));
    store.mount(NO_PARITY);
    assert_eq!(fs::read(store.path("line\nbreak")).unwrap_err().raw_os_error(), Some(libc::EIO));
    store.write("line\nbreak", b"new");
    store.assert_holds("line\nbreak", b"new");
    fs::remove_file(store.path("line\nbreak")).unwrap();
    store.remount(NO_PARITY);
    store.assert_holds("dependent", &genomes[1]);
}
