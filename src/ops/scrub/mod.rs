//! Checks all of a store, mends what it can, and adds the parity that is missing.
//!
//! Programs may use the store meanwhile. A file counts as damaged only if it fails while nobody
//! writes it, and no repair touches bytes that the parity has yet to learn of.
//!
//! `Scrub::everything` has the steps. With a backup, `copy` lists what that holds, `bytes` mends files
//! where they lie, and `text` writes afresh those whose bytes the backup never had.

mod bytes;
mod copy;
mod text;

use std::fs::File;
use std::mem::take;
use std::path::Path;

use crossbeam_channel::Receiver;

use self::bytes::ByteMender;
use self::copy::StoreCopy;
use self::text::TextMender;
use super::census::{self, UPKEEP};
use super::fsck::{Findings, Ranges};
use super::observer::{Observer, Uncounted};
use super::survey::{self, Survey, SurveyedFile};
use super::upkeep::{Nobody, Upkeep};
use super::vanished;
use crate::compact::CompactSet;
use crate::error::{At, Error, ErrorKind, Escaped, IfPresent, IfSound, Result};
use crate::format::{Commit, Corrections, Disk};
use crate::store::backing::marker::MARKER_COPY;
use crate::store::backing::names;
use crate::store::backing::own_files::{HOME, MARKER};
use crate::store::parity::{HEALTH, Remedy, Repair};
use crate::store::pins::COUNTER;
use crate::store::roster::{Listed, Note, Presence, ROSTER};
use crate::store::{self, Backing, Engine, Settings};
use crate::system;

/// A file that is moved before its turn so many times is left to the next scrub.
const SEARCHES: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// A copy of the store, for what parity cannot mend.
    pub from: Option<&'a Path>,
    /// Files that have vanished count as deleted.
    pub forgets: bool,
}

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
    options: Options,
    observer: &dyn Observer,
    say: &dyn Fn(&str),
) -> Result<Scrubbed> {
    Backing::require_store(path)?;
    let reader = Backing::open_to_read(path)?;
    if let Some(backup) = options.from {
        copy::require_copy(backup, &reader)?;
    }
    let budget = census::budget(path, &UPKEEP, &settings, observer)?;
    // Opening the store to write mends its marker.
    let mut mended = super::fsck::damaged_own_files(&reader)?;
    mended.retain(|name| [MARKER, MARKER_COPY].contains(name));
    let backing = store::open_to_write(path).map_err(|error| {
        error.advise(ErrorKind::Busy, "if it is mounted, give the mountpoint instead")
    })?;
    let engine = Engine::build(Some(backing), budget, settings, false).at(path)?;
    for name in &mended {
        say(&written_anew(name));
    }
    let scrubbed = scrub(Upkeep { engine: &engine, users: &Nobody, observer, say }, options);
    if scrubbed.is_err() {
        // Whoever interrupts this does not want to wait for the parity of a whole store.
        engine.parity()?.abandon();
    }
    let scrubbed = engine.stop(true).and(scrubbed)?;
    Ok(Scrubbed { repairs: scrubbed.repairs + mended.len(), ..scrubbed })
}

/// Scrubs a store that may be in use, and says a line for each repair and problem.
pub fn scrub(upkeep: Upkeep, options: Options) -> Result<Scrubbed> {
    let backing = upkeep.engine.backing()?;
    if !backing.is_writer() {
        return Err(Error::usage("the store is mounted read-only"));
    }
    if let Some(backup) = options.from {
        copy::require_copy(backup, backing)?;
    }
    // Mending from a copy may replace files.
    let _no_backups = options.from.map(|_| upkeep.exclude_backups()).transpose()?;
    let repairs = upkeep.engine.parity()?.listen();
    let mut scrub = Scrub { upkeep, repairs, scrubbed: Scrubbed::default() };
    let result = scrub.everything(options);
    scrub.tell_repairs();
    result.map(|()| scrub.scrubbed)
}

fn written_anew(own_file: &str) -> String {
    format!("{HOME}/{own_file}: it failed its checksum, and was written anew")
}

fn is_whole(findings: &Findings) -> bool {
    findings.describe().is_none() && findings.lost.is_empty()
}

fn is_whole_at(upkeep: Upkeep, stored_path: &Path) -> Result<bool> {
    let Some(file) = upkeep.engine.backing()?.open_file(stored_path)? else { return Ok(false) };
    Ok(is_whole(&Findings::of_file(upkeep.engine, file, &Uncounted(upkeep.observer))?))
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
        mut wanted: CompactSet<(u64, u64)>,
        mut visit: impl FnMut(&mut Self, &SurveyedFile, File) -> Result<()>,
    ) -> Result<()> {
        let mut later = None;
        for search in 1..=SEARCHES {
            let files = &later.as_ref().unwrap_or(survey).files;
            let mut moved = CompactSet::default();
            for file in files.values().filter(|file| wanted.contains(&file.inode)) {
                match file.reopen_if_there(self.upkeep.engine)? {
                    Some(open) => visit(self, &file, open)?,
                    None => _ = moved.add(&file.inode),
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

    fn everything(&mut self, options: Options) -> Result<()> {
        let Upkeep { engine, observer, .. } = self.upkeep;
        let parity = engine.parity()?;

        // Step 1: read every stored byte from the disk, and decode every file. It writes only the
        // store's own files.
        self.upkeep.forget_cached_bytes()?;
        let before = vanished::Before::read(engine)?;
        self.own_files(before.is_damaged)?;
        parity.check(|_, _| true, || observer.advance(0))?;
        let mut survey = self.survey()?;
        let mut missing = vanished::find(self.upkeep, before, &survey)?;
        let faulty = self.find_faulty(&survey)?;

        // Step 2: mend from parity. The list of files and the caches give way to the parity's own list.
        let unseen = take(&mut survey.failures);
        let nameless = take(&mut survey.nameless);
        drop(survey);
        engine.records.clear();
        let mut failures = self.update_parity();

        // Step 3: mend the rest from the other copy of a header, and from the backup. A crash leaves
        // each file with no fault that it did not have.
        let has_work = !faulty.is_empty() || !missing.is_empty();
        let needs_copy = has_work || !nameless.is_empty();
        let from = options.from.filter(|_| needs_copy);
        let copy = from.map(|path| StoreCopy::read(path, engine, observer)).transpose()?;
        if has_work {
            let survey = self.survey()?;
            let is_faulty = |file: &SurveyedFile| faulty.contains(&file.inode);
            let files: Vec<_> = survey.files.values().filter(is_faulty).collect();
            for file in &files {
                self.mend_header(file);
            }
            if let Some(copy) = &copy {
                self.mend_from_copy(copy, &survey, &files, &mut missing)?;
            }
            drop(survey);
            failures = self.update_parity();
        }

        // Step 4: report what is left.
        if has_work {
            let survey = self.survey()?;
            let mut left = faulty;
            left.retain(|&inode, ()| survey.has_inode(inode));
            self.visit(&survey, left, |scrub, file, open| scrub.report(file, &open))?;
        }
        self.report_missing(&missing, options.forgets)?;
        unseen.iter().chain(&failures).for_each(|failure| self.problem(failure.to_string()));
        for stored_path in &nameless {
            self.long_name(stored_path, copy.as_ref().map(StoreCopy::backing).transpose()?)?;
        }
        engine.roster()?.checkpoint()?;
        let coverage = parity.coverage()?;
        self.scrubbed.parity_bytes = coverage.parity_bytes;
        self.scrubbed.unprotected_bytes = coverage.unprotected_bytes;
        if let Err(error) = parity.record_scrub(self.scrubbed.problems.len() as u64) {
            self.problem(error.during("this scrub was not recorded").to_string());
        }
        Ok(())
    }

    /// Gives the inodes of the files that do not read whole.
    fn find_faulty(&mut self, survey: &Survey) -> Result<CompactSet<(u64, u64)>> {
        let Upkeep { engine, observer, .. } = self.upkeep;
        observer.expect(survey::logical_bytes(survey.files.values()));
        let mut faulty = CompactSet::default();
        let all = CompactSet::of(survey.files.values().map(|file| file.inode));
        self.visit(survey, all, |scrub, file, open| {
            scrub.scrubbed.files += file.names.len();
            if !is_whole(&Findings::of_file(engine, open, observer)?) {
                faulty.add(&file.inode);
            }
            Ok(())
        })?;
        Ok(faulty)
    }

    /// Bytes come first, since they keep a file as it is. Leaves in `missing` what is still so.
    fn mend_from_copy(
        &mut self,
        copy: &StoreCopy,
        survey: &Survey,
        faulty: &[SurveyedFile],
        missing: &mut Vec<Listed>,
    ) -> Result<()> {
        let upkeep = self.upkeep;
        let engine = upkeep.engine;
        let list = engine.roster()?.list()?;
        ByteMender { upkeep, copy, survey, list: &list }.mend(faulty)?;
        self.tell_repairs();

        let mut left = Vec::new();
        for file in faulty {
            let Some(open) = file.reopen_if_there(engine)? else { continue };
            if !is_whole(&Findings::of_file(
                engine,
                open.try_clone()?,
                &Uncounted(upkeep.observer),
            )?) {
                let commit = Commit::read_if_known(&engine.disk(open))?;
                left.push(SurveyedFile { commit, ..file.clone() });
            }
        }
        if left.is_empty() && missing.is_empty() {
            return Ok(());
        }
        // Sources before their dependents, as far as their numbers tell.
        left.sort_by_key(|file| (file.number().is_none(), file.number()));
        let damaged: Vec<_> = left.iter().filter_map(SurveyedFile::number).collect();
        let _rules = engine.dictionary.without(&damaged, &|| upkeep.observer.advance(0))?;
        let mender = TextMender::new(upkeep, copy)?;
        // A file may have been appended to, and so draw on one with a later number.
        loop {
            let before = left.len();
            for file in take(&mut left) {
                let Some(open) = file.reopen_if_there(engine)? else { continue };
                let listed =
                    file.commit.is_none().then(|| vanished::listed_at(&list, survey, &file));
                let is_mended = mender.mend(&file, &open, listed.flatten().as_ref());
                if !self.note_mended(
                    is_mended,
                    file.path(),
                    "written afresh, with text from the backup",
                )? {
                    left.push(file);
                }
            }
            if left.is_empty() || left.len() == before {
                break;
            }
        }
        for file in take(missing) {
            let is_back = match vanished::put_back_remains(upkeep, &file, survey) {
                Ok(true) if is_whole_at(upkeep, &file.stored_path)? => Ok(true),
                Ok(true) => Err(Error::damaged("it is back, but damaged; run this again")),
                _ => mender.put_back(&file),
            };
            let path = names::shown_path(&file.stored_path);
            if !self.note_mended(is_back, &path, "it had vanished, and is back")? {
                missing.push(file);
            }
        }
        Ok(())
    }

    /// Says what has become of a file. Only an interruption stops the work.
    fn note_mended(&mut self, is_mended: Result<bool>, path: &Path, how: &str) -> Result<bool> {
        match is_mended {
            Ok(true) => self.repaired(&format!("{}: {how}", Escaped(path))),
            Ok(false) => return Ok(false),
            Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
            Err(error) => {
                self.upkeep.observer.report(&error.during("not mended from the backup").at(path));
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn report_missing(&mut self, missing: &[Listed], forgets: bool) -> Result<()> {
        let roster = self.upkeep.engine.roster()?;
        for file in missing {
            if forgets {
                roster.begin_removal()?;
                roster.note(Note::Removed(file.sum.stable_id()));
                let path = names::shown_path(&file.stored_path);
                (self.upkeep.say)(&format!("{}: it counts as deleted now", Escaped(&path)));
            } else if file.presence == Presence::Vanished {
                self.problem(vanished::describe(file));
            }
        }
        Ok(())
    }

    fn own_files(&mut self, is_roster_damaged: bool) -> Result<()> {
        let engine = self.upkeep.engine;
        let mut damaged = engine.backing()?.mend_marker()?;
        let were_damaged = [
            (COUNTER, engine.pins()?.mend_counter()?),
            (HEALTH, engine.parity()?.health()?.is_none()),
            (ROSTER, is_roster_damaged),
        ];
        damaged.extend(were_damaged.iter().filter(|it| it.1).map(|(name, _)| *name));
        for name in damaged {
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
            let Some(open) = file.reopen_if_there(self.upkeep.engine)? else { return Ok(()) };
            let Some((commit, false)) =
                Commit::read_both(&Disk::new(open.try_clone()?)).if_sound()?
            else {
                return Ok(());
            };
            let mut corrections = Corrections::default();
            corrections.insert(0, commit.header()?);
            repairer.write((&open, file.stored_path()), &corrections, Remedy::OtherHeaderCopy)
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
        for name in &file.names {
            self.problem(format!("{}: {problem}", Escaped(&name.path)));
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
            || bytes::long_name(backing, stored_path)?.is_some()
        {
            return Ok(());
        }
        match backup.map(|backup| bytes::restore_name(self.upkeep.engine, backup, stored_path)) {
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
