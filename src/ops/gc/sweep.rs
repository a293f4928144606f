//! Leaves a pin for each needed number, an offer for each other file in the mount, and nothing else.
//!
//! A number is needed if anything draws on it: a file with a name, an open file, what a repair set
//! aside, or a record that is written during the search.

use std::collections::BTreeMap;

use rustix::fs::{AtFlags, OFlags};

use super::ADVICE;
use super::owners::{is_part_of, owners};
use crate::error::{ErrorKind, IfPresent, IfSound, Result};
use crate::format::HEADER_BYTES;
#[cfg(test)]
use crate::format::faults::{Call, intercept};
use crate::ids::FileNumber;
use crate::ops::references::References;
use crate::ops::set_aside;
use crate::ops::survey::{Link, Survey};
use crate::ops::upkeep::Upkeep;
use crate::store::StoredFile;
use crate::store::backing::temporary;
use crate::store::pins::{Pins, Standing};

/// Gives the stored bytes as they were before.
pub fn sweep(upkeep: Upkeep) -> Result<u64> {
    let (engine, pins) = (upkeep.engine, upkeep.engine.pins()?);
    let (barrier, mut references) = (engine.barrier().raise(), References::default());
    let trace_open_files = |references: &mut References| {
        let mut files = upkeep.users.open_files().into_iter();
        files.try_for_each(|file| {
            match file.while_unchanged(|| references.trace(engine, &file, false)) {
                Err(error) if error.is_damage() && is_freed(&file)? => Ok(()),
                traced => traced,
            }
        })
    };
    let mut trace = || {
        // Before the walk for what they have yet to commit, and after it for those removed meanwhile.
        trace_open_files(&mut references)?;
        let survey = Survey::complete(upkeep, |_, file| {
            upkeep.look_at(file, |file| references.trace(engine, file, false)).map(drop)
        })?;
        trace_open_files(&mut references).map(|()| survey)
    };
    let survey = trace().map_err(|error| error.advise(ErrorKind::Damaged, ADVICE))?;
    set_aside::for_each(engine.backing()?, |file| {
        let file = StoredFile::open(engine, file).if_sound()?;
        file.map_or(Ok(()), |file| references.trace(engine, &file, true))
    })?;
    let stored_bytes = survey.stored_bytes(pins)?;
    pins.secure_counter()?;
    let is_owned = link_to_owners(upkeep, &survey)?;
    references.trace_sources(engine, barrier.take_sources())?;
    // The files that replaced a pin's dependents must be durable before the pin goes.
    engine.backing()?.durability.sync_all()?;

    let paused = barrier.pause_encoders();
    references.trace_sources(engine, barrier.take_sources())?;
    let settled = survey.links.keys().try_for_each(|&number| {
        settle(pins, number, references.needed.contains(&number), is_owned[&number])
    });
    // An encoder that found a freed source in a cache would draw on it.
    pins.forget_pins();
    engine.records.clear();
    drop(paused);
    settled?;

    let home = engine.backing()?.home()?;
    for entry in rustix::fs::Dir::read_from(&home)? {
        let entry = entry?;
        if temporary::is_left_over(entry.file_name().to_bytes()) {
            rustix::fs::unlinkat(&home, entry.file_name(), AtFlags::empty()).if_present()?;
        }
    }
    rustix::fs::fsync(pins.links.directory(Standing::Pinned)?)?;
    Ok(stored_bytes)
}

/// Whether a file was removed and closed, and has given its space back.
fn is_freed(file: &StoredFile) -> Result<bool> {
    let stat = rustix::fs::fstat(file.disk().file())?;
    Ok(stat.st_nlink == 0 && stat.st_size as u64 <= HEADER_BYTES)
}

/// Makes links of the copies, where that can be done. Tells which links are files in the mount.
fn link_to_owners(upkeep: Upkeep, survey: &Survey) -> Result<BTreeMap<FileNumber, bool>> {
    let (engine, owners) = (upkeep.engine, owners(upkeep.engine, survey)?);
    let links = &engine.pins()?.links;
    let link_to_owner = |number, link| {
        let (Link::CopyOf(_), Some(&owner)) = (link, owners.get(&number)) else {
            return Ok(owners.contains_key(&number));
        };
        let Some(file) = survey.files[owner].reopen(engine, OFlags::RDONLY).if_present()? else {
            return Ok(false);
        };
        let is_linked = upkeep.at_rest(&file, |_| {
            Ok(is_part_of(engine, number, &file)? && links.relink(number, &file)?)
        });
        Ok::<_, crate::Error>(is_linked? == Some(true))
    };
    survey.links.iter().map(|(&number, &link)| Ok((number, link_to_owner(number, link)?))).collect()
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
