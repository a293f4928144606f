//! The copy holds the store as it was at one moment, whatever programs do meanwhile.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::read;
use crate::support::{
    MIB, TestStore, Workplace, assert_same, family, files_under, mutated, overwrite, random_bytes,
};

/// Runs `check` on each of a few backups, while `change` is called with 1, 2, 3 and so on.
fn back_up_during(store: &TestStore, change: impl Fn(u64) + Sync, check: impl Fn()) {
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| (1..u64::MAX).take_while(|_| !is_done.load(Relaxed)).for_each(&change));
        let backups = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            for _ in 0..5 {
                // By its backing directory, from which the daemon must be found too.
                store.ok("backup backing copy --keep 0");
                store.ok("fsck copy");
                check();
            }
        }));
        is_done.store(true, Relaxed);
        backups.unwrap();
    });
}

#[test]
fn a_file_that_keeps_moving_is_there_once_and_files_are_as_far_as_each_other() {
    let mut store = TestStore::within(&std::env::temp_dir());
    store.mount(&[]);
    for name in ["a", "z"] {
        fs::create_dir(store.path(name)).unwrap();
        (0..40).for_each(|index| store.write(format!("{name}/other{index}"), b""));
        store.write(format!("{name}/count"), b"0");
    }
    store.write("a/moving", b"text");
    let change = |round: u64| {
        for name in ["a", "z"] {
            store.write("new", round.to_string().as_bytes());
            fs::rename(store.path("new"), store.path(format!("{name}/count"))).unwrap();
        }
        let (from, to) = if round % 2 == 1 { ("a", "z") } else { ("z", "a") };
        fs::rename(store.path(from).join("moving"), store.path(to).join("moving")).unwrap();
    };
    back_up_during(&store, change, || {
        let mut moving = files_under(&store.at("copy"));
        moving.retain(|path| path.ends_with("moving.folca"));
        assert_eq!(moving.len(), 1);
        let [first, second] = ["a", "z"].map(|name| {
            let count = read(&store.at(&format!("copy/{name}/count.folca"))).unwrap();
            String::from_utf8(count).unwrap().parse::<u64>().unwrap()
        });
        assert!([second, second + 1].contains(&first), "{first} and {second}");
    });
}

#[test]
fn sources_that_are_replaced_and_files_that_use_their_space_again_are_copied_whole() {
    let mut store = TestStore::within(&std::env::temp_dir());
    store.mount(&[]);
    let texts = family(1, 3, MIB / 4);
    texts.iter().enumerate().for_each(|(index, text)| store.write(index.to_string(), text));
    store.write("overwritten", &random_bytes(0, 3 * MIB));
    let change = |round: u64| {
        store.write("new", &mutated(&texts[0], round, 5000));
        fs::rename(store.path("new"), store.path("0")).unwrap();
        overwrite(&store.path("overwritten"), round % 3 * MIB as u64, &random_bytes(round, MIB));
        store.write("emptied", &random_bytes(round, MIB));
    };
    back_up_during(&store, change, || super::assert_has(&store, "copy", &texts, 1));
}

#[test]
fn the_bytes_of_a_commit_stay_while_a_backup_runs() {
    let mut store = TestStore::within(&std::env::temp_dir());
    store.mount(&[]);
    let text = random_bytes(1, MIB);
    let names = ["overwritten", "emptied", "removed"];
    for name in names {
        store.write(name, &random_bytes(2, MIB));
        // Text that replaces other text is not shared, so its place may be used again.
        overwrite(&store.path(name), 0, &text);
    }
    store.put("other", &random_bytes(3, MIB));
    let script = "exec 3<backing/overwritten.folca 4<backing/emptied.folca 5<backing/removed.folca
        for n in 3 4 5; do head -c 96 <&$n >$n.folca; done
        for _ in 1 2 3; do dd if=other of=mount/overwritten bs=1M conv=notrunc,fsync status=none; done
        cp other mount/emptied; rm mount/removed
        for n in 3 4 5; do cat <&$n >>$n.folca; mv $n.folca backing/seen$n.folca; done";
    crate::support::succeed(store.folcafs("backup mount -- bash -ec").arg(script));
    for number in 3..6 {
        let seen = read(&store.at(&format!("backing/seen{number}.folca")));
        assert_same(&seen.unwrap_or_default(), &text, names[number - 3]);
    }
}
