//! Files that have gone from the backing directory though nobody removed them, as the store's list of
//! files tells.

use std::fs::File;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, Mode};
use rustix::io::Errno;

use super::observer::Observer;
use super::survey::{Survey, SurveyedFile};
use super::upkeep::{Nobody, Upkeep};
use crate::compact::{Compact, CompactMap, CompactSet};
use crate::error::{Escaped, IfPresent, IfSound, Result};
use crate::format::{Attributes, Commit};
use crate::ids::StableId;
use crate::store::backing::walk::{Item, Walk};
use crate::store::backing::{Backing, metadata, names, replace};
use crate::store::roster::{CommitSum, FileList, Listed, Note, Presence, Roster};
use crate::store::{self, Engine, Settings};
use crate::system;

pub const CAUSE: &str = "it has vanished from the backing directory, and nobody removed it";

/// One line, with the ways out.
pub fn describe(missing: &Listed) -> String {
    format!(
        "{}: {CAUSE}; folcafs scrub --from or fsck --repair brings it back, and scrub --forget lets it go",
        Escaped(&names::shown_path(&missing.stored_path))
    )
}

/// Enough of the list of files from before a survey to tell of which there is later news.
pub struct Before {
    hashes: CompactMap<StableId, u64>,
    has_marks: bool,
    pub is_damaged: bool,
}

impl Before {
    pub fn read(engine: &Engine) -> Result<Self> {
        let list = engine.roster()?.list()?;
        let has_marks = list.has_marks();
        let is_damaged = list.is_damaged;
        let hashes = list.files.into_entries().map(|(id, listed)| (id, hash(&listed))).collect();
        Ok(Self { hashes, has_marks, is_damaged })
    }

    fn has(&self, listed: &Listed) -> bool {
        self.hashes.get(&listed.sum.stable_id()) == Some(hash(listed))
    }
}

fn hash(listed: &Listed) -> u64 {
    twox_hash::XxHash3_64::oneshot(&listed.to_compact())
}

/// The files that `survey` should have found and did not, whether vanished or given up. The
/// store's writer also brings the list up to the survey.
pub fn find(upkeep: Upkeep, before: Before, survey: &Survey) -> Result<Vec<Listed>> {
    let roster = upkeep.engine.roster()?;
    let backing = upkeep.engine.backing()?;
    // A removal is noted by the time that it ends.
    upkeep.users.await_name_changes();
    let mut missing = Vec::new();
    let revise = |now: &mut FileList| {
        revise(before, now, survey);
        missing = now.files.values().filter(Listed::is_missing).collect();
    };
    if backing.is_writer() {
        backing.durability.sync_all()?;
        roster.revise(revise)?;
    } else {
        revise(&mut roster.list()?);
    }
    Ok(missing)
}

/// The files at or below the path `top` of the mount that have vanished, for a reader. It looks at
/// every file only if a listed name is missing.
pub fn below(engine: &Engine, top: &Path) -> Result<Vec<Listed>> {
    let backing = engine.backing()?;
    let mut missing = Roster::read(backing, false)?.files;
    missing.retain(|_, listed| {
        matches!(listed.presence, Presence::Present | Presence::Vanished)
            && names::shown_path(&listed.stored_path).starts_with(top)
            && rustix::fs::statat(&backing.root, &*listed.stored_path, AtFlags::SYMLINK_NOFOLLOW)
                .is_err_and(|errno| errno == Errno::NOENT)
    });
    if missing.is_empty() {
        return Ok(Vec::new());
    }
    // What cannot be listed or opened is reported by whoever needs it.
    for item in Walk::new(backing).flatten().filter(Item::is_stored_file) {
        let Ok(file) = item.open() else { continue };
        if let Some(commit) = Commit::read_if_known(&engine.disk(file))? {
            missing.remove(&commit.stable_id());
        }
    }
    // A writer may have removed or renamed it meanwhile.
    let now = Roster::read(backing, false)?.files;
    missing.retain(|id, listed| now.get(id).as_ref() == Some(listed));
    Ok(missing.values().collect())
}

/// Lists the files of the store at `path`, which has no writer, and adds the parity that it lacks.
pub fn list_files(path: &Path, observer: &dyn Observer) -> Result<()> {
    let engine = Engine::new(Some(store::open_to_write(path)?), Settings::default())?;
    let upkeep = Upkeep { engine: &engine, users: &Nobody, observer, say: &|_| () };
    let list = || {
        let before = Before::read(&engine)?;
        let survey = Survey::visiting(&engine, &Nobody, |_, _| observer.advance(0))?;
        find(upkeep, before, &survey).map(drop)
    };
    let listed = list();
    engine.stop(true).and(listed)
}

/// Makes the list as the survey shows it, but for the files of which there is later news.
fn revise(before: Before, now: &mut FileList, survey: &Survey) {
    let news = now.files.iter().filter(|(_, listed)| !before.has(listed));
    let news = CompactSet::of(news.map(|(id, _)| id));
    let fallen_back = fallen_back(before.has_marks, now, survey);
    drop(before);
    let mut seen = CompactSet::<StableId>::default();
    for file in survey.files.values() {
        let Some(sum) = file.commit.map(CommitSum::of) else { continue };
        let id = sum.stable_id();
        seen.add(&id);
        if news.contains(&id) {
            continue;
        }
        if fallen_back.contains(&id) {
            // Its last state has vanished.
            now.files.change(&id, |listed| listed.presence = Presence::Vanished);
        } else {
            let other_paths = file.stored_paths()[1..].iter().map(|&path| path.into()).collect();
            let is_current = !now.has_other_commit(sum);
            let listed =
                Listed { is_current, other_paths, ..Listed::present(sum, file.stored_path()) };
            now.files.insert(&id, &listed);
        }
    }
    // What could not be looked at may well be there.
    let may_be_there =
        |id: &StableId| seen.contains(id) || news.contains(id) || !survey.failures.is_empty();
    let gone = now.files.iter().filter(|(id, _)| !may_be_there(id));
    let gone = CompactSet::of(gone.map(|(_, listed)| listed.stored_path.into()));
    let is_readable_at = readable_at(&gone, survey);
    now.files.retain(|id, listed| {
        if may_be_there(id) {
            return listed.presence != Presence::Removed;
        }
        match (listed.presence, is_readable_at.get(&*listed.stored_path)) {
            // Another file has been put in its place.
            (_, Some(true)) if listed.is_current => return false,
            (Presence::Doubtful, None | Some(true)) | (Presence::Removed, _) => return false,
            (Presence::Present, None | Some(true)) => listed.presence = Presence::Vanished,
            // It is there without a header, or is known to be missing.
            _ => {}
        }
        true
    });
}

/// The files that lack their last commit, if the list has no news of them. It is then as it was
/// before the survey, but for its marks.
fn fallen_back(had_marks: bool, now: &FileList, survey: &Survey) -> CompactSet<StableId> {
    let sums = || survey.files.values().filter_map(|file| file.commit.map(CommitSum::of));
    let contradicted =
        sums().filter(|&sum| now.contradicts(sum) && now.would_contradict(sum, had_marks));
    let mut fallen_back = CompactSet::of(contradicted.map(CommitSum::stable_id));
    if !fallen_back.is_empty() {
        // A copy of the file that was made by hand has its id too.
        for sum in sums().filter(|&sum| !now.contradicts(sum)) {
            fallen_back.remove(&sum.stable_id());
        }
    }
    fallen_back
}

/// For each of these backing paths that has a file, whether its header is sound.
fn readable_at(paths: &CompactSet<PathBuf>, survey: &Survey) -> CompactMap<PathBuf, bool> {
    let mut is_readable_at = CompactMap::default();
    if paths.is_empty() {
        return is_readable_at;
    }
    for file in survey.files.values() {
        for path in file.stored_paths().into_iter().filter(|path| paths.contains(*path)) {
            is_readable_at.insert(path, &file.commit.is_some());
        }
    }
    is_readable_at
}

fn has_a_path_of(listed: &Listed, file: &SurveyedFile) -> bool {
    listed.paths().any(|path| file.stored_paths().contains(&path))
}

/// What the list has of a file whose header is lost.
pub fn listed_at(list: &FileList, survey: &Survey, file: &SurveyedFile) -> Option<Listed> {
    let is_elsewhere =
        |id| survey.files.values().any(|other| other.commit.map(Commit::stable_id) == Some(id));
    let at_path = list.files.values().filter(|listed| has_a_path_of(listed, file));
    let mut lost = at_path.filter(|listed| !is_elsewhere(listed.sum.stable_id()));
    // Of two, nothing tells which one it is.
    lost.next().filter(|_| lost.next().is_none())
}

/// `scrub` and `gc` no longer stop for it, but a backup that has it keeps it.
pub fn give_up(engine: &Engine, missing: &Listed) -> Result<()> {
    engine.roster()?.note(Note::Named(Listed { presence: Presence::GivenUp, ..missing.clone() }));
    Ok(())
}

/// A repair is about to take the names of a file that cannot be opened.
pub fn give_up_at(engine: &Engine, file: &SurveyedFile) -> Result<()> {
    if let Some(commit) = file.commit {
        return give_up(engine, &Listed::present(CommitSum::of(commit), file.stored_path()));
    }
    let list = engine.roster()?.list()?;
    let mut at_path = list.files.values().filter(|listed| has_a_path_of(listed, file));
    at_path.try_for_each(|listed| give_up(engine, &listed))
}

/// Gives a file its name back, if its offer or its pin is still there. Tells whether it was.
pub fn put_back_remains(upkeep: Upkeep, missing: &Listed, survey: &Survey) -> Result<bool> {
    let pins = upkeep.engine.pins()?;
    for number in survey.orphans() {
        let Some(disk) = pins.open(number).if_sound()? else { continue };
        // The same file from before a change is no remains of it.
        if Commit::read_if_known(&disk)?.map(CommitSum::of) == Some(missing.sum) {
            put_back(upkeep, missing, disk.file(), |parent, name| {
                Ok(system::link(disk.file(), parent, name)?)
            })?;
            return Ok(true);
        }
    }
    Ok(false)
}

/// Has `give_name` give `file` the last name that `missing` had, which is free.
pub fn put_back(
    upkeep: Upkeep,
    missing: &Listed,
    file: &File,
    give_name: impl FnOnce(&std::os::fd::OwnedFd, &std::ffi::OsStr) -> Result<()>,
) -> Result<()> {
    let engine = upkeep.engine;
    let backing = engine.backing()?;
    engine.roster()?.begin_change()?;
    make_directories_above(backing, &missing.stored_path, file)?;
    replace::quietly(backing, &missing.stored_path, give_name)?;
    engine.parity()?.note_change();
    let sum = CommitSum::of(Commit::read(&engine.disk(file.try_clone()?))?);
    engine.roster()?.note(Note::Named(Listed::present(sum, &missing.stored_path)));
    Ok(())
}

/// Their modes are lost, so only the owner of `file` may enter those that are made.
fn make_directories_above(backing: &Backing, stored_path: &Path, file: &File) -> Result<()> {
    let mut above: Vec<_> = stored_path.ancestors().skip(1).collect();
    above.pop();
    let owner = Attributes::of(&rustix::fs::fstat(file)?);
    for directory in above.into_iter().rev() {
        if backing.open_directory(directory).if_present()?.is_none() {
            replace::quietly(backing, directory, |parent, name| {
                rustix::fs::mkdirat(parent, name, Mode::RWXU)?;
                metadata::set_owner(&owner, system::open_entry(parent, name)?).map(drop)
            })?;
        }
    }
    Ok(())
}
