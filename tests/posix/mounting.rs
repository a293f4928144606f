//! Starting and ending a mount, and what keeps one from starting.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;

use rustix::io::Errno;
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{TestStore, binary, eventually, is_mounted, require_root, succeed, text};
use crate::tools::{Background, assert_fails, has_own_mounts, listing, mount_memory};

/// The command fails with this code, and with one line that holds all these words.
#[track_caller]
fn assert_refused(command: &mut Command, code: i32, words: &[&str]) {
    let output = command.output().unwrap();
    let said = text(&output.stderr);
    assert_eq!((output.status.code(), said.lines().count()), (Some(code), 1), "{said}");
    assert!(words.iter().all(|word| said.contains(word)), "{said}");
}

#[track_caller]
fn assert_unchanged(store: &TestStore) {
    assert!(!is_mounted(&store.mountpoint));
    assert!([&store.backing, &store.cache].iter().all(|path| listing(path).is_empty()));
}

fn mount(store: &TestStore, backing: &Path, mountpoint: &Path) -> Command {
    let mut command = store.command("mount");
    command.args([backing, mountpoint]);
    command
}

fn usual_mount(store: &TestStore) -> Command {
    mount(store, &store.backing, &store.mountpoint)
}

#[test]
fn a_path_that_is_no_directory_is_refused() {
    let store = TestStore::new();
    let [missing, file] = ["missing", "file"].map(|name| store.top.path().join(name));
    fs::write(&file, b"").unwrap();
    for (bad, cause) in [(&missing, "No such file"), (&file, "Not a directory")] {
        let words = [bad.to_str().unwrap(), cause];
        assert_refused(&mut mount(&store, bad, &store.mountpoint), 1, &words);
        assert_refused(&mut mount(&store, &store.backing, bad), 1, &words);
    }
    assert_unchanged(&store);
}

#[test]
fn directories_that_lie_inside_each_other_are_refused() {
    let store = TestStore::within(&std::env::temp_dir());
    let (top, link) = (store.top.path(), store.top.path().join("link"));
    std::os::unix::fs::symlink(&store.backing, &link).unwrap();
    for (backing, mountpoint) in [(top, &*store.mountpoint), (&link, top), (&store.backing, &link)]
    {
        let words = [mountpoint.to_str().unwrap(), "inside the other"];
        assert_refused(&mut mount(&store, backing, mountpoint), 2, &words);
    }
    for cache in [store.path("cache"), link.join("cache")] {
        let words = [cache.to_str().unwrap(), "outside"];
        assert_refused(usual_mount(&store).arg("--cache-dir").arg(&cache), 2, &words);
    }
    assert_unchanged(&store);
}

#[test]
fn options_that_cannot_work_are_refused() {
    let store = TestStore::new();
    for (flags, word) in [
        (&["--fast"][..], "--fast"),
        (&["-o", "ro,fast"], "'fast'"),
        (&["--memory", "1M"], "64M"),
        (&["-o", "memory=1M"], "64M"),
        (&["--threads", "0"], "--threads"),
        (&["--share", "some"], "some"),
    ] {
        assert_refused(usual_mount(&store).args(flags), 2, &[word]);
    }
    assert_unchanged(&store);
}

#[test]
#[ignore = "needs root"]
fn a_missing_or_closed_fuse_device_is_named() {
    require_root();
    if !has_own_mounts() {
        return;
    }
    let store = TestStore::new();
    mount_memory("tmpfs", "/dev");
    fs::write("/dev/null", b"").unwrap();
    assert_refused(&mut usual_mount(&store), 1, &["/dev/fuse", "No such file"]);
    fs::write("/dev/fuse", b"").unwrap();
    crate::tools::set_mode("/dev/fuse".as_ref(), 0);
    let mut powerless = Command::new("setpriv");
    powerless.args(["--bounding-set=-dac_override", "--inh-caps=-all", binary(), "mount"]);
    powerless.args([&store.backing, &store.mountpoint]).arg("--cache-dir").arg(&store.cache);
    assert_refused(&mut powerless, 1, &["/dev/fuse", "Permission denied"]);
    assert_unchanged(&store);
}

#[test]
fn a_second_writer_and_a_taken_mountpoint_are_refused() {
    let (store, other) = (TestStore::mounted(&[]), TestStore::new());
    let holder = format!("process {}", store.daemon.as_ref().unwrap().id());
    let words = [store.backing.to_str().unwrap(), &holder];
    assert_refused(&mut mount(&other, &store.backing, &other.mountpoint), 1, &words);
    let words = [store.mountpoint.to_str().unwrap(), "already"];
    assert_refused(&mut mount(&other, &other.backing, &store.mountpoint), 1, &words);
    assert_unchanged(&other);
    store.write("file", b"text");
}

#[test]
fn unmount_refuses_what_is_busy_or_no_mountpoint() {
    let store = TestStore::mounted(&[]);
    let _open = File::create(store.path("file")).unwrap();
    for (path, cause) in [
        (store.mountpoint.clone(), "in use"),
        (store.backing.clone(), "not a folcafs mountpoint"),
        (store.path("file"), "not a folcafs mountpoint"),
        (store.top.path().join("missing"), "No such file"),
    ] {
        assert_refused(store.command("unmount").arg(&path), 1, &[path.to_str().unwrap(), cause]);
    }
    assert!(is_mounted(&store.mountpoint));
}

#[test]
fn a_mount_in_the_background_serves_at_once_and_logs_to_the_cache_directory() {
    let store = TestStore::new();
    fs::write(store.backing.join("bad.folca"), b"text").unwrap();
    succeed(&mut usual_mount(&store));
    let background = Background(store.mountpoint.clone());
    assert_fails(File::open(store.path("bad")), Errno::IO);
    let log = fs::read_to_string(store.cache.join("folcafs/folcafs.log")).unwrap();
    assert!(log.contains("/bad: not a .folca file"), "{log}");
    fs::remove_file(store.path("bad")).unwrap();
    drop(background);
    assert!(!is_mounted(&store.mountpoint));
    store.assert_sound();
}

#[test]
fn the_two_directories_may_have_any_names() {
    let store = TestStore::new();
    let [backing, mountpoint] = [&b"b, \\101\xff\n"[..], b"m, \\101\n"]
        .map(|name| store.top.path().join(OsStr::from_bytes(name)));
    for directory in [&backing, &mountpoint] {
        fs::create_dir(directory).unwrap();
    }
    succeed(&mut mount(&store, &backing, &mountpoint));
    let background = Background(mountpoint.clone());
    fs::write(mountpoint.join("file"), b"text").unwrap();
    drop(background);
    assert!(listing(&mountpoint).is_empty());
    assert_eq!(listing(&backing), [".folcafs", "file.folca"]);
}

#[test]
fn a_dead_mountpoint_is_cleared_by_mount_and_by_unmount() {
    let mut store = TestStore::mounted(&[]);
    store.write("file", b"text");
    store.kill();
    assert_fails(rustix::fs::statfs(&store.mountpoint), Errno::NOTCONN);
    store.mount(&[]);
    store.assert_holds("file", b"text");
    store.kill();
    succeed(store.command("unmount").arg(&store.mountpoint));
    assert!(!is_mounted(&store.mountpoint));
}

#[test]
fn sigterm_stores_open_files_and_unmounts() {
    let mut store = TestStore::mounted(&[]);
    let mut file = File::create(store.path("file")).unwrap();
    file.write_all(b"not closed").unwrap();
    let daemon = store.daemon.as_mut().unwrap();
    kill_process(Pid::from_child(daemon), Signal::TERM).unwrap();
    eventually("the daemon ends", || daemon.try_wait().unwrap().is_some());
    assert!(store.daemon.take().unwrap().wait().unwrap().success());
    assert!(!is_mounted(&store.mountpoint));
    store.mount(&[]);
    store.assert_holds("file", b"not closed");
}
