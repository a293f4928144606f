//! A backing file. Every write and sync of stored data passes through here.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;

use rustix::fs::FallocateFlags;

use super::Extent;
#[cfg(test)]
use super::faults::{Call, intercept};
use crate::error::{Error, Result};

/// An open backing file.
pub struct Disk {
    file: File,
    /// A second descriptor, once a file that was opened for reading is written.
    writer: OnceLock<File>,
    /// Why a sync failed.
    sync_failure: OnceLock<Error>,
}

impl Disk {
    pub fn new(file: File) -> Self {
        Self { file, writer: OnceLock::new(), sync_failure: OnceLock::new() }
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
        let mut bytes = Vec::with_capacity(count);
        while bytes.len() < count && offset <= super::MAX_SIZE - count as u64 {
            let at = offset + bytes.len() as u64;
            match rustix::io::pread(&self.file, rustix::buffer::spare_capacity(&mut bytes), at) {
                Ok(0) => break,
                Ok(_) | Err(rustix::io::Errno::INTR) => {}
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
        self.writer().write_all_at(bytes, offset)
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
            self.writer().sync_data()
        };
        sync().map_err(|error| self.sync_failure.get_or_init(|| error.into()).clone())
    }

    pub fn sync_failure(&self) -> Option<&Error> {
        self.sync_failure.get()
    }

    pub fn cut(&self, length: u64) -> io::Result<()> {
        #[cfg(test)]
        intercept(&self.file, Call::Cut(length))?;
        self.writer().set_len(length)
    }

    /// Gives the blocks of an extent back, where the filesystem can.
    pub fn punch(&self, extent: Extent) {
        #[cfg(test)]
        if intercept(&self.file, Call::Punch(extent)).is_err() {
            return;
        }
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        let _ = rustix::fs::fallocate(self.writer(), flags, extent.offset, extent.length);
    }
}
