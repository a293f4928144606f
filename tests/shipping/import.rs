//! `folcafs import`

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{FileExt, MetadataExt, symlink};
use std::process::Stdio;

use rustix::process::Signal;

use crate::helpers::{
    Workplace, assert_refusal, genome, make_lab, offers_and_pins, require_root, signal, snapshot,
};
use crate::support::{
    MIB, TestStore, assert_same, eventually, family, random_bytes, succeed, text,
};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_tree_goes_in_under_its_name_with_modes_times_and_links() {
    let mut store = TestStore::new();
    make_lab(&store.at("lab"));
    let original = snapshot(&store.at("lab"));
    let output = succeed(&mut store.folcafs("import lab backing"));
    assert_eq!(text(&output.stderr), "", "a pipe gets no progress bar");
    assert_eq!(snapshot(&store.at("lab")), original);
    store.assert_sound();
    store.mount(&[]);
    assert_eq!(snapshot(&store.path("lab")), original);
}

#[test]
fn a_dot_stands_for_the_contents_and_a_named_link_for_its_file() {
    let store = TestStore::new();
    store.put("lab/a", b"text");
    symlink("lab/a", store.at("b")).unwrap();
    store.ok("import lab/. b backing");
    assert_eq!(store.ok("cat backing/a.folca"), b"text");
    assert!(store.at("backing/b.folca").symlink_metadata().unwrap().is_file());
}

#[test]
fn a_terabyte_of_holes_goes_in_and_out_as_holes() {
    let store = TestStore::new();
    let sparse = File::create(store.at("sparse")).unwrap();
    sparse.write_all_at(b"island", 1 << 39).unwrap();
    sparse.set_len(1 << 40).unwrap();
    store.ok("import sparse backing --parity 0");
    store.ok("export backing out");
    let (copy, mut found) = (File::open(store.at("out/sparse")).unwrap(), [1; 8]);
    copy.read_exact_at(&mut found, (1 << 39) - 1).unwrap();
    assert_eq!((&found, copy.metadata().unwrap().len()), (b"\0island\0", 1 << 40));
    assert!(store.stored_bytes() < 4096 && copy.metadata().unwrap().blocks() < 4096);
}

#[test]
fn separate_imports_share_through_the_saved_dictionary() {
    let store = TestStore::new();
    let genomes = family(2, 2, MIB);
    store.put("a.fa", &genomes[0]);
    store.put("b.fa", &genomes[1]);
    store.ok("import a.fa backing");
    assert_eq!(store.at("cache/folcafs").read_dir().unwrap().count(), 1);
    store.ok("import b.fa backing");
    assert!(store.get("backing/b.fa.folca").len() * 10 < store.get("backing/a.fa.folca").len());
}

#[test]
fn decompress_stores_the_content_of_gzip_bgzip_and_zstd_files() {
    let (store, bases) = (TestStore::new(), genome(3, MIB / 4));
    // bgzip writes many gzip members, and an empty one last.
    let members: Vec<u8> = bases.chunks(60_000).chain([&[][..]]).flat_map(gzip).collect();
    store.put("in/a.fa.gz", &gzip(&bases));
    store.put("in/b.fa.bgz", &members);
    store.put("in/c.fa.zst", &zstd::encode_all(&bases[..], 1).unwrap());
    store.put("in/reads.bam", &members);
    symlink("a.fa.gz", store.at("in/link.fa.gz")).unwrap();
    store.ok("import --decompress in backing");
    assert!(text(&store.ok("import --decompress in backing")).contains("5 there already"));
    store.ok("export backing out");
    for name in ["a.fa", "b.fa", "c.fa", "link.fa"] {
        assert_same(&store.get(&format!("out/in/{name}")), &bases, name);
    }
    assert_same(&store.get("out/in/reads.bam"), &members, "reads.bam");
    assert_eq!(store.at("out/in").read_dir().unwrap().count(), 5);
}

#[test]
fn without_decompress_compressed_files_are_counted_and_kept_as_they_are() {
    let store = TestStore::new();
    store.put("in/a.gz", &gzip(b"a"));
    store.put("in/b.zst", &zstd::encode_all(&b"b"[..], 1).unwrap());
    let said = text(&succeed(&mut store.folcafs("import in backing")).stderr);
    assert!(said.contains("1 file went") && said.contains("--decompress"), "{said}");
    assert_eq!(store.ok("cat backing/in/a.gz.folca"), gzip(b"a"));
}

#[test]
fn a_broken_stream_is_reported_and_leaves_nothing_while_the_others_go_on() {
    let bases = genome(4, 3 * MIB);
    for (name, packed) in
        [("a.gz", gzip(&bases)), ("a.zst", zstd::encode_all(&bases[..], 1).unwrap())]
    {
        let store = TestStore::new();
        store.put(&format!("in/{name}"), &packed[..packed.len() - 9]);
        store.put("in/b", b"sound");
        store.refuses("import -d in backing", 1, &[&format!("in/{name}"), "broken"]);
        assert_eq!(store.ok("cat backing/in/b.folca"), b"sound");
        assert!(!store.at("backing/in/a.folca").exists());
        assert_eq!(offers_and_pins(&store), 0);
    }
}

#[test]
#[ignore = "needs root and unshare"]
fn a_file_that_fills_the_disk_leaves_its_room_to_the_next() {
    require_root();
    let store = TestStore::new();
    store.put("large", &random_bytes(1, 3 * MIB));
    store.put("small", &random_bytes(2, MIB / 2));
    let script = "unshare --mount sh -c 'mount -t tmpfs -o size=2m none backing; \
                  folcafs import large small backing; folcafs cat backing/small.folca'";
    let output = succeed(&mut store.shell(script));
    assert_eq!(text(&output.stderr), "folcafs: large: No space left on device\n");
    assert!(output.stdout.ends_with(&store.get("small")));
}

#[test]
fn a_missing_source_is_reported_and_alone_makes_no_store() {
    let store = TestStore::new();
    store.refuses("import missing backing", 1, &["missing", "No such file"]);
    assert!(!store.at("backing/.folcafs").exists());
    store.put("a", b"text");
    store.refuses("import missing a backing", 1, &["missing"]);
    assert_eq!(store.ok("cat backing/a.folca"), b"text");
    store.refuses("import a nowhere", 1, &["nowhere", "No such file"]);
}

#[test]
fn only_force_replaces_a_file_and_it_frees_the_old_one() {
    let (store, old, new) = (TestStore::new(), genome(5, MIB / 4), genome(6, MIB / 4));
    store.put("a.fa", &old);
    store.ok("import a.fa backing");
    // The same size and time must not pass for the same content.
    let time = store.at("a.fa").metadata().unwrap().modified().unwrap();
    store.put("a.fa", &new);
    File::open(store.at("a.fa")).unwrap().set_modified(time).unwrap();
    store.refuses("import a.fa backing", 1, &["a.fa", "--force"]);
    assert_same(&store.ok("cat backing/a.fa.folca"), &old, "the refused import");
    store.ok("import --force a.fa backing");
    assert_same(&store.ok("cat backing/a.fa.folca"), &new, "the forced import");
    assert_eq!(offers_and_pins(&store), 1);
    store.assert_sound();
}

#[test]
fn not_even_force_lets_sources_replace_each_other_or_a_directory() {
    let store = TestStore::new();
    store.put("one/a", b"first");
    store.put("two/a", b"second");
    store.put("three/a/inside", b"third");
    store.put("three/one", b"fourth");
    store.refuses("import --force one/a two/a one backing", 1, &["two/a", "another source"]);
    store.refuses("import --force three/a backing", 1, &["three/a", "not a directory"]);
    store.refuses("import --force three/one backing", 1, &["three/one", "a directory of that"]);
    assert_eq!(store.ok("cat backing/a.folca"), b"first");
}

#[test]
fn a_store_is_never_imported_into_itself() {
    let store = TestStore::new();
    store.put("lab/a", b"text");
    fs::create_dir(store.at("lab/store")).unwrap();
    store.refuses("import lab lab/store", 1, &["lab/store", "left out"]);
    assert_eq!(store.at("lab/store/lab").read_dir().unwrap().count(), 1);
    store.refuses("import lab/store/lab lab/store", 1, &["lies in the backing directory"]);
}

#[test]
fn a_mounted_store_says_to_copy_through_the_mount() {
    let store = TestStore::mounted(&[]);
    store.put("a", b"text");
    store.refuses("import a backing", 1, &["backing", "copy through the mount"]);
    store.refuses("import a mount", 1, &["mount", "copy through the mount"]);
    assert_eq!(store.mountpoint.read_dir().unwrap().count(), 0);
}

/// Starts an import whose first file is quick, and whose second is not.
fn import_under_way(store: &TestStore, script: &str) -> std::process::Child {
    store.put("lab/a.fa", &genome(7, MIB / 4));
    store.put("lab/b.fa", &genome(8, 12 * MIB));
    let child = store.shell(script).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    eventually("the first file is in", || store.at("backing/lab/a.fa.folca").exists());
    child
}

#[test]
fn an_import_that_was_interrupted_or_killed_resumes() {
    for ending in [Signal::INT, Signal::KILL] {
        let store = TestStore::new();
        let child = import_under_way(&store, "exec folcafs import lab backing");
        signal(&child, ending);
        let output = child.wait_with_output().unwrap();
        if ending == Signal::INT {
            assert_refusal(&output, 1, &["interrupted", "again"]);
            assert_eq!(offers_and_pins(&store), 1);
        }
        assert!(!store.at("backing/lab/b.fa.folca").exists());
        assert!(text(&store.ok("import lab backing")).contains("1 there already"));
        store.assert_sound();
        store.ok("export backing out");
        assert_eq!(snapshot(&store.at("out/lab")), snapshot(&store.at("lab")));
    }
}

#[test]
fn an_import_under_nohup_outlives_its_terminal() {
    let store = TestStore::new();
    let mut child = import_under_way(&store, "trap '' HUP; exec folcafs import lab backing");
    signal(&child, Signal::HUP);
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_second_import_of_a_whole_tree_changes_nothing() {
    let store = TestStore::new();
    make_lab(&store.at("lab"));
    store.ok("import lab backing");
    let first = snapshot(&store.at("backing/lab"));
    assert!(text(&store.ok("import lab backing")).starts_with("0 files imported"));
    assert_eq!(snapshot(&store.at("backing/lab")), first);
}
