//! Leaves a pin for each needed number, an offer for each other file in the mount, and nothing else.
//!
//! A number is needed if anything draws on it: a file with a name, an open file, what a repair set
//! aside, the history of a backup, the remains of a vanished file, or a record that is written during the search.

use std::cell::LazyCell;
use std::collections::HashSet;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, OFlags};

use super::ADVICE;
use super::owners::{is_part_of, owners};
use crate::compact::{CompactMap, CompactSet};
use crate::error::{ErrorKind, IfPresent, IfSound, Result};
#[cfg(test)]
use crate::format::faults::{Call, intercept};
use crate::format::{Commit, HEADER_BYTES};
use crate::ids::{FileNumber, StableId};
use crate::ops::fsck::Findings;
use crate::ops::observer::Uncounted;
use crate::ops::references::References;
use crate::ops::survey::{Link, Survey};
use crate::ops::upkeep::Upkeep;
use crate::ops::{set_aside, vanished};
use crate::store::backing::own_files::{HISTORY, HOME};
use crate::store::backing::temporary;
use crate::store::backing::walk::Walk;
use crate::store::pins::{Pins, Standing};
use crate::store::roster::{Listed, Presence};
use crate::store::{Backing, StoredFile};
use crate::system;

pub struct Swept {
    /// As they were before.
    pub stored_bytes: u64,
    pub vanished: Vec<Listed>,
    /// Damaged files, each with the pin that has an earlier state of it whole.
    pub spare: Vec<(PathBuf, FileNumber)>,
}

/// The `renewed` files have just been compared with their predecessors.
pub fn sweep(upkeep: Upkeep, renewed: &HashSet<StableId>) -> Result<Swept> {
    let engine = upkeep.engine;
    let pins = engine.pins()?;

    // Step 1: find what is needed, while encoders tell what they draw on meanwhile. It changes no file.
    let barrier = engine.barrier().raise();
    let before = vanished::Before::read(engine)?;
    let mut needs = Needs::default();
    let survey =
        needs.trace_mount(upkeep).map_err(|error| error.advise(ErrorKind::Damaged, ADVICE))?;
    needs.trace_kept_files(upkeep)?;
    let stored_bytes = survey.stored_bytes(pins)?;

    // Step 2: keep the offer or pin of a file that has vanished, which may be all that is left of it.
    // This writes the list of files anew, and a crash leaves the old list or the new one.
    let mut vanished = vanished::find(upkeep, before, &survey)?;
    vanished.retain(|missing| missing.presence == Presence::Vanished);
    needs.trace_remains(upkeep, &vanished, &survey)?;
    let spare = needs.trace_predecessors(upkeep, renewed, &survey)?;

    // Step 3: make sure that no number is given out again, and turn pins that are copies into
    // links. A crash leaves each such pin as the copy or as the link, which hold the same records.
    pins.secure_counter()?;
    let owned = link_to_owners(upkeep, &survey)?;

    // Step 4: make durable the files that replaced a pin's dependents. Or a power loss could bring
    // an old file back, and not its pins.
    needs.references.trace_sources(engine, barrier.take_sources())?;
    sync_names(engine.backing()?, &survey)?;

    // Step 5: remove the links that nothing needs, while no encoder can begin to need one. A crash
    // leaves any of them, which costs only space.
    let paused = barrier.pause_encoders();
    needs.references.trace_sources(engine, barrier.take_sources())?;
    let settled = survey.links.keys().try_for_each(|number| {
        let is_needed = needs.references.needed.contains(&number);
        let is_kept = owned.contains(&number) || needs.is_open(pins, number)?;
        if !is_needed && !is_kept {
            // So that after a crash, too, the next writer takes its text out of the parity.
            engine.parity()?.note_change();
        }
        settle(pins, number, is_needed, is_kept)
    });
    // An encoder that found a freed source in a cache would draw on it.
    pins.forget_pins();
    engine.records.clear();
    drop(paused);
    settled?;

    // Step 6: remove what earlier crashes have left, and make the pins' removal durable. A power
    // loss may bring back an offer or a temporary file, which costs only space.
    remove_left_overs(engine.backing()?)?;
    rustix::fs::fsync(pins.links.directory(Standing::Pinned)?)?;
    Ok(Swept { stored_bytes, vanished, spare })
}

#[derive(Default)]
struct Needs {
    references: References,
    /// The inodes of the files that were open.
    open: HashSet<(u64, u64)>,
}

impl Needs {
    fn trace_mount(&mut self, upkeep: Upkeep) -> Result<Survey> {
        // Before the walk for what they have yet to commit, and after it for those removed meanwhile.
        self.trace_open_files(upkeep)?;
        let survey = Survey::complete(upkeep, |_, file| {
            upkeep.look_at(file, |file| self.references.trace(upkeep.engine, file, false)).map(drop)
        })?;
        self.trace_open_files(upkeep)?;
        Ok(survey)
    }

    fn trace_open_files(&mut self, upkeep: Upkeep) -> Result<()> {
        for listed in upkeep.users.open_files() {
            let disk = listed.disk();
            // It may have been closed since it was listed, and even emptied and written anew.
            upkeep.users.exclusively(disk.file(), &mut |exclusive| {
                let Some(file) = exclusive.open_file() else { return Ok(()) };
                self.open.insert(system::inode(&rustix::fs::fstat(disk.file())?));
                match self.references.trace(upkeep.engine, file, false) {
                    Err(error) if error.is_damage() && is_freed(file)? => Ok(()),
                    traced => traced,
                }
            })?;
        }
        Ok(())
    }

    /// What a repair has set aside, and the history if this store is a backup's copy. Both may be damaged.
    fn trace_kept_files(&mut self, upkeep: Upkeep) -> Result<()> {
        let engine = upkeep.engine;
        let backing = engine.backing()?;
        let mut trace = |file| match StoredFile::open(engine, file).if_sound()? {
            Some(file) => self.references.trace(engine, &file, true),
            None => Ok(()),
        };
        set_aside::for_each(backing, &mut trace)?;
        let Some(history) = system::open_directory(backing.home()?, HISTORY).if_present()? else {
            return Ok(());
        };
        for item in Walk::everything(history, [HOME, HISTORY].iter().collect()) {
            let item = item?;
            if item.kind.is_file() {
                trace(item.open()?)?;
            }
        }
        Ok(())
    }

    fn trace_remains(
        &mut self,
        upkeep: Upkeep,
        vanished: &[Listed],
        survey: &Survey,
    ) -> Result<()> {
        let engine = upkeep.engine;
        let ids: HashSet<_> = vanished.iter().map(|missing| missing.sum.stable_id()).collect();
        for number in survey.orphans().filter(|_| !ids.is_empty()) {
            let Some(disk) = engine.pins()?.open(number).if_sound()? else { continue };
            let file = StoredFile::open(engine, disk.file().try_clone()?).if_sound()?;
            // Without a header, it may be any of them.
            if file.as_ref().is_none_or(|file| ids.contains(&file.next_commit().stable_id())) {
                self.references.needed.insert(number);
                file.map(|file| self.references.trace(engine, &file, true)).transpose()?;
            }
        }
        Ok(())
    }

    /// A `gc` that was stopped leaves the files that it replaced. One stays if it is whole and its
    /// successor no longer is.
    fn trace_predecessors(
        &mut self,
        upkeep: Upkeep,
        renewed: &HashSet<StableId>,
        survey: &Survey,
    ) -> Result<Vec<(PathBuf, FileNumber)>> {
        let engine = upkeep.engine;
        let is_whole = |file| {
            let findings = Findings::of_file(engine, file, &Uncounted(upkeep.observer))?;
            Ok::<_, crate::Error>(findings.describe().is_none() && findings.lost.is_empty())
        };
        let by_id = LazyCell::new(|| {
            let files = survey.files.iter();
            let ids = files.filter_map(|(index, file)| Some((file.commit?.stable_id(), index)));
            ids.collect::<CompactMap<_, _>>()
        });
        let mut spare = Vec::new();
        for number in survey.orphans() {
            let Some(disk) = engine.pins()?.open(number).if_sound()? else { continue };
            let id = Commit::read_if_known(&disk)?.map(Commit::stable_id);
            let successor = id.filter(|id| !renewed.contains(id)).and_then(|id| by_id.get(&id));
            let Some(successor) = successor.map(|index| survey.files.at(&index)) else { continue };
            let Some(open) = successor.reopen_if_there(engine)? else { continue };
            if is_whole(open)? || !is_whole(disk.file().try_clone()?)? {
                continue;
            }
            self.references.needed.insert(number);
            let file = StoredFile::open(engine, disk.file().try_clone()?)?;
            self.references.trace(engine, &file, true)?;
            spare.push((successor.path().to_owned(), number));
        }
        Ok(spare)
    }

    /// An open file that has no name can get one only as long as it has some link.
    fn is_open(&self, pins: &Pins, number: FileNumber) -> Result<bool> {
        Ok(pins.links.stat(number)?.is_some_and(|link| self.open.contains(&system::inode(&link))))
    }
}

/// A `gc` that was killed may have renamed a file in any directory, and `syncfs` covers those only on
/// a local filesystem.
fn sync_names(backing: &Backing, survey: &Survey) -> Result<()> {
    if !backing.durability.is_local() {
        let names = survey.files.values().flat_map(|file| file.names);
        let parents = names.filter_map(|name| name.stored_path.parent().map(Path::to_owned));
        for path in CompactSet::of(parents).keys() {
            if let Some(directory) = backing.open_directory(&path).if_present()? {
                backing.durability.note_changed(directory);
            }
        }
    }
    backing.durability.sync_all()
}

fn remove_left_overs(backing: &Backing) -> Result<()> {
    let home = backing.home()?;
    for entry in rustix::fs::Dir::read_from(&home)? {
        let entry = entry?;
        if !temporary::is_left_over(entry.file_name().to_bytes()) {
            continue;
        }
        match rustix::fs::unlinkat(&home, entry.file_name(), AtFlags::empty()) {
            // What a backup had yet to send. None runs now.
            Err(rustix::io::Errno::ISDIR) => {
                let name = std::ffi::OsStr::from_bytes(entry.file_name().to_bytes());
                std::fs::remove_dir_all(system::path_of(&home).join(name))?;
            }
            removed => _ = removed.if_present()?,
        }
    }
    Ok(())
}

/// Whether a file was removed and closed, and has given its space back.
fn is_freed(file: &StoredFile) -> Result<bool> {
    let stat = rustix::fs::fstat(file.disk().file())?;
    Ok(stat.st_nlink == 0 && stat.st_size as u64 <= HEADER_BYTES)
}

/// Makes links of the copies, where that can be done. Gives the links that are files in the mount.
fn link_to_owners(upkeep: Upkeep, survey: &Survey) -> Result<CompactSet<FileNumber>> {
    let (engine, owners) = (upkeep.engine, owners(upkeep.engine, survey)?);
    let links = &engine.pins()?.links;
    let link_to_owner = |number, link| {
        let (Link::CopyOf(_), Some(owner)) = (link, owners.get(&number)) else {
            return Ok(owners.contains(&number));
        };
        let Some(file) = survey.files.at(&owner).reopen(engine, OFlags::RDONLY).if_present()?
        else {
            return Ok(false);
        };
        let is_linked = upkeep.at_rest(&file, |_| {
            Ok(is_part_of(engine, number, &file)? && links.relink(number, &file)?)
        });
        Ok::<_, crate::Error>(is_linked? == Some(true))
    };
    let mut owned = CompactSet::default();
    for (number, link) in survey.links.iter() {
        if link_to_owner(number, link)? {
            owned.add(&number);
        }
    }
    Ok(owned)
}

fn settle(pins: &Pins, number: FileNumber, is_needed: bool, is_owned: bool) -> Result<()> {
    let links = &pins.links;
    if !is_needed && is_owned && !links.is_pinned(number)? {
        return Ok(());
    }
    #[cfg(test)]
    intercept(links.directory(Standing::Pinned)?, Call::Name)?;
    let is_pinned = links.pin(number)?;
    #[cfg(test)]
    intercept(links.directory(Standing::Pinned)?, Call::Name)?;
    // A backup that was refreshed may hold an old offer beside the pin.
    links.remove(Standing::Offered, number)?;
    match (is_pinned && !is_needed, is_owned) {
        (true, true) => links.shift(number, Standing::Pinned, Standing::Offered).map(drop),
        (true, false) => links.remove(Standing::Pinned, number).map(drop),
        (false, _) => Ok(()),
    }
}
