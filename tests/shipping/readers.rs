//! One writer and a read-only mount of one directory. `tests/gluster.sh` does this across clients.

use std::fs;

use crate::helpers::{Workplace, snapshot};
use crate::support::{MIB, TestStore, eventually, family};

fn reader_of(writer: &TestStore) -> TestStore {
    let mut reader = TestStore::new();
    reader.backing.clone_from(&writer.backing);
    reader.mount(&["--read-only"]);
    reader
}

#[test]
fn a_reader_follows_writes_overwrites_deletions_and_gc() {
    let (mut writer, genomes) = (TestStore::mounted(&[]), family(1, 3, MIB + MIB / 4));
    let reader = reader_of(&writer);
    let sees = |name, index: usize| {
        eventually(name, || fs::read(reader.path(name)).is_ok_and(|found| found == genomes[index]));
    };
    writer.write("source.fa", &genomes[0]);
    writer.write("a.fa", &genomes[1]);
    writer.write("unread.fa", &genomes[2]);
    sees("source.fa", 0);
    sees("a.fa", 1);
    writer.write("a.fa", &genomes[2]);
    sees("a.fa", 2);
    fs::remove_file(writer.path("source.fa")).unwrap();
    eventually("the deletion is seen", || !reader.path("source.fa").exists());
    assert!(reader.path("unread.fa").exists());
    writer.unmount();
    writer.ok("gc backing");
    reader.assert_holds("unread.fa", &genomes[2]);
    reader.assert_holds("a.fa", &genomes[2]);
}

#[test]
fn a_reader_writes_nothing() {
    let (writer, genomes) = (TestStore::new(), family(2, 2, MIB / 4));
    writer.put("a.fa", &genomes[0]);
    writer.put("b.fa", &genomes[1]);
    writer.ok("import a.fa b.fa backing");
    let (before, mut reader) = (snapshot(&writer.backing), reader_of(&writer));
    reader.assert_holds("b.fa", &genomes[1]);
    let refusal = fs::write(reader.path("new"), b"text").unwrap_err();
    assert_eq!(refusal.kind(), std::io::ErrorKind::ReadOnlyFilesystem);
    reader.unmount();
    assert_eq!(snapshot(&writer.backing), before);
}

#[test]
fn a_second_writer_is_told_who_holds_the_store() {
    let store = TestStore::mounted(&[]);
    fs::create_dir(store.at("second")).unwrap();
    let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
    let holder = format!("process {} on {host}", store.daemon.as_ref().unwrap().id());
    store.refuses("mount backing second", 1, &["backing", &holder]);
}
