//! The modification times of backing files, chosen so that a backup never misses a change.
//!
//! `rsync` and its kind skip a file whose length and whole second are those of their copy. Any file
//! can be renamed to any path, so no two states of any files in a store get the same pair. A stamp
//! also lies after the times that the file had while it was being written, which a backup may have
//! seen. Many files of one length in one second push their stamps ahead of the clock.

use std::fs::File;
use std::os::fd::AsFd;

use rustix::fs::{Stat, Timespec, Timestamps};
use rustix::io::Errno;

use super::metadata;
use crate::error::Result;
use crate::system;
use crate::system::locks::Mutex;

/// Lengths that differ by a multiple of this share their stamps, which only moves those ahead.
const CLASSES: usize = 4096;

pub struct Stamps {
    /// Its own time is the latest stamp, from which the next writer goes on. That takes no space.
    marker: File,
    latest: Mutex<Latest>,
}

struct Latest {
    of_all: i64,
    by_length: Vec<i64>,
}

impl Stamps {
    /// `latest` is the time that `marker` had when the store was opened.
    pub fn new(marker: File, latest: i64) -> Self {
        Self {
            marker,
            latest: Mutex::new(Latest { of_all: latest, by_length: vec![latest; CLASSES] }),
        }
    }

    /// To be called once a file's bytes have changed.
    pub fn stamp(&self, file: impl AsFd) -> Result<()> {
        let stat = rustix::fs::fstat(&file)?;
        let mut latest = self.latest.lock();
        let of_length = &mut latest.by_length[stat.st_size as usize % CLASSES];
        let stamp = (*of_length).max(stat.st_mtime).max(system::now().tv_sec).saturating_add(1);
        *of_length = stamp;
        if stamp > latest.of_all {
            set_second(&self.marker, &rustix::fs::fstat(&self.marker)?, stamp)?;
            latest.of_all = stamp;
        }
        drop(latest);
        set_second(file, &stat, stamp)
    }
}

/// Only a file's owner may set its time. For others, and where times cannot be set, which the mount
/// says at its start, the time of the last write stands.
fn set_second(file: impl AsFd, stat: &Stat, tv_sec: i64) -> Result<()> {
    // Filesystems on libfuse 2, such as bindfs, ignore a call that sets only one of the two times.
    let times =
        Timestamps { last_modification: Timespec { tv_sec, tv_nsec: 0 }, ..metadata::times(stat) };
    match rustix::fs::futimens(&file, &times) {
        Err(errno) if system::is_refusal(errno) => Ok(()),
        // GlusterFS says so of an open file that another has replaced, and that no backup can see.
        Err(Errno::STALE | Errno::NOENT) if rustix::fs::fstat(&file)?.st_nlink == 0 => Ok(()),
        set => Ok(set?),
    }
}
