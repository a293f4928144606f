//! Puts a file that was written afresh in the place of the old one, while programs use the store.
//!
//! [`replace_text`] has the steps. Only its third changes a name.

use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::Stat;

use super::rewrite::Successor;
use super::survey::SurveyedFile;
use super::upkeep::{Exclusive, Upkeep};
use crate::error::{IfPresent, Result};
use crate::format::{Commit, Disk};
use crate::store::backing::metadata::{self, Snapshot};
use crate::store::backing::{Backing, TemporaryFile, replace};
use crate::store::{Engine, StoredFile};
use crate::system;

/// Writes `file` afresh from its own text, and puts the result in its place. Its `lost` ranges then
/// read as errors. Gives `false` if it changed meanwhile.
pub fn renew(
    upkeep: Upkeep,
    surveyed: &SurveyedFile,
    file: &File,
    lost: &[Range<u64>],
) -> Result<bool> {
    let Some(old) = open_as_surveyed(upkeep, surveyed, file)? else { return Ok(false) };
    let text = Text { file: &old, like: &old, lost };
    replace_text(upkeep, surveyed, file, &text)
}

/// What a file is written afresh from.
pub struct Text<'a> {
    pub file: &'a StoredFile,
    /// The file whose method, id and time it is to have.
    pub like: &'a StoredFile,
    pub lost: &'a [Range<u64>],
}

fn open_as_surveyed(
    upkeep: Upkeep,
    surveyed: &SurveyedFile,
    file: &File,
) -> Result<Option<Arc<StoredFile>>> {
    let opened = upkeep.at_rest(file, |exclusive| {
        if !has_same_text(upkeep.engine, surveyed, file, exclusive)? {
            return Ok(None);
        }
        StoredFile::open(upkeep.engine, file.try_clone()?).map(Some)
    });
    Ok(opened?.flatten())
}

/// Gives `false` if `file` is no longer as it was surveyed.
pub fn replace_text(
    upkeep: Upkeep,
    surveyed: &SurveyedFile,
    file: &File,
    text: &Text,
) -> Result<bool> {
    let engine = upkeep.engine;
    let (snapshot, stat) = Snapshot::of(file)?;

    // Step 1: write the new file, make it durable and compare its text with the old. It has no name
    // in the mount, so a crash leaves the old file in use, and at most an offer and pins that the next
    // gc frees.
    let successor = Successor::of(engine, text.like, metadata::read(file, &stat)?)?;
    let mut written = successor.write(text.file, text.lost, upkeep.observer).map(Some);

    let is_replaced = upkeep.at_rest(file, |exclusive| {
        // Step 2: make sure that the old file is still the one that was copied. It changes nothing.
        // A change explains a failure to read it, too.
        if !has_same_text(engine, surveyed, file, exclusive)? {
            return Ok(false);
        }
        let new = written.as_mut().map_err(|error| error.clone())?;
        take_names(upkeep, exclusive, &Old { surveyed, file, snapshot: &snapshot }, new)
    });

    if let Ok(Some(unused)) = written {
        discard(engine, &unused);
        // The list of files has heard of the new one's commit.
        if let Some(commit) = Commit::read_if_known(&Disk::new(file.try_clone()?))? {
            engine.roster()?.note_state(commit);
        }
    }
    let is_replaced = is_replaced? == Some(true);

    // Step 5: free the old file, unless it is pinned. A crash before this leaves its offer for the
    // next gc. A pin stays in any case, until gc's sweep finds that nothing draws on it.
    if is_replaced && let Some(old) = surveyed.commit {
        engine.withdraw(old)?;
    }
    Ok(is_replaced)
}

struct Old<'a> {
    surveyed: &'a SurveyedFile,
    file: &'a File,
    snapshot: &'a Snapshot,
}

/// Takes `new` and gives `true`, unless the old file's names or attributes have changed.
fn take_names(
    upkeep: Upkeep,
    exclusive: &dyn Exclusive,
    old: &Old,
    new: &mut Option<TemporaryFile>,
) -> Result<bool> {
    let backing = upkeep.engine.backing()?;
    let Some(new_file) = new.as_ref().map(|new| new.file.try_clone()).transpose()? else {
        return Ok(false);
    };
    let mut renamed = Ok(None);
    let is_replaced = exclusive.change_names(Some(&new_file), &mut || {
        if !has_same_names(upkeep, old.surveyed, old.file)?
            || Snapshot::of(old.file)?.0 != *old.snapshot
        {
            return Ok(false);
        }
        let Some(new) = new.take() else { return Ok(false) };
        // Step 3: rename. A crash leaves the old file or the new one, both whole and with the same
        // text. Of several names, the next writer moves those that are left before it does anything else.
        // A directory that was read-only may be left writable by its owner.
        renamed = replace::replace(backing, new, &old.surveyed.stored_paths());
        if renamed.is_ok() {
            return Ok(true);
        }
        // Programs go on with whichever file has the first name, so no later writer may move it.
        if let Err(error) = replace::abandon(backing) {
            log::error!("{error}");
        }
        leads_to(backing, old.surveyed.stored_path(), &new_file)
    })?;
    // Step 4: make the rename durable, before any write to the new file can be synced. A power loss
    // before this may bring the old file back, whose sources are all still pinned.
    if let Some(directory) = renamed? {
        rustix::fs::fsync(directory)?;
    }
    Ok(is_replaced)
}

/// A failure only leaves its space for the next gc.
fn discard(engine: &Arc<Engine>, unused: &TemporaryFile) {
    let open = || StoredFile::open(engine, unused.file.try_clone()?);
    match open() {
        Ok(file) => file.discard(),
        Err(error) => log::debug!("an unused file keeps its space: {error}"),
    }
}

fn has_same_text(
    engine: &Engine,
    surveyed: &SurveyedFile,
    file: &File,
    exclusive: &dyn Exclusive,
) -> Result<bool> {
    if exclusive.is_changing() {
        return Ok(false);
    }
    Ok(Commit::read_if_known(&engine.disk(file.try_clone()?))? == surveyed.commit)
}

fn leads_to(backing: &Backing, stored_path: &Path, file: &File) -> Result<bool> {
    let stat_at = || {
        let (parent, name) = backing.open_parent(stored_path)?;
        Ok::<Stat, crate::Error>(rustix::fs::fstat(system::open_entry(parent, name)?)?)
    };
    let wanted = system::inode(&rustix::fs::fstat(file)?);
    Ok(stat_at().if_present()?.is_some_and(|found| system::inode(&found) == wanted))
}

/// Whether `file` still has the names that it was surveyed with, and no others in the mount.
pub fn has_same_names(upkeep: Upkeep, surveyed: &SurveyedFile, file: &File) -> Result<bool> {
    for path in surveyed.stored_paths() {
        if !leads_to(upkeep.engine.backing()?, path, file)? {
            return Ok(false);
        }
    }
    // A survey misses no name but one that is linked after it has begun.
    if upkeep.users.links_made() == surveyed.links_made {
        return Ok(true);
    }
    let stat = rustix::fs::fstat(file)?;
    let names = match surveyed.commit {
        Some(commit) => upkeep.engine.count_names(commit, &stat)?.into(),
        None => stat.st_nlink,
    };
    Ok(names <= surveyed.names.len() as u64 + surveyed.links_set_aside)
}
