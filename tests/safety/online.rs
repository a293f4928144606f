//! `gc`, `fsck` and backups on a store that programs are using.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::{DirEntryExt, FileExt, MetadataExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::process::Signal;

use crate::support::{
    MIB, NO_PARITY, TestStore, UpkeepLoop, Workplace, assert_refusal, assert_same,
    assert_same_tree, close, eventually, family, fasta, flip_middle_byte, mutated, random_bases,
    random_bytes, require_root, signal, snapshot, succeed, text,
};

const SECRET: usize = 300_000;

/// A mount in which `1` to `3` draw on a deleted file that also held [`SECRET`] bytes of noise.
fn with_deleted_source(flags: &[&str]) -> (TestStore, Vec<Vec<u8>>) {
    let store = TestStore::within(&std::env::temp_dir());
    let (mut store, mut genomes) = (store, family(1, 4, 5 * MIB / 4));
    store.mount(flags);
    genomes[0].resize(2 * MIB, b'\n');
    genomes[0].extend(random_bytes(1, SECRET));
    genomes.iter().enumerate().for_each(|(index, text)| store.write(index.to_string(), text));
    fs::remove_file(store.path("0")).unwrap();
    (store, genomes)
}

fn gc(store: &TestStore, flags: &[&str]) -> String {
    text(&succeed(store.command("gc").arg(&store.mountpoint).args(flags)).stdout)
}

/// Reads past the kernel's cache.
fn read_again(file: &File, length: usize) -> Vec<u8> {
    rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed).unwrap();
    let mut text = vec![0; length];
    file.read_exact_at(&mut text, 0).unwrap();
    text
}

fn inode_numbers(directory: &Path) -> Vec<(std::ffi::OsString, u64, u64)> {
    let entries = directory.read_dir().unwrap().map(Result::unwrap);
    let mut all: Vec<_> = entries
        .map(|entry| (entry.file_name(), entry.ino(), entry.metadata().unwrap().ino()))
        .collect();
    all.sort();
    all
}

#[test]
fn gc_frees_space_while_open_files_inode_numbers_and_times_stay() {
    let (mut store, genomes) = with_deleted_source(&[]);
    succeed(
        store
            .shell("ln 3 link; chmod 640 2; setfattr -n user.a -v b 2")
            .current_dir(&store.mountpoint),
    );
    let reader = File::open(store.path("1")).unwrap();
    let mut writer = File::options().append(true).open(store.path("2")).unwrap();
    let (before, numbers, bytes) =
        (snapshot(&store.mountpoint), inode_numbers(&store.mountpoint), store.stored_bytes());
    assert!(gc(&store, &[]).starts_with("3 files encoded afresh"));
    assert!(store.stored_bytes() < bytes - SECRET as u64 * 9 / 10);

    // New files get the backing inodes that were freed, and the kernel's entries expire.
    (0..5).for_each(|index| store.write(format!("new{index}"), b"text"));
    let mut all: Vec<_> = inode_numbers(&store.mountpoint).iter().map(|entry| entry.2).collect();
    all.sort_unstable();
    all.dedup();
    assert_eq!(all.len(), 3 + 5);
    (0..5).for_each(|index| fs::remove_file(store.path(format!("new{index}"))).unwrap());
    let mut after = snapshot(&store.mountpoint);
    after.insert("".into(), before[Path::new("")].clone());
    assert_same_tree(&after, &before, "the mount");
    assert_eq!(inode_numbers(&store.mountpoint), numbers);
    assert_same(&read_again(&reader, genomes[1].len()), &genomes[1], "the open file");
    writer.write_all(b">more\n").and_then(|()| close(writer)).unwrap();
    drop(reader);
    store.remount(&[]);
    store.assert_holds("2", &[&genomes[2][..], b">more\n"].concat());
    store.assert_holds("link", &genomes[3]);
}

#[test]
fn a_dry_run_names_the_files_and_changes_nothing() {
    let (mut store, _) = with_deleted_source(NO_PARITY);
    store.write("unrelated", &fasta("other", &random_bases(9, 100_000)));
    let before = snapshot(&store.backing);
    let said = gc(&store, &["--dry-run"]);
    assert!(said.starts_with("1: would be") && said.contains("\n3 files with "), "{said}");
    assert_same_tree(&snapshot(&store.backing), &before, "the store");
    store.unmount();
    assert_eq!(text(&store.ok("gc backing --dry-run")), said);
}

#[test]
fn what_a_removed_open_file_and_an_unfinished_one_draw_on_stays() {
    let (mut store, genomes) = with_deleted_source(&[]);
    let removed = File::open(store.path("1")).unwrap();
    let mut unfinished = File::create(store.path("unfinished")).unwrap();
    unfinished.write_all(&genomes[3]).unwrap();
    (1..=3).for_each(|name| fs::remove_file(store.path(name.to_string())).unwrap());
    gc(&store, &[]);
    assert_same(&read_again(&removed, genomes[1].len()), &genomes[1], "the removed file");
    drop(removed);
    gc(&store, &[]);
    close(unfinished).unwrap();
    store.remount(&[]);
    store.assert_holds("unfinished", &genomes[3]);
}

#[test]
fn files_that_move_or_are_written_during_gc_keep_their_sources() {
    let (mut store, bases) = (TestStore::mounted(&[]), random_bases(1, 20_000));
    for index in 0..40 {
        fs::create_dir(store.path(format!("m{index}"))).unwrap();
    }
    fs::create_dir(store.path("a")).unwrap();
    store.write("0", &bases);
    // Too short to be a source itself, so only its name leads to it.
    store.write("a/small", &bases[..4000]);
    let upkeep = UpkeepLoop::start(&store, &["gc"]);
    let mut last = (0, bases.clone());
    for round in 1..400 {
        let [from, to] = if round % 2 == 1 { ["a", "z"] } else { ["z", "a"] };
        fs::rename(store.path(from), store.path(to)).unwrap();
        let next = mutated(&last.1, round, 2000);
        store.write(round.to_string(), &next);
        fs::remove_file(store.path(last.0.to_string())).unwrap();
        last = (round, next);
    }
    assert_eq!(upkeep.end(), None);
    store.remount(&[]);
    store.assert_holds("z/small", &bases[..4000]);
    store.assert_holds(last.0.to_string(), &last.1);
}

#[test]
fn readers_on_other_mounts_follow_a_file_that_gc_replaces() {
    let (store, genomes) = with_deleted_source(&[]);
    let mut other = TestStore::within(&std::env::temp_dir());
    other.backing.clone_from(&store.backing);
    other.mount(&["--read-only"]);
    let open = ["1", "2"].map(|name| File::open(other.path(name)).unwrap());
    let mut by_library = folcafs::Reader::open(store.backing.join("3.folca")).unwrap();
    gc(&store, &[]);
    fs::rename(store.path("2"), store.path("moved")).unwrap();
    for (file, genome) in open.iter().zip(&genomes[1..]) {
        assert_same(&read_again(file, genome.len()), genome, "the other mount");
    }
    assert_same(
        std::io::read_to_string(&mut by_library).unwrap().as_bytes(),
        &genomes[3],
        "the library",
    );
    assert_refusal(&other.folcafs("gc mount").output().unwrap(), 1, &["read-only"]);
}

#[test]
fn fsck_finds_damage_in_literals_that_are_cached() {
    let (store, genome) = (TestStore::mounted(NO_PARITY), fasta("a", &random_bases(1, 500_000)));
    store.write("a", &genome);
    store.assert_holds("a", &genome);
    flip_middle_byte(&store.backing.join("a.folca"));
    assert_eq!(store.folcafs("fsck mount").output().unwrap().status.code(), Some(1));
}

#[test]
fn fsck_finds_damage_in_a_mounted_store_and_repairs_it() {
    let (store, noise) = (TestStore::mounted(NO_PARITY), random_bytes(1, MIB));
    store.write("a", &noise);
    store.assert_holds("a", &noise);
    assert_eq!(text(&store.ok("fsck mount")), "1 files checked, all sound\n");
    flip_middle_byte(&store.backing.join("a.folca"));
    let open = File::open(store.path("a")).unwrap();
    for (arguments, word) in [("fsck mount", "-524287 lost"), ("fsck mount --repair", "1 repaired")]
    {
        let output = store.folcafs(arguments).output().unwrap();
        assert!(
            output.status.code() == Some(1) && text(&output.stdout).contains(word),
            "{output:?}"
        );
    }
    store.ok("fsck mount");
    assert_same(&read_again(&open, 100_000), &noise[..100_000], "the sound part");
}

#[test]
#[ignore = "needs root"]
fn only_the_owner_and_root_may_ask() {
    require_root();
    let (store, _) = with_deleted_source(&["-o", "allow_other"]);
    fs::copy(crate::support::binary(), store.at("folcafs")).unwrap();
    let mut stranger = std::process::Command::new(store.at("folcafs"));
    let output = stranger.arg("gc").arg(&store.mountpoint).uid(61_001).output().unwrap();
    assert_refusal(&output, 1, &["owner and root"]);
}

#[test]
fn gc_waits_for_a_backup_and_ends_when_its_caller_or_the_mount_does() {
    let (mut store, genomes) = with_deleted_source(&[]);
    let mut backup = store
        .folcafs("backup mount -- cat")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    writeln!(backup.stdin.as_ref().unwrap(), "holding").unwrap();
    BufReader::new(backup.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let without_secret = store.stored_bytes() - SECRET as u64 / 2;
    for end in [Some(Signal::INT), Some(Signal::KILL), None] {
        let mut waiting = store.folcafs("gc mount").stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(waiting.stderr.take().unwrap()).lines().map(Result::unwrap);
        assert!(lines.any(|line| line.contains("waiting for a backup")));
        end.map_or_else(|| store.unmount(), |end| signal(&waiting, end));
        assert!(end == Some(Signal::KILL) || lines.next().unwrap().contains("interrupted"));
        assert!(!waiting.wait().unwrap().success());
    }
    assert!(store.stored_bytes() > without_secret);
    let mut waiting = store.folcafs("gc backing").spawn().unwrap();
    drop(backup.stdin.take());
    assert!(backup.wait().unwrap().success() && waiting.wait().unwrap().success());
    assert!(store.stored_bytes() < without_secret);
    assert_same(&store.ok("cat backing/3.folca"), &genomes[3], "cat");
}

#[test]
fn a_backup_during_writes_and_gc_holds_every_closed_file() {
    let (store, genomes) = with_deleted_source(&[]);
    let (copy, is_done) = (TestStore::within(&std::env::temp_dir()), AtomicBool::new(false));
    let upkeep = UpkeepLoop::start(&store, &["gc"]);
    let written = std::sync::atomic::AtomicUsize::new(0);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for round in (0..).take_while(|_| !is_done.load(Relaxed)) {
                store.write(
                    format!("busy{}", round % 3),
                    &mutated(&genomes[1][..200_000], round, 5000),
                );
                written.fetch_add(1, Relaxed);
            }
        });
        let backups = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            for round in 0..4 {
                eventually("more is written", || written.load(Relaxed) > 3 * round);
                succeed(store.command("backup").args([&store.mountpoint, &copy.backing]));
                copy.assert_sound();
                for (index, genome) in genomes.iter().enumerate().skip(1) {
                    assert_same(
                        &copy.ok(&format!("cat backing/{index}.folca")),
                        genome,
                        "the copy",
                    );
                }
            }
        }));
        is_done.store(true, Relaxed);
        backups.unwrap();
    });
    assert_eq!(upkeep.end(), None);
}

#[test]
fn a_backup_deletes_nothing_but_an_earlier_copy() {
    let store = TestStore::within(&std::env::temp_dir());
    store.put("home/thesis", b"text");
    succeed(&mut store.shell("mkdir other; folcafs init backing; folcafs init other"));
    store.refuses("backup backing home", 1, &["would delete"]);
    store.refuses("backup backing other", 1, &["would delete"]);
    store.refuses("backup backing backing/copy", 2, &["outside"]);
    store.refuses("backup backing -- false", 1, &["false", "exit status: 1"]);
    assert_eq!(store.get("home/thesis"), b"text");
}
