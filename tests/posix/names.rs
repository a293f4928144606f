//! Every legal name works, whatever the backing directory makes of it.

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use rustix::io::Errno;

use crate::support::TestStore;
use crate::tools::{assert_fails, listing};

fn awkward_names() -> Vec<OsString> {
    let plain = ["x", "x.folca", "x.folca.folca", "x.folca-dir", ".folca", ".folcafs", "...", " "];
    let mut names: Vec<OsString> = plain.map(Into::into).into();
    names.extend(["line\nbreak", "back\\slash", "génome"].map(Into::into));
    names.push(OsString::from_vec(vec![0xff, 0xfe, 0x80]));
    names.push(OsString::from_vec(vec![0xff; 255]));
    for length in [245, 246, 249, 250, 255] {
        names.extend(["n".repeat(length), format!("{:n>length$}", ".folca")].map(Into::into));
    }
    names.extend(["long", "name"].map(|suffix| format!("{:032x}.folca-{suffix}", 7).into()));
    names.sort();
    names
}

#[test]
fn every_legal_name_works_for_a_file_and_for_a_directory() {
    let (mut store, names) = (TestStore::mounted(&[]), awkward_names());
    for parity in [0, 1] {
        let is_file = |index: usize| index % 2 == parity;
        let file_of = |index: usize, path: std::path::PathBuf| {
            if is_file(index) { path } else { path.join(&names[index]) }
        };
        for (index, name) in names.iter().enumerate() {
            if !is_file(index) {
                fs::create_dir(store.path(name)).unwrap();
            }
            store.write(file_of(index, name.into()), name.as_bytes());
        }
        store.remount(&[]);
        assert_eq!(listing(&store.mountpoint), names);
        for (index, name) in names.iter().enumerate() {
            fs::rename(store.path(name), store.path("aside")).unwrap();
            store.assert_holds(file_of(index, "aside".into()), name.as_bytes());
            fs::rename(store.path("aside"), store.path(name)).unwrap();
            fs::remove_file(file_of(index, store.path(name))).unwrap();
            if !is_file(index) {
                fs::remove_dir(store.path(name)).unwrap();
            }
        }
        assert_eq!(listing(&store.backing), [".folcafs"]);
        assert_eq!(store.log().lines().find(|line| !line.contains("the mount, lacks")), None);
    }
}

#[test]
fn a_name_of_256_bytes_is_too_long() {
    let store = TestStore::mounted(&[]);
    assert_fails(fs::write(store.path("n".repeat(256)), b""), Errno::NAMETOOLONG);
    assert_fails(fs::create_dir(store.path("n".repeat(256))), Errno::NAMETOOLONG);
    assert_eq!(listing(&store.backing), [".folcafs"]);
}

#[test]
fn the_note_of_a_lost_long_name_does_not_keep_its_directory() {
    let store = TestStore::mounted(&[]);
    fs::create_dir(store.path("directory")).unwrap();
    fs::write(store.backing.join(format!("directory/{:032x}.folca-name", 7)), "lost").unwrap();
    fs::remove_dir(store.path("directory")).unwrap();
    assert_eq!(listing(&store.backing), [".folcafs"]);
}
