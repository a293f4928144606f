//! Backing filesystems that are not like ext4. `tests/filesystems.sh` runs whole suites on them.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::{Duration, UNIX_EPOCH};

use crate::support::{
    Call, Kind, StoreOnDisk, TestStore, Workplace, assert_refusal, binary, close, family,
    require_root, snapshot, succeed, supervise, text, write_and_close,
};

/// Puts three relatives into `in`, with a time that has nanoseconds.
fn put_relatives(store: &TestStore) -> Vec<Vec<u8>> {
    let genomes = family(1, 3, 100_000);
    for (index, genome) in genomes.iter().enumerate() {
        let name = format!("in/{index}");
        store.put(&name, genome);
        let time = UNIX_EPOCH + Duration::new(1_700_000_000, 123_456_789);
        File::open(store.at(&name)).unwrap().set_modified(time).unwrap();
    }
    genomes
}

/// Changes a source in each way, and has a new file draw on the store.
fn check_sources_may_change(store: &mut TestStore, genomes: &[Vec<u8>]) {
    store.mount(&[]);
    let mut file = File::options().append(true).open(store.path("0")).unwrap();
    file.write_all(b">more\nACGT\n").and_then(|()| close(file)).unwrap();
    let longer = [&genomes[0][..], b">more\nACGT\n"].concat();
    store.write("copy", &longer);
    store.remount(&[]);
    store.assert_holds("0", &longer);
    store.write("0", b"replaced");
    fs::remove_file(store.path("1")).unwrap();
    store.unmount();
    for _ in 0..2 {
        store.assert_sound();
        store.mount(&[]);
        store.assert_holds("2", &genomes[2]);
        store.assert_holds("copy", &longer);
        store.unmount();
        succeed(store.command("gc").arg(&store.backing));
    }
}

#[test]
#[ignore = "needs root"]
fn whole_second_times_lose_nothing_and_a_second_import_skips() {
    require_root();
    let mut disk = StoreOnDisk::ext4("-I 128");
    let store = &mut disk.store;
    put_relatives(store);
    std::os::unix::fs::symlink("0", store.at("in/link")).unwrap();
    store.ok("import in backing/store");
    assert!(text(&store.ok("import in backing/store")).contains("4 there already"));
    store.mount(&[]);
    assert_eq!(store.path("in/0").metadata().unwrap().mtime_nsec(), 123_456_789);
}

/// All that lies in `below/lower` is a lower layer.
fn overlay(fill_lower: &str) -> StoreOnDisk {
    StoreOnDisk::new(&format!(
        r#"mount -t tmpfs tmpfs "$2"; cd "$2"; mkdir -p lower/store upper work; {fill_lower}
        mount -t overlay -o "lowerdir=$2/lower,upperdir=$2/upper,workdir=$2/work" overlay "$1""#
    ))
}

#[test]
#[ignore = "needs root"]
fn a_listing_on_overlayfs_skips_nothing_while_entries_are_removed() {
    require_root();
    let mut disk = overlay("mkdir lower/store/merged");
    disk.store.mount(&[]);
    let directory = disk.store.path("merged");
    // Several times what one `getdents` takes.
    for index in 0..600 {
        File::create(directory.join(format!("{index:0200}"))).unwrap();
    }
    directory.read_dir().unwrap().try_for_each(|entry| fs::remove_file(entry?.path())).unwrap();
    assert_eq!(directory.read_dir().unwrap().count(), 0);
}

#[test]
#[ignore = "needs root"]
fn a_store_in_a_lower_layer_takes_appends_and_is_drawn_on() {
    require_root();
    let image = TestStore::within(&std::env::temp_dir());
    let genomes = put_relatives(&image);
    image.ok("import in/. backing");
    let mut disk = overlay(&format!("cp -aT '{}' lower/store", image.backing.display()));
    check_sources_may_change(&mut disk.store, &genomes);
}

#[test]
#[ignore = "needs sshfs and sftp-server"]
fn with_made_up_link_counts_or_no_links_the_mount_warns_and_sources_may_change() {
    for options in ["", "-o disable_hardlink"] {
        let mut disk = StoreOnDisk::sshfs(options);
        let genomes = put_relatives(&disk.store);
        disk.store.ok("import in/. below/store");
        check_sources_may_change(&mut disk.store, &genomes);
        assert!(disk.store.log().contains("hard links"), "{}", disk.store.log());
    }
}

#[test]
#[ignore = "needs root"]
fn a_mount_in_the_background_tells_its_caller_what_the_filesystem_lacks() {
    require_root();
    let disk = StoreOnDisk::new(r#"mount -t ramfs ramfs "$1""#);
    let said = text(&succeed(&mut disk.store.folcafs("mount backing/store mount")).stderr);
    disk.store.try_unmount();
    assert!(said.contains("extended attributes") && said.contains("ACL"), "{said}");
}

#[test]
#[ignore = "needs root and setpriv"]
fn a_reader_that_cannot_reach_the_sources_is_refused() {
    require_root();
    let store = TestStore::within(&std::env::temp_dir());
    put_relatives(&store);
    succeed(&mut store.shell("folcafs import in/. backing; chown -R 61001 backing"));
    let mut squashed = Command::new("setpriv");
    squashed.args(["--bounding-set=-dac_override,-dac_read_search,-fowner", binary()]);
    squashed.args(["mount", "--read-only", "--cache-dir"]);
    squashed.args([&store.cache, &store.backing, &store.mountpoint]);
    assert_refusal(&squashed.output().unwrap(), 1, &["a closed store admits only its owner"]);
    succeed(&mut store.shell("chmod 755 backing"));
    assert_refusal(&squashed.output().unwrap(), 1, &["may not enter .folcafs"]);
}

#[test]
#[ignore = "needs root and bindfs"]
fn a_removed_open_file_does_not_keep_its_directory() {
    require_root();
    let mut disk = StoreOnDisk::bindfs();
    let store = &mut disk.store;
    store.mount(&[]);
    fs::create_dir(store.path("directory")).unwrap();
    let open = ["removed", "replaced"].map(|name| {
        store.write(format!("directory/{name}"), name.as_bytes());
        (name, File::open(store.path("directory").join(name)).unwrap())
    });
    store.write("new", b"");
    fs::rename(store.path("new"), store.path("directory/replaced")).unwrap();
    fs::remove_dir_all(store.path("directory")).unwrap();
    for (name, file) in open {
        assert_eq!(std::io::read_to_string(file).unwrap(), name);
    }
    store.unmount();
    store.assert_sound();
    assert!(
        !text(&succeed(&mut store.shell("grep -rl removed below --exclude=roster || true")).stdout)
            .contains("below")
    );
}

#[test]
#[ignore = "needs root and bindfs"]
fn a_write_that_fails_only_at_sync_or_close_is_reported() {
    require_root();
    let (mut disk, mut is_lost) = (StoreOnDisk::bindfs(), false);
    disk.store.mount_supervised(&[], move |call| match call.kind {
        _ if !call.path.starts_with("lost.folca") => {}
        Kind::Write if call.number == libc::SYS_pwrite64 && call.arguments[2] > 1000 => {
            let length = call.arguments[2];
            is_lost = true;
            call.pretend(length);
        }
        Kind::Sync | Kind::Close if is_lost && call.is_writable() => {
            is_lost = false;
            call.fail(libc::ENOSPC);
        }
        _ => {}
    });
    let written = write_and_close(&disk.store.path("lost"), &family(1, 1, 100_000)[0]);
    assert_eq!(written.map_err(|error| error.raw_os_error()), Err(Some(libc::ENOSPC)));
}

/// Follows which files and directories have changes that no `fsync` has covered.
fn note_changes(unsynced: &mut HashMap<u64, PathBuf>, call: &Call, backing: &std::path::Path) {
    let is_scratch =
        call.path.starts_with(".folcafs") && !call.path.starts_with(".folcafs/sources");
    match (call.kind, call.file()) {
        (Kind::Write, Ok(file)) => drop(unsynced.insert(file.ino(), call.path.clone())),
        (Kind::Sync, Ok(file)) => drop(unsynced.remove(&file.ino())),
        (Kind::Link | Kind::Rename, _) if !is_scratch => {
            let directory = backing.join(call.path.parent().unwrap());
            unsynced.insert(directory.metadata().unwrap().ino(), directory);
        }
        _ => {}
    }
}

#[test]
#[ignore = "needs root and bindfs"]
fn where_syncfs_does_nothing_import_and_gc_sync_each_file_and_directory() {
    require_root();
    let disk = StoreOnDisk::bindfs();
    put_relatives(&disk.store);
    for arguments in ["import in backing/store", "gc backing/store"] {
        let unsynced = Arc::new(Mutex::new(HashMap::new()));
        let (noted, backing) = (unsynced.clone(), disk.store.backing.clone());
        let judge = move |call| note_changes(&mut noted.lock().unwrap(), &call, &backing);
        let mut child = supervise(&mut disk.store.folcafs(arguments), &disk.store.backing, judge);
        assert!(child.wait().unwrap().success());
        let unsynced = unsynced.lock().unwrap();
        for path in snapshot(&disk.store.backing).keys().filter(|path| !path.ends_with("lock")) {
            let inode = disk.store.backing.join(path).metadata().unwrap().ino();
            assert!(
                !unsynced.contains_key(&inode),
                "{arguments} left /{} unsynced",
                path.display()
            );
        }
        let _ = fs::remove_file(disk.store.backing.join("in/0.folca"));
    }
}

#[test]
#[ignore = "needs root, sshfs and sftp-server"]
fn a_change_to_a_symbolic_link_never_reaches_its_target() {
    require_root();
    let mut disk = StoreOnDisk::sshfs("");
    let (target, store) = (disk.below().join("store/secret.folca"), &mut disk.store);
    store.mount(&[]);
    store.write("secret", b"text");
    std::os::unix::fs::symlink("secret.folca", store.path("link")).unwrap();
    let changed = std::os::unix::fs::lchown(store.path("link"), Some(61_001), None);
    assert_eq!(target.metadata().unwrap().uid(), 0);
    assert_eq!(changed.is_err(), store.log().contains("owners and times of symbolic links"));
}
