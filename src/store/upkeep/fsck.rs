//! Verifies every checksum and reference by decoding all text, and repairs what it can.
//!
//! A repair links each damaged file into `.folcafs/damaged/` before it replaces it. Lost ranges
//! still read as errors afterwards: zeros in their place would be wrong bytes.

use std::ffi::OsString;
use std::fmt::{self, Write as _};
use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{AtFlags, CWD, Mode, OFlags};

use super::rewrite::{add_range, rewrite};
use super::survey::{Link, Survey, Surveyed};
use super::{SET_ASIDE, replace, salvage};
use crate::codec::BLOCK;
use crate::error::{At, Error, ErrorKind, Escaped, Result};
use crate::format::{Commit, Disk, SegmentNumber};
use crate::store::backing::{HOME, MARKER, read_line};
use crate::store::pins::{COUNTER, SOURCES};
use crate::store::{
    Backing, Engine, Settings, StoredFile, Unfinished, Watch, inspect, metadata, names,
};
use crate::system;

/// A file with more lost than this is salvaged like one without an index.
const MOST_MARKED_BYTES: u64 = 1 << 40;

/// What a check found.
#[derive(Default)]
pub struct Checked {
    pub files: usize,
    pub problems: usize,
    pub repaired: usize,
}

/// The state of one file.
#[derive(Default)]
struct Findings {
    lost: Vec<Range<u64>>,
    /// Why the first range that no repair has dealt with is lost.
    cause: Option<Error>,
    /// The header or the root of the index is gone, and with it the whole file.
    is_unopenable: bool,
    has_one_commit: bool,
    sources: std::collections::BTreeSet<u32>,
}

struct Ranges<'a>(&'a [Range<u64>]);

impl fmt::Display for Ranges<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ranges: Vec<String> =
            self.0.iter().map(|range| format!("{}-{}", range.start, range.end - 1)).collect();
        write!(f, "bytes {}", ranges.join(", "))
    }
}

impl Findings {
    fn of_file(engine: &Arc<Engine>, file: File, watch: &dyn Watch) -> Result<Self> {
        let header = Commit::read_both(&Disk::new(file.try_clone()?));
        match StoredFile::open(engine, file) {
            Ok(file) => Ok(Self {
                has_one_commit: header.is_ok_and(|(_, is_whole)| !is_whole),
                ..Self::of_text(engine, &file, watch)?
            }),
            Err(error) => {
                let lost =
                    header.ok().map(|(commit, _)| 0..commit.size).filter(|all| !all.is_empty());
                Ok(Self {
                    lost: lost.into_iter().collect(),
                    cause: Some(error),
                    is_unopenable: true,
                    ..Self::default()
                })
            }
        }
    }

    fn of_text(engine: &Engine, file: &StoredFile, watch: &dyn Watch) -> Result<Self> {
        let (mut findings, mut from, size, segment_size) =
            (Self::default(), SegmentNumber(0), file.size(), file.segment_size());
        let offset_of = |segment: u64| segment.saturating_mul(segment_size).min(size);
        while offset_of(from.0) < size {
            let stored = match file.next_stored(from) {
                Ok(Some(stored)) => stored,
                Ok(None) => break,
                Err(error) => {
                    let unreadable = file.unreadable_segments();
                    add_range(
                        &mut findings.lost,
                        offset_of(unreadable.start)..offset_of(unreadable.end),
                    );
                    findings.cause.get_or_insert(error);
                    from = from.next().max(SegmentNumber(unreadable.end));
                    continue;
                }
            };
            let (start, length) =
                (offset_of(stored.number.0), stored.length.min(size - offset_of(stored.number.0)));
            let loaded = inspect::load(&stored);
            findings.sources.extend(inspect::source_numbers(
                loaded.as_ref().ok().and_then(|loaded| loaded.1.as_ref()),
            ));
            // A stream of the paper's methods cannot be taken up again after an error.
            let is_stream =
                !loaded.is_ok_and(|loaded| loaded.1.is_some()) && stored.entry.lost == 0;
            for block in 0..length.div_ceil(BLOCK as u64) {
                let range =
                    start + block * BLOCK as u64..start + length.min((block + 1) * BLOCK as u64);
                watch.advance(range.end - range.start)?;
                let read = engine.block(&stored, block);
                engine.texts.forget(&stored, block);
                let Err(error) = read else { continue };
                add_range(
                    &mut findings.lost,
                    range.start..if is_stream { start + length } else { range.end },
                );
                if !stored.entry.is_lost(block) {
                    findings.cause.get_or_insert(error);
                }
                if is_stream {
                    break;
                }
            }
            from = stored.number.next();
        }
        Ok(findings)
    }

    fn describe(&self) -> Option<String> {
        Some(match &self.cause {
            Some(cause) if self.lost.is_empty() => format!("all bytes lost: {cause}"),
            Some(cause) => format!("{} lost: {cause}", Ranges(&self.lost)),
            None if self.has_one_commit => {
                "one copy of the commit record is damaged; no bytes lost".into()
            }
            None => return None,
        })
    }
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
            |check| check.engine.store()?.next_number().map(|_| "written anew".into()),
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
        repair: impl FnOnce(&Self) -> Result<String>,
    ) -> Result<()> {
        self.checked.problems += 1;
        let mut line = format!("{}: {problem}", Escaped(path));
        match self.repair.then(|| repair(self)) {
            Some(Ok(done)) => {
                self.checked.repaired += 1;
                let _ = write!(line, "; repaired: {done}");
            }
            Some(Err(error)) if error.kind() == ErrorKind::Interrupted => return Err(error),
            Some(Err(error)) => drop(write!(line, "; not repaired: {error}")),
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
        for (&number, _) in survey.links.iter().filter(|(_, link)| !matches!(link, Link::Same(_))) {
            self.unnamed_source(number)?;
        }
        for stored_path in &survey.nameless {
            self.problem(stored_path, "its long name is lost; no bytes lost", |check| {
                check.name_anew(stored_path)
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
        self.problem(file.path(), &problem, |check| check.repair_file(file, findings))?;
        file.names[1..]
            .iter()
            .for_each(|(other, _)| (self.say)(&format!("{}: {problem}", Escaped(other))));
        Ok(())
    }

    fn mark_of(number: u32) -> String {
        format!("source-{number}")
    }

    /// A deleted file or a copy. Damage in it matters only through the files that draw on it.
    fn unnamed_source(&mut self, number: u32) -> Result<()> {
        let engine = self.engine.clone();
        let pins = engine.store()?;
        let aside = pins.backing.home().and_then(|home| system::open_directory(home, SET_ASIDE));
        let Ok(disk) = pins.open(number) else { return Ok(()) };
        if aside.and_then(|aside| system::open_entry(aside, Self::mark_of(number))).is_ok() {
            return Ok(());
        }
        let Some(problem) =
            Findings::of_file(&engine, disk.file().try_clone()?, self.watch)?.describe()
        else {
            return Ok(());
        };
        let problem = format!("a source with no name in the mount: {problem}");
        self.problem(
            &Path::new(HOME).join(pins.directory_of(number)).join(number.to_string()),
            &problem,
            |check| {
                check
                    .set_aside(disk.file(), Self::mark_of(number).into())
                    .map(|path| format!("set aside as {}", Escaped(&path)))
            },
        )
    }

    fn set_aside(&self, file: &File, name: OsString) -> Result<PathBuf> {
        let aside = self.engine.store()?.backing.make_directory(SET_ASIDE)?;
        if let Err(errno) =
            rustix::fs::linkat(CWD, system::path_of(file), &aside, &name, AtFlags::SYMLINK_FOLLOW)
            && errno != rustix::io::Errno::EXIST
        {
            let mut copy = Unfinished::new(&aside, Mode::RUSR)?;
            std::io::copy(&mut system::reopen(file, OFlags::RDONLY)?, &mut copy.file)?;
            copy.file.sync_all()?;
            copy.finish(&aside, &name, false)?;
        }
        rustix::fs::fsync(aside)?;
        Ok(Path::new(HOME).join(SET_ASIDE).join(name))
    }

    fn repair_file(&self, file: &Surveyed, findings: &Findings) -> Result<String> {
        let (engine, pins) = (&self.engine, self.engine.store()?);
        let Some(cause) = &findings.cause else {
            let disk = Disk::new(file.reopen(engine, OFlags::RDWR)?);
            Commit::read(&disk)?.write(&disk)?;
            let _ = rustix::fs::futimens(disk.file(), &metadata::times(&file.stat));
            return Ok(disk.sync().map(|()| "both copies are whole again".into())?);
        };
        if cause.kind() == ErrorKind::Unsupported {
            return Err(Error::unsupported("it may not be damaged at all"));
        }
        let old = file.reopen(engine, OFlags::RDONLY)?;
        let mut name =
            OsString::from(format!("{}-{:08x}-", system::now().tv_sec, system::random() as u32));
        name.push(
            file.names[0]
                .1
                .file_name()
                .filter(|name| name.len() < 200)
                .unwrap_or(names::SUFFIX.as_ref()),
        );
        let aside = self.set_aside(&old, name)?;
        for number in
            pins.all_numbers()?.into_iter().filter(|&number| pins.is_linked(number, &file.stat))
        {
            self.set_aside(&old, Self::mark_of(number).into())?;
        }
        let stored_paths: Vec<&Path> = file.names.iter().map(|name| name.1.as_path()).collect();
        let is_beyond_marking =
            findings.lost.iter().map(|range| range.end - range.start).sum::<u64>()
                > MOST_MARKED_BYTES;
        let outcome = if findings.is_unopenable || is_beyond_marking {
            let outcome = self.salvage(file, old)?;
            for path in stored_paths {
                replace::quietly(&pins.backing, path, |parent, name| {
                    Ok(rustix::fs::unlinkat(parent, name, AtFlags::empty())
                        .map(|()| names::tidy(parent, name))?)
                })?;
            }
            outcome
        } else {
            replace::replace(
                &pins.backing,
                rewrite(engine, &*file.open(engine)?, &file.stat, &findings.lost, self.watch)?,
                &stored_paths,
            )?;
            "the rest is kept, and the lost bytes read as errors".into()
        };
        Ok(format!("{outcome}; the damaged file is now {}", Escaped(&aside)))
    }

    /// What is found may be an earlier state of the file, so it gets another name.
    fn salvage(&self, file: &Surveyed, old: File) -> Result<String> {
        let Some(view) = salvage::scan(&self.engine, old)? else {
            return Ok("nothing of it is readable".into());
        };
        let mut lost = Findings::of_text(&self.engine, &view, self.watch)?.lost;
        let mut offset = 0;
        // A hole cannot be told from a record that is gone.
        while offset < view.size() {
            let hole = view.next_hole(offset)?;
            offset = view.next_data(hole)?.unwrap_or(view.size());
            lost.extend(
                (hole < offset && offset - hole < MOST_MARKED_BYTES).then_some(hole..offset),
            );
        }
        lost.sort_by_key(|range| range.start);
        let new = rewrite(&self.engine, &view, &file.stat, &lost, self.watch)?;
        let mut name = file
            .path()
            .file_name()
            .filter(|name| name.len() < 200)
            .unwrap_or("file".as_ref())
            .to_owned();
        name.push(".salvaged");
        replace::quietly(&self.engine.store()?.backing, &file.names[0].1, |parent, _| {
            while names::find(parent, &name).is_ok() {
                name.push("+");
            }
            new.finish(parent, &names::prepare(parent, &name, false)?, false)
        })?;
        Ok(format!(
            "what could be found of it is in {}",
            Escaped(&file.path().with_file_name(name))
        ))
    }

    fn name_anew(&self, stored_path: &Path) -> Result<String> {
        let name = stored_path.file_stem().unwrap_or_default();
        replace::quietly(&self.engine.store()?.backing, stored_path, |parent, stored| {
            let stat = rustix::fs::statat(parent, stored, AtFlags::SYMLINK_NOFOLLOW)?;
            let new =
                names::stored(name, rustix::fs::FileType::from_raw_mode(stat.st_mode).is_dir());
            Ok(rustix::fs::renameat_with(
                parent,
                stored,
                parent,
                new,
                rustix::fs::RenameFlags::NOREPLACE,
            )?)
        })?;
        Ok(format!("it is now called {}", Escaped(name.as_ref())))
    }
}
