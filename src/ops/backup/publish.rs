//! Changes a copy into its target, in steps that leave every file of it whole.
//!
//! Each step is durable before the next begins. The next run finishes whatever one leaves.

use std::path::{Path, PathBuf};

use super::destination::{Destination, Step};
use super::history::BackupTime;
use super::holdings::Holdings;
use super::manifest::Manifest;
use super::staging::Staging;
use super::target::{Origin, Target};
use super::tree::{self, INCOMING, StateKey, Tree};
use crate::compact::{CompactList, CompactMap, CompactSet};
use crate::error::Result;
use crate::store::backing::lineage::LINEAGE;
use crate::store::backing::marker::{MARKER_COPY, Marker};
use crate::store::backing::names;
use crate::store::backing::own_files::{HISTORY, HOME, MARKER};
use crate::store::parity::{COMPLETE_MARK, HEALTH, PARITY};
use crate::store::pins::{COUNTER, Standing};
use crate::store::roster::ROSTER;

/// What a refresh has changed among the entries of the mount.
#[derive(Default)]
pub struct Published {
    /// That of the backup which the copy now matches.
    pub time: Option<BackupTime>,
    pub copied: usize,
    pub moved_to_history: usize,
    /// The paths whose files were damaged or missing in the copy.
    pub mended: Vec<PathBuf>,
}

type Steps = CompactList<Step>;
/// For each path that is still to get its entry, where that is in `incoming`.
type Waiting = CompactMap<PathBuf, PathBuf>;

/// Files that say something of all others, and so are true only before and after a refresh.
fn summaries() -> [PathBuf; 2] {
    [COMPLETE_MARK, ROSTER].map(tree::in_home)
}

/// Whether an earlier state of it is worth keeping. The others are computed from the store.
fn has_history(path: &Path) -> bool {
    ![PARITY, ROSTER, HEALTH, COUNTER].iter().any(|own| path.starts_with(tree::in_home(own)))
}

pub struct Publication<'a> {
    copy: &'a dyn Destination,
    holdings: &'a Holdings,
    manifest: &'a Manifest,
    /// It differs from the last one, so the history gets another backup.
    is_new: bool,
    time: BackupTime,
    /// The target's entries, by the paths that they get in the copy.
    entries: Tree,
    /// Those that are not there yet.
    incoming: CompactMap<PathBuf, Origin>,
    named_keys: CompactSet<StateKey>,
    /// See [`Self::changes_kind`].
    of_other_kind: CompactSet<PathBuf>,
    /// The directories in which something changes.
    opened: CompactSet<PathBuf>,
    published: Published,
}

impl<'a> Publication<'a> {
    pub fn new(copy: &'a dyn Destination, holdings: &'a Holdings, target: &'a Target) -> Self {
        let mut entries = Tree::default();
        let mut incoming = CompactMap::default();
        let mut of_other_kind = CompactSet::default();
        let is_new =
            holdings.settled_manifest().is_none_or(|last| !last.is_same_as(&target.manifest));
        for (path, entry) in target.manifest.tree.iter() {
            let path = &path;
            // The history may still draw on it. Only pruning takes a pin away.
            let pin = tree::link_at(path).map(|link| tree::link_path(Standing::Pinned, link.1));
            let place = pin.filter(|pin| holdings.tree.contains(pin)).unwrap_or(path.clone());
            let held = holdings.tree.get(&place);
            if held.as_ref().is_some_and(|held| held.is_directory() != entry.is_directory()) {
                of_other_kind.add(&place);
            } else {
                of_other_kind.remove(&place);
            }
            let is_there = held.is_some_and(|held| held.content == entry.content);
            match target.origins.get(path) {
                Some(Origin::Held(_)) if is_there && !(is_new && summaries().contains(path)) => {}
                Some(origin) => _ = incoming.insert(&place, &origin),
                None => {}
            }
            entries.insert(&place, &entry);
        }
        let named = entries.iter().filter(|(path, _)| tree::is_named(path));
        Self {
            copy,
            holdings,
            manifest: &target.manifest,
            is_new,
            time: holdings.history.next_time(),
            named_keys: CompactSet::of(named.filter_map(|(_, entry)| entry.key())),
            of_other_kind,
            entries,
            incoming,
            opened: CompactSet::default(),
            published: Published::default(),
        }
    }

    pub fn run(mut self, staging: &mut Staging, store_id: u64) -> Result<Published> {
        self.count_changes();
        let mut waiting = self.gather(staging)?;
        self.announce(staging, store_id, &mut waiting)?;
        let passing = self.set_aside_replaced()?;
        self.add_to_home(&mut waiting)?;
        self.add_named(&mut waiting)?;
        self.remove_the_rest(passing, &waiting)?;
        self.finish()?;
        Ok(self.published)
    }

    fn count_changes(&mut self) {
        let last = self.holdings.settled_manifest();
        for (path, origin) in self.incoming.iter() {
            let path = &path;
            let listed = last.and_then(|last| last.tree.get(path));
            let is_own = !tree::is_named(path) && tree::link_at(path).is_none();
            if is_own || matches!(origin, Origin::Held(_)) {
                continue;
            }
            let entry = self.entries.at(path);
            if listed
                .is_some_and(|it| it.content == entry.content && it.attributes == entry.attributes)
            {
                self.published.mended.push(path.clone());
            } else if tree::is_named(path) {
                self.published.copied += 1;
            }
        }
    }

    fn run_steps(&self, steps: &Steps) -> Result<()> {
        if steps.is_empty() { Ok(()) } else { self.copy.run_all(&mut steps.values()) }
    }

    /// Opens or makes the directories above `path`.
    fn open_above(&mut self, path: &Path, steps: &mut Steps) {
        let mut above: Vec<_> = path.ancestors().skip(1).collect();
        above.reverse();
        for directory in above {
            if self.opened.add(directory) {
                steps.push(&Step::OpenDirectory(directory.into()));
            }
        }
    }

    /// Step 1: gives each new entry a name of its own in `incoming`, by which it can be moved. A crash
    /// leaves the copy as it was.
    fn gather(&mut self, staging: &mut Staging) -> Result<Waiting> {
        let mut waiting = Waiting::default();
        let mut steps = Steps::default();
        let mut taken = CompactSet::<Origin>::default();
        for (path, origin) in self.incoming.iter() {
            let (Origin::Held(from) | Origin::Staged(from)) = &origin;
            let is_first_use = taken.add(&origin);
            if is_first_use && matches!(origin, Origin::Staged(_)) {
                waiting.insert(&path, from);
                continue;
            }
            let to = staging.new_path();
            steps.push(&Step::Link { from: from.clone(), to: to.clone() });
            waiting.insert(&path, &to);
        }
        if !self.incoming.is_empty() {
            staging.send()?;
        }
        self.run_steps(&steps).map(|()| waiting)
    }

    /// Step 2: says what the copy is about to become. After a crash the next run knows each entry
    /// that it may find, keeps the sources of both backups, and refuses an older store.
    fn announce(
        &mut self,
        staging: &mut Staging,
        store_id: u64,
        waiting: &mut Waiting,
    ) -> Result<()> {
        let home = &self.entries.at(Path::new(HOME)).attributes;
        let marker = Marker::current(store_id).line().into_bytes();
        let mut markers = Steps::default();
        for to in [MARKER, MARKER_COPY].map(tree::in_home) {
            if self.copy.read(&to)?.as_ref() != Some(&marker) {
                markers.push(&Step::Move { from: staging.add_bytes(&marker, home)?, to });
            }
        }
        let mut files = Vec::new();
        if self.is_new {
            let has_files = self.holdings.tree.values().any(|entry| entry.file().is_some());
            if has_files && self.holdings.history.backups.is_empty() {
                // Another tool has made this copy. It becomes the first backup of the history.
                let found = Manifest { tree: self.holdings.tree.clone(), ..Manifest::default() };
                files.push((BackupTime(self.time.0 - 1).manifest(), found.to_bytes()?));
            }
            files.push((self.time.unfinished_manifest(), self.manifest.to_bytes()?));
        }
        let mut steps = Steps::default();
        for (to, bytes) in files {
            let from = staging.add_bytes(&bytes, home)?;
            self.open_above(&to, &mut steps);
            steps.push(&Step::Move { from, to });
        }
        if steps.is_empty() && markers.is_empty() {
            return Ok(());
        }
        staging.send()?;
        // The marker comes first, or a crash could leave a directory that is nobody's copy.
        self.run_steps(&markers)?;
        let lineage = tree::in_home(LINEAGE);
        if let Some(from) = waiting.remove(&lineage) {
            if self.holdings.tree.contains(&lineage) {
                let aside = self.time.place_of(&lineage);
                self.open_above(&aside, &mut steps);
                steps.push(&Step::Link { from: lineage.clone(), to: aside });
            }
            self.incoming.remove(&lineage);
            steps.push(&Step::Move { from, to: lineage });
        }
        for summary in summaries() {
            if self.incoming.contains(&summary) || !self.entries.contains(&summary) {
                steps.push(&Step::Remove(summary));
            }
        }
        self.run_steps(&steps)
    }

    /// The copy's entry at `path` is a directory and the target's is none, or the reverse.
    fn changes_kind(&self, path: &Path) -> bool {
        self.of_other_kind.contains(path)
    }

    /// Whether the history must keep a file that leaves this path.
    fn is_last_of_its_state(&self, path: &Path, key: StateKey) -> bool {
        let is_unknown = key == StateKey::UNKNOWN;
        has_history(path) && (is_unknown || !self.named_keys.contains(&key))
    }

    /// Step 3: links each file that will be replaced into the history. A crash leaves a link too many.
    /// Gives the steps that remove those links once their files have their new names,
    /// where they are needed no longer.
    fn set_aside_replaced(&mut self) -> Result<Steps> {
        let holdings = self.holdings;
        let mut steps = Steps::default();
        let mut passing = Steps::default();
        for (path, old) in holdings.tree.iter() {
            let path = &path;
            let Some(key) = old.key().filter(|_| has_history(path)) else { continue };
            let is_replaced = self.incoming.contains(path)
                && (key == StateKey::UNKNOWN || self.entries.at(path).key() != Some(key));
            if !is_replaced && !path.ancestors().any(|above| self.changes_kind(above)) {
                continue;
            }
            let aside = self.time.place_of(path);
            self.open_above(&aside, &mut steps);
            steps.push(&Step::Link { from: path.clone(), to: aside.clone() });
            if self.is_last_of_its_state(path, key) {
                self.published.moved_to_history += usize::from(tree::is_named(path));
            } else {
                passing.push(&Step::Remove(aside));
            }
        }
        self.run_steps(&steps).map(|()| passing)
    }

    /// Makes the directories, and moves in the waiting entries, for which `is_due`.
    fn add(&mut self, waiting: &mut Waiting, is_due: impl Fn(&Path) -> bool) -> Result<()> {
        let mut steps = Steps::default();
        let due = CompactSet::of(self.entries.keys().filter(|path| is_due(path)));
        for (path, ()) in due.into_entries() {
            let is_directory = self.entries.at(&path).is_directory();
            if self.changes_kind(&path) {
                self.open_above(&path, &mut steps);
                steps.push(&Step::Remove(path.clone()));
                self.opened.remove(&path);
            } else if is_directory && self.holdings.tree.contains(&path) {
                continue;
            }
            if is_directory {
                self.open_above(&path.join("any"), &mut steps);
            } else if let Some(from) = waiting.remove(&path) {
                self.open_above(&path, &mut steps);
                steps.push(&Step::Move { from, to: path });
            }
        }
        self.run_steps(&steps)
    }

    /// Step 4: adds the sources. One that replaces another has all its shared records, so a crash
    /// leaves every file of the copy readable.
    fn add_to_home(&mut self, waiting: &mut Waiting) -> Result<()> {
        let last = summaries();
        self.add(waiting, |path| !tree::is_named(path) && !last.iter().any(|it| it == path))
    }

    /// Step 5: puts each entry of the mount in place by a rename, after the notes of long names. A crash
    /// leaves under each name its old file or its new one, with all that either draws on.
    fn add_named(&mut self, waiting: &mut Waiting) -> Result<()> {
        let is_note = |path: &Path| path.file_name().and_then(names::entry_of_note).is_some();
        self.add(waiting, |path| tree::is_named(path) && is_note(path))?;
        self.add(waiting, |path| tree::is_named(path) && !is_note(path))
    }

    /// Step 6: moves to the history what the store no longer has, and sets the attributes. A crash
    /// leaves each such file in the one place or the other.
    fn remove_the_rest(&mut self, passing: Steps, waiting: &Waiting) -> Result<()> {
        let holdings = self.holdings;
        let mut steps = passing;
        let mut directories = CompactSet::<PathBuf>::default();
        for (path, old) in holdings.tree.iter() {
            let path = &path;
            let is_pin = tree::link_at(path).is_some_and(|link| link.0 == Standing::Pinned);
            let has_gone = || path.ancestors().any(|above| self.changes_kind(above));
            if self.entries.contains(path) || is_pin || has_gone() || tree::holds_links(path) {
                continue;
            }
            self.open_above(path, &mut steps);
            match old.key() {
                None if old.is_directory() => _ = directories.add(path),
                Some(key) if self.is_last_of_its_state(path, key) => {
                    let to = self.time.place_of(path);
                    self.open_above(&to, &mut steps);
                    steps.push(&Step::Move { from: path.clone(), to });
                    self.published.moved_to_history += usize::from(tree::is_named(path));
                }
                _ => _ = steps.push(&Step::Remove(path.clone())),
            }
        }
        // The moves must be durable before the directories that they left can go.
        self.run_steps(&std::mem::take(&mut steps))?;
        for path in directories.keys().rev() {
            steps.push(&Step::Remove(path));
        }
        for (to, from) in waiting.iter() {
            self.open_above(&to, &mut steps);
            steps.push(&Step::Move { from, to });
        }
        steps.push(&Step::Remove(tree::in_home(INCOMING)));
        self.set_attributes(&mut steps);
        self.run_steps(&steps)
    }

    fn set_attributes(&mut self, steps: &mut Steps) {
        let mut directories = self.opened.clone();
        for (path, entry) in self.entries.iter() {
            let held = match self.incoming.get(&path) {
                Some(Origin::Staged(_)) => continue,
                Some(Origin::Held(held)) => held,
                None => path.clone(),
            };
            if self.holdings.tree.get(&held).is_some_and(|it| it.attributes == entry.attributes) {
                continue;
            }
            if entry.is_directory() {
                directories.extend(path.ancestors().map(|above| (above.to_owned(), ())));
            } else if entry.file().is_some() {
                steps.push(&Step::SetAttributes(path.clone(), entry.attributes.clone()));
            }
        }
        let home = &self.entries.at(Path::new(HOME)).attributes;
        let history = tree::in_home(HISTORY);
        for path in directories.keys().rev() {
            match self.entries.get(&path) {
                Some(entry) => _ = steps.push(&Step::SetAttributes(path, entry.attributes)),
                // What root makes in a user's copy must not shut that user out.
                None if path.starts_with(&history) => {
                    steps.push(&Step::SetAttributes(path, home.clone()));
                }
                None => {}
            }
        }
    }

    /// Step 7: the copy matches its manifest.
    fn finish(&mut self) -> Result<()> {
        if !self.is_new {
            self.published.time = self.holdings.history.finished().next_back().map(|it| it.time);
            return Ok(());
        }
        self.published.time = Some(self.time);
        self.copy
            .run(&[Step::Move { from: self.time.unfinished_manifest(), to: self.time.manifest() }])
    }
}
