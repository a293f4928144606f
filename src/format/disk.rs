//! A backing file, or other stored bytes. Every read, write and sync of stored data passes through here.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use rustix::fs::FallocateFlags;

#[cfg(test)]
use super::faults::{Call, intercept};
use super::{Corrections, Extent, ReadAt};
use crate::error::{DamagedRange, Error, Result};
use crate::system::locks::{RwLock, RwLockReadGuard, rank};

/// Parity and backups, as far as one file deals with them.
pub trait Protection: Send + Sync {
    /// Comes before a range of a file is changed. The result is held until it has been.
    fn announce(
        &self,
        file: &File,
        inode: (u64, u64),
        range: Range<u64>,
    ) -> RwLockReadGuard<'_, ()>;

    /// Whether a backup may still read a commit that has been replaced by now.
    fn is_being_copied(&self) -> bool {
        false
    }

    /// What the damaged bytes in and around `range` should be, as far as that is known.
    fn propose(&self, file: &File, range: &Range<u64>) -> Option<Arc<Proposal>>;

    /// With these corrections a read has passed its checksums.
    fn confirm(&self, proposal: &Proposal);
}

/// Corrections for a file, which no checksum of its own has judged yet.
pub struct Proposal {
    pub inode: (u64, u64),
    pub stored_path: PathBuf,
    pub corrections: Corrections,
}

enum Medium {
    File(File),
    ReadOnly(Arc<dyn ReadAt>),
}

/// An open backing file, or bytes in the same format that can only be read.
pub struct Disk {
    medium: Medium,
    /// A second descriptor, once a file that was opened for reading is written.
    writer: OnceLock<File>,
    /// Why a sync failed.
    sync_failure: OnceLock<Error>,
    /// It was changed since [`Self::finish_writes`].
    is_changed: AtomicBool,
    pub(super) changes: AtomicU64,
    pub(super) protection: Option<Arc<dyn Protection>>,
    inode: OnceLock<(u64, u64)>,
    /// They are read in the place of the file's own bytes. A sound file has none, and takes no lock.
    pub(super) corrections: OnceLock<RwLock<Corrections, rank::Corrections>>,
}

impl Disk {
    pub fn new(file: File) -> Self {
        Self::protected(file, None)
    }

    pub fn protected(file: File, protection: Option<Arc<dyn Protection>>) -> Self {
        Self { protection, ..Self::on(Medium::File(file)) }
    }

    /// Bytes that are no file of a store. All writes to them fail.
    pub fn read_only(bytes: Arc<dyn ReadAt>) -> Self {
        Self::on(Medium::ReadOnly(bytes))
    }

    fn on(medium: Medium) -> Self {
        Self {
            medium,
            writer: OnceLock::new(),
            sync_failure: OnceLock::new(),
            is_changed: AtomicBool::new(false),
            changes: AtomicU64::new(0),
            protection: None,
            inode: OnceLock::new(),
            corrections: OnceLock::new(),
        }
    }

    /// A view, to be read only, of `file` as it would be with `corrections`.
    pub fn corrected(file: &File, corrections: &Corrections) -> Result<Self> {
        let corrections = RwLock::new(corrections.clone()).into();
        Ok(Self { corrections, ..Self::new(file.try_clone()?) })
    }

    /// Notes in `error`, if it is about damage, that the bytes of `extent` are the ones at fault.
    /// Parity can mend only what an error names in this way.
    pub fn blame(&self, extent: Extent, error: Error) -> Error {
        let range = extent.offset..extent.offset.saturating_add(extent.length);
        error.in_range(DamagedRange { disk: self.address(), range })
    }

    /// The bytes of this file that `error` blames.
    pub(super) fn damaged_range(&self, error: &Error) -> Option<Range<u64>> {
        let damaged = error.damaged_range()?;
        (damaged.disk == self.address()).then(|| damaged.range.clone())
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// Tells parity that this is a new file, whatever it knows under the same name or inode number.
    pub fn announce_new(&self) -> io::Result<()> {
        self.announce(0..u64::MAX).map(drop)
    }

    fn announce(&self, range: Range<u64>) -> io::Result<Option<RwLockReadGuard<'_, ()>>> {
        let Some(protection) = &self.protection else { return Ok(None) };
        let inode = if let Some(inode) = self.inode.get() {
            *inode
        } else {
            let stat = rustix::fs::fstat(self.writer()?)?;
            *self.inode.get_or_init(|| crate::system::inode(&stat))
        };
        Ok(Some(protection.announce(self.writer()?, inode, range)))
    }

    /// While this holds, the bytes of earlier commits must stay as they are.
    pub fn is_being_copied(&self) -> bool {
        self.protection.as_ref().is_some_and(|protection| protection.is_being_copied())
    }

    pub fn is_writable(&self) -> Result<bool> {
        Ok(rustix::fs::fcntl_getfl(self.writer()?)?.contains(rustix::fs::OFlags::RDWR))
    }

    /// The file, unless this was made by [`Self::read_only`].
    pub fn as_file(&self) -> Option<&File> {
        match &self.medium {
            Medium::File(file) => Some(file),
            Medium::ReadOnly(_) => None,
        }
    }

    /// The backing file, for code that deals with a store's files alone.
    pub fn file(&self) -> &File {
        self.as_file().expect("this disk was opened from a file")
    }

    pub(super) fn bytes(&self) -> &dyn ReadAt {
        match &self.medium {
            Medium::File(file) => file,
            Medium::ReadOnly(bytes) => &**bytes,
        }
    }

    /// Sends writes to `writer`, which is the same file.
    pub fn write_through(&self, writer: File) {
        let _ = self.writer.set(writer);
    }

    fn writer(&self) -> io::Result<&File> {
        self.writer.get().or(self.as_file()).ok_or_else(|| rustix::io::Errno::ROFS.into())
    }

    pub fn length(&self) -> Result<u64> {
        let corrected = self.corrections.get().map_or(0, |corrections| corrections.read().end());
        Ok(self.bytes().length()?.max(corrected))
    }

    /// Reads `count` bytes, or as many as the file has there.
    pub fn read_up_to(&self, offset: u64, count: usize) -> Result<Vec<u8>> {
        let read = match self.corrections.get() {
            None => self.bytes().read_up_to(offset, count),
            Some(corrections) => self.read_corrected(&corrections.read(), offset, count),
        };
        read.map_err(|error| self.blame(Extent { offset, length: count as u64 }, error))
    }

    /// The disk is not asked for what is corrected, since it may be unable to read that.
    fn read_corrected(
        &self,
        corrections: &Corrections,
        offset: u64,
        count: usize,
    ) -> Result<Vec<u8>> {
        let end = offset.saturating_add(count as u64);
        let mut bytes = Vec::new();
        let mut at = offset;
        while at < end {
            let (start, correction) = corrections.first_in(&(at..end)).unwrap_or((end, &[]));
            bytes.extend(self.bytes().read_up_to(at, start.saturating_sub(at) as usize)?);
            at = offset + bytes.len() as u64;
            if at < start {
                break;
            }
            bytes.extend(correction.iter().skip((at - start) as usize).take((end - at) as usize));
            at = offset + bytes.len() as u64;
        }
        Ok(bytes)
    }

    pub fn read(&self, offset: u64, count: usize) -> Result<Vec<u8>> {
        let bytes = self.read_up_to(offset, count)?;
        if bytes.len() < count {
            let lacking = offset + bytes.len() as u64;
            let error = Error::damaged(format!("the file is cut short: it lacks byte {lacking}"));
            return Err(self.blame(Extent { offset, length: count as u64 }, error));
        }
        Ok(bytes)
    }

    /// Reads `count` bytes and hands them to `check`. They are blamed for the damage that it finds.
    pub fn read_checked<T>(
        &self,
        offset: u64,
        count: usize,
        check: impl FnOnce(Vec<u8>) -> Result<T>,
    ) -> Result<T> {
        check(self.read(offset, count)?)
            .map_err(|error| self.blame(Extent { offset, length: count as u64 }, error))
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        #[cfg(test)]
        intercept(self.file(), Call::Write(offset, bytes))?;
        let range = offset..offset.saturating_add(bytes.len() as u64);
        self.changing(&range, |file| file.write_all_at(bytes, offset))
    }

    fn changing(
        &self,
        range: &Range<u64>,
        change: impl FnOnce(&File) -> io::Result<()>,
    ) -> io::Result<()> {
        let _announced = self.announce(range.clone())?;
        let result = change(self.writer()?);
        self.is_changed.store(true, Relaxed);
        self.changes.fetch_add(1, Relaxed);
        if let Some(corrections) = self.corrections.get() {
            corrections.write().remove(range);
        }
        result
    }

    /// If anything was written since the last call: asks the filesystem for errors that it has held
    /// back, and then runs `finish`.
    pub fn finish_writes(&self, finish: impl FnOnce(&File) -> Result<()>) -> Result<()> {
        if !self.is_changed.swap(false, Relaxed) {
            return Ok(());
        }
        let checked = crate::system::check_close(self.writer()?).map_err(|error| {
            let is_about_writes = error.raw_os_error() != Some(libc::EMFILE);
            if is_about_writes { self.remember(error) } else { error.into() }
        });
        finish(self.writer()?).and(checked).inspect_err(|_| self.is_changed.store(true, Relaxed))
    }

    fn remember(&self, failure: io::Error) -> Error {
        self.sync_failure.get_or_init(|| failure.into()).clone()
    }

    /// After one failure all later calls fail too. The kernel drops what it could not write and
    /// reports that once, so a second try would vouch for bytes that are gone.
    pub fn sync(&self) -> Result<()> {
        if let Some(error) = self.sync_failure.get() {
            return Err(error.clone());
        }
        let sync = || {
            #[cfg(test)]
            intercept(self.file(), Call::Sync)?;
            // With its times, by which a backup knows that it has changed.
            self.writer()?.sync_all()
        };
        sync().map_err(|error| self.remember(error))
    }

    pub fn sync_failure(&self) -> Option<&Error> {
        self.sync_failure.get()
    }

    pub fn cut(&self, length: u64) -> io::Result<()> {
        #[cfg(test)]
        intercept(self.file(), Call::Cut(length))?;
        self.changing(&(length..u64::MAX), |file| file.set_len(length))
    }

    /// Gives the blocks of an extent back, where the filesystem can.
    pub fn punch(&self, extent: Extent) {
        #[cfg(test)]
        if intercept(self.file(), Call::Punch(extent)).is_err() {
            return;
        }
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        let _ = self.changing(&(extent.offset..extent.end()), |file| {
            Ok(rustix::fs::fallocate(file, flags, extent.offset, extent.length)?)
        });
    }
}
