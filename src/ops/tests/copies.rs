//! A backing filesystem without hard links or `fallocate`, where a pin is a copy.

use super::{SEGMENT, Store, bases, relative};
use crate::format::faults::{self, Call, Installed};

fn without_links(store: &Store) -> Installed {
    faults::install(store.path(), |_, call| match call {
        Call::Link | Call::Punch(_) => Err(std::io::Error::from_raw_os_error(libc::EOPNOTSUPP)),
        _ => Ok(()),
    })
}

#[test]
fn files_share_and_outlive_their_sources() {
    let (store, genome) = (Store::new(), bases(1, 5 * SEGMENT));
    let _hook = without_links(&store);
    let writer = store.writer();
    writer.append("a", &genome);
    writer.append("b", &relative(&genome, 1));
    writer.remove("a");
    drop(writer);
    store.writer().append("c", &relative(&genome, 2));
    for name in ["b", "c"] {
        assert!(store.stored(name).metadata().unwrap().len() < genome.len() as u64 / 16);
    }
    for _ in 0..2 {
        assert_eq!(store.check(false), None);
        store.assert_holds("b", &relative(&genome, 1));
        store.assert_holds("c", &relative(&genome, 2));
        store.collect();
    }
    assert!(!store.path().join(".folcafs/sources/1").exists());
}

#[test]
fn no_file_draws_on_text_that_a_copy_never_got() {
    let (store, head, tail) = (Store::new(), bases(1, SEGMENT), bases(2, SEGMENT));
    let _hook = without_links(&store);
    let writer = store.writer();
    let source = writer.open("a").unwrap();
    source.write(None, &head).and_then(|()| source.flush()).unwrap();
    writer.append("b", &head);
    source.write(None, &tail).and_then(|()| source.flush()).unwrap();
    // The tail is now in the caches, and then so many files are offered that this one is dropped.
    source.read(SEGMENT as u64, SEGMENT).unwrap();
    for index in 0..256 {
        writer.append(&format!("other{index}"), &bases(100 + index, 4096));
    }
    writer.append("c", &tail);
    drop(writer);
    store.assert_holds("b", &head);
    store.assert_holds("c", &tail);
}

#[test]
fn space_is_used_again_where_holes_cannot_be_punched() {
    let (store, mut text) = (Store::new(), vec![0; 20 * SEGMENT]);
    let _hook = without_links(&store);
    let writer = store.writer();
    let file = writer.open("a").unwrap();
    for round in 0..12 {
        fastrand::Rng::with_seed(round).fill(&mut text);
        file.write(Some(0), &text).and_then(|()| file.flush()).unwrap();
    }
    store.assert_holds("a", &text);
    assert!(store.stored("a").metadata().unwrap().len() < 4 * text.len() as u64);
}
