//! Keeps what is readable of a damaged file.
//!
//! Each damaged file is linked into `.folcafs/damaged/` before it is replaced. Lost ranges still
//! read as errors afterwards: zeros in their place would be wrong bytes.

use std::ffi::OsString;
use std::fs::File;
use std::path::Path;

use rustix::fs::{AtFlags, OFlags, Stat};

use super::findings::Findings;
use super::salvage;
use crate::error::{Error, ErrorKind, Escaped, IfPresent, Result};
use crate::format::{Commit, Disk};
use crate::ops::renew::{has_same_names, renew};
use crate::ops::rewrite::Successor;
use crate::ops::survey::SurveyedFile;
use crate::ops::upkeep::{Exclusive, Upkeep};
use crate::ops::{set_aside, vanished};
use crate::store::backing::{TemporaryFile, metadata, names, replace, temporary};
use crate::system;

/// A file with more lost than this is salvaged like one without an index.
const MOST_MARKED_BYTES: u64 = 1 << 40;

/// Each repair gives a few words on what it did.
pub struct Repair<'a>(pub Upkeep<'a>);

fn in_use() -> Error {
    Error::new(ErrorKind::Busy, "it is in use or has changed; run this again")
}

impl Repair<'_> {
    pub fn file(&self, file: &SurveyedFile, findings: &Findings) -> Result<String> {
        let (engine, pins) = (self.0.engine, self.0.engine.pins()?);
        let Some(cause) = &findings.cause else {
            let disk = Disk::new(file.reopen(engine, OFlags::RDWR)?);
            self.0.at_rest(disk.file(), |_| {
                metadata::keeping_privileges(disk.file(), || Commit::read(&disk)?.write(&disk))?;
                disk.finish_writes(|file| engine.backing()?.stamp(file))
            })?;
            return disk.sync().map(|()| "both copies are whole again".into());
        };
        if !cause.is_damage() {
            return Err(Error::unsupported("it may not be damaged at all"));
        }
        let old = file.reopen(engine, OFlags::RDONLY)?;
        let mut name =
            OsString::from(format!("{}-{:08x}-", system::now().tv_sec, system::random() as u32));
        name.push(
            file.stored_path()
                .file_name()
                .filter(|name| name.len() < 200)
                .unwrap_or(names::SUFFIX.as_ref()),
        );
        let links_before = rustix::fs::fstat(&old)?.st_nlink;
        let links_made = self.0.users.links_made();
        if !has_same_names(self.0, file, &old)? {
            return Err(in_use());
        }
        let aside = set_aside::keep(engine.backing()?, &old, &name)?;
        for number in file.linked_numbers(pins)? {
            set_aside::keep_source(engine.backing()?, &old, number)?;
            pins.bar(&[number]);
            engine.dictionary.forget(number.into());
        }
        // It has more links by now.
        let stat = rustix::fs::fstat(&old)?;
        if self.0.users.links_made() != links_made {
            return Err(in_use());
        }
        let links_set_aside = stat.st_nlink.saturating_sub(links_before);
        let file = &SurveyedFile { links_set_aside, ..file.clone() };
        let is_beyond_marking =
            findings.lost.iter().map(|range| range.end - range.start).sum::<u64>()
                > MOST_MARKED_BYTES;
        let outcome = if findings.is_unopenable || is_beyond_marking {
            self.0
                .at_rest(&old, |exclusive| self.salvage_and_remove(file, (&old, &stat), exclusive))?
                .ok_or_else(in_use)?
        } else if renew(self.0, file, &old, &findings.lost)? {
            "the rest is kept, and the lost bytes read as errors".into()
        } else {
            return Err(in_use());
        };
        Ok(format!("{outcome}; the damaged file is now {}", Escaped(&aside)))
    }

    fn salvage_and_remove(
        &self,
        file: &SurveyedFile,
        (old, stat): (&File, &Stat),
        exclusive: &dyn Exclusive,
    ) -> Result<String> {
        if exclusive.open_file().is_some() {
            return Err(in_use());
        }
        let backing = self.0.engine.backing()?;
        let mut salvaged = self.salvage(old.try_clone()?, stat)?;
        let mut change = || {
            if !has_same_names(self.0, file, old)? {
                return Err(in_use());
            }
            let outcome = match salvaged.take() {
                Some(new) => self.name_salvaged(file, new)?,
                None => "nothing of it is readable".into(),
            };
            vanished::give_up_at(self.0.engine, file)?;
            for path in file.stored_paths() {
                replace::quietly(backing, path, |parent, name| {
                    Ok(rustix::fs::unlinkat(parent, name, AtFlags::empty())
                        .map(|()| names::tidy(parent, name))?)
                })?;
            }
            Ok(outcome)
        };
        let mut outcome = String::new();
        exclusive.change_names(None, &mut || {
            outcome = change()?;
            Ok(false)
        })?;
        Ok(outcome)
    }

    fn salvage(&self, old: File, stat: &Stat) -> Result<Option<TemporaryFile>> {
        let Upkeep { engine, observer, .. } = self.0;
        let Some(view) = salvage::scan(engine, old)? else { return Ok(None) };
        let Findings { mut lost, cause, .. } = Findings::of_text(engine, &view, observer)?;
        if let Some(doubt) = cause.filter(|cause| !cause.is_damage()) {
            return Err(doubt);
        }
        let mut offset = 0;
        // A hole cannot be told from a record that is gone.
        while offset < view.size() {
            let hole = view.next_hole(offset)?;
            offset = view.next_data(hole)?.unwrap_or(view.size());
            lost.extend((hole < offset).then_some(hole..offset));
        }
        // What lies past more than can be marked stays in the file that is set aside.
        lost.sort_by_key(|range| range.start);
        let mut marked = 0;
        if let Some(first) = lost.iter().position(|range| {
            marked += range.end - range.start;
            marked > MOST_MARKED_BYTES
        }) {
            view.shorten(lost[first].start);
            lost.truncate(first);
        }
        let attributes = metadata::read(view.disk().file(), stat)?;
        Successor::of(engine, &view, attributes)?.write(&view, &lost, observer).map(Some)
    }

    /// What is found may be an earlier state of the file, so it gets another name.
    fn name_salvaged(&self, file: &SurveyedFile, new: TemporaryFile) -> Result<String> {
        let mut name = file
            .path()
            .file_name()
            .filter(|name| name.len() < 200)
            .unwrap_or("file".as_ref())
            .to_owned();
        name.push(".salvaged");
        replace::quietly(self.0.engine.backing()?, file.stored_path(), |parent, _| {
            while names::find(parent, &name).if_present()?.is_some() {
                name.push("+");
            }
            new.finish(parent, &names::prepare(parent, &name, false)?, false)
        })?;
        Ok(format!(
            "what could be found of it is in {}",
            Escaped(&file.path().with_file_name(name))
        ))
    }

    pub fn name_anew(&self, stored_path: &Path) -> Result<String> {
        let name = stored_path.file_stem().unwrap_or_default();
        replace::quietly(self.0.engine.backing()?, stored_path, |parent, stored| {
            let stat = rustix::fs::statat(parent, stored, AtFlags::SYMLINK_NOFOLLOW)?;
            let new = names::stored(name, system::kind(&stat).is_dir());
            temporary::rename_to_free((parent, stored), (parent, &new))
        })?;
        Ok(format!("it is now called {}", Escaped(name.as_ref())))
    }
}
