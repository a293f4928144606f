//! Frees deleted data.
//!
//! Each file that holds or draws on such data is written afresh and takes the old one's place. Pins
//! go last, and only those that a new search finds nothing to draw on. So it can stop anywhere.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{AtFlags, OFlags};

use super::references::References;
use super::rewrite::{known_losses, rewrite};
use super::survey::{Link, Survey, Surveyed};
use super::{SET_ASIDE, replace};
use crate::codec::BLOCK;
use crate::error::{At, Error, ErrorKind, Result};
#[cfg(test)]
use crate::format::faults::{Call, intercept};
use crate::format::{Disk, HEADER_BYTES};
use crate::store::paper::PaperHead;
use crate::store::pins::{OFFERS, SOURCES};
use crate::store::{Backing, Engine, Settings, StoredFile, Watch, inspect, unfinished};
use crate::system;

/// What a collection did.
#[derive(Default)]
pub struct Collected {
    pub rewritten: usize,
    pub failed: usize,
    pub bytes_before: u64,
    pub bytes_after: u64,
}

/// Collects the store at `path`.
pub fn collect(path: &Path, settings: Settings, watch: &dyn Watch) -> Result<Collected> {
    Backing::require_store(path)?;
    let backing = Backing::open_to_write(path).map_err(|error| {
        error.advise(ErrorKind::Busy, "unmount it first, since gc replaces files")
    })?;
    let engine = Engine::new(Some(backing), settings)?;
    let collected = collect_locked(&engine, watch);
    engine.stop(true).and(collected)
}

/// Nothing may be freed on the word of a list that lacks files.
fn complete_survey(engine: &Engine) -> Result<Survey> {
    let mut survey = Survey::of(engine)?;
    survey.failures.pop().map_or(Ok(survey), Err)
}

fn stored_bytes(engine: &Engine, survey: &Survey) -> Result<u64> {
    Ok(survey.files.iter().map(|file| file.stat.st_size as u64).sum::<u64>()
        + survey.unnamed_bytes(engine.store()?))
}

fn collect_locked(engine: &Arc<Engine>, watch: &dyn Watch) -> Result<Collected> {
    let survey = complete_survey(engine)?;
    let mut collected =
        Collected { bytes_before: stored_bytes(engine, &survey)?, ..Collected::default() };
    // What is free at once makes room for the rest, on a full disk.
    sweep(engine, &survey)?;
    let mut survey = complete_survey(engine)?;
    let is_stale = plan(engine, &survey)?;
    let kept = survey.links.iter().filter(
        |(_, link)| matches!(link, Link::Same(index) | Link::CopyOf(index) if !is_stale[*index]),
    );
    let is_current =
        |(number, link): &(&u32, &Link)| current_file(engine, &survey, **number, **link).is_some();
    engine.learn_only(kept.filter(is_current).map(|(number, _)| *number).collect());

    let mut stale: Vec<Surveyed> = survey
        .files
        .drain(..)
        .zip(is_stale)
        .filter_map(|(file, is_stale)| is_stale.then_some(file))
        .collect();
    stale.sort_by_key(|file| file.number().wrapping_sub(1));
    watch.expect(
        stale
            .iter()
            .filter_map(|file| file.commit)
            .fold(0, |sum, commit| commit.size.saturating_add(sum)),
    );
    for file in &stale {
        match renew(engine, file, watch).at(file.path()) {
            Ok(()) => collected.rewritten += 1,
            Err(error) if error.kind() == ErrorKind::Damaged => {
                watch.report(&error.advise(ErrorKind::Damaged, ADVICE));
                collected.failed += 1;
            }
            Err(error) => return Err(error),
        }
    }
    sweep(engine, &complete_survey(engine)?)?;
    collected.bytes_after = stored_bytes(engine, &complete_survey(engine)?)?;
    Ok(collected)
}

const ADVICE: &str = "run folcafs fsck --repair first";

fn renew(engine: &Arc<Engine>, file: &Surveyed, watch: &dyn Watch) -> Result<()> {
    let old = file.open(engine)?;
    let new = rewrite(engine, &old, &file.stat, &known_losses(&old), watch)?;
    replace::replace(
        &engine.store()?.backing,
        new,
        &file.names.iter().map(|name| name.1.as_path()).collect::<Vec<_>>(),
    )?;
    engine.withdraw(old.status().0);
    Ok(())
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

/// The file in the mount that holds all that the link `number` does.
fn current_file(engine: &Engine, survey: &Survey, number: u32, link: Link) -> Option<usize> {
    let (Link::Same(index) | Link::CopyOf(index)) = link else { return None };
    let file = &survey.files[index];
    let holds_all = || {
        is_part_of(
            &*engine.store()?.open(number)?,
            &Disk::new(file.reopen(engine, OFlags::RDONLY)?),
        )
    };
    (file.number() == number && (link == Link::Same(index) || holds_all().unwrap_or(false)))
        .then_some(index)
}

/// Whether a file holds text that was deleted from it, or much dead space.
fn holds_waste(engine: &Engine, file: &StoredFile) -> Result<bool> {
    for stored in file.segments() {
        let stored = stored?;
        if stored.entry.short.is_some() && stored.entry.extent.length > 0 {
            let whole = match stored.rendering(engine)? {
                Ok(rendering) => rendering.text_length as u64,
                Err(record) => PaperHead::read(&record)?.text_length,
            };
            if whole > stored.length {
                return Ok(true);
            }
        }
    }
    Ok(file.has_retired_records() || Survey::dead_bytes(file)? > file.disk().length()? / 16)
}

/// Which files to write afresh. A new file has new offsets, so its dependents follow.
fn plan(engine: &Arc<Engine>, survey: &Survey) -> Result<Vec<bool>> {
    let owners: HashMap<u32, usize> = survey
        .links
        .iter()
        .filter_map(|(&number, &link)| Some((number, current_file(engine, survey, number, link)?)))
        .collect();
    let (mut dependents, mut found) = (vec![Vec::new(); survey.files.len()], Vec::new());
    for (index, file) in survey.files.iter().enumerate() {
        let mut examine = || {
            let (file, mut sources) = (file.open(engine)?, BTreeSet::new());
            for stored in file.segments() {
                sources.extend(inspect::source_numbers(inspect::load(&stored?)?.1.as_ref()));
            }
            sources
                .iter()
                .filter_map(|number| owners.get(number))
                .for_each(|&source| dependents[source].push(index));
            Ok::<_, Error>(
                sources.iter().any(|number| !owners.contains_key(number))
                    || holds_waste(engine, &file)?,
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
fn needed_numbers(engine: &Arc<Engine>, survey: &Survey) -> Result<HashSet<u32>> {
    let mut references = References::default();
    for file in &survey.files {
        let traced = file.open(engine).and_then(|open| references.trace(engine, &open, false));
        traced.at(file.path()).map_err(|error| error.advise(ErrorKind::Damaged, ADVICE))?;
    }
    if let Ok(aside) = system::open_directory(engine.store()?.backing.home()?, SET_ASIDE) {
        for entry in rustix::fs::Dir::read_from(&aside)? {
            if let Ok(file) = system::open_regular(&aside, entry?.file_name(), OFlags::RDONLY)
                && let Ok(file) = StoredFile::open(engine, file)
            {
                references.trace(engine, &file, true)?;
            }
        }
    }
    Ok(references.needed)
}

/// Leaves a pin for each needed number, an offer for each other file in the mount, and nothing else.
fn sweep(engine: &Arc<Engine>, survey: &Survey) -> Result<()> {
    let (pins, needed) = (engine.store()?, needed_numbers(engine, survey)?);
    let (home, offers, sources) =
        (pins.backing.home()?, pins.directory(OFFERS)?, pins.directory(SOURCES)?);
    // The files that replaced a pin's dependents must be durable before the pin goes.
    rustix::fs::syncfs(&home)?;
    pins.close_all();
    pins.catch_up();
    for (&number, &link) in &survey.links {
        let (name, current) = (number.to_string(), current_file(engine, survey, number, link));
        let remove = |directory| match rustix::fs::unlinkat(directory, &name, AtFlags::empty()) {
            Err(rustix::io::Errno::NOENT) => Ok(()),
            removed => removed,
        };
        #[cfg(test)]
        intercept(offers, Call::Name)?;
        let is_pinned = pins.pin(number)?;
        #[cfg(test)]
        intercept(offers, Call::Name)?;
        remove(offers)?;
        let mut is_shared_inode = matches!(link, Link::Same(_));
        if let (Link::CopyOf(_), Some(index)) = (link, current) {
            is_shared_inode =
                pins.relink(number, &survey.files[index].reopen(engine, OFlags::RDONLY)?).is_ok();
        }
        if is_pinned && !needed.contains(&number) {
            if current.is_some() && is_shared_inode {
                rustix::fs::renameat(sources, &name, offers, &name)?;
            } else {
                remove(sources)?;
            }
        }
    }
    pins.forget_pins();
    for entry in rustix::fs::Dir::read_from(&home)? {
        let entry = entry?;
        if entry.file_name().to_bytes().starts_with(unfinished::PREFIX.as_bytes()) {
            rustix::fs::unlinkat(&home, entry.file_name(), AtFlags::empty())?;
        }
    }
    Ok(rustix::fs::fsync(sources)?)
}
