//! Mounts of one pack and of many.

use std::fs;
use std::io::Read;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use rustix::fs::SeekFrom;

use crate::fixture::{lab, mount, table_row};
use crate::mock::{Mock, range_of, response};
use crate::support::{MIB, TestStore, Workplace, require_root, succeed, text};

/// All that `find` tells of the tree at `top`.
fn described(place: &TestStore, top: &str) -> String {
    let script = format!(
        r"find {top} -mindepth 1 -printf '%P %y %m %U %G %T@ %l\n' \( ! -type d -printf '%P %s %n\n' \) | sort"
    );
    text(&succeed(&mut place.shell(&script)).stdout)
}

fn errno(result: std::io::Result<impl Sized>) -> Option<i32> {
    result.err()?.raw_os_error()
}

#[test]
fn a_mounted_pack_is_the_tree_that_was_packed() {
    let mut place = lab();
    succeed(&mut place.shell(
        r"cd lab
        mkdir -p empty many deep/er
        (cd many && seq 1500 | xargs touch)
        echo odd >$'deep/er/\xff name'
        ln noise deep/noise
        ln -s genomes/1.fa link
        truncate -s 5M holes && echo end >>holes
        chmod 4750 genomes/0.fa
        touch -d '2001-02-03 04:05:06.789' genomes/2.fa",
    ));
    let flags = rustix::fs::XattrFlags::empty();
    rustix::fs::setxattr(place.at("lab/noise"), "user.origin", b"dice", flags).unwrap();
    place.ok("pack lab/. -o lab.folcapack --force");
    mount(&mut place, "lab.folcapack");

    assert_eq!(described(&place, "mount"), described(&place, "lab"));
    succeed(
        &mut place.shell("diff -r lab mount; test -x mount/genomes/0.fa; test ! -x mount/noise"),
    );
    let inode = |name| place.path(name).metadata().unwrap().ino();
    assert_eq!(inode("noise"), inode("deep/noise"));
    let mut value = [0; 64];
    let length = rustix::fs::getxattr(place.path("noise"), "user.origin", &mut value).unwrap();
    assert_eq!(&value[..length], b"dice");
    let length = rustix::fs::listxattr(place.path("noise"), &mut value).unwrap();
    assert_eq!(&value[..length], b"user.origin\0");
    let holes = fs::File::open(place.path("holes")).unwrap();
    assert_eq!(rustix::fs::seek(&holes, SeekFrom::Data(0)), Ok(5 * MIB as u64));
    drop(holes);
    assert_eq!(errno(fs::read(place.path("missing"))), Some(libc::ENOENT));
    assert_eq!(errno(fs::write(place.path("new"), "")), Some(libc::EROFS));
    place.unmount();
}

#[test]
fn commands_read_through_a_mount_of_packs_and_change_nothing() {
    let mut place = lab();
    fs::copy(place.at("lab.folcapack"), place.at("other.folcapack")).unwrap();
    let rows = place.ok("locate -p GATTACA lab.folcapack/genomes");
    for (sources, top) in
        [("lab.folcapack", "mount"), ("lab.folcapack other.folcapack", "mount/lab")]
    {
        mount(&mut place, sources);
        let found = text(&place.ok(&format!("locate -p GATTACA {top}/genomes")));
        assert_eq!(found.replace(top, "lab.folcapack"), text(&rows));
        assert_eq!(place.ok(&format!("cat {top}/genomes/1.fa")), place.get("lab/genomes/1.fa"));
        let region = place.ok(&format!("faidx {top}/genomes/1.fa genome1:5-9"));
        assert_eq!(region, place.ok("faidx lab.folcapack/genomes/1.fa genome1:5-9"));
        place.ok(&format!("pack {top}/genomes -o part.folcapack --force"));
        assert_eq!(place.ok("cat part.folcapack/genomes/2.fa"), place.get("lab/genomes/2.fa"));
        for command in ["gc", "fsck", "scrub", "stats"] {
            place.refuses(&format!("{command} mount"), 2, &["mount of packs"]);
        }
        place.unmount();
    }
}

#[test]
fn each_of_many_packs_is_opened_when_it_is_first_entered() {
    let mut place = lab();
    let pack = place.get("lab.folcapack");
    let server = Mock::start(move |_, request| {
        if request.contains("/gone.") {
            response("404 Not Found", b"")
        } else {
            range_of(&pack, request)
        }
    });
    place.put("junk.folcapack", b"junk");
    let url = &server.url;
    let list =
        format!("{url}/web.folcapack\n\nlab.folcapack\njunk.folcapack\n{url}/gone.folcapack\n");
    place.put("list", list.as_bytes());
    // In the background, the daemon leaves the directory that the list's paths start from.
    succeed(&mut crate::fixture::folcafs(&place, "mount --packs-from list mount"));

    succeed(&mut place.shell("ls -l mount; [[ $(ls mount | xargs) == 'gone junk lab web' ]]"));
    succeed(&mut place.shell("diff -r lab mount/lab"));
    assert_eq!(server.requests(), [""; 0]);
    for broken in ["junk/noise", "gone/noise"] {
        assert_eq!(errno(fs::read(place.path(broken))), Some(libc::EIO));
    }
    succeed(&mut place.shell("diff -r lab mount/web"));
    let inode = |name| place.path(name).metadata().unwrap().ino();
    assert_ne!(inode("lab/noise"), inode("web/noise"));
    place.ok("unmount mount");
    let log = text(&place.get(".cache/folcafs/folcafs.log"));
    assert!(log.contains("junk.folcapack: not a pack") && log.contains("404"), "{log}");

    mount(&mut place, "--packs-from list");
    place.assert_holds("lab/genomes/0.fa", &place.get("lab/genomes/0.fa"));
    place.unmount();
}

#[test]
fn a_pack_that_was_closed_for_room_is_opened_again_unless_it_was_replaced() {
    let mut place = TestStore::new();
    place.put("file", b"old");
    place.ok("pack file -o old");
    succeed(
        &mut place.shell("for n in {1..100}; do cp old $n.folcapack; done; ls *.folcapack >list"),
    );
    mount(&mut place, "--packs-from list --memory 64M");
    let mut files = ["1/file", "2/file"].map(|name| fs::File::open(place.path(name)).unwrap());
    place.put("file", b"new");
    place.ok("pack file -o 2.folcapack --force");
    for number in 3..=100 {
        place.assert_holds(format!("{number}/file"), b"old");
    }
    let mut read = String::new();
    files[0].read_to_string(&mut read).unwrap();
    assert_eq!(errno(files[1].read_to_string(&mut read)), Some(libc::EIO));
    assert_eq!(read, "old");
    assert!(place.log().contains("replaced"), "{}", place.log());
    drop(files);
    place.unmount();
}

#[test]
fn what_cannot_be_mounted_is_refused_before_the_mount() {
    let place = lab();
    place.put("junk.folcapack", b"junk");
    place.put("other/lab.folcapack", b"");
    place.put("mount/inner.folcapack", b"");
    place.put("empty", b"\n");
    for (sources, code, complaint) in [
        ("junk.folcapack", 1, "not a pack"),
        ("missing.folcapack", 1, "No such file"),
        ("lab.folcapack/genomes", 2, "whole pack"),
        ("lab.folcapack missing.folcapack", 1, "missing.folcapack"),
        ("lab.folcapack backing", 2, "not a pack"),
        ("lab.folcapack other/lab.folcapack", 2, "same name"),
        ("lab.folcapack mount/inner.folcapack", 2, "inside the mountpoint"),
        ("--packs-from empty", 2, "no pack"),
    ] {
        place.refuses(&format!("mount {sources} mount"), code, &[complaint]);
    }
    place.refuses("mount mount", 2, &["MOUNTPOINT"]);
}

#[test]
#[ignore = "needs root"]
fn fstab_mounts_packs_with_no_privileges_and_other_users_go_by_the_modes() {
    require_root();
    let place = lab();
    fs::set_permissions(place.at("lab/noise"), fs::Permissions::from_mode(0o600)).unwrap();
    place.ok("pack lab/. -o lab.folcapack --force");
    place.put("list", b"lab.folcapack\n");
    let other = "setpriv --reuid 65534 --regid 65534 --clear-groups";
    for (source, options, top) in [
        ("lab.folcapack", "defaults", "mount"),
        ("none", "packs-from=list", "mount/lab"),
        ("$PWD/list", "packs-from=$PWD/list", "mount/lab"),
    ] {
        // As mount.fuse3 starts it.
        let start = format!("folcafs {source} mount -o rw,{options},existing,allow_other,dev,suid");
        succeed(&mut place.shell(&start));
        assert!(table_row(&place).contains(" ro,nosuid,nodev"), "{}", table_row(&place));
        succeed(&mut place.shell(&format!("{other} cmp lab/genomes/0.fa {top}/genomes/0.fa")));
        let refused = place.shell(&format!("{other} cat {top}/noise")).output().unwrap();
        assert!(text(&refused.stderr).contains("Permission denied"));
        succeed(&mut place.shell("mount -i -o remount,rw mount"));
        assert_eq!(errno(fs::write(place.path("new"), "")), Some(libc::EROFS));
        let existing = fs::File::options().write(true).open(place.at(top).join("noise"));
        assert_eq!(errno(existing.and_then(|file| file.set_len(0))), Some(libc::EROFS));
        succeed(&mut place.shell("mount -i -o remount,ro mount"));
        place.ok("unmount mount");
    }
}
