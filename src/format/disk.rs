//! A backing file. Every read, write and sync of stored data passes through here.

use std::cell::Cell;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::{RwLock, RwLockReadGuard};
use rustix::fs::FallocateFlags;
use rustix::io::Errno;

#[cfg(test)]
use super::faults::{Call, intercept};
use super::{Extent, Patches};
use crate::error::{Error, Result};

/// A failed read counts as damage only after so many tries: a network filesystem gives the same
/// error for a lost packet, and a repair must not give up bytes for that.
const READ_TRIES: usize = 3;
/// The most damaged places that one reading gets past. Each costs another try of all of it.
const MOST_MENDINGS: usize = 64;
/// Patches beyond this many bytes make a file drop its earlier ones, which can be had again.
const MOST_PATCHED: usize = 4 << 20;

thread_local! {
    /// The address of the [`Disk`] that this thread last read, and the range. A checksum that fails
    /// is that of these bytes.
    static LAST_READ: Cell<Option<(usize, Range<u64>)>> = const { Cell::new(None) };
}

/// Parity, as far as one file deals with it.
pub trait Protection: Send + Sync {
    /// Comes before a range of a file is changed. The result is held until it has been.
    fn announce(&self, inode: (u64, u64), range: Range<u64>) -> RwLockReadGuard<'_, ()>;

    /// What the damaged bytes in and around `range` should be, as far as that is known.
    fn propose(&self, file: &File, range: &Range<u64>) -> Option<Arc<Proposal>>;

    /// With these patches a read has passed its checksums.
    fn confirm(&self, proposal: &Proposal);
}

/// Patches for a file, which no checksum of its own has judged yet.
pub struct Proposal {
    pub inode: (u64, u64),
    pub stored_path: PathBuf,
    pub patches: Patches,
}

/// An open backing file.
pub struct Disk {
    file: File,
    /// A second descriptor, once a file that was opened for reading is written.
    writer: OnceLock<File>,
    /// Why a sync failed.
    sync_failure: OnceLock<Error>,
    /// It was changed since [`Self::finish_writes`].
    is_changed: AtomicBool,
    changes: AtomicU64,
    protection: Option<Arc<dyn Protection>>,
    inode: OnceLock<(u64, u64)>,
    /// They are read in the place of the file's own bytes. A sound file has none, and takes no lock.
    patches: OnceLock<RwLock<Patches>>,
}

impl Disk {
    pub fn new(file: File) -> Self {
        Self::protected(file, None)
    }

    pub fn protected(file: File, protection: Option<Arc<dyn Protection>>) -> Self {
        let (writer, sync_failure, is_changed, changes, inode, patches) = Default::default();
        Self { file, writer, sync_failure, is_changed, changes, protection, inode, patches }
    }

    /// A view, to be read only, of `file` as it would be with `patches`.
    pub fn patched(file: &File, patches: &Patches) -> Result<Self> {
        let patches = RwLock::new(patches.clone()).into();
        Ok(Self { patches, ..Self::new(file.try_clone()?) })
    }

    /// Runs `read`, which reads this file and checks what it gets. If that meets damage, it runs
    /// again with what parity makes of the bytes that it read last.
    pub fn mending<T>(&self, mut read: impl FnMut() -> Result<T>) -> Result<T> {
        let is_damage = |result: &Result<T>| result.as_ref().is_err_and(Error::is_damage);
        let result = read();
        let Some(protection) = self.protection.as_ref().filter(|_| is_damage(&result)) else {
            return result;
        };
        let (mut suspects, mut used) = (Vec::new(), Vec::<Arc<Proposal>>::new());
        loop {
            // The first failure may have been another thread's, or a race with a writer.
            LAST_READ.take();
            let result = read();
            if result.is_ok() {
                for proposal in &used {
                    protection.confirm(proposal);
                }
            } else if !is_damage(&result) {
                // Or the next read would pass with these patches, and nobody would learn of the damage.
                self.withdraw(&used);
            }
            let last = LAST_READ.take().filter(|(disk, _)| *disk == self.address());
            let Some((_, range)) = last.filter(|_| is_damage(&result)) else { return result };
            let patches = self.patches.get_or_init(RwLock::default);
            if suspects.last() == Some(&range) || suspects.len() == MOST_MENDINGS {
                // Parity that is out of date must not hide bytes that are sound.
                patches.write().remove(&range);
                return read();
            }
            let changes = self.changes.load(Relaxed);
            let proposed = protection.propose(&self.file, &range);
            let mut patches = patches.write();
            if patches.bytes() > MOST_PATCHED {
                *patches = Patches::default();
            }
            if changes == self.changes.load(Relaxed) {
                used.extend(proposed.inspect(|proposal| patches.extend(&proposal.patches)));
                suspects.push(range);
            }
        }
    }

    fn withdraw(&self, proposals: &[Arc<Proposal>]) {
        let Some(mut patches) = self.patches.get().map(RwLock::write) else { return };
        for (offset, bytes) in proposals.iter().flat_map(|proposal| proposal.patches.iter()) {
            patches.remove(&(offset..offset + bytes.len() as u64));
        }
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
            let stat = rustix::fs::fstat(self.writer())?;
            *self.inode.get_or_init(|| crate::system::inode(&stat))
        };
        Ok(Some(protection.announce(inode, range)))
    }

    pub fn is_writable(&self) -> Result<bool> {
        Ok(rustix::fs::fcntl_getfl(self.writer())?.contains(rustix::fs::OFlags::RDWR))
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// Sends writes to `writer`, which is the same file.
    pub fn write_through(&self, writer: File) {
        let _ = self.writer.set(writer);
    }

    fn writer(&self) -> &File {
        self.writer.get().unwrap_or(&self.file)
    }

    pub fn length(&self) -> Result<u64> {
        let patched = self.patches.get().map_or(0, |patches| patches.read().end());
        Ok(self.file.metadata()?.len().max(patched))
    }

    /// Reads `count` bytes, or as many as the file has there.
    pub fn read_up_to(&self, offset: u64, count: usize) -> Result<Vec<u8>> {
        let end = offset.saturating_add(count as u64);
        LAST_READ.set(Some((self.address(), offset..end)));
        let Some(patches) = self.patches.get() else { return self.read_file(offset, count) };
        // The disk is not asked for what is patched, since it may be unable to read that.
        let (patches, mut bytes, mut at) = (patches.read(), Vec::new(), offset);
        while at < end {
            let (start, patch) = patches.first_in(&(at..end)).unwrap_or((end, &[]));
            bytes.extend(self.read_file(at, start.saturating_sub(at) as usize)?);
            at = offset + bytes.len() as u64;
            if at < start {
                break;
            }
            bytes.extend(patch.iter().skip((at - start) as usize).take((end - at) as usize));
            at = offset + bytes.len() as u64;
        }
        Ok(bytes)
    }

    fn read_file(&self, offset: u64, count: usize) -> Result<Vec<u8>> {
        let (mut bytes, mut failures) = (Vec::with_capacity(count), 0);
        while bytes.len() < count && offset <= super::MAX_SIZE - count as u64 {
            let at = offset + bytes.len() as u64;
            match rustix::io::pread(&self.file, rustix::buffer::spare_capacity(&mut bytes), at) {
                Ok(0) => break,
                Ok(_) | Err(Errno::INTR) => {}
                Err(errno @ (Errno::IO | Errno::BADMSG | Errno::UCLEAN)) => {
                    failures += 1;
                    if failures == READ_TRIES {
                        return Err(Error::unreadable(errno));
                    }
                }
                Err(errno) => return Err(errno.into()),
            }
        }
        bytes.truncate(count);
        Ok(bytes)
    }

    pub fn read(&self, offset: u64, count: usize) -> Result<Vec<u8>> {
        let bytes = self.read_up_to(offset, count)?;
        if bytes.len() < count {
            return Err(Error::damaged(format!(
                "the file is cut short: it lacks byte {}",
                offset + bytes.len() as u64
            )));
        }
        Ok(bytes)
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        #[cfg(test)]
        intercept(&self.file, Call::Write(offset, bytes))?;
        let range = offset..offset.saturating_add(bytes.len() as u64);
        self.changing(&range, |file| file.write_all_at(bytes, offset))
    }

    fn changing(
        &self,
        range: &Range<u64>,
        change: impl FnOnce(&File) -> io::Result<()>,
    ) -> io::Result<()> {
        let _announced = self.announce(range.clone())?;
        let result = change(self.writer());
        self.is_changed.store(true, Relaxed);
        self.changes.fetch_add(1, Relaxed);
        if let Some(patches) = self.patches.get() {
            patches.write().remove(range);
        }
        result
    }

    /// If anything was written since the last call: asks the filesystem for errors that it has held
    /// back, and then runs `finish`.
    pub fn finish_writes(&self, finish: impl FnOnce(&File) -> Result<()>) -> Result<()> {
        if !self.is_changed.swap(false, Relaxed) {
            return Ok(());
        }
        let checked = crate::system::check_close(self.writer()).map_err(|error| {
            let is_about_writes = error.raw_os_error() != Some(libc::EMFILE);
            if is_about_writes { self.remember(error) } else { error.into() }
        });
        finish(self.writer()).and(checked).inspect_err(|_| self.is_changed.store(true, Relaxed))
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
            intercept(&self.file, Call::Sync)?;
            // With its times, by which a backup knows that it has changed.
            self.writer().sync_all()
        };
        sync().map_err(|error| self.remember(error))
    }

    pub fn sync_failure(&self) -> Option<&Error> {
        self.sync_failure.get()
    }

    pub fn cut(&self, length: u64) -> io::Result<()> {
        #[cfg(test)]
        intercept(&self.file, Call::Cut(length))?;
        self.changing(&(length..u64::MAX), |file| file.set_len(length))
    }

    /// Gives the blocks of an extent back, where the filesystem can.
    pub fn punch(&self, extent: Extent) {
        #[cfg(test)]
        if intercept(&self.file, Call::Punch(extent)).is_err() {
            return;
        }
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        let _ = self.changing(&(extent.offset..extent.end()), |file| {
            Ok(rustix::fs::fallocate(file, flags, extent.offset, extent.length)?)
        });
    }
}
