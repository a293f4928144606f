//! Damage at every byte of a small store, and what a repair makes of it.

use std::fs;

use super::image::Image;
use super::{SEGMENT, Store, bases, relative};
use crate::codec::{BLOCK, Method};
use crate::format::faults::{self, Call};
use crate::format::{Commit, Disk};

fn flip(path: &std::path::Path, at: usize) {
    let mut bytes = fs::read(path).unwrap();
    bytes[at] ^= 1 << (at % 8);
    fs::write(path, bytes).unwrap();
}

/// Every byte that reads is right. Gives the starts of the blocks that do not read.
fn lost_blocks(store: &Store, name: &str, text: &[u8], block: usize) -> Vec<usize> {
    let file = store.open(name);
    let is_lost = |at: &usize| {
        let read = file.clone().and_then(|file| file.read(*at as u64, block));
        let expected = &text[*at..text.len().min(at + block)];
        read.inspect(|read| assert!(**read == *expected, "{name} is wrong at {at}")).is_err()
    };
    (0..text.len()).step_by(block).filter(is_lost).collect()
}

#[test]
fn every_flipped_byte_and_cut_is_seen_and_never_read_as_text() {
    let (store, genome) = (Store::new(), bases(1, 4200));
    let texts = [("a", genome.clone()), ("b", relative(&genome, 1)), ("c", bases(2, 300))];
    texts[..2].iter().for_each(|(name, text)| store.writer().append(name, text));
    store.writer_with(Method::Plain, 1 << 20).append("c", &texts[2].1);
    assert_eq!(store.pins(), 1);
    let image = Image::of(&store);
    for path in ["a.folca", "b.folca", "c.folca", ".folcafs/format", ".folcafs/counter"] {
        let length = store.path().join(path).metadata().unwrap().len() as usize;
        let cuts = (0..length).step_by(5).chain([length - 1]).map(|at| (at, true));
        for (at, is_cut) in (0..length).map(|at| (at, false)).chain(cuts) {
            let (store, what) = (image.restore(), format!("{path} at {at}, cut: {is_cut}"));
            let file = store.path().join(path);
            if is_cut {
                fs::File::options().write(true).open(file).unwrap().set_len(at as u64).unwrap();
            } else {
                flip(&file, at);
            }
            let report = store.check(false).unwrap_or_else(|| panic!("fsck missed {what}"));
            let lost =
                || texts.each_ref().map(|(name, text)| lost_blocks(&store, name, text, SEGMENT));
            let before = lost();
            for ((name, _), lost) in texts.iter().zip(&before) {
                let is_named = report.lines().any(|line| line.starts_with(&format!("{name}: ")));
                assert!(lost.is_empty() || is_named, "{what}: {report}");
            }
            if at % 13 == 0 || at + 20 > length {
                store.check(true);
                assert_eq!(store.check(false), None, "{what}");
                store.collect();
                assert_eq!((lost(), store.check(false)), (before, None), "{what}");
            }
        }
    }
}

#[test]
fn a_lost_block_stays_an_error_through_repair_and_gc_wherever_it_lies_in_its_segment() {
    let text = bases(1, 11 * BLOCK);
    let intact = Store::new();
    intact.writer_with(Method::Span, 1 << 20).append("a", &text);
    let image = Image::of(&intact);
    for block in [0, 3, 7, 8, 10] {
        let store = image.restore();
        flip(&store.stored("a"), block * BLOCK / 4 + BLOCK / 8);
        let range = format!("a: bytes {}-{} lost", block * BLOCK, (block + 1) * BLOCK - 1);
        assert!(store.check(true).unwrap().contains(&range));
        assert_eq!(lost_blocks(&store, "a", &text, BLOCK), [block * BLOCK]);
        let writer = store.writer_with(Method::Span, 1 << 20);
        let file = writer.open("a").unwrap();
        file.truncate(text.len() as u64 - 1).and_then(|()| file.flush()).unwrap();
        drop(writer);
        store.collect();
        assert_eq!(lost_blocks(&store, "a", &text[..text.len() - 1], BLOCK), [block * BLOCK]);
    }
}

#[test]
fn gc_works_after_a_repair_that_had_no_need_to_touch_a_dependent() {
    let (store, first, second) = (Store::new(), bases(1, SEGMENT / 2), bases(2, SEGMENT / 2));
    let writer = store.writer();
    writer.append("a", &first);
    writer.append("b", &[&first[..], &second].concat());
    writer.append("c", &second);
    drop(writer);
    flip(&store.stored("a"), 100);
    let report = store.check(true).unwrap();
    assert!(report.contains("b: bytes") && !report.contains("c: bytes"), "{report}");
    store.collect();
    store.assert_holds("c", &second);
}

#[test]
fn a_damaged_index_node_costs_only_the_segments_under_it() {
    let (store, text) = (Store::new(), bases(1, 300 * 4096));
    store.writer_with(Method::Span, 4096).append("a", &text);
    let commit = Commit::read(&Disk::new(fs::File::open(store.stored("a")).unwrap())).unwrap();
    // The last of the three leaves lies just before the root.
    flip(&store.stored("a"), commit.root.offset as usize - 10);
    let report = store.check(true).unwrap();
    assert!(
        report.contains(&format!("a: bytes {}-{} lost", 256 * 4096, text.len() - 1)),
        "{report}"
    );
    assert_eq!(lost_blocks(&store, "a", &text, BLOCK), [8 * BLOCK, 9 * BLOCK]);
    assert_eq!(store.check(false), None);
}

#[test]
fn a_file_without_its_index_is_salvaged_under_another_name_and_set_aside() {
    let (store, text) = (Store::new(), bases(1, 3 * SEGMENT + 10));
    store.writer().append("a", &text);
    let length = store.stored("a").metadata().unwrap().len() as usize;
    flip(&store.stored("a"), length - 1);
    let damaged = fs::read(store.stored("a")).unwrap();
    assert!(store.check(true).unwrap().contains("a.salvaged"));
    store.assert_holds("a.salvaged", &text);
    let mut aside = store.path().join(".folcafs/damaged").read_dir().unwrap();
    assert!(aside.any(|entry| fs::read(entry.unwrap().path()).unwrap() == damaged));
}

#[test]
fn a_repair_that_finds_no_room_leaves_the_file_as_it_was() {
    let (store, text) = (Store::new(), bases(1, 3 * BLOCK));
    store.writer_with(Method::Span, 1 << 20).append("a", &text);
    flip(&store.stored("a"), 2000);
    let _hook = faults::install(store.path(), |_, call| match call {
        Call::Write(1.., _) => Err(std::io::Error::from_raw_os_error(libc::ENOSPC)),
        _ => Ok(()),
    });
    assert!(store.check(true).unwrap().contains("not repaired: No space"));
    assert_eq!(lost_blocks(&store, "a", &text, BLOCK), [0]);
}
