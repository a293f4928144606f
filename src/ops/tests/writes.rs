//! Changes that fail halfway or overtake each other.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{SEGMENT, Store, bases};
use crate::Writer;
use crate::codec::Method;
use crate::format::faults::{self, Call, Installed};

fn full_disk(store: &Store, fails: fn(Call) -> bool) -> Installed {
    faults::install(store.path(), move |_, call| {
        if fails(call) { Err(std::io::Error::from_raw_os_error(libc::ENOSPC)) } else { Ok(()) }
    })
}

#[test]
fn an_overwrite_that_finds_no_room_for_its_buffer_leaves_the_old_text() {
    let (store, text) = (Store::new(), bases(1, SEGMENT));
    let writer = store.writer();
    writer.append("a", &text);
    writer.engine.buffers.in_memory.store(1 << 30, Relaxed);
    let (file, _hook) =
        (writer.open("a").unwrap(), full_disk(&store, |call| matches!(call, Call::Spill)));
    assert_eq!(file.write(Some(0), &bases(2, SEGMENT)).unwrap_err().errno(), libc::ENOSPC);
    file.flush().unwrap();
    store.assert_holds("a", &text);
}

#[test]
fn text_cut_from_a_spilled_buffer_does_not_come_back() {
    let store = Store::new();
    let writer = store.writer();
    writer.engine.buffers.in_memory.store(1 << 30, Relaxed);
    let file = writer.open("a").unwrap();
    file.write(None, b"GATTACA").and_then(|()| file.truncate(2)).unwrap();
    file.write(Some(5), b"T").and_then(|()| file.flush()).unwrap();
    store.assert_holds("a", b"GA\0\0\0T");
}

#[test]
fn a_hole_is_not_filled_by_a_segment_that_was_on_its_way_to_the_disk() {
    let (store, mut text) = (Store::new(), bases(1, 17 * SEGMENT));
    let writer = store.writer();
    writer.append("a", &text);
    let file = writer.open("a").unwrap();
    // With all buffers taken, zeroing the end of segment 0 sends segment 1 to the encoders.
    for at in (SEGMENT..17 * SEGMENT).step_by(SEGMENT) {
        file.write(Some(at as u64), &text[at..=at]).unwrap();
    }
    file.zero(100, 2 * SEGMENT as u64 - 100).and_then(|()| file.flush()).unwrap();
    text[100..2 * SEGMENT].fill(0);
    drop(writer);
    store.assert_holds("a", &text);
}

#[test]
fn a_truncation_that_stops_halfway_is_never_committed() {
    let (store, stride) = (Store::new(), 128 * SEGMENT as u64);
    let writer = store.writer();
    let file = writer.open("a").unwrap();
    // More index nodes than stay in memory, so the truncation has to write some.
    for node in 0..80 {
        for segment in 0..2 {
            file.write(Some(node * stride + segment * SEGMENT as u64), b"ACGT").unwrap();
        }
    }
    file.flush().unwrap();
    let hook = full_disk(&store, |call| matches!(call, Call::Write(..)));
    let file = writer.open("a").unwrap();
    file.truncate(1).unwrap_err();
    drop(hook);
    file.flush().or_else(|_| file.abandon_changes()).unwrap();
    assert_eq!(*store.open("a").unwrap().read(stride, 4).unwrap(), *b"ACGT");
}

#[test]
fn text_that_was_cut_off_stays_gone_when_new_segments_cannot_be_made() {
    let (store, text) = (Store::new(), bases(1, 5000));
    let mut writer = Writer::create(store.stored("a"), Method::Plain).unwrap();
    writer.write_all(&text).unwrap();
    writer.finish().unwrap();
    let writer = store.writer();
    let file = writer.open("a").unwrap();
    file.truncate(10).and_then(|()| file.truncate(5000)).unwrap();
    let hook = full_disk(&store, |call| matches!(call, Call::Write(..)));
    file.write(Some(0), b"N").unwrap_err();
    drop(hook);
    file.flush().unwrap();
    store.assert_holds("a", &[&text[..10], &[0; 4990]].concat());
}

#[test]
fn old_text_does_not_show_through_after_emptying_failed() {
    let store = Store::new();
    let writer = store.writer();
    writer.append("a", b"GATTACA");
    let (file, is_first) = (writer.open("a").unwrap(), Arc::new(AtomicBool::new(true)));
    let _hook = faults::install(store.path(), move |_, _| {
        if is_first.swap(false, Relaxed) { Err(std::io::Error::other("once")) } else { Ok(()) }
    });
    file.truncate(0).unwrap_err();
    file.write(Some(3), b"N").and_then(|()| file.flush()).unwrap();
    store.assert_holds("a", b"\0\0\0N");
}

#[test]
fn a_dependent_is_not_called_durable_after_its_source_failed_to_sync() {
    let (store, text) = (Store::new(), bases(1, SEGMENT));
    let writer = store.writer();
    writer.append("a", &text);
    writer.append("b", &text);
    let hook = full_disk(&store, |call| matches!(call, Call::Sync));
    writer.open("a").unwrap().sync().unwrap_err();
    drop(hook);
    let error = writer.open("b").unwrap().sync().unwrap_err();
    assert!(error.to_string().contains("a source could not be synced"), "{error}");
}

#[test]
fn a_counter_that_fell_behind_gives_no_number_twice() {
    let (store, deleted, new) = (Store::new(), bases(1, SEGMENT), bases(2, SEGMENT / 2));
    let counter = store.path().join(".folcafs/counter");
    store.writer().append("first", &bases(3, SEGMENT));
    let behind = std::fs::read(&counter).unwrap();
    store.writer().append("deleted", &deleted);
    std::fs::write(&counter, behind).unwrap();
    let writer = store.writer();
    writer.open("deleted").unwrap().read(0, SEGMENT).unwrap();
    writer.remove("deleted");
    writer.append("new", &new);
    let file = writer.open("new").unwrap();
    assert_eq!(file.next_commit().number, Some(crate::ids::FileNumber(3)));
    assert!(*file.read(0, SEGMENT).unwrap() == *new);
}
