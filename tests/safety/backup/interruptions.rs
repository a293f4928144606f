//! A refresh that is cut off at any step leaves every file of the copy whole, and the next finishes it.

use std::fs;
use std::process::Command;

use super::{assert_has, backed_up, mounted, read, store_of};
use crate::support::{
    MIB, StoreOnDisk, TestStore, Workplace, family, files_under, random_bytes, require_root,
    succeed,
};

#[test]
#[ignore = "needs strace"]
fn a_kill_at_any_change_of_a_name_loses_nothing() {
    let texts = family(1, 5, 20_000);
    let mut store = store_of(&texts);
    store.ok("backup backing before");
    let script =
        "cd mount; rm 0; mv 1 tmp; mv 2 1; mv tmp 2; echo new >3; mkdir d; mv 4 d; folcafs gc .";
    mounted(&mut store, |store| _ = succeed(&mut store.shell(script)));
    let expected = store.exported().0;
    let mut copy = TestStore::within(&std::env::temp_dir());
    copy.backing = store.at("copy");
    let mut kills = 0;
    for call in ["renameat", "linkat", "unlinkat"] {
        for count in 1.. {
            succeed(&mut store.shell("rm -rf copy; cp -a before copy"));
            let mut traced = Command::new("strace");
            traced
                .args(["-f", "-o", "/dev/null", "-e"])
                .arg(format!("inject={call}:signal=KILL:when={count}"));
            traced
                .args([&store.program, "backup", "backing", "copy"])
                .current_dir(store.top.path());
            if traced.output().unwrap().status.success() {
                break;
            }
            kills += 1;
            let mut paths = files_under(&copy.backing);
            paths.retain(|it| it.extension().is_some_and(|it| it == "folca"));
            let found: Vec<_> =
                paths.iter().map(|path| read(path).expect("a file is unreadable")).collect();
            assert!(texts.iter().all(|text| found.contains(text)), "{call} {count} loses a text");
            store.ok("backup backing copy");
            assert!(copy.exported().0 == expected, "the run after {call} {count} does not finish");
            let first = &super::backups(&store)[0];
            assert_eq!(store.ok(&format!("restore copy --at {first} --file 3 -")), texts[3]);
        }
    }
    assert!(kills > 20, "only {kills} runs were killed");
}

#[test]
#[ignore = "needs root"]
fn a_full_disk_leaves_the_copy_as_it_was() {
    require_root();
    let disk = StoreOnDisk::tmpfs(2 * MIB);
    let (mut store, texts) = backed_up(4);
    let back_up = |store: &TestStore| {
        store.folcafs("backup backing").arg(&disk.store.backing).output().unwrap()
    };
    assert!(back_up(&store).status.success());
    mounted(&mut store, |store| {
        fs::remove_file(store.path("0")).unwrap();
        store.ok("gc mount");
        store.write("large", &random_bytes(1, 3 * MIB));
    });
    crate::support::assert_refusal(&back_up(&store), 1, &["No space"]);
    assert_has(&disk.store, "backing/store", &texts, 0);
    mounted(&mut store, |store| fs::remove_file(store.path("large")).unwrap());
    assert!(back_up(&store).status.success());
    assert_has(&disk.store, "backing/store", &texts, 1);
}

#[test]
#[ignore = "needs root and xfs_io"]
fn a_copy_outlives_a_power_loss_once_the_command_has_ended() {
    require_root();
    let disk = StoreOnDisk::ext4("");
    let texts = family(1, 3, 100_000);
    succeed(store_of(&texts).folcafs("backup backing").arg(&disk.store.backing));
    disk.cut_power(false);
    disk.restore_power();
    assert_has(&disk.store, "backing/store", &texts, 0);
    disk.store.assert_sound();
}
