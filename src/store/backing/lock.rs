//! The lock that keeps a second writer out. Its holder names itself in the lock file, and empties
//! the file when it stops in order.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use rustix::fs::FlockOperation;
use rustix::io::Errno;

use crate::error::{Error, ErrorKind, IfPresent, Result};
use crate::format::Disk;

/// Ends the holder's line once it is letting go.
const STOPPING: &str = ", stopping";
/// How long a holder gets that was killed a moment ago, and one that says that it is stopping.
const WAIT: Duration = Duration::from_millis(500);
const WAIT_FOR_STOP: Duration = Duration::from_mins(1);

/// The process that a lock file names.
pub struct Holder(String);

impl Holder {
    fn this_process() -> Self {
        Self(format!("process {} on {}", std::process::id(), host()))
    }

    /// Gives `None` after a stop in order.
    pub fn of(lock: &File) -> Result<Option<Self>> {
        let line = Disk::new(lock.try_clone()?).read_up_to(0, 300)?.escape_ascii().to_string();
        Ok((!line.is_empty()).then_some(Self(line)))
    }

    pub fn name(&self) -> &str {
        self.0.trim_end_matches(STOPPING)
    }

    /// Its id and its host. A holder on a full disk could not write them.
    fn process(&self) -> Option<(i32, &str)> {
        let (id, host) = self.name().strip_prefix("process ")?.split_once(" on ")?;
        Some((id.parse().ok()?, host))
    }

    /// Its id, if it runs on this host.
    fn local_id(&self) -> Option<i32> {
        self.process().filter(|(_, its_host)| *its_host == host()).map(|(id, _)| id)
    }

    fn may_be_running(&self) -> Result<bool> {
        let Some(id) = self.local_id() else { return Ok(self.process().is_some()) };
        // A process that has died and was not yet waited for has no program.
        let program = std::fs::read_link(format!("/proc/{id}/exe"));
        match program.if_present() {
            Err(error) if error.errno() == libc::EACCES => Ok(true),
            program => Ok(program?.is_some()),
        }
    }
}

fn host() -> String {
    rustix::system::uname().nodename().to_bytes().escape_ascii().to_string()
}

/// The writer's lock.
pub struct Lock {
    file: File,
    /// The last writer did not stop in order, so what it wrote may not be durable yet.
    pub was_interrupted: bool,
}

impl Lock {
    pub fn take(file: File) -> Result<Self> {
        acquire(&file, FlockOperation::NonBlockingLockExclusive)?;
        let last = Holder::of(&file)?;
        if let Some(last) = &last
            && is_confined_to_mount(&file)?
            && last.may_be_running()?
        {
            let cause = format!(
                "the store is in use by {}; this filesystem cannot tell whether that still runs, \
                 so if it does not, empty .folcafs/lock",
                last.name()
            );
            return Err(Error::new(ErrorKind::Busy, cause));
        }
        Ok(Self { file, was_interrupted: last.is_some() })
    }

    /// Writes this process's name. A full disk must still mount, or nothing could be removed from
    /// it: the length alone tells the next writer of a crash, and takes no space.
    pub fn sign(&self) -> Result<()> {
        let Holder(name) = Holder::this_process();
        let signed = self.file.set_len(name.len() as u64).and_then(|()| {
            self.file.write_all_at(name.as_bytes(), 0)?;
            self.file.sync_data()
        });
        crate::system::unless_full(signed.map_err(Error::from)).map(drop)
    }

    /// Tells the next writer to wait and not to give up.
    pub fn announce_stop(&self) {
        let _ = self.file.write_all_at((Holder::this_process().0 + STOPPING).as_bytes(), 0);
    }

    pub fn file(&self) -> &File {
        &self.file
    }
}

/// Keeps writers out for as long as `lock` stays open.
pub fn exclude_writers(lock: &File) -> Result<()> {
    acquire(lock, FlockOperation::NonBlockingLockShared)
}

/// Keeps writers, checks and other backups out for as long as `lock` stays open.
pub fn exclude_all(lock: &File) -> Result<()> {
    acquire(lock, FlockOperation::NonBlockingLockExclusive)
}

/// Whether the lock that is held on `file` is unknown to other mounts of its filesystem. The kernel
/// lists a lock on a FUSE file only if it did not pass that lock on to the daemon.
pub fn is_confined_to_mount(file: &File) -> Result<bool> {
    if !crate::system::is_fuse(file)? {
        return Ok(false);
    }
    Ok(std::fs::read_to_string(format!("/proc/self/fdinfo/{}", file.as_raw_fd()))?
        .contains("FLOCK"))
}

/// `flock` has no time limit, so this has to ask again and again.
fn acquire(lock: &File, operation: FlockOperation) -> Result<()> {
    let start = Instant::now();
    loop {
        match rustix::fs::flock(lock, operation) {
            Err(Errno::WOULDBLOCK) => {}
            done => {
                return done.map_err(|errno| Error::from(errno).during("cannot lock the store"));
            }
        }
        let holder =
            Holder::of(lock)?.map_or("a check, an export or a backup".into(), |holder| holder.0);
        if start.elapsed() > if holder.ends_with(STOPPING) { WAIT_FOR_STOP } else { WAIT } {
            return Err(Error::new(ErrorKind::Busy, format!("the store is in use by {holder}")));
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}
