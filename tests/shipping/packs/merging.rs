//! Packs and other stores as sources.

use std::fs;
use std::io::Read;

use super::{assert_copy, listing};
use crate::helpers::{Workplace, make_lab};
use crate::support::{MIB, TestStore, assert_same, family, text};

#[test]
fn a_tree_is_the_same_after_any_way_through_packs_stores_and_mounts() {
    let mut store = TestStore::new();
    make_lab(&store.at("lab"));
    fs::create_dir(store.at("other")).unwrap();
    store.ok("pack lab -o first.folcapack");
    store.ok("import first.folcapack/. other");
    store.ok("import other/. backing");
    assert!(text(&store.ok("import other/. backing")).starts_with("0 files imported"));
    store.assert_sound();
    store.mount(&[]);
    assert_copy(&store, "mount/lab", "lab");
    for (source, name) in [("mount/lab", "a"), ("backing/lab", "b"), ("first.folcapack/lab", "c")] {
        store.ok(&format!("pack {source} -o {name}.folcapack"));
        store.ok(&format!("export {name}.folcapack {name}"));
        assert_copy(&store, &format!("{name}/lab"), "lab");
    }
}

#[test]
fn merged_genomes_share_with_those_that_are_there() {
    let store = TestStore::new();
    let genomes = family(2, 2, MIB);
    store.put("a.fa", &genomes[0]);
    store.put("b.fa", &genomes[1]);
    store.ok("import a.fa backing");
    store.ok("pack b.fa -o p");
    store.ok("import p/. backing");
    assert_same(&store.ok("cat backing/b.fa.folca"), &genomes[1], "the merged file");
    assert!(store.get("backing/b.fa.folca").len() * 10 < store.get("p").len());
}

#[test]
fn a_named_pack_is_a_directory_and_one_in_a_tree_stays_a_file() {
    let store = TestStore::new();
    store.put("in/a", b"text");
    store.ok("pack in/a -o in/p.folcapack");
    store.ok("import in in/p.folcapack backing");
    assert_eq!(listing(&store, "backing"), ["in/", "in/a", "in/p.folcapack", "p/", "p/a"]);
    assert_eq!(store.ok("cat backing/in/p.folcapack.folca"), store.get("in/p.folcapack"));
    store.refuses("import backing/. backing", 1, &["lies in the backing directory"]);
}

#[test]
fn export_takes_one_directory_or_file_of_a_pack() {
    let store = TestStore::new();
    store.put("lab/d/a", b"first");
    store.put("lab/d.b", b"second");
    store.ok("pack lab/. -o p");
    store.ok("export p/d one");
    store.ok("export p/d.b one");
    assert_eq!([store.get("one/a"), store.get("one/d.b")], [&b"first"[..], b"second"]);
    assert_eq!(store.at("one").read_dir().unwrap().count(), 2);
    store.refuses("export p/nothing two", 1, &["p/nothing", "No such file"]);
    store.refuses("export p/d/../.. two", 2, &["may not hold .."]);
    assert!(!store.at("two").exists());
}

#[test]
fn the_library_opens_a_pack_as_it_opens_a_store() {
    let store = TestStore::new();
    make_lab(&store.at("lab"));
    store.ok("pack lab/. -o p");
    store.ok("import lab/. backing");
    let [pack, backing] =
        ["p", "backing"].map(|name| folcafs::Store::open(store.at(name)).unwrap());
    for directory in ["", "sub", "empty"] {
        let list = |store: &folcafs::Store| format!("{:?}", store.list(directory).unwrap());
        assert_eq!(list(&pack), list(&backing));
    }
    let mut found = Vec::new();
    pack.reader("sub/b.fa").unwrap().read_to_end(&mut found).unwrap();
    assert_same(&found, &store.get("lab/sub/b.fa"), "the member");
    let kind = |error: folcafs::Error| std::io::Error::from(error).kind();
    assert_eq!(kind(pack.reader("sub/c.fa").unwrap_err()), std::io::ErrorKind::NotFound);
    assert_eq!(kind(pack.list("a.fa").unwrap_err()), std::io::ErrorKind::NotADirectory);
    assert_eq!(kind(pack.writer("new").unwrap_err()), std::io::ErrorKind::ReadOnlyFilesystem);
    assert!(folcafs::Store::options().write(true).open(store.at("p")).is_err());
    pack.close().unwrap();
}
