//! A backup checks both sides, and damage on either never replaces what is good.

use std::fs;
use std::os::unix::fs::MetadataExt;

use super::{assert_has, backed_up, backups, fails, json, mounted, spoil, spoil_body, store_of};
use crate::support::{MIB, Workplace, family, flip_middle_byte, genome, overwrite, succeed, text};

#[test]
fn a_refresh_copies_only_what_is_new_and_keeps_the_pins() {
    let (mut store, mut texts) = backed_up(3);
    let report = json(&store, "backup backing copy --json");
    assert_eq!((&report["copied_bytes"], &report["files"]), (&0.into(), &3.into()));
    assert_eq!(backups(&store).len(), 1);

    texts.push(texts[2].clone());
    mounted(&mut store, |store| {
        store.write("3", &texts[3]);
        fs::rename(store.path("0"), store.path("renamed")).unwrap();
    });
    let before = store.at("copy/0.folca").metadata().unwrap().ino();
    assert_eq!(json(&store, "backup backing copy --json")["copied_files"], 1);
    let inodes = ["renamed.folca", ".folcafs/sources/1"].map(|it| store.at("copy").join(it));
    assert_eq!(inodes.map(|path| path.metadata().unwrap().ino()), [before; 2]);
    assert_has(&store, "copy", &texts, 1);
    store.ok("fsck copy");
}

#[test]
fn entries_of_the_mount_with_names_like_those_of_temporary_files_are_copied() {
    let (mut store, _) = backed_up(1);
    let paths =
        [".nfs2024/a", ".fuse_hidden0001/a", ".folcafs-unfinished-d/a", ".folcafs-unfinished-f"];
    mounted(&mut store, |store| {
        for path in paths {
            fs::create_dir_all(store.path(path).parent().unwrap()).unwrap();
            store.write(path, path.as_bytes());
        }
    });
    for _ in 0..2 {
        assert_eq!(json(&store, "backup backing copy --keep 0 --json")["files"], 5);
    }
    store.ok("export copy out");
    for path in paths {
        assert_eq!(store.get(&format!("out/{path}")), path.as_bytes());
    }
}

#[test]
fn a_damaged_cut_or_emptied_file_replaces_nothing_and_the_rest_is_copied() {
    let damages: [&dyn Fn(&std::path::Path); 3] = [
        &spoil_body,
        &|path| fs::File::options().write(true).open(path).unwrap().set_len(9000).unwrap(),
        &|path| fs::write(path, b"").unwrap(),
    ];
    for (index, damage) in damages.into_iter().enumerate() {
        let (mut store, mut texts) = backed_up(3);
        texts.push(genome(9, 50_000));
        mounted(&mut store, |store| {
            store.write("3", &texts[3]);
            if index == 0 {
                succeed(&mut store.shell("touch mount/0"));
            }
        });
        damage(&store.at("backing/0.folca"));
        for _ in 0..2 {
            let said = fails(&store, "backup backing copy --keep 0");
            assert!(said.starts_with("0: "), "{said}");
            assert_has(&store, "copy", &texts, 0);
        }
        store.ok("scrub backing --from copy");
        assert_has(&store, "backing", &texts, 0);
        store.ok("backup backing copy");
    }
}

#[test]
fn a_file_that_was_renamed_and_damaged_keeps_its_good_copy() {
    let (mut store, texts) = backed_up(1);
    mounted(&mut store, |store| _ = succeed(&mut store.shell("mv mount/0 mount/1; touch mount/1")));
    spoil_body(&store.at("backing/1.folca"));
    fails(&store, "backup backing copy --keep 0");
    assert_has(&store, "copy", &[vec![], texts[0].clone()], 1);
    // Nor does what a repair has left of it take that copy's place.
    fails(&store, "fsck backing --repair");
    assert!(fails(&store, "backup backing copy --keep 0").contains("lost before a repair"));
    assert_has(&store, "copy", &[vec![], texts[0].clone()], 1);
}

#[test]
fn what_is_copied_is_mended_from_parity_and_the_store_is_left_as_it_is() {
    let texts = family(1, 2, MIB / 2);
    let store = store_of(&texts);
    spoil(&store.at("backing/0.folca"), 0..8192);
    let damaged = store.get("backing/0.folca");
    assert!(text(&store.ok("backup backing copy")).contains("mended from parity"));
    assert_eq!(store.get("backing/0.folca"), damaged);
    fs::remove_dir_all(store.at("copy/.folcafs/parity")).unwrap();
    assert_has(&store, "copy", &texts, 0);
}

#[test]
fn the_copy_is_mended_from_the_store_unless_the_check_is_skipped() {
    let (store, texts) = backed_up(3);
    spoil_body(&store.at("copy/0.folca"));
    assert_eq!(json(&store, "backup backing copy --quick --json")["mended"], 0);
    fs::remove_file(store.at("copy/2.folca")).unwrap();
    store.ok("backup backing copy");
    assert_has(&store, "copy", &texts, 0);
    store.ok("fsck copy");
}

#[test]
fn damage_to_a_record_that_only_other_files_need_is_not_copied() {
    let texts = family(1, 2, MIB / 2);
    let mut store = store_of(&texts);
    store.ok("scrub backing --parity 0");
    store.ok("backup backing copy");
    store.mount(&["--parity", "0"]);
    overwrite(&store.path("0"), 1, b"G");
    // Only the history needs the first record of 0 now.
    fs::remove_file(store.path("1")).unwrap();
    store.unmount();
    spoil(&store.at("backing/0.folca"), 20_000..21_000);
    let first = &backups(&store)[0];
    fails(&store, "backup backing copy");
    assert_eq!(store.ok(&format!("restore copy --at {first} --file 1 -")), texts[1]);
}

#[test]
fn a_pin_that_the_store_has_lost_stays_in_the_copy() {
    let (mut store, texts) = backed_up(3);
    mounted(&mut store, |store| fs::remove_file(store.path("0")).unwrap());
    fs::remove_file(store.at("backing/.folcafs/sources/1")).unwrap();
    assert!(fails(&store, "backup backing copy --keep 0").contains("lost this pin"));
    assert_has(&store, "copy", &texts, 1);
}

#[test]
fn a_mended_marker_keeps_the_id_and_so_the_backup_goes_on() {
    let (store, _) = backed_up(1);
    let marker = store.get("backing/.folcafs/format");
    for damage in [&b"F"[..], &[0; 64]] {
        overwrite(&store.at("backing/.folcafs/format"), 0, damage);
        store.ok("scrub backing");
        assert_eq!(store.get("backing/.folcafs/format"), marker);
    }
    flip_middle_byte(&store.at("copy/.folcafs/format"));
    store.ok("backup backing copy");
    assert_eq!(store.get("copy/.folcafs/format"), marker);
}
