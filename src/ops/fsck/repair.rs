//! Keeps what is readable of a damaged file.
//!
//! Each damaged file is linked into `.folcafs/damaged/` before it is replaced. Lost ranges still
//! read as errors afterwards: zeros in their place would be wrong bytes.

use std::ffi::OsString;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{AtFlags, OFlags};

use super::findings::Findings;
use super::salvage;
use crate::error::{Error, Escaped, IfPresent, Result};
use crate::format::{Commit, Disk};
use crate::ops::observer::Observer;
use crate::ops::rewrite::rewrite;
use crate::ops::set_aside;
use crate::ops::survey::SurveyedFile;
use crate::store::Engine;
use crate::store::backing::{metadata, names, replace, temporary};
use crate::system;

/// A file with more lost than this is salvaged like one without an index.
const MOST_MARKED_BYTES: u64 = 1 << 40;

/// Each repair gives a few words on what it did.
pub struct Repair<'a> {
    pub engine: &'a Arc<Engine>,
    pub observer: &'a dyn Observer,
}

impl Repair<'_> {
    pub fn file(&self, file: &SurveyedFile, findings: &Findings) -> Result<String> {
        let (engine, pins) = (self.engine, self.engine.pins()?);
        let Some(cause) = &findings.cause else {
            let disk = Disk::new(file.reopen(engine, OFlags::RDWR)?);
            metadata::keeping_privileges(disk.file(), || Commit::read(&disk)?.write(&disk))?;
            disk.finish_writes(|file| pins.backing.stamp(file))?;
            return disk.sync().map(|()| "both copies are whole again".into());
        };
        if !cause.is_damage() {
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
        let aside = set_aside::keep(&pins.backing, &old, &name)?;
        for number in pins.links.all_numbers()? {
            if pins.is_linked(number, &file.stat)? {
                set_aside::keep_source(&pins.backing, &old, number)?;
            }
        }
        let stored_paths = file.stored_paths();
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
                rewrite(engine, &*file.open(engine)?, &file.stat, &findings.lost, self.observer)?,
                &stored_paths,
            )?;
            "the rest is kept, and the lost bytes read as errors".into()
        };
        Ok(format!("{outcome}; the damaged file is now {}", Escaped(&aside)))
    }

    /// What is found may be an earlier state of the file, so it gets another name.
    fn salvage(&self, file: &SurveyedFile, old: File) -> Result<String> {
        let Some(view) = salvage::scan(self.engine, old)? else {
            return Ok("nothing of it is readable".into());
        };
        let Findings { mut lost, cause, .. } =
            Findings::of_text(self.engine, &view, self.observer)?;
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
        let new = rewrite(self.engine, &view, &file.stat, &lost, self.observer)?;
        let mut name = file
            .path()
            .file_name()
            .filter(|name| name.len() < 200)
            .unwrap_or("file".as_ref())
            .to_owned();
        name.push(".salvaged");
        replace::quietly(self.engine.backing()?, &file.names[0].1, |parent, _| {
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
        replace::quietly(self.engine.backing()?, stored_path, |parent, stored| {
            let stat = rustix::fs::statat(parent, stored, AtFlags::SYMLINK_NOFOLLOW)?;
            let new = names::stored(name, system::kind(&stat).is_dir());
            temporary::rename_to_free((parent, stored), (parent, &new))
        })?;
        Ok(format!("it is now called {}", Escaped(name.as_ref())))
    }
}
