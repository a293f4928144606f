//! Frees deleted data.
//!
//! Each file that holds or draws on such data is written afresh and takes the old one's place. Pins
//! go last, and only those that a new search finds nothing to draw on. So it can stop anywhere.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{AtFlags, OFlags};

use super::observer::Observer;
use super::references::References;
use super::rewrite::{known_losses, rewrite};
use super::set_aside;
use super::survey::{self, Link, Survey, SurveyedFile};
use crate::codec::BLOCK;
use crate::error::{At, Error, ErrorKind, IfSound, Result};
#[cfg(test)]
use crate::format::faults::{Call, intercept};
use crate::format::{Disk, HEADER_BYTES};
use crate::ids::FileNumber;
use crate::store::backing::{replace, temporary};
use crate::store::pins::Standing;
use crate::store::segment::source_numbers;
use crate::store::{Backing, Engine, Settings, StoredFile};

/// What a collection did.
#[derive(Default)]
pub struct Collected {
    pub rewritten: usize,
    pub failed: usize,
    pub bytes_before: u64,
    pub bytes_after: u64,
}

/// Collects the store at `path`.
pub fn collect(path: &Path, settings: Settings, observer: &dyn Observer) -> Result<Collected> {
    Backing::require_store(path)?;
    let backing = Backing::open_to_write(path).map_err(|error| {
        error.advise(ErrorKind::Busy, "unmount it first, since gc replaces files")
    })?;
    let engine = Engine::new(Some(backing), settings)?;
    let collected = collect_locked(&engine, observer);
    engine.stop(true).and(collected)
}

fn stored_bytes(engine: &Engine, survey: &Survey) -> Result<u64> {
    Ok(survey.files.iter().map(|file| file.stat.st_size as u64).sum::<u64>()
        + survey.unnamed_bytes(engine.pins()?)?)
}

fn collect_locked(engine: &Arc<Engine>, observer: &dyn Observer) -> Result<Collected> {
    let survey = Survey::complete(engine)?;
    let mut collected =
        Collected { bytes_before: stored_bytes(engine, &survey)?, ..Collected::default() };
    // What is free at once makes room for the rest, on a full disk.
    sweep(engine, &survey)?;
    let mut survey = Survey::complete(engine)?;
    let owners = owners(engine, &survey)?;
    let is_stale = plan(engine, &survey, &owners)?;
    let kept = owners.iter().filter(|(_, index)| !is_stale[**index]);
    engine.dictionary.index_only(kept.map(|(number, _)| *number).collect());

    let mut stale: Vec<SurveyedFile> = survey
        .files
        .drain(..)
        .zip(is_stale)
        .filter_map(|(file, is_stale)| is_stale.then_some(file))
        .collect();
    stale.sort_by_key(|file| (file.number().is_none(), file.number()));
    observer.expect(survey::logical_bytes(&stale));
    for file in &stale {
        match renew(engine, file, observer).at(file.path()) {
            Ok(()) => collected.rewritten += 1,
            Err(error) if error.kind() == ErrorKind::Damaged => {
                observer.report(&error.advise(ErrorKind::Damaged, ADVICE));
                collected.failed += 1;
            }
            Err(error) => return Err(error),
        }
    }
    sweep(engine, &Survey::complete(engine)?)?;
    collected.bytes_after = stored_bytes(engine, &Survey::complete(engine)?)?;
    Ok(collected)
}

const ADVICE: &str = "run folcafs fsck --repair first";

fn renew(engine: &Arc<Engine>, file: &SurveyedFile, observer: &dyn Observer) -> Result<()> {
    let old = file.open(engine)?;
    let new = rewrite(engine, &old, &file.stat, &known_losses(&old)?, observer)?;
    replace::replace(engine.backing()?, new, &file.stored_paths())?;
    engine.withdraw(old.commit())
}

/// Whether all that `copy` holds past its header stands at the same place in `file`.
fn is_part_of(copy: &Disk, file: &Disk) -> Result<bool> {
    for offset in (HEADER_BYTES..copy.length()?).step_by(BLOCK) {
        let bytes = copy.read_up_to(offset, BLOCK)?;
        if bytes != file.read_up_to(offset, bytes.len())? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// For each link, the file in the mount that holds all that it does, if there is one.
fn owners(engine: &Engine, survey: &Survey) -> Result<BTreeMap<FileNumber, usize>> {
    let mut owners = BTreeMap::new();
    for (&number, &link) in &survey.links {
        let (Link::Same(index) | Link::CopyOf(index)) = link else { continue };
        let file = &survey.files[index];
        let holds_all = || {
            is_part_of(
                &*engine.pins()?.open(number)?,
                &Disk::new(file.reopen(engine, OFlags::RDONLY)?),
            )
        };
        if file.number() == Some(number)
            && (link == Link::Same(index) || holds_all().if_sound()? == Some(true))
        {
            owners.insert(number, index);
        }
    }
    Ok(owners)
}

/// Whether a file holds text that was deleted from it, or much dead space.
fn holds_waste(file: &StoredFile) -> Result<bool> {
    for stored in file.segments() {
        let stored = stored?;
        if file.decoder(&stored)?.is_some_and(|decoder| decoder.text_length() > stored.length) {
            return Ok(true);
        }
    }
    Ok(survey::wasted_bytes(file)?.is_some())
}

/// Which files to write afresh. A new file has new offsets, so its dependents follow.
fn plan(
    engine: &Arc<Engine>,
    survey: &Survey,
    owners: &BTreeMap<FileNumber, usize>,
) -> Result<Vec<bool>> {
    let (mut dependents, mut found) = (vec![Vec::new(); survey.files.len()], Vec::new());
    for (index, file) in survey.files.iter().enumerate() {
        let mut examine = || {
            let (file, mut sources) = (file.open(engine)?, BTreeSet::new());
            for stored in file.segments() {
                let stored = stored?;
                sources.extend(
                    file.decoder(&stored)?
                        .iter()
                        .flat_map(|decoder| source_numbers(&**decoder, &stored)),
                );
            }
            sources
                .iter()
                .filter_map(|number| owners.get(number))
                .for_each(|&source| dependents[source].push(index));
            Ok::<_, Error>(
                sources.iter().any(|number| !owners.contains_key(number)) || holds_waste(&file)?,
            )
        };
        found.extend(
            examine()
                .at(file.path())
                .map_err(|error| error.advise(ErrorKind::Damaged, ADVICE))?
                .then_some(index),
        );
    }
    let mut is_stale = vec![false; survey.files.len()];
    while let Some(index) = found.pop() {
        if !std::mem::replace(&mut is_stale[index], true) {
            found.append(&mut dependents[index]);
        }
    }
    Ok(is_stale)
}

/// The numbers that anything draws on. What a repair set aside counts too.
fn needed_numbers(engine: &Arc<Engine>, survey: &Survey) -> Result<HashSet<FileNumber>> {
    let mut references = References::default();
    for file in &survey.files {
        let traced = file.open(engine).and_then(|open| references.trace(engine, &open, false));
        traced.at(file.path()).map_err(|error| error.advise(ErrorKind::Damaged, ADVICE))?;
    }
    set_aside::for_each(engine.backing()?, |file| {
        let file = StoredFile::open(engine, file).if_sound()?;
        file.map_or(Ok(()), |file| references.trace(engine, &file, true))
    })?;
    Ok(references.needed)
}

/// Leaves a pin for each needed number, an offer for each other file in the mount, and nothing else.
fn sweep(engine: &Arc<Engine>, survey: &Survey) -> Result<()> {
    let (pins, needed) = (engine.pins()?, needed_numbers(engine, survey)?);
    let (home, links, owners) = (pins.backing.home()?, &pins.links, owners(engine, survey)?);
    // The files that replaced a pin's dependents must be durable before the pin goes.
    pins.backing.durability.sync_all()?;
    pins.close_all();
    pins.secure_counter()?;
    for (&number, &link) in &survey.links {
        #[cfg(test)]
        intercept(&home, Call::Name)?;
        let owner = owners.get(&number).map(|&index| &survey.files[index]);
        let is_offer =
            matches!(link, Link::Same(_)) && owner.is_some() && !needed.contains(&number);
        if is_offer && !links.is_pinned(number)? {
            continue;
        }
        let is_pinned = pins.pin(number)?;
        #[cfg(test)]
        intercept(&home, Call::Name)?;
        links.remove(Standing::Offered, number)?;
        let is_owners_link = match (link, owner) {
            (Link::CopyOf(_), Some(owner)) => {
                links.relink(number, &owner.reopen(engine, OFlags::RDONLY)?)?
            }
            _ => owner.is_some(),
        };
        if is_pinned && !needed.contains(&number) {
            if is_owners_link {
                links.shift(number, Standing::Pinned, Standing::Offered)?;
            } else {
                links.remove(Standing::Pinned, number)?;
            }
        }
    }
    pins.forget_pins();
    for entry in rustix::fs::Dir::read_from(&home)? {
        let entry = entry?;
        if entry.file_name().to_bytes().starts_with(temporary::PREFIX.as_bytes()) {
            rustix::fs::unlinkat(&home, entry.file_name(), AtFlags::empty())?;
        }
    }
    Ok(rustix::fs::fsync(links.directory(Standing::Pinned)?)?)
}
