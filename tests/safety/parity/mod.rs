//! Parity undoes damage, brings back nothing that was changed on purpose, and keeps to its cost.

mod scrub;
mod stale;

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;

use crate::support::{
    Harm, MIB, SECTOR, TestStore, Trials, Workplace, assert_same, describe, eventually, family,
    fasta, files_under, flip_middle_byte, overwrite, parity_allowance, parity_files,
    parity_written_since, random_bases, random_bytes, require_root, set_modified, snapshot,
    store_figure, succeed, text, zero_sector,
};

fn stored(store: &TestStore, name: &str) -> PathBuf {
    store.backing.join(format!("{name}.folca"))
}

/// The files are called 0, 1 and so on.
fn store_of(texts: &[Vec<u8>], flags: &[&str]) -> TestStore {
    let mut store = TestStore::mounted(flags);
    for (index, text) in texts.iter().enumerate() {
        store.write(index.to_string(), text);
    }
    store.unmount();
    store
}

fn await_parity(store: &TestStore) {
    eventually("the parity is complete", || {
        store.backing.join(".folcafs/parity/complete").exists()
    });
}

fn assert_exports(store: &TestStore, texts: &[Vec<u8>]) {
    let (found, is_whole) = store.exported();
    assert!(is_whole);
    for (index, text) in texts.iter().enumerate() {
        assert_eq!(found[&PathBuf::from(index.to_string())].content, describe(text));
    }
}

fn described(texts: &[Vec<u8>]) -> BTreeMap<String, String> {
    texts.iter().enumerate().map(|(index, text)| (index.to_string(), describe(text))).collect()
}

fn survive(store: &TestStore, texts: &BTreeMap<String, String>, harms: &[Harm], seeds: u64) {
    let trials = Trials::new(store, texts);
    for &harm in harms {
        for seed in 0..seeds {
            trials.run(harm, seed, texts.len());
        }
    }
}

#[test]
fn three_small_files_survive_each_kind_of_damage() {
    let texts =
        [b"one line\n".to_vec(), fasta("gene", &random_bases(1, 900)), random_bytes(1, 9000)];
    let store = store_of(&texts, &[]);
    survive(&store, &described(&texts), &[Harm::Bit, Harm::Sectors(1), Harm::Cut], 12);
}

#[test]
fn relatives_survive_damage_also_after_overwrites_deletions_and_gc() {
    let (mut genomes, harms) = (family(1, 8, MIB / 4), [Harm::Bit, Harm::Sectors(8), Harm::Cut]);
    let mut store = store_of(&genomes, &[]);
    survive(&store, &described(&genomes), &harms, 4);

    store.mount(&[]);
    overwrite(&store.path("0"), 70_000, &[b'N'; 5000]);
    genomes[0][70_000..75_000].fill(b'N');
    let mut texts = described(&genomes);
    for name in ["1", "7"] {
        fs::remove_file(store.path(name)).unwrap();
        texts.remove(name);
    }
    fs::create_dir(store.path("moved")).unwrap();
    fs::rename(store.path("2"), store.path("moved/2")).unwrap();
    let moved = texts.remove("2").unwrap();
    texts.insert("moved/2".into(), moved);
    store.unmount();
    survive(&store, &texts, &harms, 4);

    succeed(store.command("gc").arg(&store.backing));
    survive(&store, &texts, &harms, 4);
}

#[test]
fn a_mount_mends_what_a_read_meets_and_says_so_once() {
    let genomes = family(2, 3, MIB / 2);
    let mut store = store_of(&genomes, &[]);
    let (source, sound) = (stored(&store, "0"), fs::read(stored(&store, "0")).unwrap());
    store.mount(&[]);
    // Other changes wait for their parity meanwhile.
    store.write("new", b"text");
    flip_middle_byte(&source);
    for (index, genome) in genomes.iter().enumerate().rev() {
        store.assert_holds(index.to_string(), genome);
    }
    eventually("the file is mended", || fs::read(&source).unwrap() == sound);
    store.unmount();
    assert_eq!(store.log().matches("0.folca: damage").count(), 1, "{}", store.log());
    assert_eq!(store_figure(&store, "repairs"), 1);
    store.assert_sound();
}

#[test]
#[ignore = "needs root"]
fn a_sector_that_the_disk_cannot_read_is_written_anew() {
    require_root();
    let texts = [random_bytes(9, 50_000)];
    let mut store = store_of(&texts, &[]);
    let (inode, mut bad) = (stored(&store, "0").metadata().unwrap().ino(), vec![0, 5]);
    let (mended, was_mended) = std::sync::mpsc::channel();
    store.mount_supervised(&[], move |call| {
        let [_, _, count, offset, ..] = call.arguments;
        if !call.file().is_ok_and(|file| file.ino() == inode) {
            return;
        }
        if call.number == libc::SYS_pwrite64 {
            let is_covered =
                |at: &mut u64| offset <= *at * SECTOR && (*at + 1) * SECTOR <= offset + count;
            bad.extract_if(.., is_covered).for_each(|sector| mended.send(sector).unwrap());
        } else if call.number == libc::SYS_pread64
            && bad.iter().any(|at| offset < (at + 1) * SECTOR && at * SECTOR < offset + count)
        {
            call.fail(libc::EIO);
        }
    });
    store.assert_holds("0", &texts[0]);
    store.unmount();
    assert_eq!(was_mended.try_iter().collect::<Vec<_>>(), [0, 5], "{}", store.log());
    store.assert_sound();
}

#[test]
fn readers_mend_in_memory_and_write_nothing() {
    let (genomes, long) = (family(3, 2, MIB / 2), "n".repeat(255));
    let mut store = store_of(&genomes, &[]);
    store.mount(&[]);
    store.write(&long, b"named");
    store.unmount();
    let is_note = |path: &PathBuf| path.extension().is_some_and(|ending| ending == "folca-name");
    flip_middle_byte(&files_under(&store.backing).into_iter().find(is_note).unwrap());
    zero_sector(&stored(&store, "0"), 0);
    fs::write(stored(&store, "1"), b"").unwrap();
    let before = snapshot(&store.backing);

    store.mount(&["--read-only"]);
    assert_eq!(store.path("1").metadata().unwrap().len(), genomes[1].len() as u64);
    store.assert_holds("1", &genomes[1]);
    assert!(store.mountpoint.read_dir().unwrap().any(|entry| entry.unwrap().file_name() == *long));
    store.unmount();
    let printed = succeed(store.command("cat").arg(stored(&store, "1")));
    assert_same(&printed.stdout, &genomes[1], "cat");
    assert_exports(&store, &genomes);
    let check = store.run("fsck", &[]);
    assert_eq!(check.status.code(), Some(1));
    assert!(text(&check.stdout).contains("folcafs scrub mends"), "{}", text(&check.stdout));
    assert_eq!(snapshot(&store.backing), before);

    assert!(text(&store.run("fsck", &["--repair"]).stdout).contains("3 problems, 3 repaired"));
    store.assert_sound();
    assert!(!store.backing.join(".folcafs/damaged").exists());
}

#[test]
fn the_papers_methods_and_long_files_are_mended_too() {
    let mut store = TestStore::mounted(&["--method", "plain"]);
    let (paper, mut long) = (family(4, 1, MIB / 2).remove(0), vec![0; 130 * MIB]);
    store.write("paper", &paper);
    store.remount(&[]);
    // More segments than one node of the index has, and more bytes than one group.
    let file = fs::File::create(store.path("long")).unwrap();
    for (at, length) in [(0, 5 * MIB), (129 * MIB, MIB)] {
        long[at..at + length].copy_from_slice(&random_bytes(at as u64, length));
        file.write_all_at(&long[at..at + length], at as u64).unwrap();
    }
    drop(file);
    store.unmount();
    flip_middle_byte(&stored(&store, "paper"));
    let last = (stored(&store, "long").metadata().unwrap().len() - 1) / 4096;
    for sector in [0, 255, 256, 1000, last - 1, last] {
        zero_sector(&stored(&store, "long"), sector);
    }
    store.mount(&[]);
    store.assert_holds("paper", &paper);
    store.assert_holds("long", &long);
    store.unmount();
    store.assert_sound();
}

#[test]
fn damage_beyond_the_parity_is_an_error() {
    let texts = [random_bytes(5, MIB)];
    let mut store = store_of(&texts, &[]);
    (10..30).for_each(|sector| zero_sector(&stored(&store, "0"), sector));
    store.mount(&[]);
    assert_eq!(fs::read(store.path("0")).unwrap_err().raw_os_error(), Some(libc::EIO));
    store.unmount();
    for command in ["scrub", "fsck"] {
        let output = store.run(command, &[]);
        assert_eq!(output.status.code(), Some(1));
        assert!(
            text(&output.stdout).contains("0: bytes 0-131071 lost"),
            "{}",
            text(&output.stdout)
        );
    }
    assert_eq!(store_figure(&store, "last_scrub_problems"), 1);
}

#[test]
fn a_backup_is_mended_from_its_own_parity() {
    let genomes = family(6, 3, MIB / 4);
    let (store, copy) = (store_of(&genomes, &[]), TestStore::new());
    // Pins become files of their own, and all get new inode numbers.
    succeed(
        std::process::Command::new("rsync")
            .arg("-a")
            .arg(store.backing.join(""))
            .arg(&copy.backing),
    );
    let pin = copy.backing.join(".folcafs/sources/1");
    flip_middle_byte(&pin);
    zero_sector(&stored(&copy, "2"), 0);
    assert_exports(&copy, &genomes);
    succeed(copy.command("scrub").arg(&copy.backing));
    assert_same(&fs::read(pin).unwrap(), &fs::read(stored(&store, "0")).unwrap(), "the pin");
    assert_eq!(store_figure(&copy, "unprotected_bytes"), 0);
}

#[test]
fn a_repair_gets_a_time_that_backups_notice_and_keeps_that_of_the_mount() {
    let mut store = store_of(&[random_bytes(7, 20_000)], &[]);
    let times = |store: &mut TestStore| {
        store.mount(&["--read-only"]);
        let shown = store.path("0").metadata().unwrap().modified().unwrap();
        store.unmount();
        (shown, stored(store, "0").metadata().unwrap().mtime())
    };
    let (path, before) = (stored(&store, "0"), times(&mut store));
    let stamp = path.metadata().unwrap().modified().unwrap();
    flip_middle_byte(&path);
    set_modified(&path, stamp);
    succeed(store.command("scrub").arg(&store.backing));
    let after = times(&mut store);
    assert!(after.0 == before.0 && after.1 > before.1, "{before:?}, then {after:?}");
}

#[test]
fn parity_keeps_to_its_cost_and_a_new_file_rewrites_little_of_it() {
    let texts: Vec<_> = (0..12).map(|seed| random_bytes(seed, 3 * MIB / 2 + 999)).collect();
    let mut store = store_of(&texts, &["--parity", "10"]);
    let assert_cost = |store: &TestStore, percent: u64| {
        let (data, parity) =
            (store_figure(store, "data_bytes"), store_figure(store, "parity_bytes"));
        assert!(
            (data * percent / 100..=parity_allowance(data, percent)).contains(&parity),
            "{parity} for {data}"
        );
        assert_eq!(data + parity, store.stored_bytes());
        assert_eq!(store_figure(store, "unprotected_bytes"), 0);
    };
    for index in 0..3 {
        let earlier = parity_files(&store);
        // The store keeps its percentage.
        store.mount(&[]);
        store.write(format!("new{index}"), &random_bytes(index + 100, 50_000));
        store.unmount();
        assert!((1..MIB as u64 / 2).contains(&parity_written_since(&store, &earlier)));
        assert_cost(&store, 10);
    }
    store.ok("scrub backing --parity 1");
    assert_cost(&store, 1);
    store.refuses("scrub backing --parity 101", 2, &["--parity", "0 to 100"]);
    store.ok("gc backing --parity 0");
    assert!(parity_files(&store).is_empty());
    assert!(store_figure(&store, "unprotected_bytes") > 18 * MIB as u64);
}

#[test]
fn the_library_leaves_the_parity_that_it_is_asked_for() {
    let store = TestStore::new();
    let options = || folcafs::Store::options().write(true).cache_directory(&store.cache);
    for (name, options) in [("a", options()), ("b", options().parity(0))] {
        let open = options.open(&store.backing).unwrap();
        open.writer(name).unwrap().finish().unwrap();
        open.close().unwrap();
        assert_eq!(store_figure(&store, "parity_bytes") > 0, name == "a");
    }
    let refused = options().parity(101).open(&store.backing).unwrap_err();
    assert_eq!(refused.kind(), folcafs::ErrorKind::Usage);
}

#[test]
fn parity_is_private_and_holds_no_deleted_text_after_gc() {
    let secret = random_bytes(8, 5000);
    let mut store = store_of(std::slice::from_ref(&secret), &[]);
    store.mount(&[]);
    fs::rename(store.path("0"), store.path("secret")).unwrap();
    store.write("empty", b"");
    store.unmount();
    let earlier = parity_files(&store);
    assert!(earlier.keys().all(|path| path.metadata().unwrap().mode() & 0o777 == 0o600));
    // A crash comes before the parity has followed.
    store.mount(&[]);
    fs::remove_file(store.path("secret")).unwrap();
    store.kill();
    store.ok("gc backing");
    // A group of one shard has that shard as each of its recovery shards.
    let header = fs::read(stored(&store, "empty")).unwrap();
    let shard = [&header[..], &vec![0; 1024 - header.len()]].concat();
    let groups: Vec<_> =
        parity_files(&store).into_values().filter(|bytes| !bytes.is_empty()).collect();
    let [group] = &groups[..] else { panic!("{} groups", groups.len()) };
    assert_same(&group[group.len() - 1032..][..1024], &shard, "the last recovery shard");
}
