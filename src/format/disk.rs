//! A backing file. Every write and sync of stored data passes through here.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::fs::FallocateFlags;
use rustix::io::Errno;

use super::Extent;
#[cfg(test)]
use super::faults::{Call, intercept};
use crate::error::{Error, Result};

/// A failed read counts as damage only after so many tries: a network filesystem gives the same
/// error for a lost packet, and a repair must not give up bytes for that.
const READ_TRIES: usize = 3;

/// An open backing file.
pub struct Disk {
    file: File,
    /// A second descriptor, once a file that was opened for reading is written.
    writer: OnceLock<File>,
    /// Why a sync failed.
    sync_failure: OnceLock<Error>,
    /// It was changed since [`Self::finish_writes`].
    is_changed: AtomicBool,
}

impl Disk {
    pub fn new(file: File) -> Self {
        let (writer, sync_failure, is_changed) = Default::default();
        Self { file, writer, sync_failure, is_changed }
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
        Ok(self.file.metadata()?.len())
    }

    /// Reads `count` bytes, or as many as the file has there.
    pub fn read_up_to(&self, offset: u64, count: usize) -> Result<Vec<u8>> {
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
        self.changing(|file| file.write_all_at(bytes, offset))
    }

    fn changing<T>(&self, change: impl FnOnce(&File) -> T) -> T {
        let result = change(self.writer());
        self.is_changed.store(true, Relaxed);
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
        self.changing(|file| file.set_len(length))
    }

    /// Gives the blocks of an extent back, where the filesystem can.
    pub fn punch(&self, extent: Extent) {
        #[cfg(test)]
        if intercept(&self.file, Call::Punch(extent)).is_err() {
            return;
        }
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        let _ =
            self.changing(|file| rustix::fs::fallocate(file, flags, extent.offset, extent.length));
    }
}
