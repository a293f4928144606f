//! `pack`: writes a tree into one file, and reads that back. The caller names the file afterwards.

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::Timespec;

use super::check::{decode_all, has_sound_parity};
use crate::error::{At, Error, ErrorKind, IfPresent, Result};
use crate::ops::entries::{Copied, Tally};
use crate::ops::observer::Observer;
use crate::ops::stats::{Unsaved, UnsavedFile};
use crate::ops::tree::{Entry, FileId, Overview, Readers, Selection, changed, is_in_store};
use crate::ops::unpack::Unpacking;
use crate::store::budget::Budget;
use crate::store::pack::{LinkedFile, PackPath, PackWriter, Packs, Written};
use crate::store::{Engine, Settings};
use crate::system;

const DEFAULT_PARITY: u8 = 3;

/// What to pack, and where.
pub struct MakePack<'a> {
    pub sources: &'a [PathBuf],
    pub unpacking: Unpacking,
    /// The name that the pack is to get.
    pub path: &'a Path,
    /// An empty file without a name, for the pack.
    pub file: &'a File,
    /// Another, for the list of members.
    pub scratch: &'a File,
}

/// What went into a pack.
pub struct Packed {
    pub tally: Tally,
    pub unsaved: Unsaved,
}

impl MakePack<'_> {
    /// Returns once the file is durable and has been found right. Any failure ends the work.
    pub fn run(&self, mut settings: Settings, observer: &dyn Observer) -> Result<Packed> {
        let directory = std::path::absolute(self.path)?.with_file_name("");
        if is_in_store(&directory).at(self.path)? {
            return Err(Error::usage("a pack must lie outside any backing directory").at(self.path));
        }
        let own_files = self.own_files().at(self.path)?;
        let selection = Selection {
            sources: self.sources,
            unpacking: self.unpacking,
            left_out: &own_files,
            ..Selection::default()
        };
        system::raise_file_limit();
        // Files get their times from this clock, which lags by up to a tick.
        let start = rustix::time::clock_gettime(rustix::time::ClockId::RealtimeCoarse);
        let mut overview = selection.look(Budget::new(&settings)?, observer)?;
        overview.failure.take().map_or(Ok(()), Err)?;
        // The writer finds every clash, but only once all text is coded.
        if let Some(origin) = &overview.clash {
            return Err(Error::new(ErrorKind::Io, "two sources have that name").at(origin));
        }
        let budget = overview.divide_memory(&mut settings)?;
        // The second half is the reading back.
        observer.expect(overview.bytes.saturating_mul(2));
        let (tally, written) =
            self.write(&selection, &overview, budget, &settings, observer).at(self.path)?;
        system::trim_heap();
        if selection.look(budget, observer)?.fingerprint != overview.fingerprint {
            return Err(what_changed(&selection, budget, start));
        }
        let (found, unsaved) = self.read_back(budget, settings, observer).at(self.path)?;
        if found != written {
            return Err(Error::damaged("the pack reads back differently").at(self.path));
        }
        Ok(Packed { tally, unsaved })
    }

    /// The files that must not go in: those being written, and the pack that they replace.
    fn own_files(&self) -> Result<Vec<(u64, u64)>> {
        let mut stats = vec![rustix::fs::fstat(self.file)?, rustix::fs::fstat(self.scratch)?];
        let old = rustix::fs::stat(self.path).if_present()?;
        let is_given = self.sources.iter().any(|source| source == self.path);
        // Any other file of that name goes in, or nothing would be left of it.
        if is_given
            || (old.is_some_and(|old| old.st_nlink == 1) && PackPath::of(self.path)?.is_some())
        {
            stats.extend(old);
        }
        Ok(stats.iter().map(system::inode).collect())
    }

    fn write(
        &self,
        selection: &Selection,
        overview: &Overview,
        budget: Budget,
        settings: &Settings,
        observer: &dyn Observer,
    ) -> Result<(Tally, Written)> {
        let engine = Engine::build(None, budget, settings.clone(), false)?;
        let parity = settings.parity.unwrap_or(DEFAULT_PARITY);
        let writer =
            PackWriter::new(&engine, self.file.try_clone()?, self.scratch.try_clone()?, parity)?;
        let mut packer = Packer { writer, path: self.path, linked: HashMap::new(), observer };
        let mut tally = Tally::default();
        tally.foreign = selection.visit(overview, budget, observer, &mut |entry| {
            let entry = entry?;
            let is_directory = entry.attributes.kind().is_dir();
            let origin = entry.origin.clone();
            let size = packer.add(entry).at(origin)?;
            if !is_directory {
                tally.count(Copied::Now(size));
            }
            observer.advance(0)
        })?;
        drop(packer.linked);
        let written = packer.writer.finish(&|| observer.advance(0))?;
        // An idle encoder holds on to the engine for a while, and the reading back needs its memory.
        engine.dictionary.unload();
        engine.records.clear();
        Ok((tally, written))
    }

    /// Opens the pack as any reader will, so that all of it comes from the disk.
    fn read_back(
        &self,
        budget: Budget,
        settings: Settings,
        observer: &dyn Observer,
    ) -> Result<(Written, Unsaved)> {
        system::drop_cached_pages(self.file)?;
        let bytes = Arc::new(self.file.try_clone()?);
        if !has_sound_parity(bytes.clone(), observer)? {
            return Err(Error::damaged("the pack's parity reads back differently"));
        }
        let pack = Packs::within(budget, settings)?.open(bytes)?;
        let decoded = decode_all(&pack, observer)?;
        if let Some((_, error)) = decoded.damage.into_iter().next() {
            return Err(error.during("reading it back"));
        }
        let mut found = Written::default();
        found.text = decoded.sum;
        let mut unsaved = Unsaved::default();
        for member in pack.walk(&pack.member(0)?) {
            let member = member?;
            found.add_member(&member);
            if member.kind().is_file() && member.inode == member.number {
                unsaved.add(UnsavedFile::find(&pack.text(&member)?)?);
            }
        }
        Ok((found, unsaved))
    }
}

/// Names the file that has changed last since `start`, or else the directory, if one can be found.
fn what_changed(selection: &Selection, budget: Budget, start: Timespec) -> Error {
    let mut last = None;
    for listed in selection.list(Readers::within(budget)) {
        let listed = match listed {
            Ok(listed) => listed,
            Err(error) => return error,
        };
        let changed_at = listed.plain_stat().map(|stat| (stat.st_ctime, stat.st_ctime_nsec as i64));
        if changed_at >= Some((start.tv_sec, start.tv_nsec)) {
            last = last.max(Some((!listed.kind().is_dir(), changed_at, listed.origin)));
        }
    }
    last.map_or_else(|| changed().during("a source"), |(.., origin)| changed().at(origin))
}

struct Packer<'a> {
    writer: PackWriter,
    path: &'a Path,
    linked: HashMap<FileId, LinkedFile>,
    observer: &'a dyn Observer,
}

impl Packer<'_> {
    /// Gives the bytes of text that it adds.
    fn add(&mut self, entry: Entry) -> Result<u64> {
        let Entry { path, attributes, text, id, target, .. } = entry;
        let Some(text) = text else {
            return self.writer.add_textless(path, attributes, target).map(|()| 0);
        };
        if let Some(&file) = id.and_then(|id| self.linked.get(&id)) {
            self.observer.advance(text.source_size())?;
            return self.writer.add_name(path, attributes, file).map(|()| 0);
        }
        let write = |offset, block: &[u8]| self.writer.write(offset, block).at(self.path);
        let size = text.scan(self.observer, write)?;
        match id {
            None => self.writer.add_file(path, attributes, size)?,
            Some(id) => {
                let file = self.writer.end_linked_file(size)?;
                self.linked.insert(id, file);
                self.writer.add_name(path, attributes, file)?;
            }
        }
        Ok(size)
    }
}
