//! Faults in the commands that need no mount. Calls on their sources and targets fail too.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::{Output, Stdio};

use super::{Fault, copy_of, entries_of, for_each_fault, lab_store, long_name, relative};
use crate::support::{
    Snapshot, TestStore, Workplace, assert_same, assert_same_tree, eventually, flip_middle_byte,
    random_bytes, require_root, snapshot, text,
};

/// The command must succeed, unless it met the fault or `may_fail`; then it says what failed.
fn run(store: &TestStore, arguments: &str, fault: &Fault, may_fail: bool) -> Output {
    let mut command = store.folcafs(arguments);
    let mut child =
        fault.spawn(command.stdout(Stdio::piped()).stderr(Stdio::piped()), store.top.path());
    eventually("the command ends", || child.try_wait().unwrap().is_some());
    let output = child.wait_with_output().unwrap();
    let said = text(&[&output.stderr[..], &output.stdout].concat());
    let is_excused = (may_fail || fault.met.get().is_some()) && !said.is_empty();
    let code = output.status.code();
    assert!(code == Some(0) || code == Some(1) && is_excused, "{}: {said}", output.status);
    assert!(!said.contains("panicked"), "{said}");
    output
}

/// After a failure, each file must be as in one of the two trees. Directories may be unfinished.
fn assert_between(found: &Snapshot, before: &Snapshot, after: &Snapshot) {
    for path in found.keys().chain(before.keys()) {
        let entry = found.get(path);
        let is_as_in = |tree: &Snapshot| match (entry, tree.get(path)) {
            (Some(entry), Some(_)) if entry.mode & libc::S_IFMT == libc::S_IFDIR => true,
            (Some(entry), Some(other)) => {
                *entry == crate::support::Entry { names: entry.names, ..other.clone() }
            }
            _ => false,
        };
        assert!(is_as_in(before) || is_as_in(after), "/{} is {entry:?}", path.display());
    }
}

/// For a command that only reads: it prints what it prints with no fault, or it fails.
fn check_reader(store: &TestStore, arguments: &str) {
    let (expected, before) = (store.ok(arguments), snapshot(&store.backing));
    for_each_fault(|fault| {
        let output = run(store, arguments, fault, false);
        if text(&output.stdout).contains("\"cache_bytes\": null") {
            assert!(text(&output.stderr).contains("the cache is left out"));
        } else if output.status.success() {
            assert_eq!(text(&output.stdout), text(&expected));
        } else if arguments.starts_with("cat") {
            assert!(expected.starts_with(&output.stdout));
        }
        assert_same_tree(&snapshot(&store.backing), &before, "the store");
    });
}

#[test]
#[ignore = "needs root"]
fn in_cat_stats_and_fsck() {
    require_root();
    let store = lab_store();
    assert_same(&store.ok("cat backing/same.fa.folca"), &store.get("lab/same.fa"), "cat");
    for arguments in ["cat backing/same.fa.folca", "stats backing --json", "fsck backing"] {
        check_reader(&store, arguments);
    }
}

#[test]
#[ignore = "needs root"]
fn in_fsck_of_a_damaged_store() {
    require_root();
    // In a record's head, and among literals.
    for damaged in ["dir/all.fa.folca", "1.fa.folca"] {
        let store = lab_store();
        flip_middle_byte(&store.backing.join(damaged));
        for_each_fault(|fault| assert!(!run(&store, "fsck backing", fault, true).status.success()));
    }
}

#[test]
#[ignore = "needs root"]
fn in_compress_and_decompress() {
    require_root();
    let store = lab_store();
    store.ok("compress lab/1.fa -o sound.folca");
    for arguments in ["compress lab/1.fa -fo out", "decompress sound.folca -fo out"] {
        for_each_fault(|fault| {
            store.put("out", b"older");
            let is_done = run(&store, arguments, fault, false).status.success();
            if is_done || store.get("out") != b"older" {
                let found = if arguments.starts_with("compress") {
                    store.ok("cat out")
                } else {
                    store.get("out")
                };
                assert_same(&found, &store.get("lab/1.fa"), arguments);
            }
        });
    }
}

#[test]
#[ignore = "needs root"]
fn in_export() {
    require_root();
    let store = lab_store();
    let (lab, before) = (entries_of(&store.at("lab")), snapshot(&store.backing));
    for_each_fault(|fault| {
        let _ = fs::remove_dir_all(store.at("out"));
        fs::create_dir(store.at("out")).unwrap();
        if run(&store, "export backing out", fault, false).status.success() {
            assert_same_tree(&entries_of(&store.at("out")), &lab, "the export");
        }
        assert_between(&entries_of(&store.at("out")), &Snapshot::new(), &lab);
        assert_same_tree(&snapshot(&store.backing), &before, "the store");
    });
}

#[test]
#[ignore = "needs root"]
fn in_import() {
    require_root();
    // One file replaces a source, one is there already, and the others are new.
    let template = lab_store();
    let script =
        "mkdir -p new/more; cp -a lab/2.fa new; echo other >new/1.fa; ln -s 1.fa new/more/link";
    crate::support::succeed(&mut template.shell(script));
    template.put("new/more/a.fa", &relative("new", 2..3));
    fs::hard_link(template.at("new/more/a.fa"), template.at(&format!("new/more/{}", long_name())))
        .unwrap();
    let flags = rustix::fs::XattrFlags::empty();
    rustix::fs::setxattr(template.at("new/1.fa"), "user.note", b"new", flags).unwrap();
    let before = entries_of(&template.at("lab"));
    let after = before.clone().into_iter().chain(entries_of(&template.at("new"))).collect();
    for_each_fault(|fault| {
        let store = copy_of(&template);
        let output = run(&store, "import --force new/. backing", fault, false);
        let (found, is_whole) = store.exported();
        assert!(is_whole, "the store has unreadable files");
        if output.status.success() {
            assert_same_tree(&found, &after, "the store");
        }
        assert_between(&found, &before, &after);
    });
}

#[test]
#[ignore = "needs root"]
fn in_gc() {
    require_root();
    let template = lab_store();
    let lab = entries_of(&template.at("lab"));
    for_each_fault(|fault| {
        let store = copy_of(&template);
        if !run(&store, "gc backing", fault, false).status.success() {
            let (found, is_whole) = store.exported();
            assert!(is_whole && found.len() == lab.len(), "files are unreadable or lost");
            assert_between(&found, &lab, &lab);
            store.ok("gc backing");
            // The call that puts a directory's time back may be the one that failed.
            let time = template.at("lab/dir").metadata().unwrap().modified().unwrap();
            File::open(store.backing.join("dir")).unwrap().set_modified(time).unwrap();
        }
        assert!(!store.backing.join(".folcafs/sources/1").exists(), "the deleted text is kept");
        assert_same_tree(&store.exported().0, &lab, "the store");
    });
}

#[test]
#[ignore = "needs root"]
fn in_repair() {
    const INTACT: usize = 128 << 10;
    require_root();
    // A source has lost a copy of its header, another its pin, and a file its last block.
    let (template, noise) = (lab_store(), random_bytes(1, 2 * INTACT + 5000));
    template.put("noise", &noise);
    template.ok("import noise backing --parity 0");
    for (name, from_end) in [("backing/1.fa.folca", None), ("backing/noise.folca", Some(2000))] {
        let (bytes, file) =
            (template.get(name), File::options().write(true).open(template.at(name)).unwrap());
        let at = from_end.map_or(20, |distance| bytes.len() - distance);
        let time = file.metadata().unwrap().modified().unwrap();
        file.write_all_at(&[!bytes[at]], at as u64).and_then(|()| file.set_modified(time)).unwrap();
    }
    fs::remove_file(template.backing.join(".folcafs/sources/3")).unwrap();
    let lab = entries_of(&template.at("lab"));
    for_each_fault(|fault| {
        let store = copy_of(&template);
        run(&store, "fsck backing --repair", fault, true);
        store.run("fsck", &["--repair"]);
        assert_same_tree(&store.exported().0, &lab, "the store");
        let kept = store.ok(&format!("cat backing/noise.folca --length {INTACT}"));
        assert_same(&kept, &noise[..INTACT], "the damaged file");
    });
}
