//! Owners, modes and ACLs on a mount that several users share.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, chown, symlink};
use std::path::Path;

use rustix::fs::{FallocateFlags, XattrFlags, setxattr};
use rustix::io::Errno;

use crate::support::{TestStore, require_root};
use crate::tools::{
    ALICE, BOB, as_user, assert_fails, has_own_mounts, listing, mode, mount_memory, open_to_append,
    open_to_change, set_mode, shared_mount, stat,
};

/// Sets an ACL that gives the owner all rights, `user` the given ones, and nobody else any.
fn set_acl(path: &Path, kind: &str, user: u32, rights: u16) {
    let entries = [(1u16, 7, !0), (2, rights, user), (4, 0, !0), (16, rights, !0), (32, 0, !0)];
    let mut acl = 2u32.to_le_bytes().to_vec();
    for (tag, rights, id) in entries {
        acl.extend([&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat());
    }
    setxattr(path, format!("system.posix_acl_{kind}"), &acl, XattrFlags::empty()).unwrap();
}

#[test]
#[ignore = "needs root"]
fn new_entries_belong_to_their_maker_and_to_the_group_of_a_setgid_directory() {
    require_root();
    let mut store = shared_mount(&[]);
    fs::create_dir(store.path("project")).unwrap();
    chown(store.path("project"), None, Some(BOB)).unwrap();
    set_mode(&store.path("project"), 0o2777);
    let places = [(store.mountpoint.clone(), ALICE), (store.path("project"), BOB)];
    for (place, _) in &places {
        as_user(ALICE, || {
            fs::write(place.join("file"), b"text").unwrap();
            fs::create_dir(place.join("directory")).unwrap();
            symlink("file", place.join("link")).unwrap();
        });
    }
    store.remount(&[]);
    for (place, group) in places {
        for found in ["file", "directory", "link"].map(|name| stat(&place.join(name))) {
            assert_eq!((found.uid(), found.gid()), (ALICE, group));
        }
    }
    assert_ne!(mode(&store.path("project/directory")) & 0o2000, 0);
}

#[test]
#[ignore = "needs root"]
fn one_user_can_neither_read_nor_damage_the_file_of_another() {
    require_root();
    let store = shared_mount(&[]);
    let secret = store.path("secret");
    as_user(ALICE, || {
        store.write("secret", &crate::tools::relatives()[0]);
        set_mode(&secret, 0o600);
    });
    as_user(BOB, || {
        assert_fails(File::open(&secret), Errno::ACCESS);
        assert_fails(File::create(&secret), Errno::ACCESS);
        assert_fails(fs::remove_file(&secret), Errno::PERM);
        assert_fails(chown(&secret, Some(BOB), None), Errno::PERM);
        assert_fails(setxattr(&secret, "user.note", b"", XattrFlags::empty()), Errno::ACCESS);
        store.write("own", b"text");
        assert_fails(fs::rename(store.path("own"), &secret), Errno::PERM);
        assert_fails(File::open(store.backing.join("secret.folca")), Errno::ACCESS);
        assert_fails(fs::read_dir(store.backing.join(".folcafs/offers")), Errno::ACCESS);
        assert_fails(fs::read_dir(store.path(".folcafs")), Errno::NOENT);
    });
    store.assert_holds("secret", &crate::tools::relatives()[0]);
}

#[test]
#[ignore = "needs root"]
fn without_allow_other_only_the_mounting_user_gets_in() {
    require_root();
    let store = TestStore::mounted(&[]);
    store.write("file", b"text");
    set_mode(&store.path("file"), 0o644);
    as_user(ALICE, || assert_fails(File::open(store.path("file")), Errno::ACCESS));
}

#[test]
#[ignore = "needs root"]
fn a_change_by_a_user_clears_the_set_id_bits() {
    require_root();
    let store = shared_mount(&[]);
    let path = store.path("program");
    let changes: [fn(&Path); 5] = [
        |path| open_to_append(path).write_all(b"x").unwrap(),
        |path| open_to_change(path).write_all(b"x").unwrap(),
        |path| open_to_change(path).set_len(1).unwrap(),
        |path| drop(File::create(path).unwrap()),
        |path| rustix::fs::fallocate(open_to_change(path), FallocateFlags::empty(), 0, 9).unwrap(),
    ];
    for (index, change) in changes.into_iter().enumerate() {
        store.write("program", b"text");
        set_mode(&path, 0o6777);
        change(&path);
        assert_eq!(mode(&path), 0o6777, "change {index} by root");
        as_user(ALICE, || change(&path));
        assert_eq!(path.metadata().unwrap().mode() & 0o7777, 0o777, "change {index}");
    }
}

#[test]
#[ignore = "needs root"]
fn an_acl_grants_access_and_a_default_acl_is_inherited() {
    require_root();
    let mut store = shared_mount(&[]);
    store.write("file", b"text");
    set_acl(&store.path("file"), "access", ALICE, 4);
    fs::create_dir(store.path("project")).unwrap();
    set_acl(&store.path("project"), "default", ALICE, 6);
    store.write("project/file", b"text");
    assert_eq!([mode(&store.path("file")), mode(&store.path("project/file"))], [0o740, 0o660]);
    store.remount(&["-o", "allow_other"]);
    as_user(ALICE, || {
        store.assert_holds("file", b"text");
        assert_fails(File::create(store.path("file")), Errno::ACCESS);
        store.write("project/file", b"changed");
    });
    as_user(BOB, || assert_fails(File::open(store.path("file")), Errno::ACCESS));
    set_mode(&store.path("file"), 0o700);
    as_user(ALICE, || assert_fails(File::open(store.path("file")), Errno::ACCESS));
}

#[test]
#[ignore = "needs root"]
fn an_acl_from_outside_a_files_group_clears_its_setgid_bit() {
    require_root();
    let store = shared_mount(&[]);
    let path = store.path("program");
    store.write("program", b"text");
    for (group, expected) in [(ALICE, 0o2750), (BOB, 0o750)] {
        chown(&path, Some(ALICE), Some(group)).unwrap();
        set_mode(&path, 0o2600);
        as_user(ALICE, || set_acl(&path, "access", ALICE, 5));
        assert_eq!(mode(&path), expected);
    }
}

#[test]
#[ignore = "needs root"]
fn a_backing_filesystem_without_fallocate_or_acls_serves_every_user() {
    require_root();
    if !has_own_mounts() {
        return;
    }
    let mut store = TestStore::new();
    mount_memory("ramfs", &store.backing);
    store.mount(&["-o", "allow_other"]);
    set_mode(&store.mountpoint, 0o777);
    as_user(ALICE, || {
        let mut file = open_to_change(&store.path("file"));
        rustix::fs::fallocate(&file, FallocateFlags::empty(), 0, 6).unwrap();
        file.write_all(b"text").unwrap();
    });
    store.write("other", &crate::tools::relatives()[0]);
    store.write("other", b"short");
    store.remount(&["-o", "allow_other"]);
    as_user(BOB, || assert_eq!(listing(&store.mountpoint), ["file", "other"]));
    store.assert_holds("file", b"text\0\0");
    store.unmount();
    rustix::mount::unmount(&store.backing, rustix::mount::UnmountFlags::DETACH).unwrap();
}
