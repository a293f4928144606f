//! `scrub`, `gc` and `mount` beside what goes on behind their backs.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

use super::{assert_has, backed_up, fails, mounted, store_of};
use crate::support::{
    MIB, StoreOnDisk, TestStore, UpkeepLoop, Workplace, family, genome, overwrite, require_root,
    succeed, text,
};

#[test]
fn a_file_that_has_vanished_is_reported_and_kept_until_it_is_back() {
    let (mut store, mut texts) = backed_up(3);
    // It is too short to have a link in `.folcafs`.
    texts.push(b"short".to_vec());
    mounted(&mut store, |store| {
        store.write("temporary", &texts[3]);
        fs::rename(store.path("temporary"), store.path("3")).unwrap();
        store.write("deleted", b"text");
        store.ok("backup mount copy");
        fs::remove_file(store.path("deleted")).unwrap();
    });
    for name in ["2", "3"] {
        fs::remove_file(store.at(&format!("backing/{name}.folca"))).unwrap();
    }
    for command in ["backup backing copy --keep 0", "fsck backing", "scrub backing"] {
        let said = fails(&store, command);
        assert!(
            said.contains("2: it ") && said.contains("3: it ") && !said.contains("deleted:"),
            "{said}"
        );
    }
    assert!(crate::support::text(&store.ok("gc backing")).contains("2: it has vanished"));
    assert_has(&store, "copy", &texts, 0);
    // The one comes back from its offer, and the other stays in the copy.
    fails(&store, "fsck backing --repair");
    assert_has(&store, "backing", &texts[..3], 0);
    store.ok("gc backing");
    fails(&store, "backup backing copy --keep 0");
    store.ok("scrub backing --from copy");
    assert_has(&store, "backing", &texts, 0);
    store.ok("backup backing copy");
}

#[test]
fn a_file_that_was_removed_on_purpose_can_be_forgotten() {
    let (store, _) = backed_up(2);
    fs::remove_file(store.at("backing/1.folca")).unwrap();
    store.ok("scrub backing --forget");
    store.ok("gc backing");
    store.ok("backup backing copy");
    assert!(!store.at("copy/1.folca").exists());
}

#[test]
fn a_removal_before_a_crash_is_no_loss() {
    let (mut store, _) = backed_up(2);
    store.mount(&[]);
    fs::remove_file(store.path("1")).unwrap();
    store.kill();
    store.ok("backup backing copy");
    store.ok("scrub backing");
}

#[test]
#[ignore = "needs root and e2fsprogs"]
fn scrub_reads_the_disk_and_not_the_cache() {
    require_root();
    let mut disk = StoreOnDisk::ext4("");
    let image = disk.below().join("image");
    let store = &mut disk.store;
    store.mount(&[]);
    store.write("a", &genome(1, MIB));
    store.ok("scrub mount");
    store.assert_holds("a", &genome(1, MIB));
    let mut debugfs = std::process::Command::new("debugfs");
    succeed(&mut store.shell("sync -f backing"));
    let block = succeed(debugfs.args(["-R", "bmap /store/a.folca 10"]).arg(&image)).stdout;
    overwrite(&image, text(&block).trim().parse::<u64>().unwrap() * 4096, &[0; 4096]);
    assert!(text(&store.ok("scrub mount")).contains("mended from parity"));
}

#[test]
fn gc_keeps_hard_links_whole_while_they_come_and_go() {
    let mut store = store_of(&family(1, 30, 20_000));
    store.mount(&[]);
    fs::create_dir(store.path("work")).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..12 {
        let mut gc = store
            .folcafs("gc mount --recompress")
            .stdout(std::process::Stdio::null())
            .spawn()
            .unwrap();
        while gc.try_wait().unwrap().is_none() {
            let name = random.usize(..30).to_string();
            let link = store.path("work").join(&name);
            if link.exists() {
                let paths = ["backing", "backing/work"]
                    .map(|top| store.at(top).join(format!("{name}.folca")));
                let is_whole =
                    || paths[0].metadata().unwrap().ino() == paths[1].metadata().unwrap().ino();
                // `gc` moves the names one after the other.
                crate::support::eventually("both names lead to one file", is_whole);
                fs::remove_file(link).unwrap();
            } else {
                fs::hard_link(store.path(&name), link).unwrap();
            }
        }
    }
}

#[test]
fn an_open_file_without_a_name_can_get_one_after_gc() {
    let mut store = TestStore::within(&std::env::temp_dir());
    store.mount(&[]);
    let mut options = File::options();
    let mut file =
        options.write(true).custom_flags(libc::O_TMPFILE).open(&store.mountpoint).unwrap();
    file.write_all(&genome(1, 50_000)).and_then(|()| file.sync_all()).unwrap();
    assert_eq!(UpkeepLoop::start(&store, &["gc"]).end(), None);
    let held = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&file));
    let at = rustix::fs::CWD;
    rustix::fs::linkat(at, held, at, store.path("named"), rustix::fs::AtFlags::SYMLINK_FOLLOW)
        .unwrap();
    store.assert_holds("named", &genome(1, 50_000));
}

fn number_of(store: &TestStore, name: &str) -> u32 {
    let described = text(&store.ok(&format!("inspect backing/{name}.folca")));
    described
        .lines()
        .find_map(|line| line.strip_prefix("number as a source: "))
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn a_directory_that_has_lost_its_home_is_refused_until_it_is_repaired() {
    let texts = family(1, 4, 100_000);
    let mut store = store_of(&texts);
    fs::remove_dir_all(store.at("backing/.folcafs")).unwrap();
    for command in ["mount backing mount", "import in backing", "init backing"] {
        store.refuses(command, 1, &[".folcafs", "fsck --repair"]);
    }
    assert!(!store.at("backing/.folcafs").exists());
    fails(&store, "fsck backing --repair");
    mounted(&mut store, |store| store.write("new", &genome(2, 9000)));
    assert_has(&store, "backing", &texts, 0);
    assert!(number_of(&store, "new") > 4);
}

#[test]
fn a_number_is_not_given_out_again_after_the_counter_is_lost() {
    for script in ["echo damaged >backing/.folcafs/counter", "rm backing/.folcafs/counter"] {
        let mut store = store_of(&family(1, 3, 9000));
        mounted(&mut store, |store| fs::remove_file(store.path("2")).unwrap());
        store.ok("gc backing");
        succeed(&mut store.shell(script));
        mounted(&mut store, |store| store.write("new", &genome(2, 9000)));
        assert!(number_of(&store, "new") > 3, "{script}");
    }
}
