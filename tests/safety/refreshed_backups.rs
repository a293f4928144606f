//! A backup that trusts sizes and times stays whole and current, however the store changes.
//!
//! `FOLCAFS_BACKUP_SEEDS` sets the number of random runs.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;

use crate::support::{
    Entry, Snapshot, TestStore, Workplace, assert_same_tree, close, family, flip_middle_byte,
    random_bytes, reduced, require_root, snapshot, succeed,
};

/// Each brings the copy in `$2` up to date with the store in `$1`.
const REFRESHES: [&str; 2] = [
    r#"rsync -a --delete "$1/" "$2""#,
    r#"tar -C "$1" --format=posix --listed-incremental="$2.state" -cf "$2.tar" .
       tar -C "$2" --listed-incremental=/dev/null --warning=no-timestamp -xf "$2.tar""#,
];

fn refresh(script: &str, store: &TestStore, copy: &TestStore) {
    succeed(Command::new("sh").args(["-ec", script, "sh"]).args([&store.backing, &copy.backing]));
}

fn contents(snapshot: Snapshot) -> Snapshot {
    reduced(snapshot, |entry| Entry { content: entry.content, ..Entry::default() })
}

/// Leaves out the times of directories, and link counts, which `rsync -a` does not keep.
fn files_with_times(mut snapshot: Snapshot) -> Snapshot {
    snapshot.retain(|_, entry| entry.names > 0);
    reduced(snapshot, |entry| Entry { names: 0, ..entry })
}

/// All texts have one of two sizes, and all files one of two times within one second.
fn change(top: &Path, texts: &[Vec<u8>], mut random: Rng, may_link: bool) -> io::Result<()> {
    let [path, other] =
        [(); 2].map(|()| top.join(format!("{}/{}", random.u8(..2), random.u8(..3))));
    let time = UNIX_EPOCH + Duration::new(1_700_000_000, random.u32(..2));
    match (path.exists(), other.exists(), random.u8(..9)) {
        (false, _, _) | (_, _, 0) => {
            let file = File::create(path)?;
            file.write_all_at(random.choice(texts).unwrap(), 0)?;
            file.set_modified(time).and_then(|()| close(file))
        }
        (_, _, 1 | 2) => {
            let file = File::options().write(true).open(path)?;
            let old = file.metadata()?.modified()?;
            file.write_all_at(&[random.lowercase() as u8], 1)?;
            file.set_modified(old).and_then(|()| close(file))
        }
        (_, _, 3) => fs::rename(path, other),
        (_, false, 4 | 5) if may_link => fs::hard_link(path, other),
        (_, _, 6) => [("0", "aside"), ("1", "0"), ("aside", "1")]
            .into_iter()
            .try_for_each(|(from, to)| fs::rename(top.join(from), top.join(to))),
        (_, _, 7) => File::open(path)?.set_modified(time),
        _ => fs::remove_file(path),
    }
}

fn check_random_changes(seed: u64) {
    let (mut store, mut random) = (TestStore::mounted(&[]), Rng::with_seed(seed));
    let copies = REFRESHES.map(|_| TestStore::within(&std::env::temp_dir()));
    let mut texts = vec![family(seed, 1, 20_000).remove(0); 3];
    (texts[1][2], texts[2][2]) = (b'x', b'y');
    texts.extend((0..3).map(|index| random_bytes(3 * seed + index, 3000)));
    let tops = [store.mountpoint.clone(), store.at("plain")];
    for name in ["0", "1"] {
        tops.iter().try_for_each(|top| fs::create_dir_all(top.join(name))).unwrap();
    }
    store.unmount();
    for round in 0..12 {
        store.mount(&[]);
        for _ in 0..if round == 0 { 12 } else { random.usize(1..4) } {
            let random = random.fork();
            tops.iter()
                .try_for_each(|top| change(top, &texts, random.clone(), store.has_hard_links()))
                .unwrap();
        }
        store.unmount();
        if random.u8(..3) == 0 {
            succeed(store.command("gc").arg(&store.backing));
        }
        if random.u8(..4) == 0 {
            // A repair writes the counter anew, and links lost pins again.
            fs::write(store.backing.join(".folcafs/counter"), b"damaged").unwrap();
            store.run("fsck", &["--repair"]);
        }
        for (script, copy) in REFRESHES.iter().zip(&copies) {
            refresh(script, &store, copy);
            let what = format!("seed {seed}, round {round}, {script}");
            let [found, expected] = [copy, &store].map(|side| contents(snapshot(&side.backing)));
            assert_same_tree(&found, &expected, &what);
        }
    }
    for copy in &copies {
        copy.assert_sound();
        let expected = files_with_times(snapshot(&tops[1]));
        assert_same_tree(&files_with_times(copy.exported().0), &expected, "the copy");
    }
}

#[test]
fn rsync_and_incremental_tar_follow_random_changes_that_keep_sizes_and_times() {
    (0..std::env::var("FOLCAFS_BACKUP_SEEDS").map_or(3, |count| count.parse().unwrap()))
        .for_each(check_random_changes);
}

#[test]
#[ignore = "needs bindfs"]
fn files_are_stamped_where_one_time_cannot_be_set_alone() {
    let mut disk = crate::support::StoreOnDisk::bindfs();
    let store = &mut disk.store;
    store.mount(&[]);
    let [first, second] = ["a", "b"].map(|name| {
        store.write(name, name.as_bytes());
        store.backing.join(format!("{name}.folca")).metadata().unwrap().modified().unwrap()
    });
    assert!(second >= first + Duration::from_secs(1), "{first:?} and {second:?}");
    store.unmount();
}

#[test]
fn gc_and_repair_reach_the_backup() {
    for script in REFRESHES {
        let (mut store, copy) = (TestStore::mounted(&[]), TestStore::within(&std::env::temp_dir()));
        for (index, genome) in family(1, 4, 100_000).iter().enumerate() {
            store.write(index.to_string(), genome);
        }
        store.write("noise", &random_bytes(1, 300_000));
        store.unmount();
        refresh(script, &store, &copy);
        store.mount(&[]);
        let file = File::options().write(true).open(store.path("0")).unwrap();
        file.write_all_at(b"G", 1).and_then(|()| close(file)).unwrap();
        store.unmount();
        succeed(store.command("gc").arg(&store.backing));
        flip_middle_byte(&store.backing.join("noise.folca"));
        store.run("fsck", &["--repair"]);
        refresh(script, &store, &copy);
        let [found, expected] = [&copy, &store].map(|side| contents(snapshot(&side.backing)));
        assert_same_tree(&found, &expected, script);
        let (files, is_whole) = copy.exported();
        assert!(is_whole && files.len() == 5);
    }
}

#[test]
#[ignore = "needs root and setfacl"]
fn the_documented_command_keeps_all_that_the_mount_shows() {
    require_root();
    let (mut store, mut copy) = (TestStore::mounted(&[]), TestStore::within(&std::env::temp_dir()));
    let changes = [
        "mkdir d; echo secret >d/a; ln d/a b; ln -s b c; mkfifo e; chmod 600 b; chown 61001:61002 b
         setfacl -m u:61003:rw b; setfacl -dm g:61004:rx d; setfattr -n user.note -v one b d",
        "setfacl -m u:61003:r b; setfattr -n user.note -v two b; touch -d @5.000000001 b",
    ];
    for change in changes {
        succeed(store.shell(change).current_dir(&store.mountpoint));
        store.remount(&[]);
        let expected = snapshot(&store.mountpoint);
        assert_eq!(expected[Path::new("b")].attributes.len(), 2);
        succeed(store.command("backup").arg(&store.mountpoint).arg(&copy.backing));
        copy.mount(&[]);
        assert_same_tree(&snapshot(&copy.mountpoint), &expected, "the copy");
        assert_eq!(
            std::os::unix::fs::MetadataExt::uid(&copy.path("b").metadata().unwrap()),
            61_001
        );
        copy.unmount();
    }
}
