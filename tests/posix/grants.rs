//! A file's spans lead only into sources that its owner may draw on.

use std::fs;
use std::os::unix::fs::{FileExt, chown};

use rustix::io::Errno;

use crate::support::{TestStore, Workplace, family, require_root, succeed, text};
use crate::tools::{ALICE, BOB, as_user, assert_fails, open_to_change, set_mode, stat};

const CAROL: u32 = 61_003;
const SHARED: [&str; 2] = ["-o", "allow_other"];

/// A store that every user may write to, through its mount and behind it.
fn open_store(flags: &[&str]) -> TestStore {
    let store = TestStore::mounted(flags);
    set_mode(&store.mountpoint, 0o1777);
    set_mode(&store.backing, 0o1777);
    store
}

#[track_caller]
fn write_dependent(store: &TestStore, user: u32, name: &str, genome: &[u8]) {
    as_user(user, || store.write(name, genome));
    assert!(stat(&store.backing.join(format!("{name}.folca"))).len() < genome.len() as u64 / 20);
}

/// `user` copies a backing file, whose spans lead into its sources, and reads that through the mount.
fn read_copy(store: &TestStore, user: u32, name: &str) -> std::io::Result<Vec<u8>> {
    let bytes = fs::read(store.backing.join(format!("{name}.folca"))).unwrap();
    let copy = format!("{name}-of-{user}");
    as_user(user, || {
        fs::write(store.backing.join(format!("{copy}.folca")), bytes).unwrap();
        fs::read(store.path(copy))
    })
}

#[test]
#[ignore = "needs root"]
fn a_planted_file_gets_nothing_from_another_users_source() {
    require_root();
    let store = open_store(&SHARED);
    let genomes = family(1, 2, 200_000);
    as_user(ALICE, || store.write("source", &genomes[0]));
    write_dependent(&store, ALICE, "dependent", &genomes[1]);
    store.assert_holds("dependent", &genomes[1]);
    assert!(read_copy(&store, ALICE, "dependent").unwrap() == genomes[1]);
    assert_fails(read_copy(&store, BOB, "dependent"), Errno::ACCESS);
    assert!(store.log().contains("may not draw on"), "{}", store.log());

    // It gains nothing by changing hands, nor by being written afresh.
    let planted = format!("dependent-of-{BOB}");
    chown(store.path(&planted), Some(CAROL), None).unwrap();
    assert_fails(fs::read(store.path(&planted)), Errno::ACCESS);
    fs::remove_file(store.path("source")).unwrap();
    fs::remove_file(store.path(format!("dependent-of-{ALICE}"))).unwrap();
    let said = text(&store.folcafs("gc mount").output().unwrap().stderr);
    assert!(said.contains(&planted), "{said}");
    assert_fails(fs::read(store.path(&planted)), Errno::ACCESS);
    store.assert_holds("dependent", &genomes[1]);
    assert!(stat(&store.backing.join("dependent.folca")).len() > 20_000, "gc did the rest");
}

/// Files that draw on those of other users, in each way that this comes about.
fn write_across_owners(store: &mut TestStore, flags: &[&str]) -> Vec<(&'static str, Vec<u8>)> {
    let [given, kept, common] = [2, 3, 4].map(|seed| family(seed, 2, 200_000));
    store.write("of-root", &given[0]);
    write_dependent(store, 0, "given", &given[1]);
    chown(store.path("given"), Some(ALICE), None).unwrap();
    chown(store.path("given"), Some(BOB), None).unwrap();

    as_user(ALICE, || store.write("taken", &kept[0]));
    write_dependent(store, ALICE, "kept", &kept[1]);
    chown(store.path("taken"), Some(BOB), None).unwrap();

    // Only a record that `middle` has dropped draws on `base`.
    let [base, extra] = [5, 6].map(|seed| family(seed, 1, 200_000).remove(0));
    let joined = [&base[..], &extra].concat();
    as_user(ALICE, || {
        store.write("base", &base);
        store.write("middle", &joined);
        store.write("last", &joined);
        open_to_change(&store.path("middle")).write_all_at(&vec![b'x'; joined.len()], 0).unwrap();
    });
    chown(store.path("middle"), Some(BOB), None).unwrap();

    store.remount(&[flags, &["--share", "all"]].concat());
    as_user(ALICE, || store.write("common", &common[0]));
    write_dependent(store, BOB, "borrowed", &common[1]);
    let names = ["given", "kept", "last", "borrowed"];
    names.into_iter().zip([given[1].clone(), kept[1].clone(), joined, common[1].clone()]).collect()
}

#[track_caller]
fn assert_reads(store: &mut TestStore, flags: &[&str], files: &[(&str, Vec<u8>)]) {
    store.remount(flags);
    for (name, bytes) in files {
        store.assert_holds(name, bytes);
    }
}

#[test]
#[ignore = "needs root"]
fn what_was_shared_or_given_away_reads_after_gc_and_in_copies() {
    require_root();
    let mut store = open_store(&SHARED);
    let files = write_across_owners(&mut store, &SHARED);
    assert_reads(&mut store, &SHARED, &files);
    assert_fails(read_copy(&store, CAROL, "borrowed"), Errno::ACCESS);
    fs::remove_file(store.path(format!("borrowed-of-{CAROL}"))).unwrap();
    assert_reads(&mut store, &["-o", "allow_other,ro"], &files);

    let original = store.backing.clone();
    let copiers = [
        "folcafs backup \"$0\" copy".into(),
        "cp -r \"$0\" copy".into(),
        "cp -r --preserve=mode,ownership \"$0\" copy".into(),
        // As a restore does on a machine where a user has another number.
        format!("cp -a \"$0\" copy; chown -R --from={BOB} 777 copy"),
    ];
    store.backing = store.at("copy");
    for copier in copiers {
        store.unmount();
        succeed(store.shell(&format!("rm -rf copy; {copier}")).arg(&original));
        store.mount(&SHARED);
        assert_reads(&mut store, &SHARED, &files);
    }

    store.backing = original;
    store.remount(&["-o", "allow_other", "--share", "all"]);
    store.ok("gc mount --recompress");
    assert_reads(&mut store, &SHARED, &files);
}

#[test]
#[ignore = "needs root"]
fn a_store_without_grants_gets_them_for_all_that_it_holds() {
    require_root();
    let mut store = open_store(&SHARED);
    let files = write_across_owners(&mut store, &SHARED);
    store.unmount();
    fs::remove_dir_all(store.backing.join(".folcafs/grants")).unwrap();
    store.mount(&["-o", "allow_other,ro"]);
    store.assert_holds(files[0].0, &files[0].1);
    assert_reads(&mut store, &SHARED, &files);
    assert_fails(read_copy(&store, CAROL, "kept"), Errno::ACCESS);
}

#[test]
#[ignore = "needs root"]
fn older_stores_of_many_owners_read_whole() {
    require_root();
    for version in [1, 2] {
        let fixture = format!("{}/tests/fixtures/version-{version}", env!("CARGO_MANIFEST_DIR"));
        let mut store = TestStore::new();
        let script = "cp -r \"$0\"/. \"$1\"; user=62000
            find \"$1\" -type f -print0 | while read -rd '' file; do chown $((++user)) \"$file\"; done";
        succeed(store.shell(script).arg(&fixture).arg(&store.backing));
        store.mount(&SHARED);
        assert!(store.backing.join(".folcafs/grants").exists(), "{}", store.log());
        succeed(store.shell("cd mount; sha256sum --quiet -c \"$0\".sha256").arg(&fixture));
    }
}
