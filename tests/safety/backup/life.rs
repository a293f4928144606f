//! A store's whole life, seeded, against a plain model: programs change it, commands look after it,
//! disks damage it and its copy, and processes are killed.
//!
//! `FOLCAFS_LIVES=FIRST..END` sets the seeds.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;

use super::{backups, spoil};
use crate::support::{
    TestStore, Workplace, describe, fasta, files_under, mutated, overwrite, random_bases, text,
};

const STEPS: usize = 30;
/// Two such genomes are more than the least parity can mend.
const BASES: usize = 180_000;

/// Each text by its description.
type Texts = BTreeMap<String, String>;

struct File {
    text: Vec<u8>,
    /// The copy has had it since it last changed.
    is_backed_up: bool,
}

#[expect(clippy::struct_excessive_bools, reason = "each is a fact of its own")]
struct Life {
    store: TestStore,
    random: Rng,
    species: [Vec<u8>; 2],
    /// Hard links share their file.
    files: BTreeMap<String, Rc<RefCell<File>>>,
    /// The backups that must still be there, by their names.
    backups: BTreeMap<String, Texts>,
    /// All that could be read anywhere after the last step, each with one of its places.
    readable: BTreeMap<String, PathBuf>,
    /// The texts that a backup has put in the copy, and that it has had ever since.
    owed: BTreeSet<String>,
    is_store_damaged: bool,
    is_copy_damaged: bool,
    /// The copy's history may have damage, which nothing mends.
    was_copy_damaged: bool,
    /// The copy holds all that damage has taken from the store, and the store can tell.
    can_be_mended: bool,
    was_killed: bool,
    has_vanished_file: bool,
}

/// What can be read of the files under `top`, by their backing paths.
fn texts_under(top: &Path) -> BTreeMap<PathBuf, String> {
    let mut texts = BTreeMap::new();
    let is_stored = |path: &PathBuf| {
        path.extension().is_some_and(|it| it == "folca")
            || path.parent().unwrap().ends_with("sources")
            || path.parent().unwrap().ends_with("offers")
    };
    let mut by_inode = BTreeMap::new();
    for path in
        if top.exists() { files_under(top) } else { Vec::new() }.into_iter().filter(is_stored)
    {
        let Ok(stat) = path.metadata() else { continue };
        let found =
            by_inode.entry(std::os::unix::fs::MetadataExt::ino(&stat)).or_insert_with(|| {
                let mut text = Vec::new();
                folcafs::Reader::open(&path).ok()?.read_to_end(&mut text).ok()?;
                Some(describe(&text))
            });
        texts
            .extend(found.clone().map(|found| (path.strip_prefix(top).unwrap().to_owned(), found)));
    }
    texts
}

/// Those of them that the mount shows, by their names there.
fn named(texts: &BTreeMap<PathBuf, String>) -> Texts {
    let shown = texts.iter().filter(|(path, _)| !path.starts_with(".folcafs"));
    shown
        .map(|(path, text)| (path.with_extension("").display().to_string(), text.clone()))
        .collect()
}

impl Life {
    fn new(seed: u64) -> Self {
        let store = TestStore::within(&std::env::temp_dir());
        store.ok("init backing");
        Self {
            store,
            random: Rng::with_seed(seed),
            species: [0, 1].map(|index| random_bases(2 * seed + index, BASES)),
            files: BTreeMap::new(),
            backups: BTreeMap::new(),
            readable: BTreeMap::new(),
            owed: BTreeSet::new(),
            is_store_damaged: false,
            is_copy_damaged: false,
            was_copy_damaged: false,
            can_be_mended: true,
            was_killed: false,
            has_vanished_file: false,
        }
    }

    fn texts(&self) -> Texts {
        self.files
            .iter()
            .map(|(name, file)| (name.clone(), describe(&file.borrow().text)))
            .collect()
    }

    fn set_mounted(&mut self, is_wanted: bool) {
        match (self.store.daemon.is_some(), is_wanted) {
            (false, true) => self.store.mount(&["--memory", "64M"]),
            (true, false) => self.store.unmount(),
            _ => {}
        }
    }

    /// Runs a command on the store, wherever that is. Gives `None` if it was killed on its way.
    fn run(&mut self, command: &str, flags: &str) -> Option<bool> {
        let place = if self.store.daemon.is_some() { "mount" } else { "backing" };
        let mut command = self.store.folcafs(format!("{command} {place} {flags}").trim_end());
        println!("{command:?}");
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        if self.random.u8(..6) == 0 {
            std::thread::sleep(Duration::from_micros(self.random.u64(..30_000)));
            child.kill().unwrap();
            // The command goes on in the daemon for a moment.
            self.kill_daemon();
        }
        let output = child.wait_with_output().unwrap();
        println!("{}{}{}", text(&output.stdout), text(&output.stderr), output.status);
        assert!(!matches!(output.status.code(), Some(2..)));
        self.was_killed |= output.status.code().is_none();
        output.status.code().map(|code| code == 0)
    }

    fn kill_daemon(&mut self) {
        if self.store.daemon.is_some() {
            println!("kill the daemon");
            self.store.kill();
            self.store.ok("unmount mount");
            self.was_killed = true;
        }
    }

    fn name(&mut self) -> String {
        format!("{}{}", ["", "d/"][self.random.usize(..2)], self.random.u8(..4))
    }

    fn change(&mut self) {
        self.set_mounted(true);
        fs::create_dir_all(self.store.path("d")).unwrap();
        let [name, other] = [(); 2].map(|()| self.name());
        let [path, other_path] = [&name, &other].map(|name| self.store.path(name));
        let kind = self.random.u8(..8);
        println!("change {kind} of {name} and {other}");
        let bases = mutated(&self.species[self.random.usize(..2)], self.random.u64(..), 4000);
        let length = if self.random.u8(..5) == 0 { 900 } else { bases.len() };
        let new = fasta("new", &bases[..length]);
        let is_damaged = self.is_store_damaged;
        let is_usable = |path: &Path| !is_damaged || fs::read(path).is_ok();
        match (self.files.get(&name).cloned(), kind) {
            // Beside damage, a program only adds new files and removes sound ones.
            (Some(_), _) if !is_usable(&path) => {}
            (Some(_), 1 | 2) if self.files.contains_key(&other) && !is_usable(&other_path) => {}
            (None, _) | (_, 0) => {
                self.store.write(&name, &new);
                let file = File { text: new, is_backed_up: false };
                let empty =
                    || Rc::new(RefCell::new(File { text: Vec::new(), is_backed_up: false }));
                self.files.entry(name).or_insert_with(empty).replace(file);
            }
            (Some(file), 1) => {
                fs::rename(path, other_path).unwrap();
                if !self
                    .files
                    .insert(other, file.clone())
                    .is_some_and(|old| Rc::ptr_eq(&old, &file))
                {
                    self.files.remove(&name);
                }
            }
            (Some(file), 2) if !self.files.contains_key(&other) => {
                fs::hard_link(path, other_path).unwrap();
                self.files.insert(other, file);
            }
            (Some(_), 2..6) => {
                fs::remove_file(path).unwrap();
                self.files.remove(&name);
            }
            (Some(file), _) => {
                let file = &mut *file.borrow_mut();
                let at =
                    if kind == 6 { file.text.len() } else { self.random.usize(..file.text.len()) };
                overwrite(&path, at as u64, &new[..500]);
                file.text.resize(file.text.len().max(at + 500), 0);
                file.text[at..at + 500].copy_from_slice(&new[..500]);
                file.is_backed_up = false;
            }
        }
    }

    fn back_up(&mut self) {
        let keeps = self.random.u8(..3) > 0;
        let is_done = self.run("backup", if keeps { "copy" } else { "copy --keep 0" });
        if !keeps {
            self.backups.clear();
        }
        assert!(is_done != Some(false) || self.is_store_damaged, "a sound store was not backed up");
        if is_done != Some(true) {
            return;
        }
        let found = named(&texts_under(&self.store.at("copy")));
        if !self.is_store_damaged {
            assert_eq!(found, self.texts(), "the copy differs from the store");
            if !self.was_copy_damaged {
                self.store.ok("fsck copy");
            }
            self.is_copy_damaged = false;
            self.files.values().for_each(|file| file.borrow_mut().is_backed_up = true);
        }
        self.owed.extend(found.values().cloned());
        self.backups.insert(backups(&self.store).pop().unwrap(), found);
    }

    fn scrub(&mut self) {
        let has_copy = self.store.at("copy/.folcafs/id").exists() && self.random.u8(..4) > 0;
        let is_whole = self.run("scrub", if has_copy { "--from copy" } else { "" });
        let is_mendable =
            has_copy && self.can_be_mended && !self.is_copy_damaged && !self.was_killed;
        assert!(
            is_whole != Some(false) || (self.is_store_damaged && !is_mendable),
            "it was not mended"
        );
    }

    /// Any backup that was kept comes back as it was.
    fn restore(&mut self) {
        let name = self.random.choice(self.backups.keys()).cloned();
        let Some(name) = name.filter(|_| !self.was_copy_damaged) else { return };
        println!("restore {name}");
        let output = self.store.folcafs(&format!("restore copy new --at {name}")).output().unwrap();
        assert!(output.status.success(), "{}{}", text(&output.stdout), text(&output.stderr));
        assert_eq!(named(&texts_under(&self.store.at("new"))), self.backups[&name]);
        fs::remove_dir_all(self.store.at("new")).unwrap();
    }

    fn damage(&mut self) {
        self.set_mounted(false);
        let side = if self.random.bool() { "backing" } else { "copy" };
        let name = self.name();
        let path = self.store.at(&format!("{side}/{name}.folca"));
        let Ok(length) = path.metadata().map(|it| it.len()) else { return };
        let file = self.files.get(&name).filter(|_| side == "backing");
        // A file that vanishes after a kill may pass for one that was removed.
        let may_vanish = side == "copy"
            || (!self.was_killed && file.is_some_and(|it| Rc::strong_count(it) == 1));
        let kind = self.random.u8(..4 + u8::from(may_vanish));
        println!("damage {kind} to {side}/{name}");
        let at = self.random.u64(..=length);
        match kind {
            0 => spoil(&path, at..at + 100),
            1 => spoil(&path, at.min(1000)..length.saturating_sub(200).max(at.min(1000))),
            2 => spoil(&path, 0..length),
            3 => fs::File::options().write(true).open(&path).unwrap().set_len(at).unwrap(),
            _ => fs::remove_file(&path).unwrap(),
        }
        if side == "copy" {
            (self.is_copy_damaged, self.was_copy_damaged) = (true, true);
        } else {
            self.is_store_damaged = true;
            self.has_vanished_file |= kind == 4;
            self.can_be_mended &= file.is_some_and(|file| file.borrow().is_backed_up);
        }
    }

    /// Tells whether the step was one of the disks', or of a program's beside damage: only those may
    /// take a text away.
    fn step(&mut self) -> bool {
        match self.random.u8(..24) {
            0..9 => {
                self.change();
                return self.is_store_damaged || self.was_copy_damaged;
            }
            9..13 => self.back_up(),
            13..15 => {
                let is_done = self.run("gc", "");
                assert!(
                    is_done != Some(false) || self.is_store_damaged,
                    "gc failed on a sound store"
                );
            }
            15..18 => self.scrub(),
            18..20 => {
                self.damage();
                return true;
            }
            20 => self.restore(),
            21 => self.kill_daemon(),
            22 => self.set_mounted(false),
            _ => {
                println!("back up the wrong way round");
                self.set_mounted(false);
                self.store.folcafs("backup copy backing --keep 0").output().unwrap();
            }
        }
        false
    }

    fn check(&mut self, may_lose: bool) {
        let [store, copy] = ["backing", "copy"].map(|top| texts_under(&self.store.at(top)));
        let (found, expected) = (named(&store), self.texts());
        for (name, text) in &found {
            assert_eq!(Some(text), expected.get(name), "{name} has a wrong text");
        }
        assert!(self.is_store_damaged || found == expected, "a file is missing from a sound store");

        let mut readable = BTreeMap::new();
        for (top, texts) in [("backing", store), ("copy", copy)] {
            readable
                .extend(texts.into_iter().map(|(path, text)| (text, Path::new(top).join(path))));
        }
        let earlier = self.backups.values().flatten().filter(|(_, text)| self.owed.contains(*text));
        let wanted = expected.iter().chain(earlier);
        for (name, text) in wanted {
            if let Some(place) = self.readable.get(text).filter(|_| !may_lose) {
                let place = place.display();
                assert!(
                    readable.contains_key(text),
                    "the last good copy of {name} has gone from {place}"
                );
            }
        }
        self.owed.retain(|text| readable.get(text).is_some_and(|place| place.starts_with("copy")));
        self.readable = readable;

        let is_sound = |store: &TestStore| store.run("fsck", &[]).status.success();
        if self.is_store_damaged
            && found == expected
            && self.store.daemon.is_none()
            && is_sound(&self.store)
        {
            (self.is_store_damaged, self.can_be_mended) = (false, true);
        }
    }
}

#[test]
fn no_command_takes_the_last_good_copy_of_a_text() {
    let seeds = std::env::var("FOLCAFS_LIVES").unwrap_or("0..6".into());
    let (first, end) = seeds.split_once("..").unwrap();
    // In life 102, a file draws on a deleted one whose own source `gc` has freed. In 222, a deleted
    // file needs the copy's parity. In 475, the two are swapped while the copy keeps an older file.
    // 675 and 687 restore a file that was cut short, and a source that has grown since.
    let rare = if first == "0" { &[102, 222, 475, 675, 687][..] } else { &[] };
    for seed in (first.parse().unwrap()..end.parse().unwrap()).chain(rare.iter().copied()) {
        println!("life {seed}");
        let mut life = Life::new(seed);
        (0..3).for_each(|_| life.change());
        for _ in 0..STEPS {
            let may_lose = life.step();
            // After a crash, a file that had vanished may pass for one that was removed.
            life.check(may_lose || (life.was_killed && life.has_vanished_file));
        }
        life.set_mounted(false);
    }
}
