//! A copy in a directory of this machine.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::fd::OwnedFd;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, Mode, OFlags};
use rustix::io::Errno;

use super::destination::{Destination, Step};
use super::manifest::Manifest;
use super::scan::{Scan, Scanner};
use super::staging;
use super::tree::{self, Altered, Entry, INCOMING, Tree};
use super::{bytes, mend};
use crate::error::{At, Error, ErrorKind, IfPresent, Result};
use crate::format::Disk;
use crate::ops::Observer;
use crate::store::Backing;
use crate::store::backing::durability::sync_directory;
use crate::store::backing::names::Listing;
use crate::store::backing::own_files::{self, HISTORY, HOME};
use crate::store::backing::{TemporaryFile, metadata};
use crate::system;

pub struct Local {
    name: PathBuf,
    /// `None` until the directory exists.
    backing: Option<Backing>,
    lock: Option<File>,
}

impl Local {
    pub fn open(path: &Path) -> Result<Self> {
        let backing = Backing::open_to_read(path).if_present()?;
        Ok(Self { name: path.into(), backing, lock: None })
    }

    fn backing(&self) -> Result<&Backing> {
        self.backing.as_ref().ok_or(Errno::NOENT).at(&self.name)
    }

    fn make_top(&self) -> Result<Backing> {
        // Nobody else may look in before it has the store's own mode.
        std::fs::DirBuilder::new().mode(0o700).create(&self.name)?;
        let backing = Backing::open_to_read(&self.name)?;
        sync_directory(system::open_entry(&backing.root, "..")?)?;
        Ok(backing)
    }

    /// The directory of an entry that is about to change, and the entry's name.
    fn changing<'a>(&self, path: &'a Path) -> Result<(OwnedFd, &'a OsStr)> {
        let backing = self.backing()?;
        let (parent, name) = backing.open_parent(path)?;
        #[cfg(test)]
        crate::format::faults::intercept(&parent, crate::format::faults::Call::Name)?;
        backing.durability.note_changed(&parent);
        Ok((parent, name))
    }

    /// The entry at `path`, which may be the top.
    fn hold(&self, path: &Path) -> Result<OwnedFd> {
        if path.as_os_str().is_empty() {
            return Ok(self.backing()?.root.try_clone()?);
        }
        let (parent, name) = self.backing()?.open_parent(path)?;
        Ok(system::open_entry(parent, name)?)
    }

    fn open_directory(&self, path: &Path) -> Result<()> {
        let Some(held) = self.hold(path).if_present()? else {
            let (parent, name) = self.changing(path)?;
            return Ok(rustix::fs::mkdirat(parent, name, Mode::RWXU)?);
        };
        let_owner_in(&held)
    }

    fn link(&self, from: &Path, to: &Path) -> Result<()> {
        let held = self.hold(from)?;
        let (parent, name) = self.changing(to)?;
        match system::link(&held, &parent, name) {
            Err(errno) if system::is_refusal(errno) => {}
            linked => return Ok(linked?),
        }
        let stat = rustix::fs::fstat(&held)?;
        let attributes = metadata::read(&held, &stat)?;
        if !system::kind(&stat).is_file() {
            let target =
                system::kind(&stat).is_symlink().then(|| crate::ops::tree::link_target(&held));
            return staging::make_textless(
                &parent,
                name,
                &attributes,
                target.transpose()?.as_deref(),
            );
        }
        let mut copy = TemporaryFile::new(&parent, Mode::RUSR | Mode::WUSR)?;
        std::io::copy(&mut system::reopen(&held, OFlags::RDONLY)?, &mut copy.file)?;
        staging::set_attributes(&copy.file, &attributes)?;
        copy.file.sync_all()?;
        copy.finish(&parent, name, false)
    }

    fn remove(&self, top: &Path) -> Result<()> {
        let mut waiting = vec![top.to_owned()];
        while let Some(path) = waiting.last().cloned() {
            let Some(held) = self.hold(&path).if_present()? else {
                waiting.pop();
                continue;
            };
            let mut flags = AtFlags::empty();
            if system::kind(&rustix::fs::fstat(&held)?).is_dir() {
                let_owner_in(&held)?;
                let names = self.names(&path)?;
                if !names.is_empty() {
                    waiting.extend(names.into_iter().map(|name| path.join(name)));
                    continue;
                }
                flags = AtFlags::REMOVEDIR;
            }
            // A network filesystem keeps an entry that is held under another name.
            drop(held);
            let (parent, name) = self.changing(&path)?;
            rustix::fs::unlinkat(parent, name, flags)?;
            waiting.pop();
        }
        Ok(())
    }

    fn take(&self, step: &Step) -> Result<()> {
        let (path, done) = match step {
            Step::OpenDirectory(path) => (path, self.open_directory(path)),
            Step::Link { from, to } => (to, self.link(from, to)),
            Step::Move { from, to } => (to, self.rename(from, to)),
            Step::Remove(path) => (path, self.remove(path)),
            Step::SetAttributes(path, attributes) => {
                (path, self.hold(path).and_then(|held| staging::set_attributes(&held, attributes)))
            }
        };
        done.at(self.name.join(path))
    }

    fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        let (old_parent, old_name) = self.changing(from)?;
        let (new_parent, new_name) = self.changing(to)?;
        Ok(rustix::fs::renameat(old_parent, old_name, new_parent, new_name)?)
    }
}

fn let_owner_in(directory: &OwnedFd) -> Result<()> {
    let mode = Mode::from_raw_mode(rustix::fs::fstat(directory)?.st_mode);
    if !mode.contains(Mode::RWXU) {
        rustix::fs::chmod(system::path_of(directory), mode | Mode::RWXU)?;
    }
    Ok(())
}

impl Destination for Local {
    fn name(&self) -> &Path {
        &self.name
    }

    fn lock(&mut self) -> Result<()> {
        if let Some(backing) = self.backing.as_ref().filter(|_| self.lock.is_none()) {
            let locked = backing.exclude_all();
            self.lock = locked.map_err(|error| {
                error.advise(ErrorKind::Busy, "a copy cannot be refreshed while it is in use")
            })?;
        }
        Ok(())
    }

    fn read(&self, path: &Path) -> Result<Option<Vec<u8>>> {
        let Some(backing) = &self.backing else { return Ok(None) };
        let Some(file) = backing.open_file(path)? else { return Ok(None) };
        system::drop_cached_pages(&file)?;
        let disk = Disk::new(file);
        disk.read_up_to(0, disk.length()? as usize).map(Some)
    }

    fn names(&self, directory: &Path) -> Result<Vec<OsString>> {
        let Some(backing) = &self.backing else { return Ok(Vec::new()) };
        let Some(directory) = backing.open_directory(directory).if_present()? else {
            return Ok(Vec::new());
        };
        let names = Listing::of(directory)?.map(|listed| Ok(listed?.stored));
        let mut names = names.collect::<Result<Vec<_>>>()?;
        names.retain(|name| name != "." && name != "..");
        Ok(names)
    }

    fn scan(&self, _: &[Manifest], drops_cache: bool, observer: &dyn Observer) -> Result<Scan> {
        let Some(backing) = &self.backing else { return Ok(Scan::default()) };
        let scanner = Scanner { backing, disk: &Disk::new, observer, earlier: None, drops_cache };
        let mut scan = scanner.scan_below(Path::new(""))?;
        match scan.failures.pop() {
            Some((path, error)) => Err(error.at(self.name.join(path))),
            None => Ok(scan),
        }
    }

    fn scan_history(&self, observer: &dyn Observer) -> Result<Tree> {
        let backing = self.backing()?;
        let scanner =
            Scanner { backing, disk: &Disk::new, observer, earlier: None, drops_cache: true };
        Ok(scanner.scan_below(&tree::in_home(HISTORY))?.tree)
    }

    fn hash(&self, path: &Path, length: u64, observer: &dyn Observer) -> Result<Option<u64>> {
        let file = self.backing()?.open_file(path)?;
        let file = file.ok_or_else(|| Error::new(ErrorKind::Io, "it has gone").at(path))?;
        bytes::hash(&Disk::new(file), length, observer).map(Some)
    }

    fn mend(&self, altered: &[Altered], observer: &dyn Observer) -> Result<Vec<PathBuf>> {
        let Some(backing) = &self.backing else { return Ok(Vec::new()) };
        mend::from_parity(backing, altered, observer).at(&self.name)
    }

    fn can_change(&self, _: &Entry, _: &Entry) -> bool {
        true
    }

    fn begin(&mut self) -> Result<OwnedFd> {
        if self.backing.is_none() {
            self.backing = Some(self.make_top().at(&self.name)?);
        }
        let backing = self.backing()?;
        own_files::make_directory(&backing.root, HOME).at(&self.name)?;
        backing.make_own_file(own_files::LOCK)?;
        self.lock()?;
        self.run(&[Step::Remove(tree::in_home(INCOMING))])?;
        self.backing()?.make_directory(INCOMING)
    }

    fn send(&self) -> Result<()> {
        self.run(&[])
    }

    fn run_all(&self, steps: &mut dyn Iterator<Item = Step>) -> Result<()> {
        for step in steps {
            self.take(&step)?;
        }
        self.backing()?.durability.sync_all().at(&self.name)
    }
}
