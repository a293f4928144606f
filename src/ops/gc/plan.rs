//! Which files to write afresh. A new file has new offsets, so its dependents follow.

use std::collections::BTreeSet;

use super::ADVICE;
use super::owners::owners;
use crate::compact::{CompactMap, CompactSet};
use crate::error::{ErrorKind, Result};
use crate::ids::FileNumber;
use crate::ops::survey::{Survey, SurveyedFile, wasted_bytes};
use crate::ops::upkeep::Upkeep;
use crate::store::StoredFile;
use crate::store::segment::source_numbers;

pub struct Plan {
    /// By their numbers, with those last that have none, and then by their indexes. So sources come
    /// before their dependents, as far as their numbers tell.
    pub stale: CompactMap<(u64, usize), SurveyedFile>,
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
        // Each source, with the index of each file that draws on it.
        let mut draws = CompactSet::<(FileNumber, usize)>::default();
        let mut found = Vec::new();
        let mut waste = 0;
        let survey = Survey::complete(upkeep, |index, file| {
            let contents = Contents::of_file(upkeep, file);
            let contents = contents.map_err(|error| error.advise(ErrorKind::Damaged, ADVICE))?;
            draws.extend(contents.sources.iter().map(|&source| ((source, index), ())));
            if let Some(bytes) = contents.waste {
                waste += bytes;
                found.push(index);
            }
            Ok(())
        })?;
        let (owners, pins) = (owners(upkeep.engine, &survey)?, upkeep.engine.pins()?);
        let dependents = |number: FileNumber| draws.under(&number).map(|(index, ())| index);
        let deleted = survey.links.keys().filter(|number| !owners.contains(number));
        let has_text = |file: &SurveyedFile| file.commit.is_some_and(|commit| commit.size > 0);
        let taken = survey.files.iter().filter(|(_, file)| takes_all && has_text(file));
        let mut is_stale = vec![false; survey.files.len()];
        for first in deleted.flat_map(dependents).chain(found).chain(taken.map(|(index, _)| index))
        {
            let mut waiting = vec![first];
            while let Some(index) = waiting.pop() {
                if !std::mem::replace(&mut is_stale[index], true)
                    && let Some(number) = survey.files.at(&index).number()
                    && owners.get(&number) == Some(index)
                {
                    waiting.extend(dependents(number).filter(|&other| !is_stale[other]));
                }
            }
        }
        let is_doomed =
            |number: &FileNumber| owners.get(number).is_none_or(|index| is_stale[index]);
        let doomed = survey.links.keys().filter(is_doomed).collect();
        let stored_bytes = survey.stored_bytes(pins)?;
        let dead_bytes = survey.unnamed_bytes(pins)? + waste;
        let rank = |file: &SurveyedFile| file.number().map_or(u64::MAX, |number| number.0.into());
        let stale = survey.files.into_entries().filter(|&(index, _)| is_stale[index]);
        let stale = stale.map(|(index, file)| ((rank(&file), index), file)).collect();
        Ok(Self { stale, doomed, stored_bytes, dead_bytes })
    }
}
