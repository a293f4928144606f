//! Keeps what is readable of a damaged file.
//!
//! Each damaged file is linked into `.folcafs/damaged/` before it is replaced. Lost ranges still
//! read as errors afterwards: zeros in their place would be wrong bytes.

use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{AtFlags, CWD, Mode, OFlags};

use super::findings::{Findings, is_damage};
use super::rewrite::rewrite;
use super::survey::Surveyed;
use super::{SET_ASIDE, replace, salvage};
use crate::error::{Error, Escaped, Result};
use crate::format::{Commit, Disk};
use crate::store::backing::HOME;
use crate::store::pins::Pins;
use crate::store::{Engine, Unfinished, Watch, metadata, names};
use crate::system;

/// A file with more lost than this is salvaged like one without an index.
const MOST_MARKED_BYTES: u64 = 1 << 40;

fn mark_of(number: u32) -> String {
    format!("source-{number}")
}

/// Whether a repair has dealt with the damage in this source.
pub fn is_marked(pins: &Pins, number: u32) -> bool {
    let aside = pins.backing.home().and_then(|home| system::open_directory(home, SET_ASIDE));
    aside.and_then(|aside| system::open_entry(aside, mark_of(number))).is_ok()
}

/// Each repair gives a few words on what it did.
pub struct Repair<'a> {
    pub engine: &'a Arc<Engine>,
    pub watch: &'a dyn Watch,
}

impl Repair<'_> {
    /// Sets a damaged source aside. Its pin stays, for the files that draw on its sound parts.
    pub fn mark(&self, file: &File, number: u32) -> Result<PathBuf> {
        self.set_aside(file, mark_of(number).into())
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

    pub fn file(&self, file: &Surveyed, findings: &Findings) -> Result<String> {
        let (engine, pins) = (self.engine, self.engine.store()?);
        let Some(cause) = &findings.cause else {
            let disk = Disk::new(file.reopen(engine, OFlags::RDWR)?);
            Commit::read(&disk)?.write(&disk)?;
            let _ = rustix::fs::futimens(disk.file(), &metadata::times(&file.stat));
            return disk.sync().map(|()| "both copies are whole again".into());
        };
        if !is_damage(cause) {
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
            self.mark(&old, number)?;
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
        let Some(view) = salvage::scan(self.engine, old)? else {
            return Ok("nothing of it is readable".into());
        };
        let Findings { mut lost, cause, .. } = Findings::of_text(self.engine, &view, self.watch)?;
        if let Some(doubt) = cause.filter(|cause| !is_damage(cause)) {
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
        let new = rewrite(self.engine, &view, &file.stat, &lost, self.watch)?;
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

    pub fn name_anew(&self, stored_path: &Path) -> Result<String> {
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
