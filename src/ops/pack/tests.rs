//! Packs from strangers: catalogues that pass their checksums, and lie.

use std::cell::RefCell;
use std::path::{Path, PathBuf};

use rustix::fs::FileType;

use crate::error::{Error, Result};
use crate::ops::Observer;
use crate::ops::export::Export;
use crate::ops::import::Import;
use crate::ops::unpack::Unpacking;
use crate::store::Settings;
use crate::store::pack::Member;
use crate::store::pack::fuzzing::{TEXT, forge, member};

#[derive(Default)]
struct Complaints(RefCell<Vec<String>>);

impl Observer for Complaints {
    fn expect(&self, _: u64) {}

    fn advance(&self, _: u64) -> Result<()> {
        Ok(())
    }

    fn report(&self, problem: &Error) {
        self.0.borrow_mut().push(problem.to_string());
    }
}

fn file(path: &str) -> Member {
    member(path, FileType::RegularFile, "")
}

fn directory(path: &str) -> Member {
    member(path, FileType::Directory, "")
}

fn names_in(directory: &Path) -> Vec<PathBuf> {
    let mut names: Vec<_> =
        directory.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    names.sort();
    names
}

/// Exports and imports the pack, checks that nothing else was touched, and gives what each said.
fn unpack(top: &Path, members: &[Member]) -> [String; 2] {
    let [pack, out, store, outside] =
        ["pack", "out", "store", "outside"].map(|name| top.join(name));
    for made in [&out, &store, &outside] {
        std::fs::create_dir_all(made).unwrap();
    }
    std::fs::write(&pack, forge(members)).unwrap();
    let settings = Settings { cache_directory: None, memory: 64 << 20, ..Settings::default() };
    let said = |run: &dyn Fn(&Complaints) -> Result<()>| {
        let complaints = Complaints::default();
        if let Err(error) = run(&complaints) {
            complaints.report(&error);
        }
        complaints.0.into_inner().join("\n")
    };
    let export = Export { source: &pack, destination: &out, force: true };
    let import = Import { sources: &[pack.join(".")], unpacking: Unpacking::Nothing, force: true };
    let said = [
        said(&|observer| export.run(&settings, observer).map(drop)),
        said(&|observer| import.run(&store, settings.clone(), observer).map(drop)),
    ];
    assert_eq!(names_in(top), [&*out, &*outside, &*pack, &*store]);
    assert_eq!(names_in(&outside), Vec::<PathBuf>::new());
    said
}

#[test]
fn a_forged_pack_that_tells_no_lie_unpacks() {
    let top = tempfile::tempdir().unwrap();
    assert_eq!(unpack(top.path(), &[directory("d"), file("d/a")]), ["", ""]);
    assert_eq!(std::fs::read(top.path().join("out/d/a")).unwrap(), TEXT);
}

#[test]
fn each_lie_of_a_catalogue_is_refused_by_name() {
    let top = tempfile::tempdir().unwrap();
    let absolute = format!("{}/outside/a", top.path().display());
    let way_out = || member("link", FileType::Symlink, "../outside");
    let mut bloated = file("a");
    bloated.attributes.xattrs = vec![(b"user.a".to_vec(), vec![0; 60_000]); 20];
    let lies = [
        (vec![file("../outside/a")], "not made of plain names"),
        (vec![file(&absolute)], "not made of plain names"),
        (vec![directory("d"), file("d/../../outside/a")], "not made of plain names"),
        (vec![directory("d"), file("d//a")], "not made of plain names"),
        (vec![way_out(), file("link/a")], "lies in no directory"),
        (vec![way_out(), directory("link"), file("link/a")], "out of order"),
        (vec![file("missing/a")], "lies in no directory"),
        (vec![file("b"), file("a")], "out of order"),
        (vec![file(&"n".repeat(256))], "longer than 255"),
        (vec![file(&"d/".repeat(3000))], "longer than their limit"),
        (vec![Member { size: u64::MAX, ..file("a") }], "past the end"),
        (vec![way_out(), Member { names: 2, inode: 1, ..file("second") }], "unlike the file"),
        (vec![Member { names: 2, inode: 1, ..directory("loop") }], "impossible hard link"),
        (vec![Member { names: 2, inode: u64::MAX, ..file("a") }], "impossible hard link"),
        (vec![member("a", FileType::Symlink, "")], "impossible target"),
        (vec![bloated], "exceeds its limit"),
    ];
    for (members, complaint) in lies {
        for said in unpack(top.path(), &members) {
            assert!(said.contains(complaint), "{said:?} lacks {complaint:?}");
        }
    }
}

#[test]
fn a_link_that_one_pack_has_planted_leads_the_next_nowhere() {
    let top = tempfile::tempdir().unwrap();
    assert_eq!(unpack(top.path(), &[member("d", FileType::Symlink, "../outside")]), ["", ""]);
    let first = Member { names: 2, ..file("d/a") };
    let second = Member { inode: 1, path: "z".into(), ..first.clone() };
    for said in unpack(top.path(), &[directory("d"), first, second]) {
        assert!(said.contains("not a directory"), "{said}");
    }
    assert_eq!(std::fs::read(top.path().join("out/z")).unwrap(), TEXT);
}
