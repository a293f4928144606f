//! Hard and symbolic links, special files, and files without a name.

use std::fs::{self, File};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, PermissionsExt, symlink};
use std::os::unix::net::UnixListener;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, FileType, Mode, OFlags, mknodat};
use rustix::io::Errno;

use crate::support::{MIB, TestStore, assert_same, close, eventually, family, require_root};
use crate::tools::{assert_fails, listing, open_to_append, open_to_change, pins, relatives, stat};

#[test]
fn hard_links_show_one_size_while_the_file_grows() {
    let mut store = TestStore::mounted(&[]);
    let (one, other) = (store.path("one"), store.path("other"));
    store.write("one", b"12");
    fs::hard_link(&one, &other).unwrap();
    let mut file = open_to_append(&one);
    for size in 3..6 {
        file.write_all(b"x").unwrap();
        assert_eq!([&one, &other].map(|path| path.metadata().unwrap().len()), [size; 2]);
    }
    close(file).unwrap();
    store.remount(&[]);
    assert_eq!(stat(&one).ino(), stat(&other).ino());
    fs::remove_file(one).unwrap();
    store.assert_holds("other", b"12xxx");
}

#[test]
fn the_link_count_leaves_out_offers_and_pins() {
    let (mut store, [source, dependent]) = (TestStore::mounted(&[]), relatives());
    let path = store.path("source");
    store.write("source", &source);
    assert_eq!(stat(&store.backing.join("source.folca")).nlink(), 2);
    assert_eq!(stat(&path).nlink(), 1);
    store.write("dependent", &dependent);
    assert_eq!((pins(&store), stat(&path).nlink()), (1, 1));
    fs::hard_link(&path, store.path("link")).unwrap();
    store.remount(&[]);
    assert_eq!(stat(&path).nlink(), 2);
    fs::remove_file(store.path("link")).unwrap();
    store.write("source", b"rewritten");
    assert_eq!(stat(&path).nlink(), 1);
    let file = File::open(&path).unwrap();
    fs::remove_file(&path).unwrap();
    assert_eq!(file.metadata().unwrap().nlink(), 0);
}

/// XFS has lower limits on link targets and device numbers, and the mount has them too.
fn is_on_xfs(store: &TestStore) -> bool {
    rustix::fs::statfs(&store.backing).unwrap().f_type == libc::XFS_SUPER_MAGIC
}

#[test]
fn a_symbolic_link_keeps_its_target_as_written() {
    let mut store = TestStore::mounted(&[]);
    store.write("file", b"text");
    let long = "t".repeat(if is_on_xfs(&store) { 1000 } else { 4000 });
    let targets = ["file", "../nowhere//x.folca", &long, "3"];
    for (index, target) in targets.iter().enumerate() {
        symlink(target, store.path(index.to_string())).unwrap();
    }
    store.remount(&[]);
    for (index, target) in targets.iter().enumerate() {
        let link = store.path(index.to_string());
        assert_eq!(fs::read_link(&link).unwrap().as_os_str(), *target);
        assert_eq!(stat(&link).len(), target.len() as u64);
    }
    store.assert_holds("0", b"text");
    assert_fails(fs::read(store.path("3")), Errno::LOOP);
}

#[test]
fn pipes_sockets_and_made_files_keep_their_kind() {
    let mut store = TestStore::mounted(&[]);
    mknodat(CWD, store.path("pipe"), FileType::Fifo, Mode::RWXU, 0).unwrap();
    mknodat(CWD, store.path("file"), FileType::RegularFile, Mode::RWXU, 0).unwrap();
    UnixListener::bind(store.path("socket")).unwrap();
    store.remount(&[]);
    assert!(stat(&store.path("socket")).file_type().is_socket());
    store.assert_holds("file", b"");
    let (mut pipe, mut byte) = (open_to_change(&store.path("pipe")), [0]);
    pipe.write_all(b"p").unwrap();
    std::io::Read::read_exact(&mut pipe, &mut byte).unwrap();
    assert_eq!(&byte, b"p");
}

#[test]
#[ignore = "needs root"]
fn a_device_keeps_its_numbers() {
    require_root();
    let mut store = TestStore::mounted(&[]);
    let device = rustix::fs::makedev(if is_on_xfs(&store) { 400 } else { 4000 }, 70_000);
    mknodat(CWD, store.path("device"), FileType::CharacterDevice, Mode::empty(), device).unwrap();
    store.remount(&[]);
    let found = stat(&store.path("device"));
    assert_eq!((found.file_type().is_char_device(), found.rdev()), (true, device));
}

#[test]
fn a_file_stays_usable_after_its_name_is_gone() {
    let (store, genome) = (TestStore::mounted(&[]), family(1, 1, MIB + MIB / 4).remove(0));
    let mut file = open_to_change(&store.path("file"));
    file.write_all(&genome).unwrap();
    fs::remove_file(store.path("file")).unwrap();
    store.write("file", b"another");
    file.write_all(&genome).unwrap();
    file.set_permissions(fs::Permissions::from_mode(0o640)).unwrap();
    file.sync_all().unwrap();
    assert_eq!(file.metadata().unwrap().mode() & 0o777, 0o640);
    assert_same(&fs::read(path_of(&file)).unwrap(), &genome.repeat(2), "the removed file");
    store.assert_holds("file", b"another");
    close(file).unwrap();
    assert_eq!(listing(&store.mountpoint), ["file"]);
    eventually("its space is free", || store.data_bytes() < 4096);
}

#[test]
fn an_open_file_outlives_the_directories_of_its_other_names() {
    let store = TestStore::mounted(&[]);
    fs::create_dir(store.path("directory")).unwrap();
    store.write("directory/first", b"text");
    fs::hard_link(store.path("directory/first"), store.path("removed")).unwrap();
    let file = File::open(store.path("removed")).unwrap();
    fs::remove_file(store.path("removed")).unwrap();
    fs::rename(store.path("directory/first"), store.path("directory/kept")).unwrap();
    // The kernel forgets a directory that it finds missing, as it does when memory is short.
    let (directory, aside) = (store.backing.join("directory"), store.backing.join("aside"));
    fs::rename(&directory, &aside).unwrap();
    eventually("the kernel drops the directory", || !store.path("directory").exists());
    // The daemon hears of that a little later.
    std::thread::sleep(std::time::Duration::from_millis(100));
    fs::rename(&aside, &directory).unwrap();
    file.set_permissions(fs::Permissions::from_mode(0o604)).unwrap();
    assert_eq!(crate::tools::mode(&store.path("directory/kept")), 0o604);
}

#[test]
fn moving_files_by_link_and_unlink_leaves_no_descriptors_open() {
    let store = TestStore::mounted(&[]);
    for index in 0..100 {
        store.write("draft", b"text");
        fs::hard_link(store.path("draft"), store.path(index.to_string())).unwrap();
        fs::remove_file(store.path("draft")).unwrap();
    }
    let descriptors = format!("/proc/{}/fd", store.daemon.as_ref().unwrap().id());
    assert!(listing(descriptors.as_ref()).len() < 50);
}

fn path_of(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

fn unnamed_file(directory: &Path, bytes: &[u8]) -> File {
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    let mut file = File::from(rustix::fs::open(directory, flags, Mode::RWXU).unwrap());
    file.write_all(bytes).unwrap();
    file.sync_all().unwrap();
    file
}

fn give_name(file: File, path: &Path) {
    rustix::fs::linkat(CWD, path_of(&file), CWD, path, AtFlags::SYMLINK_FOLLOW).unwrap();
    close(file).unwrap();
}

#[test]
fn an_unnamed_file_vanishes_unless_it_is_linked() {
    let (mut store, [genome, _]) = (TestStore::mounted(&[]), relatives());
    close(unnamed_file(&store.mountpoint, &genome)).unwrap();
    eventually("its space is free", || store.data_bytes() < 4096);
    let file = unnamed_file(&store.mountpoint, &genome);
    assert_eq!((file.metadata().unwrap().nlink(), listing(&store.mountpoint).len()), (0, 0));
    give_name(file, &store.path("named"));
    store.remount(&[]);
    store.assert_holds("named", &genome);
    assert_eq!(stat(&store.path("named")).nlink(), 1);
}

#[test]
fn an_unnamed_file_can_be_linked_after_it_was_emptied() {
    let store = TestStore::mounted(&[]);
    let file = unnamed_file(&store.mountpoint, &relatives()[0]);
    file.set_len(0).unwrap();
    file.write_all_at(b"second try", 0).unwrap();
    give_name(file, &store.path("named"));
    store.assert_holds("named", b"second try");
}

#[test]
fn a_file_takes_writes_after_another_has_replaced_it() {
    let store = TestStore::mounted(&[]);
    let mut file = open_to_change(&store.path("file"));
    store.write("new", b"new");
    fs::rename(store.path("new"), store.path("file")).unwrap();
    file.write_all(b"late").and_then(|()| file.sync_all()).and_then(|()| close(file)).unwrap();
    store.assert_holds("file", b"new");
}
