//! Where and whether a request runs.
//!
//! A request runs on the thread that read it from the kernel, unless that is the last one free. So
//! however many wait for encoders or a disk, the next request is read and served.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use fuser::{Errno, INodeNo};

use super::descriptors::Descriptors;
use crate::error::{Error, ErrorKind, Result};
use crate::fs::{NodeId, Served};
use crate::store::pool::Pool;
use crate::system::locks::{Mutex, RwLock, rank};

/// A read or a write that waits holds up to about two segments, so each may take a sixteenth of the
/// memory.
const MEMORY_PER_TRANSFER: u64 = 32 << 20;
/// Any other request holds only its stack.
const MOST_OTHERS: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Read,
    Write,
    /// A write of pages that were changed through a mapping.
    Writeback,
    /// It stores what was written earlier.
    Flush,
    Other,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Serving,
    /// Only what programs have written already is taken in. No page can become dirty.
    Draining,
    /// The store may have another writer by now.
    Stopped,
}

pub struct Requests {
    pub filesystem: Box<dyn Served>,
    /// Other users than the daemon's may use the mount.
    pub is_shared: bool,
    pub descriptors: Arc<Descriptors>,
    /// Held to read throughout each request.
    phase: RwLock<Phase, rank::Phase>,
    /// Why something that was written could not be stored during the stop.
    loss: Mutex<Option<Error>>,
    free_threads: AtomicUsize,
    /// Threads for requests that arrive while the kernel's are busy: for reads, writes and others,
    /// so that no kind keeps another waiting.
    overflow: [Pool<()>; 3],
}

/// One of the kernel's threads is in use until this is dropped.
pub struct Busy<'a>(&'a AtomicUsize);

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Relaxed);
    }
}

impl Requests {
    pub fn new(filesystem: Box<dyn Served>, kernel_threads: usize, is_shared: bool) -> Self {
        let transfers =
            (filesystem.engine().settings.memory / MEMORY_PER_TRANSFER).min(64) as usize;
        Self {
            filesystem,
            is_shared,
            descriptors: Arc::new(Descriptors::new(is_shared)),
            phase: RwLock::new(Phase::Serving),
            loss: Mutex::default(),
            free_threads: AtomicUsize::new(kernel_threads),
            overflow: [transfers, transfers, MOST_OTHERS]
                .map(|threads| Pool::unbounded("overflow", threads)),
        }
    }

    /// Takes the calling thread for a request, unless it is the last one free.
    pub fn take_thread(&self) -> Option<Busy<'_>> {
        let taken =
            self.free_threads.fetch_update(Relaxed, Relaxed, |free| (free > 1).then(|| free - 1));
        taken.ok().map(|_| Busy(&self.free_threads))
    }

    pub fn overflow(&self, kind: Kind) -> &Pool<()> {
        &self.overflow[match kind {
            Kind::Read => 0,
            Kind::Write | Kind::Writeback => 1,
            Kind::Flush | Kind::Other => 2,
        }]
    }

    /// Runs one request. A panic would end this thread and hang the mount, so it becomes EIO.
    pub fn serve<T>(
        &self,
        kind: Kind,
        inode: INodeNo,
        request: impl FnOnce(&dyn Served, NodeId) -> Result<T>,
    ) -> Result<T, Errno> {
        let phase = self.phase.read();
        let id = NodeId(inode.0);
        let stores = matches!(kind, Kind::Writeback | Kind::Flush);
        let result = if *phase == Phase::Serving || (*phase == Phase::Draining && stores) {
            catch_unwind(AssertUnwindSafe(|| request(&*self.filesystem, id))).unwrap_or_else(|_| {
                Err(Error::new(ErrorKind::Io, "a request failed; please report this"))
            })
        } else if kind == Kind::Writeback {
            Err(Error::new(ErrorKind::Io, "a mapping was written after the store was closed"))
        } else {
            return Err(Errno::from_i32(libc::ENOTCONN));
        };
        result.map_err(|error| {
            let errno = error.errno();
            let is_logged = error.kind() != ErrorKind::Io
                || matches!(
                    errno,
                    libc::EIO
                        | libc::ENOSPC
                        | libc::EDQUOT
                        | libc::EMFILE
                        | libc::ENFILE
                        | libc::ENOMEM
                )
                || (kind == Kind::Read && errno == libc::EACCES);
            if is_logged || *phase != Phase::Serving {
                let error = error.at(self.filesystem.path(id));
                log::error!("{error}");
                if *phase != Phase::Serving {
                    self.loss.lock().get_or_insert(error);
                }
            }
            Errno::from_i32(errno)
        })
    }

    /// Runs `work` that is no request, unless the mount is stopping.
    pub fn while_serving(&self, work: impl FnOnce(&dyn Served)) {
        let phase = self.phase.read();
        if *phase == Phase::Serving {
            work(&*self.filesystem);
        }
    }

    pub fn is_serving(&self) -> bool {
        *self.phase.read() == Phase::Serving
    }

    /// Runs `work` while no request is. Gives `None` if those under way do not end within `patience`,
    /// or if the mount is stopping.
    pub fn pause<T>(&self, patience: Duration, work: impl FnOnce() -> T) -> Option<T> {
        let phase = self.phase.try_write_for(patience)?;
        (*phase == Phase::Serving).then(work)
    }

    /// Waits for the requests that are under way.
    pub fn enter(&self, phase: Phase) {
        *self.phase.write() = phase;
    }

    /// Fails if anything was lost since the mount stopped serving.
    pub fn check_loss(&self) -> Result<()> {
        self.loss.lock().clone().map_or(Ok(()), Err)
    }
}
