//! `--extract`, on what tar, zip, xz and bzip2 really write, and on archives that lie.

use std::fs;
use std::os::unix::fs::MetadataExt;

use tar::EntryType;

use crate::support::{
    MIB, TestStore, Workplace, assert_same, family, flip_middle_byte, random_bytes, succeed, text,
};

fn run(store: &TestStore, script: &str) -> String {
    text(&succeed(&mut store.shell(script)).stdout)
}

/// A line for each entry below `directory`: its type, mode, time, names, target and content.
fn described(store: &TestStore, directory: &str) -> String {
    let entries = "find . -mindepth 1 -printf '%p %y %m %Ts %n %l\\n' | sort";
    run(store, &format!("cd {directory}; {entries}; find . -type f -exec cksum {{}} + | sort"))
}

fn stored_names(store: &TestStore) -> String {
    run(
        store,
        "cd backing; find . -name .folcafs -prune -o ! -type d -printf '%P\\n' | sort | xargs",
    )
    .trim()
    .to_owned()
}

/// Makes `in/lab`, with related genomes, a long path, a closed directory and a symbolic link.
fn with_lab() -> TestStore {
    let store = TestStore::new();
    for (number, genome) in family(1, 3, 60_000).iter().enumerate() {
        store.put(&format!("in/lab/genomes/{number}.fa"), genome);
    }
    store.put(&format!("in/lab/{0}/{0}/notes", "long".repeat(30)), b"notes");
    store.put("in/lab/empty", b"");
    run(
        &store,
        "cd in/lab; mkdir -m 750 closed; chmod 600 empty; ln -s genomes/0.fa latest
         find . -exec touch -h -d @1500000000 {} +",
    );
    store
}

/// Both `import` and `pack` make of `archive` the tree that `in` holds.
#[track_caller]
fn assert_extracts(store: &TestStore, archive: &str) {
    run(
        store,
        &format!(
            "rm -rf store imported packed; mkdir store
             folcafs import --extract {archive} store; folcafs export store imported
             folcafs pack --extract {archive} -fo p.folcapack; folcafs export p.folcapack packed"
        ),
    );
    let expected = described(store, "in");
    assert_eq!(described(store, "imported"), expected, "import of {archive}");
    assert_eq!(described(store, "packed"), expected, "pack of {archive}");
}

/// Both commands exit with 1 and say `words`, and there is no pack.
#[track_caller]
fn assert_refused(store: &TestStore, arguments: &str, words: &[&str]) {
    store.refuses(&format!("import --extract {arguments} backing"), 1, words);
    store.refuses(&format!("pack --extract {arguments} -o refused"), 1, words);
    assert!(!store.at("refused").exists());
}

/// A tar file of any names. A link has its target in place of a text.
fn forged_tar(members: &[(&str, EntryType, &str)]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for &(name, kind, content) in members {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_entry_type(kind);
        header.set_mode(0o6755);
        header.set_uid(4321);
        let text = if kind.is_file() { content } else { "" };
        if !kind.is_file() {
            header.set_link_name_literal(content).unwrap();
        }
        header.set_size(text.len() as u64);
        header.set_cksum();
        builder.append(&header, text.as_bytes()).unwrap();
    }
    builder.into_inner().unwrap()
}

#[test]
fn xz_and_bzip2_files_are_unpacked_by_extract_alone() {
    let store = with_lab();
    let genome = store.get("in/lab/genomes/0.fa");
    run(
        &store,
        "mkdir d; for tool in xz:xz bzip2:bz2 gzip:gz; do
           for half in 1 2; do ${tool%:*} <in/lab/genomes/0.fa; done >d/${tool%:*}.${tool#*:}
         done; ln -s xz.xz d/link.xz",
    );
    store.ok("import --decompress d backing");
    // The two halves of those files share with each other.
    run(
        &store,
        "mkdir once other; xz <in/lab/genomes/0.fa >once/a.xz; bzip2 <in/lab/genomes/0.fa >once/b.bz2",
    );
    let said = text(&succeed(&mut store.folcafs("import --decompress once other")).stderr);
    assert!(said.contains("2 files") && said.contains("--extract"), "{said}");
    assert_eq!(
        stored_names(&store),
        "d/bzip2.bz2.folca d/gzip.folca d/link.xz.folca d/xz.xz.folca"
    );
    run(&store, "folcafs import --extract d/. backing; folcafs export backing out");
    for name in ["xz", "bzip2", "gzip", "link"] {
        assert_same(&store.get(&format!("out/{name}")), &genome.repeat(2), name);
    }
}

#[test]
fn tar_files_of_each_packing_and_format_give_their_tree() {
    let store = with_lab();
    run(&store, "ln in/lab/genomes/1.fa in/lab/second; touch -d @1500000000 in/lab");
    for name in ["a.tar", "a.tar.gz", "a.tgz", "a.tar.xz", "a.tar.bz2", "a.tar.zst"] {
        run(&store, &format!("tar -C in -caf {name} ."));
        assert_extracts(&store, name);
    }
    // Each directory comes after what it holds, and the files of one come apart.
    run(&store, "cd in; find lab | rev | sort | rev | tar -H pax --no-recursion -T- -cf ../b.tar");
    assert_extracts(&store, "b.tar");
    run(&store, "tar -C in -g snapshot -cf incremental.tar lab");
    assert_extracts(&store, "incremental.tar");
}

#[test]
fn zip_files_of_each_kind_give_their_tree() {
    let store = with_lab();
    run(
        &store,
        "cd in; zip -qry ../a.zip lab; zip -qry -0 ../stored.zip lab; zip -qry -fz ../64.zip lab
         zip -qry -Z bzip2 ../bzip2.zip lab; zip -qry - lab | cat >../streamed.zip; xz -k ../a.zip",
    );
    for name in ["a.zip", "stored.zip", "64.zip", "bzip2.zip", "streamed.zip", "a.zip.xz"] {
        assert_extracts(&store, name);
    }
    store.ok("import a.zip backing");
    assert_extracts(&store, "backing/a.zip");
}

#[test]
fn compressed_members_are_unpacked_and_share() {
    let store = TestStore::new();
    let genomes = family(2, 3, 200_000);
    for (name, genome) in ["a", "b", "c"].iter().zip(&genomes) {
        store.put(&format!("in/{name}"), genome);
    }
    run(
        &store,
        "cd in; gzip a; xz -9 b; bzip2 c; ln a.gz hard.gz; ln -s b.xz soft.xz; echo mac >._a.gz
         mkdir ../tree; tar -cf ../tree/batch.tar .; cd ..
         folcafs import --extract --parity 0 tree backing; folcafs export backing out",
    );
    for (name, genome) in [("a", 0), ("b", 1), ("c", 2), ("hard", 0), ("soft", 1)] {
        assert_same(&store.get(&format!("out/tree/{name}")), &genomes[genome], name);
    }
    assert_eq!(store.get("out/tree/._a.gz"), b"mac\n");
    assert!(store.stored_bytes() < 80_000, "{}", store.stored_bytes());
}

#[test]
fn a_second_import_skips_what_is_there_and_force_replaces_what_differs() {
    let store = TestStore::new();
    store.put("a.tar", &forged_tar(&[("d/a", EntryType::Regular, "one")]));
    store.put("b.tar", &forged_tar(&[("d/a", EntryType::Regular, "two")]));
    run(&store, "folcafs import -x a.tar backing; chmod 700 backing/d");
    assert!(text(&store.ok("import -x a.tar backing")).contains("1 there already"));
    store.refuses("import -x b.tar backing", 1, &["b.tar/d/a", "--force"]);
    store.ok("import -xf b.tar backing");
    store.refuses("import -xf b.tar a.tar backing", 1, &["a.tar/d/a", "taken"]);
    assert_eq!(store.ok("cat backing/d/a.folca"), b"two");
    assert_eq!(store.at("backing/d").metadata().unwrap().mode() & 0o7777, 0o700);
}

#[test]
fn no_member_lands_outside_by_name_or_link() {
    use EntryType::{Char, Link, Regular, Symlink};
    let store = TestStore::new();
    store.put("outside/secret", b"secret");
    let before = described(&store, "outside");
    let absolute = format!("{}/a", store.at("outside").display());
    let way_out = ("link", Symlink, "../outside");
    let lies = [
        (vec![("../outside/a", Regular, "a")], "leads outside"),
        (vec![("d/../../outside/a", Regular, "a")], "leads outside"),
        (vec![(&*absolute, Regular, "a")], "leads outside"),
        (vec![("hard", Link, "../outside/secret")], "leads outside"),
        (vec![way_out, ("hard", Link, "link/secret")], "not extracted"),
        (vec![way_out, ("link/a", Regular, "a")], "that name"),
        (vec![(".", Regular, "a")], "no name"),
        (vec![("device", Char, "")], "device"),
    ];
    for (members, complaint) in lies {
        store.put("lie.tar", &forged_tar(&members));
        assert_refused(&store, "--force lie.tar", &[complaint]);
    }
    run(&store, "cd backing; zip -q ../lie.zip ../outside/secret");
    assert_refused(&store, "lie.zip", &["lie.zip", "leads outside"]);
    assert_eq!(described(&store, "outside"), before);
    assert_eq!(stored_names(&store), "link.folca");
}

#[test]
fn a_member_gets_no_owner_and_no_set_id_bit_from_its_archive() {
    let store = TestStore::new();
    store.put("a.tar", &forged_tar(&[("program", EntryType::Regular, "a")]));
    store.ok("import -x a.tar backing");
    let stored = store.at("backing/program.folca").metadata().unwrap();
    assert_eq!(stored.mode() & 0o7777, 0o755);
    assert_eq!(stored.uid(), store.at("a.tar").metadata().unwrap().uid());
}

#[test]
fn a_source_that_is_cut_off_or_damaged_is_named_and_leaves_no_file() {
    let store = TestStore::new();
    store.put("a", &random_bytes(1, 20_000));
    store.put("b", &random_bytes(2, 20_000));
    run(
        &store,
        "for s in tar tgz txz tar.bz2; do tar -caf s.$s a b; done; zip -q s.zip a; xz -k a; bzip2 -k a",
    );
    for name in ["s.tar", "s.tgz", "s.txz", "s.tar.bz2", "s.zip", "a.xz", "a.bz2"] {
        let whole = store.get(name);
        let bad = format!("bad-{name}");
        // A plain tar file is cut where its first member ends, since it has padding to spare.
        let late = if name == "s.tar" { 512 + 20_480 } else { whole.len() - 1 };
        for length in [0, 10, whole.len() / 2, late] {
            store.put(&bad, &whole[..length]);
            assert_refused(&store, &bad, &[&bad, "broken"]);
        }
        store.put(&bad, &[&whole[..], b"more"].concat());
        assert_refused(&store, &bad, &[&bad, "broken"]);
        // No checksum covers the text in a plain one.
        if name != "s.tar" {
            store.put(&bad, &whole);
            flip_middle_byte(&store.at(&bad));
            assert_refused(&store, &bad, &[&bad, "broken"]);
        }
    }
    assert_eq!(stored_names(&store), "");
}

#[test]
fn a_bad_member_of_a_zip_file_costs_only_itself() {
    let store = TestStore::new();
    run(
        &store,
        "echo a >first; echo b >second; zip -q a.zip first second; cp a.zip b.zip; zip -qP key b.zip first",
    );
    store.refuses("import -x b.zip backing", 1, &["b.zip/first", "encrypted"]);
    let mut renamed = store.get("a.zip");
    let last_name = renamed.windows(5).rposition(|bytes| bytes == b"first").unwrap();
    renamed[last_name] = b'w';
    store.put("a.zip", &renamed);
    store.refuses("import -x a.zip backing", 1, &["a.zip/wirst", "names differ"]);
    assert_eq!(stored_names(&store), "second.folca");
}

#[test]
fn a_source_past_the_ratio_is_refused_until_that_is_raised() {
    let store = TestStore::new();
    fs::File::create(store.at("zeros")).unwrap().set_len(65 * MIB as u64).unwrap();
    run(
        &store,
        "zstd -q zeros; tar -caf a.tar.zst zeros; tar -Scf sparse.tar zeros
         tar -cf nested.tar zeros.zst; zip -q a.zip zeros",
    );
    for name in ["zeros.zst", "a.tar.zst", "sparse.tar", "nested.tar", "a.zip"] {
        let output = store.folcafs(&format!("import -x {name} backing")).output().unwrap();
        let said = text(&output.stderr);
        assert!(said.contains(name) && said.contains("--max-ratio"), "{said}");
        assert_eq!(output.status.code(), Some(1));
        assert_eq!(stored_names(&store), "");
        let said = text(&store.ok(&format!("pack -x --max-ratio 100000 {name} -fo p")));
        assert!(said.contains("65.00 MiB"), "{said}");
    }
}

#[test]
fn a_window_or_a_header_past_the_memory_is_refused() {
    let store = TestStore::new();
    store.put("a", &random_bytes(1, 20_000).repeat(500));
    run(&store, "xz -k --lzma2=preset=0,dict=32M a; head -c 9999 a | xz -9 >small.xz");
    assert_refused(&store, "--memory 64M a.xz", &["a.xz", "--memory"]);
    store.ok("import -x small.xz backing --memory 64M");
    store.ok("import -x a.xz backing --memory 128M");
    assert_same(&store.ok("cat backing/a.folca"), &store.get("a"), "a");
    let mut builder = tar::Builder::new(Vec::new());
    builder.append_data(&mut tar::Header::new_gnu(), "n".repeat(2 * MIB), &b""[..]).unwrap();
    store.put("long.tar", &builder.into_inner().unwrap());
    assert_refused(&store, "long.tar", &["long.tar", "headers"]);
}
