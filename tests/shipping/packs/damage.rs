//! Packs that are damaged, cut short, newer or none at all.

use std::fs;

use super::assert_copy;
use crate::helpers::Workplace;
use crate::support::{TestStore, assert_same, genome, text};

const SECTOR: usize = 4096;

/// Makes the pack `p` of a large file and a small one, and gives its bytes.
fn packed(store: &TestStore, flags: &str) -> Vec<u8> {
    store.put("in/large.fa", &genome(1, 140_000));
    store.put("in/small.txt", b"small");
    store.ok(&format!("pack in -o p {flags}"));
    store.get("p")
}

#[test]
fn any_one_lost_sector_is_read_past_found_and_mended() {
    let store = TestStore::new();
    let whole = packed(&store, "--threads 1");
    for start in (0..whole.len()).step_by(SECTOR) {
        let mut damaged = whole.clone();
        damaged[start..start + SECTOR].fill(0);
        store.put("p", &damaged);
        store.ok("export p out");
        assert_copy(&store, "out/in", "in");
        fs::remove_dir_all(store.at("out")).unwrap();
        let checked = store.folcafs("fsck p").output().unwrap();
        assert_eq!(checked.status.code(), Some(1));
        assert!(text(&checked.stdout).contains(&format!("sector at byte {start} ")));
        assert!(text(&store.ok("scrub p")).contains("1 repairs, all whole"));
        assert_same(&store.get("p"), &whole, "the mended pack");
    }
    assert!(text(&store.ok("scrub p")).contains("0 repairs, all whole"));
}

#[test]
fn parity_that_is_cut_off_is_refused_until_scrub_writes_it_again() {
    let store = TestStore::new();
    let whole = packed(&store, "--parity 3");
    for lost in [1, SECTOR, 4 * SECTOR] {
        store.put("p", &whole[..whole.len() - lost]);
        store.refuses("ls p", 1, &["cut short", "scrub can mend"]);
        store.ok("scrub p");
        assert_same(&store.get("p"), &whole, "the mended pack");
    }
}

#[test]
fn damage_beyond_the_parity_costs_only_the_files_that_it_hits() {
    for flags in ["--parity 0", "--parity 3"] {
        let store = TestStore::new();
        let mut damaged = packed(&store, flags);
        damaged[2 * SECTOR..6 * SECTOR].fill(0);
        store.put("p", &damaged);
        for command in ["fsck p", "scrub p"] {
            let output = store.folcafs(command).output().unwrap();
            let said = text(&output.stdout);
            assert_eq!(output.status.code(), Some(1), "{said}");
            assert!(said.contains("in/large.fa") && !said.contains("small.txt"), "{said}");
        }
        assert_same(&store.get("p"), &damaged, "what could not be mended");
        store.refuses("export p out", 1, &["p/in/large.fa"]);
        assert_eq!(store.at("out/in").read_dir().unwrap().count(), 1);
        store.refuses("pack p/. -o again", 1, &["p/in/large.fa"]);
    }
}

#[test]
fn what_is_no_whole_pack_gets_a_clear_error_from_every_command() {
    let store = TestStore::new();
    let whole = packed(&store, "--parity 0");
    let with = |place: usize, byte: u8| {
        let mut bytes = whole.clone();
        bytes[place] = byte;
        bytes
    };
    let mut newer = with(6, 200);
    let sum = twox_hash::XxHash3_64::oneshot(&newer[..92]) as u32;
    newer[92..96].copy_from_slice(&sum.to_le_bytes());
    for (bytes, complaint) in [
        (&b""[..], "not a pack"),
        (b">genome\nACGT\n", "not a pack"),
        (&whole[..50], "cut short"),
        (&whole[..whole.len() - 1], "cut short"),
        (&with(20, 0xff), "header fails its checksum"),
        (&newer, "upgrade folcafs"),
    ] {
        store.put("x.folcapack", bytes);
        for command in [
            "ls X",
            "fsck X",
            "scrub X",
            "stats X",
            "export X out",
            "import X/. backing",
            "pack X -o y",
        ] {
            store.refuses(&command.replace('X', "x.folcapack"), 1, &["x.folcapack", complaint]);
        }
    }
    store.put("x.folcapack", &with(whole.len() - 1, !whole[whole.len() - 1]));
    store.refuses("ls x.folcapack", 1, &["catalogue", "checksum"]);
    assert!(!store.at("out").exists() && !store.at("backing/.folcafs").exists());
}
