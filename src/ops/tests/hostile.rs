//! Files that pass every checksum and still make no sense.

use std::fs::{self, File};
use std::sync::Arc;

use super::{SEGMENT, Store, bases};
use crate::format::{Commit, Container, Disk, Entry, Extent, MAX_SIZE};
use crate::ids::SegmentNumber;
use crate::wire::{Put, checksum};

fn disk(store: &Store, name: &str) -> Arc<Disk> {
    Arc::new(Disk::new(File::options().read(true).write(true).open(store.stored(name)).unwrap()))
}

#[test]
fn a_segment_that_claims_exabytes_is_judged_without_going_through_them() {
    let store = Store::new();
    for name in ["long", "hollow"] {
        store.writer().append(name, &bases(1, 100));
        let mut container = Container::open(disk(&store, name)).unwrap();
        let real = container.entry(SegmentNumber(0)).unwrap().unwrap();
        let entry = if name == "long" { real } else { Entry::default() };
        container.resegment(MAX_SIZE).unwrap();
        container.enter(SegmentNumber(0), entry, MAX_SIZE).unwrap();
        container.commit(MAX_SIZE, crate::system::now(), false).unwrap();
    }
    let report = store.check(false).unwrap();
    assert!(report.starts_with(&format!("long: bytes 0-{} lost", MAX_SIZE - 1)), "{report}");
    let writer = store.writer();
    assert!(writer.open("long").unwrap().write(Some(0), b"A").is_err());
    let hollow = writer.open("hollow").unwrap();
    hollow.write(Some(1), b"A").and_then(|()| hollow.flush()).unwrap();
    assert_eq!(*hollow.read(0, 3).unwrap(), *b"\0A\0");
}

#[test]
fn lengths_and_counts_past_their_limits_are_errors() {
    let store = Store::new();
    store.writer().append("a", b"text");
    // How far the file goes on, retired bytes, free extents, segment size, height, first, entries.
    let roots: [(&[u64], &str); 6] = [
        (&[MAX_SIZE, 0, 0, 0, 0, 0], "past the end of any file"),
        (&[0, 0, 1 << 40], "exceeds its limit"),
        (&[0, 0, 1, MAX_SIZE, MAX_SIZE, 0, 0, 0], "past the end of any file"),
        (&[0, 0, 0, 0, 9, 0], "exceeds its limit"),
        (&[0, 0, 0, 0, 0, 1], "wrong place"),
        (&[0, 0, 0, 0, 0, 0, 0, 0, MAX_SIZE, MAX_SIZE, 0, 0, 0, 0], "past the end of any file"),
    ];
    for (numbers, cause) in roots {
        let (disk, mut root) = (disk(&store, "a"), Vec::new());
        for &number in numbers {
            root.put_number(number);
        }
        disk.write(96, &root).unwrap();
        let extent = Extent { offset: 96, length: root.len() as u64 };
        let commit =
            Commit { size: 4, root: extent, root_checksum: checksum(&root), ..Commit::new() };
        commit.write(&disk).unwrap();
        let report = store.check(false).unwrap();
        assert!(report.contains(cause), "{numbers:?}: {report}");
    }
}

#[test]
fn sources_that_lead_in_a_circle_give_an_error() {
    let (store, text) = (Store::new(), bases(1, SEGMENT));
    let writer = store.writer();
    writer.append("a", &text);
    writer.append("b", &text);
    drop(writer);
    // The source of b's one segment is then that very segment.
    fs::copy(store.stored("b"), store.path().join(".folcafs/sources/1")).unwrap();
    let error = store.read("b").unwrap_err().to_string();
    assert!(error.contains("hops from its literals"), "{error}");
    let said = store.check(true).unwrap();
    assert!(said.contains("b: bytes 0-16383 lost") && !said.contains("not repaired"), "{said}");
    store.collect();
}

#[test]
fn a_symbolic_link_in_the_place_of_a_pin_is_not_followed() {
    let (store, outside, text) = (Store::new(), Store::new(), bases(1, SEGMENT));
    store.writer().append("a", &text);
    store.writer().append("b", &text);
    let (pin, moved) = (store.path().join(".folcafs/sources/1"), outside.stored("a"));
    fs::rename(&pin, &moved).unwrap();
    std::os::unix::fs::symlink(&moved, &pin).unwrap();
    assert!(store.read("b").unwrap_err().to_string().contains("missing"));
}

#[test]
fn a_waiting_link_whose_directory_is_gone_does_not_keep_the_writer_out() {
    let store = Store::new();
    store.writer().append("a", b"text");
    let (waiting, mut list) = (store.path().join(".folcafs/relink"), Vec::new());
    list.put_section(b"gone/a.folca");
    list.put_u32(checksum(&list));
    fs::create_dir(&waiting).unwrap();
    fs::write(waiting.join("list"), list).unwrap();
    store.writer().append("a", b" and more");
    assert!(!waiting.exists());
}
