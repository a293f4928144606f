//! Checks a whole store: every checksum and reference, by decoding all text.

mod findings;
mod repair;
mod salvage;

use std::collections::HashSet;
use std::fmt::Write as _;
use std::fs::File;
use std::path::Path;

use rustix::fs::OFlags;

pub(super) use self::findings::{Findings, Ranges};
use self::repair::Repair;
use super::census::{self, UPKEEP};
use super::observer::{Observer, Uncounted};
use super::references::References;
use super::survey::{self, Link, Survey, SurveyedFile};
use super::upkeep::{Nobody, Upkeep};
use super::{set_aside, vanished};
use crate::error::{At, Error, ErrorKind, Escaped, IfPresent, IfSound, Result};
use crate::ids::FileNumber;
use crate::store::backing::marker::MARKER_COPY;
use crate::store::backing::names;
use crate::store::backing::own_files::{HOME, MARKER, read_line};
use crate::store::parity::{Parity, Remedy};
use crate::store::pins::{COUNTER, Standing};
use crate::store::roster::Presence;
use crate::store::{self, Backing, Engine, Settings, StoredFile};

/// How often files are looked for that were moved before their turn came.
const SEARCHES: usize = 8;

/// What a check found.
#[derive(Default)]
pub struct Checked {
    pub files: usize,
    pub problems: usize,
    pub repaired: usize,
}

struct Check<'a> {
    upkeep: Upkeep<'a>,
    repair: bool,
    checked: Checked,
}

/// Checks the store at `path`, which is not mounted, and passes a line for each finding to `say`.
pub fn check_unmounted(
    path: &Path,
    mut settings: Settings,
    repair: bool,
    observer: &dyn Observer,
    say: &dyn Fn(&str),
) -> Result<Checked> {
    let has_lost_home = repair && store::has_lost_home(path)?;
    if !has_lost_home {
        Backing::require_store(path)?;
    }
    let advise = |error: Error| {
        error.advise(ErrorKind::Busy, "give its mountpoint instead, or unmount it first")
    };
    let reader = Backing::open_to_read(path)?;
    let excluded = reader.exclude_writers().map_err(advise)?;
    let budget = census::budget(path, &UPKEEP, &settings, observer)?;
    // A writer mends these when it opens the store.
    let damaged_own_files = damaged_own_files(&reader)?;
    // Adding parity is the job of `scrub`.
    if !Parity::has_groups(Backing::open_to_read(path)?)? {
        settings.parity = Some(0);
    }
    let (backing, _excluded) = if repair {
        drop(excluded);
        (store::open_to_repair(path).map_err(advise)?, None)
    } else {
        (reader, excluded)
    };
    let engine = Engine::build(Some(backing), budget, settings, false)?;
    engine.dictionary.start_empty();
    let upkeep = Upkeep { engine: &engine, users: &Nobody, observer, say };
    let checked = Check::run(upkeep, repair, &damaged_own_files);
    engine.stop(true).and(checked)
}

/// Checks a store that is in use.
pub fn check(upkeep: Upkeep, repair: bool) -> Result<Checked> {
    Check::run(upkeep, repair, &damaged_own_files(upkeep.engine.backing()?)?)
}

fn is_own_file_damaged(backing: &Backing, name: &str) -> Result<bool> {
    let Some(file) = backing.open_own_file(name)? else { return Ok(false) };
    // The writer may be in the middle of the line.
    Ok(read_line(&file)?.is_none() && read_line(&file)?.is_none())
}

pub(super) fn damaged_own_files(backing: &Backing) -> Result<Vec<&'static str>> {
    let damaged =
        |name| is_own_file_damaged(backing, name).map(|is| is.then_some(name)).transpose();
    [MARKER, MARKER_COPY, COUNTER].into_iter().filter_map(damaged).collect()
}

impl<'a> Check<'a> {
    fn run(upkeep: Upkeep<'a>, repair: bool, damaged_own_files: &[&str]) -> Result<Checked> {
        let _no_backups = repair.then(|| upkeep.exclude_backups()).transpose()?;
        upkeep.forget_cached_bytes()?;
        let mut check = Self { upkeep, repair, checked: Checked::default() };
        for name in damaged_own_files {
            check.problem(
                &Path::new(HOME).join(name),
                "it fails its checksum; no bytes lost",
                |_| {
                    upkeep.engine.backing()?.mend_marker()?;
                    upkeep.engine.pins()?.mend_counter()?;
                    Ok("written anew".into())
                },
            )?;
        }
        check.everything().map(|()| check.checked)
    }

    /// Reports a problem, and repairs it if that was asked for.
    fn problem(
        &mut self,
        path: &Path,
        problem: &str,
        repair: impl FnOnce(&Repair) -> Result<String>,
    ) -> Result<()> {
        self.checked.problems += 1;
        let mut line = format!("{}: {problem}", Escaped(path));
        match self.repair.then(|| repair(&Repair(self.upkeep))) {
            Some(Ok(done)) => {
                self.checked.repaired += 1;
                let _ = write!(line, "; repaired: {done}");
            }
            Some(Err(error)) if error.kind() == ErrorKind::Interrupted => return Err(error),
            Some(Err(error)) => line = format!("{line}; not repaired: {error}"),
            None => {}
        }
        (self.upkeep.say)(&line);
        Ok(())
    }

    fn survey(&self) -> Result<Survey> {
        Survey::visiting(self.upkeep.engine, self.upkeep.users, |_, _| {
            self.upkeep.observer.advance(0)
        })
    }

    /// Parity comes first, so that a repair gives up nothing that it could have saved.
    fn everything(&mut self) -> Result<()> {
        let repairs = self.upkeep.engine.parity()?.listen();
        if self.repair {
            self.upkeep.mend_from_parity(|_, _| true)?;
        }
        let checked = self.files_and_links();
        // A writer mends what its reads have met, also if nobody asked for a repair.
        if self.upkeep.engine.parity()?.has_suspects() {
            self.upkeep.update_parity()?;
        }
        for repair in repairs.try_iter() {
            self.checked.problems += 1;
            self.checked.repaired += usize::from(repair.remedy != Remedy::ParityInMemory);
            (self.upkeep.say)(&format!("{repair}; no bytes lost"));
        }
        checked
    }

    /// Reports the files that have vanished. A repair puts back what is left of them.
    fn survey_with_vanished(&mut self) -> Result<Survey> {
        let before = vanished::Before::read(self.upkeep.engine)?;
        let survey = self.survey()?;
        let mut missing = vanished::find(self.upkeep, before, &survey)?;
        missing.retain(|missing| missing.presence == Presence::Vanished);
        for missing in &missing {
            let path = names::shown_path(&missing.stored_path);
            self.problem(&path, vanished::CAUSE, |Repair(upkeep)| {
                if vanished::put_back_remains(*upkeep, missing, &survey)? {
                    return Ok("put back from its link in .folcafs".into());
                }
                vanished::give_up(upkeep.engine, missing)?;
                Ok("nothing is left of it, so it is given up".into())
            })?;
        }
        if !self.repair || missing.is_empty() {
            return Ok(survey);
        }
        drop(survey);
        self.survey()
    }

    fn files_and_links(&mut self) -> Result<()> {
        let pins = self.upkeep.engine.pins()?;
        let survey = self.survey_with_vanished()?;
        self.upkeep.observer.expect(survey::logical_bytes(survey.files.values()));
        for failure in &survey.failures {
            self.checked.problems += 1;
            (self.upkeep.say)(&failure.to_string());
        }
        let mut moved = self.files(&survey, |_| true)?;
        for _ in 0..SEARCHES {
            if !moved.is_empty() {
                moved = self.files(&self.survey()?, |file| moved.contains(&file.inode))?;
            }
        }
        if !moved.is_empty() {
            (self.upkeep.say)(&format!("{} files kept moving, and were not checked", moved.len()));
        }
        for (number, link) in survey.links.iter() {
            // An offer whose file is gone was left by a crash, and nothing draws on it.
            let is_litter = link == Link::Orphan && !pins.links.is_pinned(number)?;
            if !matches!(link, Link::Same(_)) && !is_litter {
                self.unnamed_source(number, &survey)?;
            }
        }
        for stored_path in &survey.nameless {
            self.problem(stored_path, "its long name is lost; no bytes lost", |repair| {
                repair.name_anew(stored_path)
            })?;
        }
        Ok(())
    }

    /// Checks the chosen files, and gives the inodes of those that are no longer at their paths.
    fn files(
        &mut self,
        survey: &Survey,
        is_chosen: impl Fn(&SurveyedFile) -> bool,
    ) -> Result<HashSet<(u64, u64)>> {
        let mut moved = HashSet::new();
        for file in survey.files.values().filter(is_chosen) {
            let opened =
                file.reopen(self.upkeep.engine, OFlags::RDONLY).if_present().at(file.path())?;
            let Some(opened) = opened else {
                moved.insert(file.inode);
                continue;
            };
            let Some(mut findings) = self.examine(&opened)? else { continue };
            if self.check_pins(&file, &findings, survey)? && self.repair {
                findings = self.examine(&opened)?.unwrap_or_default();
                if self.may_only_lack_pins(&findings, survey)? {
                    // No bytes are given up for that.
                    findings.cause =
                        Some(Error::new(ErrorKind::Io, "a source may only lack its pin"));
                }
            }
            self.file(&file, &findings)?;
        }
        Ok(moved)
    }

    /// A file that is being written may seem damaged, and so gets a second look. Gives `None` if it
    /// has been removed by then.
    fn examine(&self, file: &File) -> Result<Option<Findings>> {
        let Upkeep { engine, observer, .. } = self.upkeep;
        let findings = Findings::of_file(engine, file.try_clone()?, observer)?;
        if findings.describe().is_none() {
            return Ok(Some(findings));
        }
        self.upkeep
            .at_rest(file, |_| Findings::of_file(engine, file.try_clone()?, &Uncounted(observer)))
    }

    fn may_only_lack_pins(&self, findings: &Findings, survey: &Survey) -> Result<bool> {
        for &number in &findings.sources {
            if self.upkeep.engine.pins()?.links.stat(number)?.is_none()
                && (survey.numbered(number).is_some() || !survey.failures.is_empty())
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Tells whether a pin was missing. A repair restores it if its file is in the mount.
    fn check_pins(
        &mut self,
        file: &SurveyedFile,
        findings: &Findings,
        survey: &Survey,
    ) -> Result<bool> {
        let engine = self.upkeep.engine;
        let mut was_missing = false;
        let pins = engine.pins()?;
        for &number in &findings.sources {
            if pins.links.is_pinned(number)? {
                continue;
            }
            if pins.links.stat(number)?.is_some() {
                let problem =
                    format!("its source {number} is not pinned, so deleting that would break it");
                self.problem(file.path(), &problem, |_| {
                    pins.links.pin(number).map(|_| "pinned".into())
                })?;
                continue;
            }
            was_missing = true;
            if let Some(source) = survey.numbered(number) {
                let problem =
                    format!("the pin of its source {} is missing", Escaped(source.path()));
                self.problem(file.path(), &problem, |_| {
                    pins.restore(number, source.reopen(engine, OFlags::RDONLY)?)?;
                    Ok("pinned".into())
                })?;
            }
        }
        Ok(was_missing)
    }

    fn file(&mut self, file: &SurveyedFile, findings: &Findings) -> Result<()> {
        self.checked.files += file.names.len();
        let Some(problem) = findings.describe() else {
            if !findings.lost.is_empty() {
                (self.upkeep.say)(&format!(
                    "{}: {} were lost before an earlier repair",
                    Escaped(file.path()),
                    Ranges(&findings.lost)
                ));
            }
            return Ok(());
        };
        self.problem(file.path(), &problem, |repair| repair.file(file, findings))?;
        for other in &file.names[1..] {
            (self.upkeep.say)(&format!("{}: {problem}", Escaped(&other.path)));
        }
        Ok(())
    }

    /// A deleted file or a copy. Damage in it matters only through the files that draw on it.
    fn unnamed_source(&mut self, number: FileNumber, survey: &Survey) -> Result<()> {
        let engine = self.upkeep.engine;
        let pins = engine.pins()?;
        if set_aside::has_source(engine.backing()?, number)? {
            return Ok(());
        }
        let Some(disk) = pins.open(number).if_sound()? else { return Ok(()) };
        let findings = self.examine(disk.file())?.unwrap_or_default();
        let Some(problem) = findings.describe() else { return Ok(()) };
        // A `gc` that was stopped may have freed sources that only deleted text drew on.
        let is_damage = findings.cause.as_ref().is_none_or(Error::is_damage);
        if is_damage
            && let Some(file) = StoredFile::open(engine, disk.file().try_clone()?).if_sound()?
        {
            let mut references = References::default();
            references.trace(engine, &file, true)?;
            if references.needed.iter().any(|source| !survey.links.contains(source)) {
                return Ok(());
            }
        }
        let standing =
            if pins.links.is_pinned(number)? { Standing::Pinned } else { Standing::Offered };
        self.problem(
            &Path::new(HOME).join(standing.directory_name()).join(number.to_string()),
            &format!("a source with no name in the mount: {problem}"),
            |_| {
                if !is_damage {
                    return Err(Error::unsupported("it may not be damaged at all"));
                }
                let kept = set_aside::keep_source(engine.backing()?, disk.file(), number)?;
                Ok(format!("set aside as {}", Escaped(&kept)))
            },
        )
    }
}
