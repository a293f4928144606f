//! `folcafs pack`, and `ls`.

use std::ffi::OsStr;
use std::fs::{self, File, FileTimes};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, symlink};
use std::process::{Child, Stdio};
use std::time::{Duration, UNIX_EPOCH};

use rustix::process::Signal;
use serde_json::Value;

use super::{assert_copy, listing};
use crate::helpers::{Workplace, assert_refusal, genome, make_lab, require_root, signal};
use crate::support::{
    MIB, TestStore, assert_same, eventually, family, gzipped, process_figure, random_bytes, text,
};

fn length(store: &TestStore, name: &str) -> usize {
    store.at(name).metadata().unwrap().len() as usize
}

#[test]
fn a_tree_comes_back_with_all_its_names_times_links_and_attributes() {
    let store = TestStore::new();
    make_lab(&store.at("lab"));
    fs::write(store.at("lab").join(OsStr::from_bytes(b"\xff\n\x01 odd")), b"odd").unwrap();
    store.put("lab/sub-after/zeros", &[0; 5000]);
    store.put("lab/sub-after/unended.fa", b">one\nACGT");
    store.put("lab/sub-after/unended2.fa", b">two\nACGT");
    for name in ["lab/sparse", "lab/empty"] {
        rustix::fs::setxattr(
            store.at(name),
            "user.note",
            b"\0kept",
            rustix::fs::XattrFlags::empty(),
        )
        .unwrap();
    }
    let read_at = UNIX_EPOCH + Duration::new(1_234_567_890, 7);
    File::open(store.at("lab/sub/b.fa"))
        .unwrap()
        .set_times(FileTimes::new().set_accessed(read_at))
        .unwrap();
    assert!(text(&store.ok("pack lab -o lab.folcapack")).starts_with("14 files packed"));
    store.ok("export lab.folcapack out");
    assert_eq!(store.at("out/lab/sub/b.fa").metadata().unwrap().accessed().unwrap(), read_at);
    assert_copy(&store, "out/lab", "lab");
    assert!(text(&store.ok("export lab.folcapack out")).starts_with("0 files exported"));
    assert_eq!(text(&store.ok("fsck lab.folcapack")), "10 files checked, all sound\n");
}

#[test]
#[ignore = "needs root"]
fn owners_and_devices_are_kept() {
    require_root();
    let store = TestStore::new();
    store.put("lab/a", b"text");
    let script = "chown 1234:5678 lab/a; chmod 4755 lab/a; mknod lab/null c 1 3; \
                  folcafs pack lab/. -o p >&2; folcafs export p out >&2; stat -c '%u:%g %a %t,%T' out/*";
    let said = text(&crate::support::succeed(&mut store.shell(script)).stdout);
    assert_eq!(said, "1234:5678 4755 0,0\n0:0 644 1,3\n");
}

#[test]
fn terabytes_of_holes_stay_holes() {
    let store = TestStore::new();
    let sparse = File::create(store.at("sparse")).unwrap();
    sparse.write_all_at(b"island", 1 << 39).unwrap();
    sparse.set_len(1 << 40).unwrap();
    store.put("after", b"after");
    store.ok("pack sparse after -o p --parity 0");
    store.ok("export p out");
    let copy = File::open(store.at("out/sparse")).unwrap();
    let mut found = [1; 8];
    copy.read_exact_at(&mut found, (1 << 39) - 1).unwrap();
    assert_eq!(&found, b"\0island\0");
    assert_eq!(copy.metadata().unwrap().len(), 1 << 40);
    assert!(length(&store, "p") < 1000 && copy.metadata().unwrap().blocks() < 4096);
    assert_eq!(store.get("out/after"), b"after");
}

#[test]
fn small_genomes_share_although_other_files_stand_between_them() {
    let store = TestStore::new();
    for (number, genome) in family(1, 300, 10_000).iter().enumerate() {
        store.put(&format!("in/{number}.fa"), genome);
        store.put(
            &format!("in/{number}.json"),
            format!("{{\"sample\": {number}}}").repeat(900).as_bytes(),
        );
    }
    store.ok("pack in -o all --parity 0");
    crate::support::succeed(&mut store.shell("folcafs pack in/*.fa -o genomes --parity 0"));
    assert!(length(&store, "genomes") < 300 * 200, "{}", length(&store, "genomes"));
    assert!(length(&store, "all") < length(&store, "genomes") + 300 * 50);
    store.ok("export all out");
    assert_copy(&store, "out/in", "in");
}

#[test]
fn gzip_members_share_their_text_and_come_back_bit_for_bit() {
    let store = TestStore::new();
    for (number, size) in [100_000, 4 * MIB].into_iter().enumerate() {
        for (strain, genome) in family(number as u64, 2, size).iter().enumerate() {
            store.put(&format!("in/{number}-{strain}.fa.gz"), &gzipped(&["gzip", "-1"], genome));
            store.put(&format!("in/{number}-{strain}.txt"), b"between");
        }
    }
    store.ok("pack in -o rebuilt --parity 0");
    let said =
        crate::support::succeed(&mut store.folcafs("pack in -o kept --parity 0 --gzip keep"));
    assert!(text(&said.stderr).contains("4 files went in still compressed"));
    assert!(length(&store, "rebuilt") * 2 < length(&store, "kept"));
    store.ok("export rebuilt out");
    assert_copy(&store, "out/in", "in");
}

#[test]
fn decompress_unpacks_plain_files_and_members_alike() {
    let store = TestStore::new();
    let bases = genome(3, MIB / 4);
    store.put("in/a.fa.gz", &gzipped(&["gzip"], &bases));
    store.put("in/b.fa.zst", &zstd::encode_all(&bases[..], 1).unwrap());
    symlink("a.fa.gz", store.at("in/link.fa.gz")).unwrap();
    store.ok("pack in/. -o as-is");
    for (source, name) in [("in/.", "direct"), ("as-is/.", "repacked")] {
        store.ok(&format!("pack --decompress {source} -o {name}"));
        assert_eq!(listing(&store, name), ["a.fa", "b.fa", "link.fa"]);
        store.ok(&format!("export {name} {name}.out"));
        for file in ["a.fa", "b.fa", "link.fa"] {
            assert_same(&store.get(&format!("{name}.out/{file}")), &bases, file);
        }
    }
}

#[test]
fn a_list_of_sources_has_lines_or_zero_bytes() {
    let store = TestStore::new();
    for name in ["d/a b", "d/c\nd", "e/f", "left-out"] {
        store.put(name, name.as_bytes());
    }
    store.put("lines", b"d/a b\n\ne\n");
    store.ok("pack --files-from lines -o one");
    assert_eq!(listing(&store, "one"), ["a b", "e/", "e/f"]);
    crate::support::succeed(
        &mut store.shell("find d -type f -print0 | folcafs pack e/f --files-from - -o two"),
    );
    assert_eq!(listing(&store, "two"), ["a b", "c\\nd", "f"]);
    store.put("none", b"");
    store.refuses("pack --files-from none -o three", 2, &["none", "no source"]);
}

#[test]
fn a_pack_of_some_files_of_a_store_or_a_pack_holds_nothing_of_the_others() {
    let store = TestStore::new();
    let secret = random_bytes(1, 50_000);
    let public = random_bytes(2, 50_000);
    store.put("in/a", &[&secret[..], &public].concat());
    store.put("in/b", &public);
    store.ok("import in backing");
    store.ok("pack in -o whole");
    for source in ["backing/in/b.folca", "backing/in/b", "whole/in/b"] {
        store.ok(&format!("pack {source} -o part --parity 0 --force"));
        assert!((50_000..51_000).contains(&length(&store, "part")));
        assert_eq!(listing(&store, "part"), ["b"]);
        store.ok("export --force part out");
        assert_same(&store.get("out/b"), &public, source);
    }
}

#[test]
fn a_failure_leaves_no_pack_and_keeps_the_old_one() {
    let store = TestStore::new();
    store.put("one/a", b"first");
    store.put("two/a", b"second");
    store.put("cut.gz", &gzipped(&["gzip"], &genome(1, MIB / 4))[..9000]);
    store.put("old", b"old");
    store.refuses("pack one -o old", 1, &["old", "--force"]);
    for (sources, code, words) in [
        ("one missing", 1, &["missing", "No such file"][..]),
        ("one/a two/a", 1, &["two/a", "two sources"]),
        ("-d one cut.gz", 1, &["cut.gz", "broken"]),
        ("old", 2, &["the output is the input"]),
    ] {
        store.refuses(&format!("pack {sources} -o old --force"), code, words);
    }
    store.refuses("pack one -o /dev/null", 2, &["regular file"]);
    store.refuses("pack one -o p --parity 101", 2, &["--parity"]);
    assert_eq!(store.get("old"), b"old");
}

#[test]
fn a_pack_that_lies_among_its_sources_does_not_take_in_its_former_self() {
    let store = TestStore::new();
    store.put("in/a", b"text");
    for _ in 0..2 {
        store.ok("pack in/. -o in/p.folcapack --force");
        assert_eq!(listing(&store, "in/p.folcapack"), ["a"]);
    }
}

/// A run that has read `in/a`, and is stopped within `in/b`.
fn stopped_run(store: &TestStore) -> Child {
    store.put("in/a", b"first");
    store.put("in/b", &genome(8, 24 * MIB));
    fs::create_dir_all(store.at("to")).unwrap();
    // Changes within one tick of the kernel's clock cannot be told apart.
    std::thread::sleep(std::time::Duration::from_millis(20));
    let child =
        store.folcafs("pack in -o to/p --threads 1").stderr(Stdio::piped()).spawn().unwrap();
    let has_started = || process_figure(child.id(), "io", "rchar") > Some(MIB as u64);
    eventually("the second file is being read", has_started);
    signal(&child, Signal::STOP);
    child
}

#[test]
fn a_source_that_changes_is_an_error_even_after_it_was_read() {
    for changed in ["in/a", "in/b", "in/new"] {
        let store = TestStore::new();
        let child = stopped_run(&store);
        let mut file = File::options().append(true).create(true).open(store.at(changed)).unwrap();
        file.write_all(b"more").unwrap();
        signal(&child, Signal::CONT);
        assert_refusal(&child.wait_with_output().unwrap(), 1, &[changed, "changed"]);
        assert_eq!(store.at("to").read_dir().unwrap().count(), 0);
    }
}

#[test]
fn a_killed_run_leaves_nothing() {
    let store = TestStore::new();
    let mut child = stopped_run(&store);
    signal(&child, Signal::KILL);
    child.wait().unwrap();
    assert_eq!(store.at("to").read_dir().unwrap().count(), 0);
}

#[test]
fn more_members_than_fit_in_memory_come_out_in_order() {
    let store = TestStore::new();
    store.put("text", b"text");
    let mut expected = Vec::new();
    for directory in ["b", "a-", "a"] {
        fs::create_dir(store.at(directory)).unwrap();
        for number in 0..3000 {
            let name = format!("{directory}/{number:04}{}", "n".repeat(200));
            fs::hard_link(store.at("text"), store.at(&name)).unwrap();
            expected.push(name);
        }
    }
    expected.extend(["a/", "a-/", "b/"].map(String::from));
    expected.sort_by_key(|path| path.replace('/', "\0"));
    store.ok("pack b a- a -o p --memory 64M");
    assert!(listing(&store, "p") == expected);
    store.ok("export p/a- out");
    assert_eq!(
        store.at("out").read_dir().unwrap().next().unwrap().unwrap().metadata().unwrap().nlink(),
        3000
    );
}

#[test]
fn ls_and_stats_say_the_same_of_a_pack_as_of_a_store() {
    let store = TestStore::new();
    make_lab(&store.at("lab"));
    store.ok("import lab backing");
    store.ok("pack lab -o p");
    let sorted = |arguments: &str| {
        let mut lines = listing(&store, arguments);
        lines.sort();
        lines
    };
    assert_eq!(sorted("-l p"), sorted("-l backing"));
    assert_eq!(sorted("p/lab/sub"), sorted("backing/lab/sub"));
    let line = &listing(&store, "-l p/lab/sub/b.fa")[0];
    assert!(line.starts_with("-rwxr-x--- ") && line.ends_with(" 2001-09-09 01:54 b.fa"), "{line}");
    let json = |arguments| serde_json::from_slice::<Value>(&store.ok(arguments)).unwrap();
    assert_eq!(json("ls --json p/lab/link")[0]["target"], "sub/b.fa");
    assert_eq!(json("ls --json p/lab/sparse")[0]["size"], 9 * MIB + 1);
    assert_eq!(json("ls --json p/lab/empty"), Value::Array(Vec::new()));
    let stats = json("stats --json p");
    for key in ["files", "logical_bytes"] {
        assert_eq!(stats[key], json("stats --json backing")[key]);
    }
    assert_eq!(stats["stored_bytes"], length(&store, "p"));
    assert!(stats["largest"][0]["stored_bytes"].as_u64() > Some(MIB as u64 / 16));
    store.refuses("ls lab", 1, &["lab", "not a pack or a store"]);
    store.refuses("ls p/nothing", 1, &["p/nothing", "No such file"]);
}
