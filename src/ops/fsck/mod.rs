//! Checks a whole store: every checksum and reference, by decoding all text.

mod findings;
mod repair;
mod salvage;

use std::fmt::Write as _;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::OFlags;

use self::findings::{Findings, Ranges};
use self::repair::Repair;
use super::observer::Observer;
use super::references::References;
use super::set_aside;
use super::survey::{self, Link, Survey, SurveyedFile};
use crate::error::{At, Error, ErrorKind, Escaped, IfSound, Result};
use crate::ids::FileNumber;
use crate::store::backing::own_files::{HOME, MARKER, read_line};
use crate::store::pins::{COUNTER, Standing};
use crate::store::{Backing, Engine, Settings, StoredFile};

/// What a check found.
#[derive(Default)]
pub struct Checked {
    pub files: usize,
    pub problems: usize,
    pub repaired: usize,
}

struct Check<'a> {
    engine: Arc<Engine>,
    repair: bool,
    observer: &'a dyn Observer,
    say: &'a dyn Fn(&str),
    checked: Checked,
}

/// Checks the store at `path`, and passes a line for each finding to `say`.
pub fn check(
    path: &Path,
    settings: Settings,
    repair: bool,
    observer: &dyn Observer,
    say: &dyn Fn(&str),
) -> Result<Checked> {
    Backing::require_store(path)?;
    let advise = |error: Error| {
        error.advise(
            ErrorKind::Busy,
            "unmount it first, since a file that is being written cannot be checked",
        )
    };
    let reader = Backing::open_to_read(path)?;
    let excluded = reader.exclude_writers().map_err(advise)?;
    let damaged_own_files = damaged_own_files(&reader)?;
    let (backing, _excluded) = if repair {
        drop(excluded);
        (Backing::open_to_write(path).map_err(advise)?, None)
    } else {
        (reader, excluded)
    };
    let mut check = Check {
        engine: Engine::new(Some(backing), settings)?,
        repair,
        observer,
        say,
        checked: Checked::default(),
    };
    check.engine.dictionary.index_only(Vec::new());
    for name in damaged_own_files {
        check.problem(
            &Path::new(HOME).join(name),
            "it fails its checksum; no bytes lost",
            |repair| repair.engine.pins()?.next_number().map(|_| "written anew".into()),
        )?;
    }
    let result = check.everything();
    check.engine.stop(true).and(result).map(|()| check.checked)
}

fn damaged_own_files(backing: &Backing) -> Result<Vec<&'static str>> {
    let mut damaged = Vec::new();
    for name in [MARKER, COUNTER] {
        if let Some(file) = backing.open_own_file(name)?
            && read_line(&file)?.is_none()
        {
            damaged.push(name);
        }
    }
    Ok(damaged)
}

impl Check<'_> {
    /// Reports a problem, and repairs it if that was asked for.
    fn problem(
        &mut self,
        path: &Path,
        problem: &str,
        repair: impl FnOnce(&Repair) -> Result<String>,
    ) -> Result<()> {
        self.checked.problems += 1;
        let mut line = format!("{}: {problem}", Escaped(path));
        match self.repair.then(|| repair(&Repair { engine: &self.engine, observer: self.observer }))
        {
            Some(Ok(done)) => {
                self.checked.repaired += 1;
                let _ = write!(line, "; repaired: {done}");
            }
            Some(Err(error)) if error.kind() == ErrorKind::Interrupted => return Err(error),
            Some(Err(error)) => line = format!("{line}; not repaired: {error}"),
            None => {}
        }
        (self.say)(&line);
        Ok(())
    }

    fn everything(&mut self) -> Result<()> {
        let engine = self.engine.clone();
        let (survey, pins) = (Survey::of(&engine)?, engine.pins()?);
        self.observer.expect(survey::logical_bytes(&survey.files));
        for failure in &survey.failures {
            self.checked.problems += 1;
            (self.say)(&failure.to_string());
        }
        let pinned = pins.links.numbers(Standing::Pinned)?;
        for file in &survey.files {
            let findings = Findings::of_file(
                &engine,
                file.reopen(&engine, OFlags::RDONLY).at(file.path())?,
                self.observer,
            )?;
            for &number in findings.sources.iter().filter(|number| {
                pinned.binary_search(number).is_err() && survey.links.contains_key(number)
            }) {
                let problem =
                    format!("its source {number} is not pinned, so deleting that would break it");
                self.problem(file.path(), &problem, |_| pins.pin(number).map(|_| "pinned".into()))?;
            }
            self.file(file, &findings)?;
        }
        for (&number, link) in &survey.links {
            // An offer whose file is gone was left by a crash, and nothing draws on it.
            let is_litter = *link == Link::Orphan && pinned.binary_search(&number).is_err();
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

    fn file(&mut self, file: &SurveyedFile, findings: &Findings) -> Result<()> {
        self.checked.files += file.names.len();
        let Some(problem) = findings.describe() else {
            if !findings.lost.is_empty() {
                (self.say)(&format!(
                    "{}: {} were lost before an earlier repair",
                    Escaped(file.path()),
                    Ranges(&findings.lost)
                ));
            }
            return Ok(());
        };
        self.problem(file.path(), &problem, |repair| repair.file(file, findings))?;
        file.names[1..]
            .iter()
            .for_each(|(other, _)| (self.say)(&format!("{}: {problem}", Escaped(other))));
        Ok(())
    }

    /// A deleted file or a copy. Damage in it matters only through the files that draw on it.
    fn unnamed_source(&mut self, number: FileNumber, survey: &Survey) -> Result<()> {
        let engine = self.engine.clone();
        let pins = engine.pins()?;
        if set_aside::has_source(&pins.backing, number)? {
            return Ok(());
        }
        let Some(disk) = pins.open(number).if_sound()? else { return Ok(()) };
        let findings = Findings::of_file(&engine, disk.file().try_clone()?, self.observer)?;
        let Some(problem) = findings.describe() else { return Ok(()) };
        // A `gc` that was stopped may have freed sources that only deleted text drew on.
        let is_damage = findings.cause.as_ref().is_none_or(Error::is_damage);
        if is_damage
            && let Some(file) = StoredFile::open(&engine, disk.file().try_clone()?).if_sound()?
        {
            let mut references = References::default();
            references.trace(&engine, &file, true)?;
            if references.needed.iter().any(|source| !survey.links.contains_key(source)) {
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
                let kept = set_aside::keep_source(&pins.backing, disk.file(), number)?;
                Ok(format!("set aside as {}", Escaped(&kept)))
            },
        )
    }
}
