//! A stop stores everything or fails, touches no other mount, and leaves the backing disk free.

use std::fs::{self, File};
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use rustix::mount::{UnmountFlags, mount_bind, unmount};
use rustix::process::Signal;

use crate::support::{
    Call, Kind, MIB, StoreOnDisk, TestStore, Workplace, close, eventually, is_mounted, map,
    random_bytes, require_root, signal, succeed, text,
};

fn stop(store: &mut TestStore, by: Signal) -> i32 {
    signal(store.daemon.as_ref().unwrap(), by);
    store.exit_code()
}

/// Lets what is merely late show as missing.
fn delay_letting_go(call: Call) {
    if matches!(call.kind, Kind::Close | Kind::Unlink) && !call.path.as_os_str().is_empty() {
        std::thread::spawn(move || {
            std::thread::sleep(Duration::from_millis(3));
            drop(call);
        });
    }
}

#[test]
fn a_stop_stores_what_was_written_through_mappings() {
    for by in [Signal::TERM, Signal::INT] {
        let mut store = TestStore::mounted(&[]);
        let mut mappings = Vec::new();
        for name in ["open", "closed", "moved", "linked"] {
            store.write(name, &vec![b'o'; MIB + 1]);
            let file = File::options().read(true).write(true).open(store.path(name)).unwrap();
            mappings.push((map(&file), (name == "open").then_some(file)));
        }
        fs::create_dir(store.path("directory")).unwrap();
        fs::rename(store.path("moved"), store.path("directory/moved")).unwrap();
        fs::hard_link(store.path("linked"), store.path("other")).unwrap();
        fs::remove_file(store.path("linked")).unwrap();
        for (mapping, _) in &mut mappings {
            mapping.fill(b'n');
        }
        assert_eq!(stop(&mut store, by), 0, "{}", store.log());
        store.mount(&[]);
        for name in ["open", "closed", "directory/moved", "other"] {
            store.assert_holds(name, &vec![b'n'; MIB + 1]);
        }
    }
}

#[test]
#[ignore = "needs root"]
fn a_stop_after_a_lazy_unmount_stores_a_mapping_or_fails() {
    require_root();
    let mut store = TestStore::mounted(&[]);
    store.write("file", b"old");
    let mut mapping =
        map(&File::options().read(true).write(true).open(store.path("file")).unwrap());
    unmount(&store.mountpoint, UnmountFlags::DETACH).unwrap();
    mapping.copy_from_slice(b"new");
    let code = stop(&mut store, Signal::TERM);
    store.mount(&[]);
    assert!(code != 0 || fs::read(store.path("file")).unwrap() == b"new");
}

#[test]
#[ignore = "needs root"]
fn a_stop_that_cannot_store_an_open_file_fails() {
    require_root();
    for is_mapped in [false, true] {
        let mut disk = StoreOnDisk::tmpfs(MIB / 2);
        disk.store.mount(&[]);
        let (path, noise) = (disk.store.path("file"), random_bytes(1, 3 * MIB / 4));
        let mut file = File::options().read(true).write(true).create_new(true).open(path).unwrap();
        file.set_len(noise.len() as u64).unwrap();
        let mut mapping = is_mapped.then(|| map(&file));
        match &mut mapping {
            Some(mapping) => mapping.copy_from_slice(&noise),
            None => file.write_all(&noise).unwrap(),
        }
        assert_eq!(stop(&mut disk.store, Signal::TERM), 1, "{}", disk.store.log());
    }
}

#[test]
#[ignore = "needs root"]
fn a_stop_leaves_another_store_at_its_mountpoint_alone() {
    require_root();
    let (mut old, mut new) = (TestStore::mounted(&[]), TestStore::new());
    let _busy = File::create(old.path("file")).unwrap();
    unmount(&old.mountpoint, UnmountFlags::DETACH).unwrap();
    new.mountpoint.clone_from(&old.mountpoint);
    new.mount(&[]);
    assert_eq!(stop(&mut old, Signal::TERM), 0, "{}", old.log());
    assert!(is_mounted(&new.mountpoint));
    new.write("other", b"text");
    new.unmount();
}

#[test]
#[ignore = "needs root"]
fn a_stop_leaves_a_filesystem_that_covers_its_mount_alone() {
    require_root();
    let mut store = TestStore::mounted(&[]);
    succeed(Command::new("mount").args(["-t", "tmpfs", "tmpfs"]).arg(&store.mountpoint));
    store.write("cover", b"");
    stop(&mut store, Signal::TERM);
    assert!(store.path("cover").exists());
    unmount(&store.mountpoint, UnmountFlags::DETACH).unwrap();
}

#[test]
#[ignore = "needs root"]
fn unmount_says_what_it_waits_for() {
    require_root();
    let (mut store, elsewhere) = (TestStore::mounted(&[]), TestStore::new());
    mount_bind(&store.mountpoint, &elsewhere.mountpoint).unwrap();
    let mut command = store.folcafs("unmount mount");
    let said = File::create(store.at("said")).unwrap();
    let mut waiting = command.stdout(Stdio::null()).stderr(said).spawn().unwrap();
    eventually("it says why", || store.get("said").ends_with(b"\n"));
    assert!(text(&store.get("said")).contains("wait"), "{}", text(&store.get("said")));
    elsewhere.write("late", b"text");
    unmount(&elsewhere.mountpoint, UnmountFlags::DETACH).unwrap();
    assert!(waiting.wait().unwrap().success());
    assert_eq!(store.exit_code(), 0);
    store.mount(&[]);
    store.assert_holds("late", b"text");
}

#[test]
#[ignore = "needs root"]
fn when_unmount_returns_the_daemon_holds_nothing() {
    require_root();
    let mut store = TestStore::new();
    for flags in [&[][..], &["--read-only"]].repeat(3) {
        store.mount_supervised(flags, delay_letting_go);
        if flags.is_empty() {
            store.write("file", b"text");
        }
        store.assert_holds("file", b"text");
        let descriptors = format!("/proc/{}/fd", store.daemon.as_ref().unwrap().id());
        assert!(store.try_unmount().status.success());
        assert_eq!(fs::read_dir(descriptors).unwrap().count(), 0, "{flags:?}");
        assert_eq!(store.exit_code(), 0);
    }
}

#[test]
#[ignore = "needs root"]
fn space_is_free_when_a_removal_returns() {
    require_root();
    let mut disk = StoreOnDisk::tmpfs(4 * MIB);
    let (store, noise) = (&mut disk.store, random_bytes(1, 5 * MIB));
    store.mount_supervised(&[], delay_letting_go);
    let free = || {
        rustix::fs::statvfs(&store.backing).map(|space| space.f_bavail * space.f_frsize).unwrap()
    };
    // The larger file fills the disk, so its close fails.
    for (length, way) in
        [2 * MIB, 5 * MIB].into_iter().flat_map(|length| (0..2).map(move |way| (length, way)))
    {
        let mut file = File::create(store.path("large")).unwrap();
        let written = file.write_all(&noise[..length]).and(close(file));
        assert_eq!(written.is_ok(), length < 4 * MIB);
        assert!(free() <= 2 * MIB as u64);
        match way {
            0 => fs::remove_file(store.path("large")).unwrap(),
            _ => store.write("large", b""),
        }
        let found = free();
        assert!(found > 7 * MIB as u64 / 2, "{found} bytes are free after way {way} with {length}");
    }
}
