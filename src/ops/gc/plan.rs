//! Which files to write afresh. A new file has new offsets, so its dependents follow.

use std::collections::BTreeSet;

use super::ADVICE;
use super::owners::owners;
use crate::error::{ErrorKind, Result};
use crate::ids::FileNumber;
use crate::ops::survey::{Survey, SurveyedFile, wasted_bytes};
use crate::ops::upkeep::Upkeep;
use crate::store::StoredFile;
use crate::store::segment::source_numbers;

pub struct Plan {
    /// Sources before their dependents, as far as their numbers tell.
    pub stale: Vec<SurveyedFile>,
    /// The numbers of those files and of deleted ones. Nothing new may draw on them.
    pub doomed: Vec<FileNumber>,
    pub stored_bytes: u64,
    /// Of deleted files, and of the dead space in the stale ones.
    pub dead_bytes: u64,
}

#[derive(Default)]
struct Contents {
    sources: BTreeSet<FileNumber>,
    /// Its dead bytes, if it holds text that was deleted from it or much dead space.
    waste: Option<u64>,
}

impl Contents {
    fn of(file: &StoredFile) -> Result<Self> {
        let mut contents = Self { waste: wasted_bytes(file)?, ..Self::default() };
        for stored in file.segments() {
            let stored = stored?;
            if let Some(decoder) = file.decoder(&stored)? {
                contents.sources.extend(source_numbers(&*decoder, &stored));
                contents.waste =
                    contents.waste.or((decoder.text_length() > stored.length).then_some(0));
            }
        }
        Ok(contents)
    }

    fn of_file(upkeep: Upkeep, file: &std::fs::File) -> Result<Self> {
        let contents = upkeep.look_at(file, |file| Self::of(file))?.unwrap_or_default();
        if contents.waste.is_none() {
            return Ok(contents);
        }
        // Records that wait for their commit look like dead space.
        let settled = upkeep.at_rest(file, |exclusive| {
            let now = Self::of(&*StoredFile::open(upkeep.engine, file.try_clone()?)?)?;
            Ok(Self { waste: now.waste.filter(|_| !exclusive.is_changing()), ..now })
        });
        Ok(settled?.unwrap_or_default())
    }
}

impl Plan {
    /// With `takes_all`, every file that has text is stale.
    pub fn of(upkeep: Upkeep, takes_all: bool) -> Result<Self> {
        let mut contents = Vec::new();
        let survey = Survey::complete(upkeep, |index, file| {
            contents.resize_with(index, Contents::default);
            let found = Contents::of_file(upkeep, file);
            contents.push(found.map_err(|error| error.advise(ErrorKind::Damaged, ADVICE))?);
            Ok(())
        })?;
        let (owners, pins) = (owners(upkeep.engine, &survey)?, upkeep.engine.pins()?);
        let (mut dependents, mut found) = (vec![Vec::new(); contents.len()], Vec::new());
        for (index, Contents { sources, waste }) in contents.iter().enumerate() {
            let known = sources.iter().filter_map(|number| owners.get(number));
            known.for_each(|&source| dependents[source].push(index));
            let is_deleted =
                |number| survey.links.contains_key(number) && !owners.contains_key(number);
            let has_text = survey.files[index].commit.is_some_and(|commit| commit.size > 0);
            if sources.iter().any(is_deleted) || waste.is_some() || (takes_all && has_text) {
                found.push(index);
            }
        }
        let mut is_stale = vec![false; contents.len()];
        while let Some(index) = found.pop() {
            if !std::mem::replace(&mut is_stale[index], true) {
                found.append(&mut dependents[index]);
            }
        }
        let is_doomed =
            |number: &FileNumber| owners.get(number).is_none_or(|&index| is_stale[index]);
        let doomed = survey.links.keys().copied().filter(is_doomed).collect();
        let waste: u64 = contents.iter().filter_map(|contents| contents.waste).sum();
        let (stored_bytes, dead_bytes) =
            (survey.stored_bytes(pins)?, survey.unnamed_bytes(pins)? + waste);
        let files = survey.files.into_iter().zip(is_stale);
        let mut stale: Vec<_> =
            files.filter_map(|(file, is_stale)| is_stale.then_some(file)).collect();
        stale.sort_by_key(|file| (file.number().is_none(), file.number()));
        Ok(Self { stale, doomed, stored_bytes, dead_bytes })
    }
}
