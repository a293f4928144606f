//! Decides what the copy is to hold: the store's entries, and the copy's own wherever the store has
//! no good one. It changes nothing in the copy.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use super::check::Checker;
use super::holdings::Holdings;
use super::inodes::{Inode, Inodes};
use super::manifest::Manifest;
use super::moment::Moment;
use super::staging::{Staged, Staging};
use super::tree::{self, Entry, Quality};
use super::{Refresh, Report, scan};
use crate::compact::{Compact, CompactMap, CompactSet};
use crate::error::{Escaped, Result};
use crate::format::Commit;
use crate::ids::FileNumber;
use crate::store::backing::names;
use crate::store::backing::own_files::HOME;
use crate::store::parity::COMPLETE_MARK;
use crate::store::pins::Standing;
use crate::store::roster::{CommitSum, FileList, Presence};

/// Where an entry's content is to be had. Both paths are in the copy.
pub enum Origin {
    Held(PathBuf),
    Staged(PathBuf),
}

impl Compact for Origin {
    fn put(&self, bytes: &mut Vec<u8>) {
        let (Self::Held(path) | Self::Staged(path)) = self;
        matches!(self, Self::Held(_)).put(bytes);
        path.put(bytes);
    }

    fn take(bytes: &mut &[u8]) -> Self {
        match Compact::take(bytes) {
            (true, path) => Self::Held(path),
            (false, path) => Self::Staged(path),
        }
    }
}

pub struct Target {
    pub manifest: Manifest,
    /// For all entries but the directories.
    pub origins: CompactMap<PathBuf, Origin>,
}

pub struct Choice<'a, 'b> {
    refresh: Refresh<'a>,
    holdings: &'a Holdings,
    moment: &'a Moment,
    report: &'a mut Report<'b>,
    target: Target,
    /// The copy keeps an entry that is not the store's, and so all that this may draw on.
    keeps_own: bool,
}

impl<'a, 'b> Choice<'a, 'b> {
    pub fn new(
        refresh: Refresh<'a>,
        holdings: &'a Holdings,
        moment: &'a Moment,
        report: &'a mut Report<'b>,
    ) -> Self {
        let target = Target { manifest: Manifest::default(), origins: CompactMap::default() };
        Self { refresh, holdings, moment, report, target, keeps_own: false }
    }

    /// `expected` are the files that the store should have.
    pub fn make(mut self, staging: &mut Staging, expected: &FileList) -> Result<Target> {
        let tree = &self.moment.scan.tree;
        let directories = tree.iter().filter(|(_, entry)| entry.is_directory());
        self.target.manifest.tree.extend(directories);
        let inodes = Inodes::of(tree);
        let doubtful = self.doubtful_sources(&inodes, staging);
        for inode in inodes.iter() {
            if inode.entry.file().is_some() {
                self.choose_file(&inode, staging.find(&inode.entry).as_ref(), &doubtful);
            } else {
                self.choose_textless(&inode, staging);
            }
        }
        self.keep_what_was_not_seen();
        self.keep_vanished(expected);
        self.report_fallen_back(expected)?;
        self.keep_pins()?;
        self.target.manifest.is_clean = self.report.problems.is_empty();
        if !self.target.manifest.is_clean {
            self.drop_complete_mark();
        }
        Ok(self.target)
    }

    fn put(&mut self, path: &Path, entry: &Entry, origin: &Origin) {
        self.target.manifest.tree.insert(path, entry);
        self.target.origins.insert(path, origin);
    }

    fn take_staged(&mut self, path: &Path, entry: &Entry, staged: &Staged) {
        self.put(path, entry, &Origin::Staged(staged.path.clone()));
        if let Some(key) = entry.key() {
            self.target.manifest.checked.insert(&key, &staged.verdict.checked);
        }
    }

    /// The copy's file at `held` serves for `entry`.
    fn take_held(&mut self, path: &Path, entry: &Entry, held: &Path) {
        self.put(path, entry, &Origin::Held(held.into()));
        if let Some(key) = entry.key()
            && let Some(checked) = self.holdings.checked(key)
        {
            self.target.manifest.checked.get_or_insert(&key, checked);
        }
    }

    /// The copy's own entry at `held` stays, as `path`, with the directories and the notes of long
    /// names that lead to it.
    fn keep(&mut self, path: &Path, held: &Path) {
        self.keeps_own = true;
        let holdings = self.holdings;
        let is_blocked = |above: &Path| {
            self.target.manifest.tree.get(above).is_some_and(|entry| !entry.is_directory())
        };
        if path.ancestors().any(is_blocked) || self.target.manifest.tree.contains(path) {
            return;
        }
        for (above, held) in
            path.ancestors().zip([held].into_iter().chain(path.ancestors().skip(1)))
        {
            let note =
                above.file_name().and_then(names::note_of).map(|it| above.with_file_name(it));
            for (path, held) in
                [(above, held)].into_iter().chain(note.as_deref().map(|it| (it, it)))
            {
                match holdings.tree.get(held) {
                    _ if self.target.manifest.tree.contains(path) => {}
                    Some(entry) if entry.is_directory() => {
                        self.target.manifest.tree.insert(path, &entry);
                    }
                    Some(entry) => self.take_held(path, &entry, held),
                    None => {}
                }
            }
        }
    }

    /// The sources of which the copy will keep an older state than the store has. What draws on
    /// one may need its newer records, though it reads whole in the store.
    fn doubtful_sources(&self, inodes: &Inodes, staging: &Staging) -> BTreeSet<FileNumber> {
        let mut doubtful = BTreeSet::new();
        loop {
            let before = doubtful.len();
            for inode in inodes.numbered() {
                let Some(number) = inode.number() else { continue };
                if self.holdings.reusable(&inode, self.refresh.copy).is_some() {
                    continue;
                }
                let is_doubtful =
                    staging.find(&inode.entry).is_none_or(|Staged { verdict, .. }| {
                        let has_older = self.held_link(number).is_some_and(|held| {
                            self.holdings.tree.at(&held).key() != inode.entry.key()
                        });
                        (verdict.checked.quality == Quality::Damaged && has_older)
                            || !verdict.sources.is_disjoint(&doubtful)
                    });
                if is_doubtful {
                    doubtful.insert(number);
                }
            }
            if doubtful.len() == before {
                return doubtful;
            }
        }
    }

    fn held_link(&self, number: FileNumber) -> Option<PathBuf> {
        let paths = [Standing::Pinned, Standing::Offered].map(|it| tree::link_path(it, number));
        paths.into_iter().find(|path| self.holdings.tree.contains(path))
    }

    fn choose_file(
        &mut self,
        inode: &Inode,
        staged: Option<&Staged>,
        doubtful: &BTreeSet<FileNumber>,
    ) {
        let is_stored = self.moment.scan.seen.at(&inode.entry.inode).is_stored;
        let name = names::shown_path(inode.path());
        if staged.is_some_and(|staged| staged.verdict.is_mended) {
            let remark =
                "damaged in the store, and mended from parity in the copy; run folcafs scrub";
            self.report.remark(&format!("{}: {remark}", Escaped(&name)));
        }
        let mut quality = staged.map_or(Quality::Damaged, |it| it.verdict.checked.quality);
        let mut cause = staged.and_then(|staged| staged.verdict.cause.clone());
        let reusable = self.holdings.reusable(inode, self.refresh.copy);
        if let Some(held) = reusable.filter(|_| is_stored || quality == Quality::Damaged) {
            if let Some(cause) = cause.filter(|_| quality == Quality::Damaged) {
                self.report.problem(format!("{}: {cause}; the copy has it whole", Escaped(&name)));
            }
            return inode.paths.iter().for_each(|path| self.take_held(path, &inode.entry, &held));
        }
        if staged.is_none() && !is_stored && inode.path().starts_with(HOME) {
            // The writer replaces its parity and its own files at any time.
            return self.drop_complete_mark();
        }
        if staged.is_some_and(|staged| !staged.verdict.sources.is_disjoint(doubtful)) {
            quality = Quality::Damaged;
            cause.get_or_insert("it draws on a file that could not be copied whole".into());
        }
        let lost_bytes = staged.map_or(u64::MAX, |staged| staged.verdict.checked.lost_bytes);
        let mut has_kept = false;
        for path in &inode.paths {
            if let Some(held) = self.better_held(path, &inode.entry, quality, lost_bytes) {
                self.keep(path, &held);
                has_kept |= tree::is_named(path) || quality == Quality::Damaged;
            } else if let Some(staged) = staged {
                self.take_staged(path, &inode.entry, staged);
                if let Some(key) = inode.entry.key() {
                    self.target.manifest.checked.change(&key, |checked| checked.quality = quality);
                }
            }
        }
        let outcome = match (has_kept, staged) {
            (true, _) => "the copy keeps the one that it had",
            (false, _) if quality != Quality::Damaged => return,
            (false, Some(_)) => "the copy had none, and has this one",
            (false, None) => "the copy lacks it",
        };
        let cause = cause.unwrap_or("it could not be opened".into());
        self.report.problem(format!("{}: {cause}; {outcome}", Escaped(&name)));
    }

    /// The copy's own file for `path`, if it is better than one of this `quality`.
    fn better_held(
        &self,
        path: &Path,
        entry: &Entry,
        quality: Quality,
        lost_bytes: u64,
    ) -> Option<PathBuf> {
        // Looking for it may take a list of all the copy's files.
        if quality == Quality::Whole {
            return None;
        }
        let holdings = self.holdings;
        let id = entry.file()?.id;
        let at_path = holdings.tree.get(path).and_then(|entry| entry.file());
        let held = if let Some((_, number)) = tree::link_at(path) {
            self.held_link(number)?
        } else if at_path.is_some_and(|state| state.id == id || state.id.is_none()) {
            path.to_owned()
        } else if let Some(moved) = id.and_then(|id| holdings.path_of(id)) {
            moved
        } else {
            // A repair has made the losses known, and the user has put this file there.
            at_path.filter(|_| quality == Quality::Damaged).map(|_| path.to_owned())?
        };
        let found = &holdings.tree.at(&held);
        let is_same_state = found.key() == entry.key();
        let is_better = match quality {
            // If both are damaged, each may still mend the other.
            Quality::Damaged => is_same_state || holdings.quality(found) > quality,
            Quality::WithLosses => {
                let has_more =
                    holdings.quality(found) == quality && holdings.lost_bytes(found) < lost_bytes;
                !is_same_state && (has_more || holdings.quality(found) > quality)
            }
            Quality::Whole => false,
        };
        is_better.then_some(held)
    }

    fn choose_textless(&mut self, inode: &Inode, staging: &mut Staging) {
        let is_there = |path: &PathBuf| {
            self.holdings.tree.get(path).is_some_and(|held| {
                held.content == inode.entry.content && held.attributes == inode.entry.attributes
            })
        };
        if inode.paths.iter().all(is_there) {
            return inode.paths.iter().for_each(|path| self.take_held(path, &inode.entry, path));
        }
        match staging.add_textless(&inode.entry) {
            Ok(staged) => {
                for path in &inode.paths {
                    self.put(path, &inode.entry, &Origin::Staged(staged.clone()));
                }
            }
            Err(error) => {
                let error = error.during("not copied").at(names::shown_path(inode.path()));
                self.report.problem(error.to_string());
            }
        }
    }

    /// It would say that the parity covers each file as the copy has it.
    fn drop_complete_mark(&mut self) {
        self.target.manifest.tree.remove(&tree::in_home(COMPLETE_MARK));
        self.target.origins.remove(&tree::in_home(COMPLETE_MARK));
    }

    /// What a scan could not look at must not pass for removed.
    fn keep_what_was_not_seen(&mut self) {
        let holdings = self.holdings;
        let mut tops = Vec::new();
        for (path, error) in &self.moment.scan.failures {
            let error = error.clone().at(names::shown_path(path));
            self.report.problem(format!("{error}; the copy keeps what it had there"));
            tops.push(path.as_path());
        }
        if !self.moment.is_complete {
            let problem = "the store kept changing and its writer could not be paused, so the copy \
                is not of one moment, and nothing was removed from it";
            self.report.problem(problem.into());
            tops.push(Path::new(""));
        }
        for (path, _) in tops.into_iter().flat_map(|top| tree::below(&holdings.tree, top)) {
            if tree::is_named(&path) {
                self.keep(&path, &path);
            }
        }
    }

    fn keep_vanished(&mut self, expected: &FileList) {
        if expected.is_damaged {
            let problem = "the store's list of files is damaged, so one that has vanished looks \
                deleted; compare folcafs history --at with the store before a scrub lists them anew";
            self.report.problem(problem.into());
        }
        let tree = &self.target.manifest.tree;
        let named = tree.iter().filter(|(path, _)| tree::is_named(path));
        let present = CompactSet::of(named.filter_map(|(_, entry)| entry.file()?.id));
        for (id, listed) in expected.files.iter() {
            if !listed.is_expected() || present.contains(&id) {
                continue;
            }
            let at_path =
                self.moment.scan.tree.get(&*listed.stored_path).and_then(|entry| entry.file());
            let is_replaced = listed.is_current && at_path.is_some_and(|state| state.id.is_some());
            if is_replaced {
                continue;
            }
            let outcome = match self.holdings.path_of(id) {
                Some(held) => {
                    let held = held.as_path();
                    // A new file may have taken the name that it had at the last backup.
                    let path = &*listed.stored_path;
                    let tree = &self.target.manifest.tree;
                    let has_parent = path.parent().is_some_and(|parent| tree.contains(parent));
                    self.keep(if tree.contains(held) && has_parent { path } else { held }, held);
                    "the copy keeps it"
                }
                // It was reported as damaged, or a repair has told the user.
                None if at_path.is_some() || listed.presence == Presence::GivenUp => continue,
                None => "the latest backup lacks it too; folcafs scrub --forget lets it go",
            };
            self.report.problem(format!(
                "{}: it is gone from the store, and nobody removed it; {outcome}",
                Escaped(&names::shown_path(&listed.stored_path))
            ));
        }
    }

    fn is_in_copy(&self, entry: &Entry) -> bool {
        entry.key().is_some_and(|key| self.holdings.checked(key).is_some())
    }

    fn was_clean(&self) -> bool {
        self.holdings.settled_manifest().is_some_and(|manifest| manifest.is_clean)
    }

    /// While that is a problem, the later state that the copy had stays in its history.
    fn report_fallen_back(&mut self, expected: &FileList) -> Result<()> {
        let engine = self.refresh.engine;
        let scan = &self.moment.scan;
        for listed in expected.files.values() {
            let Some(entry) = scan.tree.get(&*listed.stored_path) else { continue };
            let header = scan.seen.get(&entry.inode).and_then(|seen| seen.header);
            // Only a file that has not changed since the moment says anything of the later list.
            let Some(header) = header
                .filter(|_| !self.is_in_copy(&entry) || listed.is_missing() || !self.was_clean())
            else {
                continue;
            };
            let Ok(Some(file)) = scan::open(engine.backing()?, &listed.stored_path, &entry) else {
                continue;
            };
            let Some(commit) = Commit::read_if_known(&engine.disk(file))? else { continue };
            if commit.header()? == *header && expected.contradicts(CommitSum::of(commit)) {
                self.report.problem(format!(
                    "{}: it is not in the last state that was written; the history keeps what the copy \
                    had, until folcafs scrub --forget",
                    Escaped(&names::shown_path(&listed.stored_path))
                ));
            }
        }
        Ok(())
    }

    /// Keeps the sources that the store has lost and still needs, and all that the copy's own
    /// entries may draw on.
    fn keep_pins(&mut self) -> Result<()> {
        let holdings = self.holdings;
        let is_linked = |target: &Target, standing, number| {
            target.manifest.tree.contains(&tree::link_path(standing, number))
        };
        // Those that only the history needs left the store long ago.
        let last_pins = holdings.settled_manifest().map_or(&holdings.tree, |last| &last.tree);
        let checker = Checker::new(self.refresh.engine, self.refresh.observer);
        let mut lost = HashSet::new();
        for number in tree::pins(last_pins) {
            if !is_linked(&self.target, Standing::Pinned, number)
                && !self.refresh.engine.pins()?.links.is_pinned(number)?
                && checker.is_missed(number)?
            {
                let pin = tree::link_path(Standing::Pinned, number);
                let problem = "the store has lost this pin, and its files need it";
                self.report.problem(format!("{}: {problem}; the copy keeps it", Escaped(&pin)));
                lost.insert(number);
            }
        }
        for number in tree::pins(&holdings.tree) {
            if !self.keeps_own && !lost.contains(&number) {
                continue;
            }
            let pin = tree::link_path(Standing::Pinned, number);
            let offer = tree::link_path(Standing::Offered, number);
            let Target { manifest, origins } = &mut self.target;
            if let (Some(entry), Some(origin)) =
                (manifest.tree.remove(&offer), origins.remove(&offer))
            {
                self.put(&pin, &entry, &origin);
            } else if !is_linked(&self.target, Standing::Pinned, number) {
                self.take_held(&pin, &holdings.tree.at(&pin), &pin);
            }
        }
        Ok(())
    }
}
