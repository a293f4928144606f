//! Checks a whole store: every checksum and reference, by decoding all text.

use std::fmt::Write as _;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::OFlags;

use super::findings::{Findings, Ranges};
use super::references::References;
use super::repair::{Repair, is_marked};
use super::survey::{Link, Survey, Surveyed};
use crate::error::{At, Error, ErrorKind, Escaped, Result};
use crate::store::backing::{HOME, MARKER, read_line};
use crate::store::pins::{COUNTER, SOURCES};
use crate::store::{Backing, Engine, Settings, StoredFile, Watch};
use crate::system;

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
    watch: &'a dyn Watch,
    say: &'a dyn Fn(&str),
    checked: Checked,
}

/// Checks the store at `path`, and passes a line for each finding to `say`.
pub fn check(
    path: &Path,
    settings: Settings,
    repair: bool,
    watch: &dyn Watch,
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
        watch,
        say,
        checked: Checked::default(),
    };
    check.engine.learn_only(Vec::new());
    for name in damaged_own_files {
        check.problem(
            &Path::new(HOME).join(name),
            "it fails its checksum; no bytes lost",
            |repair| repair.engine.store()?.next_number().map(|_| "written anew".into()),
        )?;
    }
    let result = check.everything();
    check.engine.stop(true).and(result).map(|()| check.checked)
}

fn damaged_own_files(backing: &Backing) -> Result<Vec<&'static str>> {
    let home = backing.home()?;
    let is_damaged = |name: &&str| {
        system::open_regular(&home, *name, OFlags::RDONLY)
            .is_ok_and(|file| read_line(&file).is_none())
    };
    Ok([MARKER, COUNTER].into_iter().filter(is_damaged).collect())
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
        match self.repair.then(|| repair(&Repair { engine: &self.engine, watch: self.watch })) {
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
        let (survey, pins) = (Survey::of(&engine)?, engine.store()?);
        self.watch.expect(
            survey
                .files
                .iter()
                .filter_map(|file| file.commit)
                .fold(0, |sum, commit| commit.size.saturating_add(sum)),
        );
        for failure in &survey.failures {
            self.checked.problems += 1;
            (self.say)(&failure.to_string());
        }
        let pinned = pins.numbers(SOURCES)?;
        for file in &survey.files {
            let findings = Findings::of_file(
                &engine,
                file.reopen(&engine, OFlags::RDONLY).at(file.path())?,
                self.watch,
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

    fn file(&mut self, file: &Surveyed, findings: &Findings) -> Result<()> {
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
    fn unnamed_source(&mut self, number: u32, survey: &Survey) -> Result<()> {
        let engine = self.engine.clone();
        let pins = engine.store()?;
        let Some(disk) = pins.open(number).ok().filter(|_| !is_marked(pins, number)) else {
            return Ok(());
        };
        let findings = Findings::of_file(&engine, disk.file().try_clone()?, self.watch)?;
        let Some(problem) = findings.describe() else { return Ok(()) };
        // A `gc` that was stopped may have freed sources that only deleted text drew on.
        if let Ok(file) = StoredFile::open(&engine, disk.file().try_clone()?) {
            let mut references = References::default();
            references.trace(&engine, &file, true)?;
            if references.needed.iter().any(|source| !survey.links.contains_key(source)) {
                return Ok(());
            }
        }
        self.problem(
            &Path::new(HOME).join(pins.directory_of(number)).join(number.to_string()),
            &format!("a source with no name in the mount: {problem}"),
            |repair| Ok(format!("set aside as {}", Escaped(&repair.mark(disk.file(), number)?))),
        )
    }
}
