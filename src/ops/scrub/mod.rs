//! Checks all of a store, mends what it can, and adds the parity that is missing.
//!
//! Programs may use the store meanwhile. A file counts as damaged only if it fails while nobody
//! writes it, and no repair touches bytes that the parity has yet to learn of.

mod backup;

use std::collections::HashSet;
use std::fs::File;
use std::mem::take;
use std::path::Path;

use crossbeam_channel::Receiver;
use rustix::fs::OFlags;

use super::fsck::{Findings, Ranges};
use super::observer::{Observer, Uncounted};
use super::survey::{self, Survey, SurveyedFile};
use super::upkeep::{Nobody, Upkeep};
use crate::error::{At, Error, ErrorKind, Escaped, IfPresent, IfSound, Result};
use crate::format::{Commit, Corrections, Disk};
use crate::store::backing::own_files::{HOME, MARKER};
use crate::store::parity::{HEALTH, Remedy, Repair};
use crate::store::pins::COUNTER;
use crate::store::{Backing, Engine, Settings};
use crate::system::{self, inode};

/// A file that is moved before its turn so many times is left to the next scrub.
const SEARCHES: usize = 8;

/// What a scrub found and did.
#[derive(Default)]
pub struct Scrubbed {
    pub files: usize,
    /// Files that kept moving, and so were not checked.
    pub busy_files: usize,
    pub repairs: usize,
    /// A line for each thing that is still not whole.
    pub problems: Vec<String>,
    pub parity_bytes: u64,
    pub unprotected_bytes: u64,
}

/// Scrubs the store at `path`, which has no writer.
pub fn scrub_unmounted(
    path: &Path,
    settings: Settings,
    backup: Option<&Path>,
    observer: &dyn Observer,
    say: &dyn Fn(&str),
) -> Result<Scrubbed> {
    Backing::require_store(path)?;
    backup.map_or(Ok(()), Backing::require_store)?;
    // Opening the store to write mends its marker.
    let damaged = super::fsck::damaged_own_files(&Backing::open_to_read(path)?)?;
    let backing = Backing::open_to_write(path).map_err(|error| {
        error.advise(ErrorKind::Busy, "if it is mounted, give the mountpoint instead")
    })?;
    let engine = Engine::new(Some(backing), settings).at(path)?;
    let repairs = usize::from(damaged.contains(&MARKER));
    if repairs > 0 {
        say(&written_anew(MARKER));
    }
    let scrubbed = scrub(Upkeep { engine: &engine, users: &Nobody, observer, say }, backup);
    if scrubbed.is_err() {
        // Whoever interrupts this does not want to wait for the parity of a whole store.
        engine.parity()?.abandon();
    }
    let scrubbed = engine.stop(true).and(scrubbed)?;
    Ok(Scrubbed { repairs: scrubbed.repairs + repairs, ..scrubbed })
}

/// Scrubs a store that may be in use, and says a line for each repair and problem.
/// What parity cannot mend is taken from the copy of the store at `backup`.
pub fn scrub(upkeep: Upkeep, backup: Option<&Path>) -> Result<Scrubbed> {
    let engine = upkeep.engine;
    if !engine.backing()?.is_writer() {
        return Err(Error::usage("the store is mounted read-only"));
    }
    let backup = backup.map(|path| backup::open(path, engine)).transpose()?;
    let (repairs, scrubbed) = (engine.parity()?.listen(), Scrubbed::default());
    let mut scrub = Scrub { upkeep, repairs, scrubbed };
    let result = scrub.everything(backup.as_ref());
    scrub.tell_repairs();
    result.map(|()| scrub.scrubbed)
}

fn written_anew(own_file: &str) -> String {
    format!("{HOME}/{own_file}: it failed its checksum, and was written anew")
}

/// Gives `None` if the file no longer has its name.
fn reopen(engine: &Engine, file: &SurveyedFile) -> Result<Option<File>> {
    let open = match file.reopen(engine, OFlags::RDONLY) {
        Err(error) if [libc::ENOTDIR, libc::EINVAL].contains(&error.errno()) => None,
        opened => opened.if_present().at(file.path())?,
    };
    let Some(open) = open else { return Ok(None) };
    Ok((inode(&rustix::fs::fstat(&open)?) == inode(&file.stat)).then_some(open))
}

fn is_whole(findings: &Findings) -> bool {
    findings.describe().is_none() && findings.lost.is_empty()
}

struct Scrub<'a> {
    upkeep: Upkeep<'a>,
    repairs: Receiver<Repair>,
    scrubbed: Scrubbed,
}

impl Scrub<'_> {
    fn repaired(&mut self, line: &str) {
        self.scrubbed.repairs += 1;
        (self.upkeep.say)(line);
    }

    fn tell_repairs(&mut self) {
        while let Ok(repair) = self.repairs.try_recv() {
            self.repaired(&repair.to_string());
        }
    }

    fn problem(&mut self, line: String) {
        (self.upkeep.say)(&line);
        self.scrubbed.problems.push(line);
    }

    fn survey(&self) -> Result<Survey> {
        let Upkeep { engine, users, observer, .. } = self.upkeep;
        Survey::visiting(engine, users, |_, _| observer.advance(0))
    }

    /// Calls `visit` with each file of `survey` whose inode is among `wanted`. One that is moved
    /// before its turn is looked for again.
    fn visit(
        &mut self,
        survey: &Survey,
        mut wanted: HashSet<(u64, u64)>,
        mut visit: impl FnMut(&mut Self, &SurveyedFile, File) -> Result<()>,
    ) -> Result<()> {
        let mut later = None;
        for search in 1..=SEARCHES {
            let (files, mut moved) = (&later.as_ref().unwrap_or(survey).files, HashSet::new());
            for file in files.iter().filter(|file| wanted.contains(&inode(&file.stat))) {
                match reopen(self.upkeep.engine, file)? {
                    Some(open) => visit(self, file, open)?,
                    None => _ = moved.insert(inode(&file.stat)),
                }
            }
            wanted = moved;
            if wanted.is_empty() || search == SEARCHES {
                break;
            }
            later = Some(self.survey()?);
        }
        self.scrubbed.busy_files += wanted.len();
        Ok(())
    }

    fn everything(&mut self, backup: Option<&Backing>) -> Result<()> {
        let Upkeep { engine, observer, .. } = self.upkeep;
        let parity = engine.parity()?;
        self.own_files()?;
        parity.check(|_, _| true, || observer.advance(0))?;
        // Text that is cached would hide damage that no parity covers.
        engine.records.clear();
        let (mut survey, mut faulty) = (self.survey()?, HashSet::new());
        observer.expect(survey::logical_bytes(&survey.files));
        let all = survey.files.iter().map(|file| inode(&file.stat)).collect();
        self.visit(&survey, all, |scrub, file, open| {
            scrub.scrubbed.files += file.names.len();
            if !is_whole(&Findings::of_file(engine, open, observer)?) {
                faulty.insert(inode(&file.stat));
            }
            Ok(())
        })?;
        // The list of files and the caches give way to the parity's own list.
        let (unseen, nameless) = (take(&mut survey.failures), take(&mut survey.nameless));
        drop(survey);
        engine.records.clear();
        let mut failures = self.update_parity();
        if !faulty.is_empty() {
            let survey = self.survey()?;
            let is_faulty = |file: &&SurveyedFile| faulty.contains(&inode(&file.stat));
            let files: Vec<_> = survey.files.iter().filter(is_faulty).collect();
            for file in &files {
                self.mend_header(file);
            }
            backup.map_or(Ok(()), |backup| backup::restore(engine, backup, &files, observer))?;
            failures = self.update_parity();
            self.visit(&survey, faulty, |scrub, file, open| scrub.report(file, &open))?;
        }
        unseen.iter().chain(&failures).for_each(|failure| self.problem(failure.to_string()));
        for stored_path in &nameless {
            self.long_name(stored_path, backup)?;
        }
        let coverage = parity.coverage()?;
        (self.scrubbed.parity_bytes, self.scrubbed.unprotected_bytes) =
            (coverage.parity_bytes, coverage.unprotected_bytes);
        if let Err(error) = parity.record_scrub(self.scrubbed.problems.len() as u64) {
            self.problem(error.during("this scrub was not recorded").to_string());
        }
        Ok(())
    }

    fn own_files(&mut self) -> Result<()> {
        let pins = self.upkeep.engine.pins()?;
        let is_health_damaged = self.upkeep.engine.parity()?.health()?.is_none();
        let were_damaged = [
            (MARKER, self.upkeep.engine.backing()?.mend_marker()?),
            (COUNTER, pins.mend_counter()?),
            (HEALTH, is_health_damaged),
        ];
        for (name, _) in were_damaged.into_iter().filter(|(_, was_damaged)| *was_damaged) {
            self.repaired(&written_anew(name));
        }
        Ok(())
    }

    /// Gives what failed.
    fn update_parity(&mut self) -> Vec<Error> {
        let updated = self.upkeep.engine.update_parity();
        self.tell_repairs();
        match updated {
            Ok(updated) => {
                for _ in 0..updated.damaged_groups {
                    self.repaired(&format!("{HOME}/parity: a damaged file was computed anew"));
                }
                updated.failures
            }
            Err(error) => vec![error.during("the parity is not up to date")],
        }
    }

    /// If one copy of the commit record is sound, it makes the other so. A failure shows again.
    fn mend_header(&self, file: &SurveyedFile) {
        let mend = || {
            let repairer = self.upkeep.engine.parity()?.repairer();
            let Some(open) = reopen(self.upkeep.engine, file)? else { return Ok(()) };
            let Some((commit, false)) =
                Commit::read_both(&Disk::new(open.try_clone()?)).if_sound()?
            else {
                return Ok(());
            };
            let mut corrections = Corrections::default();
            corrections.insert(0, commit.header()?);
            repairer.write((&open, &file.names[0].1), &corrections, Remedy::OtherHeaderCopy)
        };
        if let Err(error) = mend() {
            self.upkeep.observer.report(&error.during("not mended").at(file.path()));
        }
    }

    /// A file that was being written may only have seemed damaged, so it is held still for this.
    fn report(&mut self, file: &SurveyedFile, open: &File) -> Result<()> {
        let Upkeep { engine, observer, .. } = self.upkeep;
        let examine = || Findings::of_file(engine, open.try_clone()?, &Uncounted(observer));
        let findings = self.upkeep.at_rest(open, |_| examine())?;
        let Some(findings) = findings.filter(|findings| !is_whole(findings)) else { return Ok(()) };
        let problem = findings.describe().unwrap_or_else(|| {
            format!("{} were lost before an earlier repair", Ranges(&findings.lost))
        });
        for (path, _) in &file.names {
            self.problem(format!("{}: {problem}", Escaped(path)));
        }
        Ok(())
    }

    /// Reports an entry whose note parity has not mended, unless the backup has it.
    fn long_name(&mut self, stored_path: &Path, backup: Option<&Backing>) -> Result<()> {
        let backing = self.upkeep.engine.backing()?;
        let Some((parent, stored)) = backing.open_parent(stored_path).if_present()? else {
            return Ok(());
        };
        if system::open_entry(&parent, stored).if_present()?.is_none()
            || backup::long_name(backing, stored_path)?.is_some()
        {
            return Ok(());
        }
        match backup.map(|backup| backup::restore_name(self.upkeep.engine, backup, stored_path)) {
            Some(Ok(true)) => self.repaired(&format!(
                "{}: its long name was mended from the backup",
                Escaped(stored_path)
            )),
            Some(Err(error)) => self.problem(error.at(stored_path).to_string()),
            _ => self
                .problem(format!("{}: its long name is lost; no bytes lost", Escaped(stored_path))),
        }
        Ok(())
    }
}
