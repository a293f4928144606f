//! Parity that is behind the data never brings earlier bytes back, and catches up.

use std::fs;
use std::io::Write;

use super::{assert_exports, await_parity, store_of, stored};
use crate::support::{
    MIB, NO_PARITY, TestStore, Workplace, family, flip_middle_byte, overwrite, parity_files,
    random_bytes, set_modified, store_figure, zero_sector,
};

fn assert_unreadable(store: &mut TestStore, name: &str) {
    for flags in [&["--read-only"][..], &[], &["--read-only"]] {
        store.mount(flags);
        let read = fs::read(store.path(name)).map(|bytes| bytes.len());
        assert_eq!(read.map_err(|error| error.raw_os_error()), Err(Some(libc::EIO)), "{flags:?}");
        store.unmount();
    }
}

#[test]
fn a_file_that_was_replaced_before_a_crash_does_not_become_the_old_one() {
    let replacements: [fn(&TestStore); 3] = [
        |store| store.write("d/0", &random_bytes(9, 2000)),
        |store| fs::rename(store.path("e/0"), store.path("d/0")).unwrap(),
        |store| {
            fs::rename(store.path("d"), store.path("old")).unwrap();
            fs::rename(store.path("e"), store.path("d")).unwrap();
        },
    ];
    for replace in replacements {
        for crashes in [true, false] {
            let mut store = TestStore::mounted(&[]);
            for (seed, directory) in (0..).zip(["d", "e"]) {
                fs::create_dir(store.path(directory)).unwrap();
                store.write(format!("{directory}/0"), &random_bytes(seed, 2000));
            }
            store.remount(&[]);
            replace(&store);
            let new = fs::read(store.path("d/0")).unwrap();
            if crashes {
                store.kill();
            }
            zero_sector(&stored(&store, "d/0"), 0);
            set_modified(&stored(&store, "d/0"), std::time::UNIX_EPOCH);
            if !crashes {
                store.unmount();
            }
            // The parity may have caught up just in time.
            store.mount(&[]);
            assert!(fs::read(store.path("d/0")).map_or(true, |found| found == new));
            store.remount(&[]);
            assert!(fs::read(store.path("d/0")).map_or(true, |found| found == new));
        }
    }
}

#[test]
fn old_parity_beside_new_files_changes_nothing() {
    let mut texts = [random_bytes(1, 9000), random_bytes(2, 9000)];
    let mut store = store_of(&texts, &[]);
    let old = parity_files(&store);
    store.mount(&[]);
    overwrite(&store.path("0"), 5, b"changed");
    texts[0][5..12].copy_from_slice(b"changed");
    store.unmount();
    let put_back = |store: &TestStore| {
        parity_files(store).keys().try_for_each(fs::remove_file).unwrap();
        old.iter().try_for_each(|(path, bytes)| fs::write(path, bytes)).unwrap();
    };
    put_back(&store);
    store.ok("scrub backing");
    assert_eq!(store_figure(&store, "repairs"), 0);
    assert_exports(&store, &texts);

    put_back(&store);
    let path = stored(&store, "0");
    overwrite(&path, path.metadata().unwrap().len() - 2000, b"damage");
    assert_unreadable(&mut store, "0");
}

#[test]
fn parity_of_damaged_bytes_does_not_undo_their_repair() {
    // The damaged record is in its file's index, or is kept only for a dependent.
    for is_retired in [false, true] {
        let mut texts = family(3, 2, 100_000);
        let mut store = store_of(&texts, NO_PARITY);
        if is_retired {
            store.mount(NO_PARITY);
            texts[0] = b"other".to_vec();
            store.write("0", &texts[0]);
            store.unmount();
        }
        let sound = fs::read(stored(&store, "0")).unwrap();
        flip_middle_byte(&stored(&store, "0"));
        assert_eq!(store.run("scrub", &[]).status.code(), Some(1));
        overwrite(&stored(&store, "0"), 0, &sound);
        store.ok("scrub backing");
        assert_exports(&store, &texts);
    }
}

#[test]
fn a_file_that_is_unchanged_is_mended_after_a_crash() {
    let texts = [random_bytes(4, 2000), random_bytes(5, 30_000)];
    let mut store = store_of(&texts, &[]);
    store.mount(&[]);
    store.write("new", b"text");
    store.kill();
    let (small, stamp) = (stored(&store, "0"), stored(&store, "0").metadata().unwrap().modified());
    zero_sector(&small, 0);
    set_modified(&small, stamp.unwrap());
    flip_middle_byte(&stored(&store, "1"));
    assert_exports(&store, &texts);
}

#[test]
fn damage_that_nobody_has_read_is_mended_before_its_group_is_given_up() {
    let mut texts = vec![random_bytes(6, 2000), random_bytes(7, 2 * MIB), random_bytes(8, 2000)];
    let mut store = store_of(&texts, &[]);
    for (name, offset) in [("0", 1000), ("1", 500_000)] {
        let (path, stamp) =
            (stored(&store, name), stored(&store, name).metadata().unwrap().modified());
        overwrite(&path, offset, b"damage");
        set_modified(&path, stamp.unwrap());
    }
    store.mount(&[]);
    fs::remove_file(store.path("2")).unwrap();
    fs::rename(store.path("0"), store.path("2")).unwrap();
    fs::File::options().append(true).open(store.path("1")).unwrap().write_all(b"more").unwrap();
    store.unmount();
    assert_eq!(store_figure(&store, "repairs"), 2, "{}", store.log());
    store.assert_sound();
    texts[1].extend(b"more");
    store.mount(&[]);
    store.assert_holds("2", &texts[0]);
    store.assert_holds("1", &texts[1]);
}

#[test]
fn an_idle_mount_completes_its_parity() {
    let (mut store, texts) = (TestStore::mounted(&[]), [random_bytes(10, 3000)]);
    store.write("0", &texts[0]);
    await_parity(&store);
    store.kill();
    zero_sector(&stored(&store, "0"), 0);
    assert_exports(&store, &texts);
}
