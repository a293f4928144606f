//! Bad input gets one line with the path and the cause, the right exit code, and changes nothing.

use std::fs;

use crate::helpers::{Workplace, assert_refusal, flip_middle_byte, genome, require_root, snapshot};
use crate::support::{TestStore, is_mounted};

#[test]
fn parameters_that_cannot_work_are_usage_errors() {
    let store = TestStore::new();
    store.put("a", b"text");
    let before = snapshot(store.top.path());
    for (flags, named) in [
        ("--method freq --rules 2", "--rules"),
        ("--method freq --rules 9G", "--rules"),
        ("--method freq --vacancy 101", "--vacancy"),
        ("--method freq --vacancy -1", "--vacancy"),
        ("--method freq --vacancy NaN", "--vacancy"),
        ("--method lossy --interval 0", "--interval"),
        ("--method block --interval 1X", "--interval"),
        ("--method plain --restart 0", "--restart"),
        ("--method lossy --rules 1000", "--rules"),
        ("--method plain --vacancy 1", "--vacancy"),
        ("--method freq --interval 1M", "--interval"),
        ("--restart 1M", "--restart"),
        ("--method zip", "zip"),
        ("--fast", "--fast"),
    ] {
        for command in ["compress a", "mount backing mount", "import a backing"] {
            store.refuses(&format!("{command} {flags}"), 2, &[named]);
        }
    }
    assert_eq!(snapshot(store.top.path()), before);
}

#[test]
fn a_file_that_is_missing_foreign_cut_short_or_newer_is_named() {
    let store = TestStore::new();
    store.put("a", &genome(1, 50_000));
    store.ok("compress a");
    let (mut newer, sound) = (store.get("a.folca"), store.get("a.folca"));
    (newer[6], newer[54]) = (200, 200);
    for record in newer[..96].chunks_mut(48) {
        let checksum = twox_hash::XxHash3_64::oneshot(&record[..44]) as u32;
        record[44..].copy_from_slice(&checksum.to_le_bytes());
    }
    store.put("newer.folca", &newer);
    store.put("foreign.folca", &store.get("a"));
    store.put("short.folca", &sound[..sound.len() / 2]);
    store.put("empty.folca", b"");
    let before = snapshot(store.top.path());
    for (name, cause) in [
        ("missing", "No such file"),
        ("foreign", "not a .folca file"),
        ("short", "short"),
        ("empty", "short"),
        ("newer", "version"),
    ] {
        for command in ["cat", "decompress", "inspect"] {
            let file = format!("{name}.folca");
            let mut output = store.folcafs(&format!("{command} {file}")).output().unwrap();
            assert_refusal(&output, 1, &[&file]);
            output.stderr.drain(.."folcafs: ".len() + file.len());
            assert_refusal(&output, 1, &[cause]);
        }
    }
    store.refuses("compress missing", 1, &["missing", "No such file"]);
    store.refuses("compress backing", 1, &["backing", "Is a directory"]);
    store.refuses("compress a -o nowhere/a", 1, &["nowhere/a", "No such file"]);
    store.refuses("cat backing", 1, &["backing", "Is a directory"]);
    store.refuses("inspect a.folca --poppt", 2, &["a.folca", "span"]);
    assert_eq!(snapshot(store.top.path()), before);
}

#[test]
fn damage_names_the_file_and_the_offset_and_leaves_no_output() {
    let store = TestStore::new();
    store.put("a", &genome(2, 50_000));
    for method in ["span", "plain", "freq", "lossy", "block"] {
        store.ok(&format!("compress a -f -o bad.folca --method {method}"));
        flip_middle_byte(&store.at("bad.folca"));
        store.refuses("decompress bad.folca", 1, &["bad.folca", "byte "]);
        assert!(!store.at("bad").exists());
    }
}

#[test]
fn a_full_output_is_named() {
    let store = TestStore::new();
    store.put("a", b"text");
    store.ok("compress a");
    store.refuses("compress a -o /dev/full", 1, &["/dev/full", "No space"]);
    store.refuses("decompress a.folca -o /dev/full", 1, &["/dev/full", "No space"]);
}

#[test]
fn a_mount_that_cannot_work_changes_nothing() {
    let store = TestStore::new();
    for name in ["backing/in", "mount/in"] {
        fs::create_dir(store.at(name)).unwrap();
    }
    let before = snapshot(store.top.path());
    store.refuses("mount missing mount", 1, &["missing", "No such file"]);
    store.refuses("mount backing missing", 1, &["missing", "No such file"]);
    store.refuses("mount backing backing/in", 2, &["backing/in", "inside"]);
    store.refuses("mount mount/in mount", 2, &["mount/in", "inside"]);
    store.refuses("mount backing mount -o turbo", 2, &["turbo"]);
    store.refuses("mount backing mount --memory 1M", 2, &["--memory", "64M"]);
    store.refuses("mount backing mount -o memory=1M", 2, &["--memory", "64M"]);
    store.refuses("unmount mount", 1, &["mount", "not a folcafs mountpoint"]);
    assert!(!is_mounted(&store.mountpoint));
    assert_eq!(snapshot(store.top.path()), before);
}

#[test]
#[ignore = "needs root and unshare"]
fn a_mount_without_the_fuse_device_says_so() {
    require_root();
    let store = TestStore::new();
    let script =
        "unshare --mount sh -c 'mount -t tmpfs none /dev && folcafs mount backing mount -f'";
    assert_refusal(&store.shell(script).output().unwrap(), 1, &["/dev/fuse", "FUSE is needed"]);
    assert_eq!(store.backing.read_dir().unwrap().count(), 0);
}
