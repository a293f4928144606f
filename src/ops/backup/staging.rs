//! New entries on their way into a copy. They wait in `.folcafs/incoming/`, where nothing reads
//! them, until all have been read back from the disk and checked. A crash leaves them to be cleared.

use std::ffi::OsStr;
use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, Mode, OFlags};

use super::bytes;
use super::check::{Checker, Subject, Verdict};
use super::destination::Destination;
use super::holdings::Holdings;
use super::inodes::Inode;
use super::scan::Seen;
use super::tree::{self, Content, Entry, INCOMING, Identity};
use crate::compact::{CompactMap, compact_fields};
use crate::error::{At, Error, ErrorKind, Result};
use crate::format::{Attributes, Disk};
use crate::ops::Observer;
use crate::store::backing::durability::Durability;
use crate::store::backing::{can_change_symlinks, metadata};
use crate::store::pins::Standing;
use crate::store::write::is_zero;
use crate::system;

/// The files of a batch share one sync. Each takes two descriptors, and its bytes wait on this
/// machine if the copy is on another.
const BATCH_FILES: usize = 256;
const BATCH_BYTES: u64 = 1 << 30;

/// A file of the store, open and as a scan saw it.
pub struct Original {
    pub inode: Inode,
    pub seen: Seen,
    pub file: File,
}

pub struct Staged {
    /// In the copy.
    pub path: PathBuf,
    pub verdict: Verdict,
    attributes: Attributes,
}

compact_fields!(Staged { path, verdict, attributes });

/// A file that has been written, and has yet to be checked.
struct Written {
    original: Original,
    file: File,
    path: PathBuf,
    length: u64,
    hash: u64,
}

pub struct Staging<'a> {
    copy: &'a dyn Destination,
    observer: &'a dyn Observer,
    directory: OwnedFd,
    durability: Durability,
    count: u64,
    files: CompactMap<Identity, Staged>,
    pub bytes: u64,
}

impl<'a> Staging<'a> {
    /// `directory` is what [`Destination::begin`] gave.
    pub fn new(
        copy: &'a dyn Destination,
        directory: OwnedFd,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let durability = Durability::new(&directory)?;
        let files = CompactMap::default();
        Ok(Self { copy, observer, directory, durability, count: 0, files, bytes: 0 })
    }

    pub fn find(&self, entry: &Entry) -> Option<Staged> {
        let staged = self.files.get(&entry.identity())?;
        (staged.attributes == entry.attributes).then_some(staged)
    }

    /// A path in `incoming` that nothing has.
    pub fn new_path(&mut self) -> PathBuf {
        self.count += 1;
        tree::in_home(INCOMING).join(self.count.to_string())
    }

    fn create(&mut self) -> Result<(File, PathBuf)> {
        let path = self.new_path();
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let name = path.file_name().unwrap_or_default();
        let file = rustix::fs::openat(&self.directory, name, flags, Mode::RUSR | Mode::WUSR);
        Ok((file.at(self.copy.name())?.into(), path))
    }

    /// Copies and checks the files, a batch at a time.
    pub fn add_files(
        &mut self,
        originals: impl Iterator<Item = Result<Original>>,
        checker: &Checker,
        holdings: &Holdings,
    ) -> Result<()> {
        let mut batch: Vec<Written> = Vec::new();
        for original in originals {
            batch.push(self.write(original?)?);
            let bytes: u64 = batch.iter().map(|written| written.length).sum();
            if batch.len() == BATCH_FILES || bytes >= BATCH_BYTES {
                self.finish(std::mem::take(&mut batch), checker, holdings)?;
            }
        }
        if batch.is_empty() { Ok(()) } else { self.finish(batch, checker, holdings) }
    }

    fn write(&mut self, original: Original) -> Result<Written> {
        let (file, path) = self.create()?;
        let length = original.inode.entry.file().map_or(0, |state| state.length);
        let from = bytes::as_seen(&original.file, original.seen.header.as_deref())?;
        let to = Disk::new(file.try_clone()?);
        let hash = bytes::read(&from, std::slice::from_ref(&(0..length)), |offset, bytes| {
            if !is_zero(bytes) {
                to.write(offset, bytes).at(self.copy.name())?;
            }
            self.observer.advance(bytes.len() as u64)
        });
        let hash = hash.at(original.inode.path())?;
        to.cut(length).at(self.copy.name())?;
        self.sync_unless_local(&file)?;
        self.bytes += length;
        Ok(Written { original, file, path, length, hash })
    }

    fn sync_unless_local(&self, file: &File) -> Result<()> {
        self.durability.note_changed(&self.directory);
        if !self.durability.is_local() {
            file.sync_all().at(self.copy.name())?;
        }
        Ok(())
    }

    fn finish(
        &mut self,
        batch: Vec<Written>,
        checker: &Checker,
        holdings: &Holdings,
    ) -> Result<()> {
        // Only pages that are on the disk can be dropped from memory.
        self.durability.sync_all().at(self.copy.name())?;
        for written in batch {
            let verdict = self.check(&written, checker, holdings)?;
            let entry = written.original.inode.entry;
            let attributes = entry.attributes.clone();
            set_attributes(&written.file, &attributes).at(self.copy.name())?;
            self.sync_unless_local(&written.file)?;
            let staged = Staged { path: written.path, verdict, attributes };
            self.files.insert(&entry.identity(), &staged);
        }
        self.copy.send()
    }

    fn check(&self, written: &Written, checker: &Checker, holdings: &Holdings) -> Result<Verdict> {
        let Written { original, file, length, .. } = written;
        system::drop_cached_pages(file)?;
        let disk = Disk::new(file.try_clone()?);
        if bytes::hash(&disk, *length, self.observer)? != written.hash {
            let cause = "a file reads back differently from how it was written; check this disk";
            return Err(Error::new(ErrorKind::Io, cause).at(self.copy.name()));
        }
        let pin = original.inode.number().map(|number| tree::link_path(Standing::Pinned, number));
        let pinned = pin.and_then(|pin| holdings.checked(holdings.tree.get(&pin)?.key()?));
        let mut verdict = checker.check(&Subject {
            inode: &original.inode,
            is_stored: original.seen.is_stored,
            original: &original.file,
            staged: file,
            pinned: pinned.as_ref().filter(|pinned| !pinned.shared.is_empty()),
        })?;
        verdict.checked.hash = written.hash;
        if verdict.is_mended {
            verdict.checked.hash = bytes::hash(&disk, *length, self.observer)?;
        }
        Ok(verdict)
    }

    /// A symbolic link or a special file. It has yet to be sent.
    pub fn add_textless(&mut self, entry: &Entry) -> Result<PathBuf> {
        let path = self.new_path();
        let target = match &entry.content {
            Content::Symlink(target) => Some(target.as_path()),
            _ => None,
        };
        let name = path.file_name().unwrap_or_default();
        make_textless(&self.directory, name, &entry.attributes, target)?;
        self.durability.note_changed(&self.directory);
        Ok(path)
    }

    /// A file of the copy's own, for the owner of `home`. It has yet to be sent.
    pub fn add_bytes(&mut self, bytes: &[u8], home: &Attributes) -> Result<PathBuf> {
        let (file, path) = self.create()?;
        Disk::new(file.try_clone()?).write(0, bytes).at(self.copy.name())?;
        metadata::set_owner(home, &file)?;
        self.sync_unless_local(&file)?;
        Ok(path)
    }

    pub fn send(&self) -> Result<()> {
        self.durability.sync_all().at(self.copy.name())?;
        self.copy.send()
    }
}

/// Makes an entry's attributes these and no others, as far as the caller and the filesystem may.
pub fn set_attributes(held: impl AsFd, attributes: &Attributes) -> Result<()> {
    let stat = rustix::fs::fstat(&held)?;
    let path = system::path_of(&held);
    if !attributes.kind().is_symlink() {
        // Extended attributes can be set only on what may be written.
        let mode = Mode::from_raw_mode(stat.st_mode);
        if !mode.contains(Mode::WUSR) {
            rustix::fs::chmod(&path, mode | Mode::WUSR)?;
        }
    }
    for (name, _) in metadata::read(&held, &stat)?.xattrs {
        if !attributes.xattrs.iter().any(|(wanted, _)| *wanted == name) {
            match rustix::fs::removexattr(&path, name) {
                // Such as the label that a security module gives each file.
                Err(errno) if system::is_refusal(errno) || errno == rustix::io::Errno::ACCESS => {}
                removed => removed?,
            }
        }
    }
    let mut times = metadata::times(&stat);
    times.last_modification = attributes.modified;
    metadata::apply(attributes, &times, held)
}

/// Makes a symbolic link to `target`, or else a special file.
pub fn make_textless(
    directory: &OwnedFd,
    name: &OsStr,
    attributes: &Attributes,
    target: Option<&Path>,
) -> Result<()> {
    let Some(target) = target else {
        rustix::fs::mknodat(directory, name, attributes.kind(), Mode::RUSR, attributes.device)?;
        return set_attributes(system::open_entry(directory, name)?, attributes);
    };
    rustix::fs::symlinkat(target, directory, name)?;
    if can_change_symlinks(directory)? {
        metadata::set_owner(attributes, system::open_entry(directory, name)?)?;
        let mut times = attributes.times();
        times.last_access = attributes.modified;
        rustix::fs::utimensat(directory, name, &times, AtFlags::SYMLINK_NOFOLLOW)?;
    }
    Ok(())
}
